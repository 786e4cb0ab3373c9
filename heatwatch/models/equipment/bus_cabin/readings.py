"""What a step's readings say of the journey, with stand-ins for the signals that there are not."""

from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Flags, Floats, Steps
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import loads
from heatwatch.models.equipment.bus_cabin.spec import NAMES, CabinSettings
from heatwatch.models.equipment.bus_cabin.sun import Sky, solar_time

_COMFORT = ZERO_CELSIUS + np.array([[20.5, 23.0], [22.0, 24.5], [23.5, 26.0], [22.0, 24.5]])  # from winter on
_CABIN_HUMIDITY = 0.6
_TURNING = 40.0  # degrees of spread within a step, from which its mean heading means nothing


def _or(values: Floats, otherwise: Floats | float | None) -> Floats:
    return np.where(np.isnan(values), np.nan if otherwise is None else otherwise, values)


class Journey(NamedTuple):
    time: Floats  # the middle of the step
    x: dict[str, Floats]  # the readings
    speed: Floats
    passengers: Floats
    doors: Floats
    heading: Floats
    latitude: Floats
    longitude: Floats
    power: Floats  # electric; NaN if not measured
    in_service: Flags

    @classmethod
    def read(cls, settings: CabinSettings, steps: Steps, step: float) -> "Journey":
        x = dict(zip(NAMES, steps.mean.T, strict=True))
        parts = np.array([x["heating_power"], x["cooling_power"]])
        power = _or(x["hvac_power"], np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0)))
        signs = np.array(
            [x["speed"] / 0.3, x["passengers"], x["hvac_command"] / 0.02, 50 * power / settings.body.rated_output]
        )
        has_fix = (x["latitude"] != 0) | (x["longitude"] != 0)  # a receiver without one reports 0, 0
        return cls(
            steps.time + step / 2,
            x,
            np.abs(_or(x["speed"], settings.mean_speed)),
            np.maximum(_or(x["passengers"], 0.0), 0.0),
            _or(x["doors"], 0.0),
            np.where(steps.spread[:, NAMES.index("heading")] > _TURNING, np.nan, x["heading"]),
            _or(np.where(has_fix, x["latitude"], np.nan), settings.latitude),
            _or(np.where(has_fix, x["longitude"], np.nan), settings.longitude),
            np.maximum(power, 0.0),
            np.asarray((np.abs(signs) >= 1).any(axis=0) | np.isnan(signs).all(axis=0)),
        )

    def sky(self, later: float = 0.0) -> Sky:
        """As clear as the irradiance says. With no position, that alone counts, as if the sun stood at 45 degrees."""
        is_lost, irradiance = np.isnan(self.latitude + self.longitude), np.maximum(self.x["irradiance"], 0)

        def clear(time: Floats) -> Sky:
            day, hour = solar_time(time, self.longitude)
            return Sky.clear(*(np.where(is_lost, *each) for each in ((81, day), (12, hour), (45, self.latitude))))

        now = clear(self.time)
        share = np.where(now.on_ground > 30, np.minimum(irradiance / np.maximum(now.on_ground, 30), 1.3), np.nan)
        return (clear(self.time + later) if later else now).dimmed(_or(share, 1.0 * ~is_lost))

    def comfort(self, settings: CabinSettings) -> Floats:
        """Rows of the lowest and the highest comfortable temperature."""
        if settings.comfort_low and settings.comfort_high:
            return np.outer([settings.comfort_low, settings.comfort_high], np.ones(len(self.time)))
        month = self.time.astype("datetime64[s]").astype("datetime64[M]").astype(int)
        return _COMFORT[(month + 1 + 6 * (self.latitude < 0)) % 12 // 3].T

    def wetter(self, inside: Floats) -> Floats:
        """The moisture that cooling must take from outside air, kg/kg. No vehicle adds any."""
        outside = loads.humidity_ratio(self.x["outside_temperature"], self.x["outside_humidity"])
        return np.maximum(_or(outside - loads.humidity_ratio(inside, _CABIN_HUMIDITY), 0.0), 0.0)

    def breakdown(self, settings: CabinSettings) -> Floats:
        """Rows of people, direct, diffuse and reflected sun, envelope, sensible and latent fresh air, in W.

        With no reading of the cabin, it is taken to float within the comfort band, and to be held at its edges.
        """
        body, outside = settings.body, self.x["outside_temperature"]
        gains = np.vstack([loads.people(body, self.passengers), self.sky().gains(body, self.heading)])
        per_kelvin = sum(loads.AirLoads.of(body, self.speed, self.passengers, np.ones(1), np.zeros(1)))
        gain = sum(gains)
        inside = _or(self.x["cabin_temperature"], np.clip(outside + gain / per_kelvin, *self.comfort(settings)))
        is_cooling = gain + per_kelvin * (outside - inside) > 1e-3
        air = loads.AirLoads.of(body, self.speed, self.passengers, outside - inside, self.wetter(inside) * is_cooling)
        return np.vstack([gains, *air])

    def hvac(self, settings: CabinSettings) -> Floats:
        """The heat that a healthy unit of the stated rating or COPs would add, in W."""
        x, command = self.x, self.x["hvac_command"]
        apart = settings.heating_cop * _or(x["heating_power"], 0.0) - settings.cooling_cop * _or(
            x["cooling_power"], 0.0
        )
        by_power = np.where(np.isnan(x["heating_power"]) & np.isnan(x["cooling_power"]), np.nan, apart)
        if (is_shared := np.isnan(by_power) & ~np.isnan(self.power)).any():
            heats = _or(command, -sum(self.breakdown(settings))) > 0 if np.isnan(command).any() else command > 0
            by_power[is_shared] = (self.power * np.where(heats, settings.heating_cop, -settings.cooling_cop))[is_shared]
        by_command = ~np.isnan(command) & (np.isnan(by_power) | (settings.hvac_input == "command"))
        return np.where(by_command, command * settings.body.rated_output, by_power)
