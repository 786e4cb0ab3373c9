"""Follows a cabin: its load, its comfort, and the wear of its HVAC, doors, body and ventilation."""

from dataclasses import dataclass

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Setup, Spec, Steps
from heatwatch.models.core.table import Table
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads, thermal
from heatwatch.models.equipment.bus_cabin.outlook import Outlook
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import MINUTES, NAMES, CabinSettings
from heatwatch.models.estimators.lumped.estimator import Drive, Followed, LumpedEstimator, LumpedReference, Part
from heatwatch.models.judgement.evidence import Condition
from heatwatch.models.reference.baseline import CannotLearnError

_FLAT_OUT = 0.95  # of the command
_MARGIN, _FAR_OUT = 1.0, 5.0  # K beyond the comfort band: with the HVAC flat out, and whatever it does
_SOURCES = ("people_w", "direct_sun_w", "diffuse_sun_w", "reflected_sun_w", "envelope_w", "fresh_air_w", "latent_w")
_TOTALS = ("heating_kwh", "cooling_kwh", "electric_kwh", "distance_km")
_AHEAD = (
    *(f"cabin_in_{n}min_c" for n in MINUTES),
    "predicted_load_w",
    "predicted_power_w",
    "predicted_kwh_km",
    "margin_w",
)
_HEALTHS = (
    "heating_health",
    "cooling_health",
    "door_ratio",
    "envelope_ratio",
    "ventilation_ratio",
    "conductance_ratio",
)


@dataclass
class CabinReference(LumpedReference):
    outlook: Outlook | None = None


