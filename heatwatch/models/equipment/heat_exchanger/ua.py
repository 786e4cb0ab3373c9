"""An exchanger whose UA shows: its estimates at each step, and its evidence in each block."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.table import record_of
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.heat_exchanger import clean, tracker
from heatwatch.models.equipment.heat_exchanger.commissioning import INDICES, MAP_INPUTS
from heatwatch.models.equipment.heat_exchanger.points import OK, SUSPECT, Points, Wiring
from heatwatch.models.equipment.heat_exchanger.published import PublishedCusum
from heatwatch.models.equipment.heat_exchanger.sheet import Sheet
from heatwatch.models.equipment.heat_exchanger.spec import SIDES, SPEC, STREAMS, ExchangerSettings
from heatwatch.models.judgement.evidence import Estimate, Shift, is_usable
from heatwatch.models.numerics.compiled import Array, Matrix, Vector, inner, kernel, record
from heatwatch.models.reference.healthy_map import HealthyMap, MapArrays, error_at, pool, set_terms, value_at

_SCALE_ERROR = 0.03  # of a loss, from the grid and from how the deposit follows the flow (our simulator)
_MAKESHIFT_SD = 0.015  # of ln UA while a sensor is done without: the imbalance that then passes unseen (Condat)
# A shift of the balance is ordinary if it is less than a thermometer's error of 1.2 K would cause, within bounds.
# Chosen so that a drift to 3 K is found in our simulator, and the Condat year's seasons are not.
_ORDINARY_ERROR, _LEAST_FAULT, _SURE_FAULT = 1.2, 0.012, 0.04
_UNMETERED_SLOW = 0.1  # without a meter, most of the wander is the flows' daily course, which does average out
_WANDERS = 3.0  # standard deviations of the balance's own error, which are ordinary too
_DRIVERS, _INPUTS = len(clean.DRIVERS), len(MAP_INPUTS)
_Results = Annotated[np.ndarray, Array(record_of(tuple(output.name for output in SPEC.outputs)))]


# What turns the tracker's numbers into results. NaN where there are no grounds for one.
_FACTORS = np.dtype(
    [
        ("watts", "f8"),
        ("resistance", "f8"),  # m²K/W for a relative resistance of 1
        ("hot_share", "f8"),  # of the resistance
        ("slow_variance", "f8"),  # of ln UA; inf while the verdict is held
        ("side", "f8"),  # the number of the one that is fouled
        ("has_outlet", "i8", (2,)),
        ("has_balance", "?"),
        ("tells_sides", "?"),
    ]
)
Factors = Annotated[np.ndarray, Array(_FACTORS)]

Maps = tuple[MapArrays, MapArrays]  # of `INDICES`. Where there is no second, the first stands in


@dataclass(kw_only=True)
class Ua:
    tracker: tracker.Tracker
    maps: dict[str, HealthyMap]  # by index
    published: PublishedCusum
    # In the open block: the steps with an estimate, and the sum of their scale.
    steps: float = 0.0
    scales: float = 0.0
    side_sd: float = math.inf  # of the filter's `side`, when the last block closed

    @property
    def heat_ratio(self) -> float:
        """The heat that the cold side took up in the baseline, over what the hot side gave off."""
        return math.exp(self.tracker.parameters["mismatch"][0])

    @cached_property
    def _scratch(self) -> Floats:
        return np.empty((2, max(_INPUTS, *(len(healthy.coefficients) for healthy in self.maps.values()))))

    def tells_sides(self, wiring: Wiring) -> bool:
        return wiring.has_balance and 0 < self.side_sd < 0.3

    def factors(
        self, settings: ExchangerSettings, wiring: Wiring, side: str, is_held: bool, is_makeshift: bool
    ) -> Factors:
        p, watts = self.tracker.parameters[0], 1.0 if wiring.has_scale else math.nan
        slow_variance = self.maps["ua"].wander + is_makeshift * _MAKESHIFT_SD**2
        return record(
            _FACTORS,
            watts=watts,
            resistance=watts * (settings.area or math.nan) * math.exp(-p["ln_ua"]),
            hot_share=1 / (1 + math.exp(-p["share"])),
            slow_variance=math.inf if is_held else slow_variance,
            side=SIDES.index(side),
            has_outlet=[source != "inlet_only" for source in wiring.sources],
            has_balance=wiring.has_balance and not is_makeshift,
            tells_sides=side != "unknown" and self.tells_sides(wiring),
        )

    def map_arrays(self) -> Maps:
        ua, imbalance = (self.maps.get(index, self.maps["ua"]).arrays(MAP_INPUTS) for index in INDICES)
        return ua, imbalance

    def track(self, sheet: Sheet, step: float, factors: Factors, maps: Maps, has_balance: bool) -> Estimate:
        """Fill in the sheet, from its points."""
        points, _, tracked, results, level, sd = sheet
        parameters, scratch = self.tracker.parameters, self._scratch
        _correct(points, parameters, maps, len(self.maps) > 1, scratch)
        self.tracker.track_into(tracked, points, step, has_balance)
        self.steps, self.scales = _estimate(
            results, level, sd, points, tracked, parameters, maps, factors, scratch, self.steps, self.scales
        )
        return Estimate(level, sd)

    def close(self, number: float, wiring: Wiring, is_makeshift: bool) -> dict[str, Shift]:
        """The shifts of the block of this number."""
        slow_share, shifts = 1.0 if wiring.has_scale else _UNMETERED_SLOW, {}
        if ua := self.maps["ua"].close(number, slow_share=slow_share, least_sd=is_makeshift * _MAKESHIFT_SD):
            scale = self.scales / self.steps if self.steps else 1.0
            shifts["ua"] = Shift.of(ua)._replace(scale=scale, tolerance=math.inf)
        if (healthy := self.maps.get("imbalance")) and (balance := healthy.close(number)):
            ordinary = _ORDINARY_ERROR * min(abs(healthy.last_input(name)) for name in tracker.THERMOMETERS)
            tolerance = max(min(ordinary, _SURE_FAULT), _LEAST_FAULT, _WANDERS * balance.model_sd)
            shifts["imbalance"] = Shift.of(balance)._replace(tolerance=tolerance)
        self.steps = self.scales = 0.0
        self.side_sd = math.sqrt(self.tracker.covariance[tracker.SIDE, tracker.SIDE])
        return shifts

    def signatures(self, wiring: Wiring) -> dict[str, dict[str, float]]:
        """Fouling leaves the heat balance closed. A sensor's error opens it, and moves ln UA in its own proportion."""
        if len(self.maps) < len(INDICES):
            return {}
        p, found = self.tracker.parameters[0], {}
        share, tilt, (hot_exponent, cold_exponent) = 1 / (1 + math.exp(-p["share"])), p["tilt"], p["exponent"]
        ratios = (share * hot_exponent - (1 - tilt), tilt - (1 - share) * cold_exponent)
        for stream, meter, ratio, sign in zip(STREAMS, wiring.meters, ratios, (-1, 1), strict=True):
            # A flow that reads 1 % high makes the clean pressure drop seem nearly 2 % higher.
            found[meter] = {"ua": float(ratio), "imbalance": 1.0, f"{stream}_dp": -1.8 * sign}
            if meter != "duty":  # with a heat meter, this side's temperatures cancel out of the balance
                for name in (f"{stream}_in", f"{stream}_out"):
                    found[name] = {index: healthy.last_input(name) for index, healthy in self.maps.items()}
        return found

    def weaker_film(self) -> str:
        """From how the loss follows the flows. A deposit of fixed resistance looks the same from either side."""
        state, covariance = self.tracker.state, self.tracker.covariance
        may_be_deposit = state[tracker.FLOW] + 2 * math.sqrt(covariance[tracker.FLOW, tracker.FLOW]) > 0.7
        if may_be_deposit or abs(state[tracker.SIDE]) - 2 * self.side_sd < 0.8:
            return "unknown"
        return "hot" if state[tracker.SIDE] > 0 else "cold"

    def reopen(self) -> None:
        for healthy in self.maps.values():
            healthy.reopen()
        tracker.reopen(self.tracker.covariance)
        self.steps = self.scales = self.published.total = 0.0

    def rebase(self, index: str, shift: float) -> None:
        self.maps[index].rebase(shift)
        self.tracker.state[INDICES.index(index)] -= shift
        if index == "ua" and shift:  # the clean model takes it over, since the fouling resistance is measured by that
            self.maps[index].coefficients[0] -= shift
            self.tracker.parameters["ln_ua"] += shift
            # What the filter learned of the deposit's shape was that of its removal.
            self.tracker.state[[tracker.SIDE, tracker.FLOW]] = 0.0, 0.5
            tracker.reopen(self.tracker.covariance)


