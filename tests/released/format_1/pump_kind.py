"""A user's own kind, as it was written against the release. It must keep working as it stands."""

import numpy as np

from heatwatch.kinds import Indicator, Settings, Signal, define


class PumpSettings(Settings):
    motor_efficiency: float = 0.93
    # Ordinary words, which a later heatwatch may also want as keys.
    design: str = "end suction"
    reference: float = 1.0
    tags: str = ""


def efficiency(x, settings):
    return x["flow"] * x["pressure_rise"] / (x["power"] * settings.motor_efficiency * settings.reference)


def simulate(time, health, rng):
    flow = 0.05 * (1 + 0.2 * np.sin(time / 9000))
    rise = 4e5 - 4e7 * flow**2
    power = flow * rise / (0.7 * health * (1 - 200 * (flow - 0.05) ** 2))
    truth = {"flow": flow, "pressure_rise": rise, "power": power}
    return {name: values * rng.normal(1, 0.005, len(time)) for name, values in truth.items()}


PUMP = define(
    "pump",
    signals=[
        Signal("flow", "Through the pump", ("m^3/s",), "m3/h"),
        Signal("pressure_rise", "Across it", ("Pa",), "bar"),
        Signal("power", "Electric input", ("W",), "kW"),
    ],
    load="power",
    indicators=[Indicator(name="efficiency", formula=efficiency, alert="pump_wear", advice="Inspect the impeller.")],
    drivers={"flow": lambda x, settings: x["flow"]},
    settings=PumpSettings,
    simulate=simulate,
)