class CabinEstimator(LumpedEstimator[CabinReference]):
    reference_type, needed = CabinReference, NAMES[:2]
    constant_of = {f"{name}_wear": name for name in ("heating", "cooling", "door", "envelope", "fresh")}
    parts = (  # each strays with the outside temperature, in K
        Part("heating_wear", "the heating", 0.025, (0.002,), 0.004),
        Part("cooling_wear", "the cooling", 0.03, (0.003,)),
        Part("door_wear", "the doors", 0.06, (0.004,)),
        Part("envelope_wear", "the envelope", 0.03, (0.002,), 0.007),
        Part("fresh_wear", "the ventilation", 0.04, (0.002,)),
        Part("conductance", "the combined conductance", 0.03, (0.002,)),
    )
    longest_gap, error_share = 300.0, 0.3
    may_rest = (*NAMES[1:6], "irradiance", "hvac_power", "heating_power", "cooling_power")
    may_lapse = ("latitude", "longitude", "heading", "outside_humidity", "setpoint")
    settings: CabinSettings

    def __init__(self, spec: Spec, settings: CabinSettings, setup: Setup, totals: dict[str, float]) -> None:
        self.network = thermal.network(settings.body)
        super().__init__(spec, settings, setup, totals)

    def scales(self, steps: Steps) -> tuple[Floats, Flags]:
        """Whether there is a CO2 sensor; whether the doors are known; and the largest believable HVAC input, W."""
        journey = self._journey(steps)
        on = journey.in_service
        hvac = np.abs(journey.hvac(self.settings)[on])
        if on.any() and np.mean(np.isnan(hvac)) > 0.5:
            raise CannotLearnError("it has no command and no power of the HVAC, so only the loads are calculated")
        has = [np.sum(~np.isnan(journey.x[name][on])) > on.sum() / 2 for name in ("co2", "passengers", "doors")]
        most = max(np.quantile(np.append(np.nan_to_num(hvac), 0.0), 0.95), self.settings.body.rated_output)
        return np.array([has[0] and has[1], has[2], 2.5 * most]), on

    def drive(self, steps: Steps, scales: Floats) -> Drive:
        journey, body = self._journey(steps), self.settings.body
        x, hvac = journey.x, np.nan_to_num(journey.hvac(self.settings))
        is_believed = np.abs(hvac) < scales[2]
        running, hvac = journey.in_service & is_believed, hvac * is_believed
        cabin, outside = x["cabin_temperature"], x["outside_temperature"]
        terms = thermal.terms(self.network, body, journey, journey.sky(), hvac)
        co2 = np.nan_to_num(x["co2"], nan=thermal.OUTSIDE_CO2)
        guess = np.column_stack([cabin, cabin, (cabin + 2 * outside) / 3, cabin, 0 * cabin, 0 * cabin, co2])
        work, apart = hvac / (0.25 * body.rated_output), np.abs(cabin - outside) / 10
        crowd = scales[0] * journey.passengers / max(body.seats / 4, 1)
        use = np.column_stack(
            [work, -work, scales[1] * np.maximum(apart, crowd), apart, np.maximum(apart, crowd), apart]
        )
        return Drive(terms, guess, running, np.clip(use, 0, 1) ** 2, outside[:, None])

    def usable_signals(self, present: Flags) -> Flags:
        """Without a count of passengers, CO2 says nothing of the air that dilutes it."""
        return present & [name != "co2" or present[NAMES.index("passengers")] for name in NAMES]

    def study(self, w: CabinReference, followed: Followed) -> None:
        journey, net, body = self._journey(followed.steps), self.network, self.settings.body
        speed, state = np.mean(journey.speed[journey.in_service], keepdims=True), followed.state[-1]
        envelope = loads.conductance(body, speed)[0] * net.multiplier(state, "envelope")
        fresh = loads.AIR_HEAT * thermal.fresh_air(body) * net.multiplier(state, "fresh")
        w.mix[5] = (envelope * w.mix[3] + fresh * w.mix[4]) / (envelope + fresh)
        w.outlook = Outlook.learn(net, self.settings, journey, followed)

    def unwatched(self, w: CabinReference) -> tuple[str, ...]:
        return ("envelope_wear", "fresh_wear") * (not w.scales[0]) + ("door_wear",) * (not w.scales[1])

    def show(self, steps: Steps, out: Table) -> None:
        journey, settings = self._journey(steps), self.settings
        x, on = journey.x, journey.in_service
        (out["cabin_c"], out["outside_c"]), out["co2_ppm"] = steps.mean[:, :2].T - ZERO_CELSIUS, x["co2"]
        sources = np.where(np.isnan(x["outside_temperature"]), np.nan, journey.breakdown(settings) * on)
        load = sum(sources)
        calculated = np.abs(load) / np.where(load > 0, settings.cooling_cop, settings.heating_cop)
        power = np.where(np.isnan(journey.power), calculated, journey.power)
        rates = np.nan_to_num([-load, load, power, 3600 * journey.speed * np.where(np.isnan(load), 0, on)])
        totals = np.cumsum(
            [[self.totals.get(name, 0.0) for name in _TOTALS], *(np.maximum(rates.T, 0) * self.setup.step / 3.6e6)],
            axis=0,
        )[1:]
        self.totals.update(zip(_TOTALS, totals[-1].tolist(), strict=True))
        totals[np.isnan(steps.mean).all(axis=1)] = np.nan
        out.update(
            dict(zip((*_SOURCES, "load_w", "power_w", *_TOTALS), (*sources, load, power, *totals.T), strict=True))
        )

    def report(self, w: CabinReference, followed: Followed, out: Table) -> list[Condition]:
        outlook, net, settings = w.outlook, self.network, self.settings
        assert outlook is not None
        view, on = outlook.view(self._journey(followed.steps), followed), followed.drive.running[1:]
        with np.errstate(all="ignore"):
            ahead = np.column_stack(
                [outlook.temperatures(net, settings, view) - ZERO_CELSIUS, *outlook.demand(net, settings, view)]
            )
        out.update(dict(zip(_AHEAD, np.where(on[:, None] & np.isfinite(ahead), ahead, np.nan).T, strict=True)))
        out.update(dict(zip(_HEALTHS, followed.health.T, strict=True)))
        return []

    def conditions(self, steps: Steps, out: Table) -> list[Condition]:
        """Comfort and air are watched from the first reading on."""
        journey, limit = self._journey(steps), self.settings.co2_limit
        cabin, co2, command = (journey.x[name] for name in ("cabin_temperature", "co2", "hvac_command"))
        low, high = journey.comfort(self.settings)
        # Whoever set the thermostat outside the band meant it.
        low, high = np.fmin(low, journey.x["setpoint"]), np.fmax(high, journey.x["setpoint"])
        beyond = np.maximum(low - cabin, cabin - high)
        is_flat_out = np.where(cabin < low, command, -command) > _FLAT_OUT
        is_occupied = journey.in_service & ~(journey.x["passengers"] < 1)

        def discomfort(row: int) -> str:
            side = "below" if cabin[row] < low[row] else "above"
            cause = "The HVAC is at full output." if is_flat_out[row] else "Check that the HVAC is on and works."
            celsius = cabin[row] - ZERO_CELSIUS
            return f"The cabin is at {celsius:.1f} °C, and has been {side} the comfort band for 45 min. {cause}"

        begins = is_occupied & (beyond > np.where(is_flat_out, _MARGIN, _FAR_OUT))
        ends = journey.in_service & (beyond < np.where(is_flat_out, 0, _FAR_OUT / 2))
        comfort = Condition(
            alert="discomfort",
            time=steps.time,
            delay=2700.0,
            begins=begins,
            ends=ends,
            message=discomfort,
            all_clear="The cabin is comfortable again.",
        )
        air = Condition(
            alert="high_co2",
            time=steps.time,
            delay=1800.0,
            begins=is_occupied & (co2 > limit),
            ends=co2 < 0.9 * limit,
            message=lambda row: (
                f"CO2 is at {co2[row]:.0f} ppm, and has been above {limit:.0f} ppm for 30 min. Check the ventilation."
            ),
            all_clear="CO2 is below its limit again.",
        )
        return [comfort, air]

    def rewind(self, w: CabinReference, /) -> None:
        super().rewind(w)
        if w.outlook is not None:
            w.outlook.recent[:] = -np.inf

    def notes(self, w: CabinReference | None, /) -> list[str]:
        source = "The heat is calculated from `body`, and so is the electricity unless it is metered."
        if w is None:
            return [source]
        blind = "The envelope and the ventilation raise no alert: it takes both `co2` and `passengers` to part them."
        dark = "The sun is left out: give `latitude` and `longitude`, as signals or as settings."
        has_sun = self.settings.latitude is not None or w.present[np.isin(NAMES, ("latitude", "irradiance"))].any()
        return [source, *super().notes(w)] + [blind] * (not w.scales[0]) + [dark] * (not has_sun)

    def _journey(self, steps: Steps) -> Journey:
        return Journey.read(self.settings, steps, self.setup.step)