@kernel
def _correct(points: Points, parameters: clean.Parameters, maps: Maps, has_two_maps: bool, scratch: Matrix) -> None:
    """Give each point what the maps have learned beyond the clean model, with the sensors' errors as of late."""
    given, terms = scratch[0], scratch[1]
    for i in range(len(points)):
        point = points[i]
        if point.status != OK:
            continue
        clean.set_drivers(parameters[0], point, given)
        for k in range(1 + has_two_maps):
            places, inputs = maps[k][0], maps[k][1]
            for j in range(len(inputs)):
                if not inputs[j].is_driver:
                    given[places[j]] = inputs[j].week
            set_terms(maps[k], given, terms)
            point.correction[k] = value_at(maps[k], terms)


@kernel
def _estimate(
    out: _Results,
    levels: Vector,
    sds: Vector,
    points: Points,
    tracked: tracker.Tracked,
    parameters: clean.Parameters,
    maps: Maps,
    all_factors: Factors,
    scratch: Matrix,
    steps: float,
    scales: float,
) -> tuple[float, float]:
    """Write the results, and ln health with its deviation. Returns the block's sums, with these steps added."""
    factors, given, terms = all_factors[0], scratch[0], scratch[1]
    for i in range(len(out)):
        point, row, result = points[i], tracked[i], out[i]
        result.status, levels[i], sds[i], model_sd = row.status, math.nan, math.nan, math.nan
        if point.status != OK:
            continue
        clean.set_drivers(parameters[0], point, given)
        for k in range(1 + factors.has_balance):
            for j in range(_DRIVERS, _INPUTS):
                given[j] = row.sensitivity[k, j - _DRIVERS]
            missing = set_terms(maps[k], given, terms)
            model_sd = model_sd if k else error_at(maps[k], terms, missing)
            pool(maps[k], terms, row.apparent[k] + point.correction[k] - value_at(maps[k], terms), row.variance[k])
        if row.status != OK:
            continue
        if factors.has_balance:
            result.imbalance = math.expm1(row.state[tracker.IMBALANCE])
        ln_health = row.state[tracker.LEVEL] * row.scale
        # Half of the filter's variance allows for a random walk, which real fouling is not.
        sd = math.sqrt(row.level_variance / 2 + factors.slow_variance + model_sd**2)
        if not is_usable(ln_health, sd):
            result.status = SUSPECT
            continue
        levels[i], sds[i] = ln_health, math.hypot(sd, _SCALE_ERROR * ln_health)
        steps, scales = steps + 1, scales + row.scale
        _report(result, point, row, factors)
    return steps, scales


@inner
def _report(result: np.record, point: np.record, row: np.record, factors: np.record) -> None:
    level, lost = row.state[tracker.LEVEL], row.clean_duty - row.duty
    change = np.fmax(point.inlet[0] - point.outlet[0], point.outlet[1] - point.inlet[1])
    result.effectiveness = change / (point.inlet[0] - point.inlet[1])
    result.ua_clean_w_k = factors.watts * row.ua_clean
    result.ua_w_k = result.ua_clean_w_k * math.exp(level * row.scale)
    result.duty_w, result.lost_duty_w = factors.watts * row.duty, factors.watts * lost
    result.fouling_resistance_m2k_w = factors.resistance * math.expm1(-level)
    result.side = factors.side
    if factors.has_outlet[0]:
        result.hot_out_clean_c = row.clean_outlet[0] - ZERO_CELSIUS
    if factors.has_outlet[1]:
        result.cold_out_clean_c = row.clean_outlet[1] - ZERO_CELSIUS
    if factors.tells_sides:
        apart = level * row.state[tracker.SIDE]
        result.hot_health = math.exp(level + apart * (1 - factors.hot_share))
        result.cold_health = math.exp(level - apart * factors.hot_share)
