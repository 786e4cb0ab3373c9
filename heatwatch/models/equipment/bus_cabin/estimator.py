"""Follows a cabin: its load, and the wear of its HVAC, doors, body and ventilation.

The constants were chosen on the simulator.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from heatwatch.models.core.kind import Demand, Flags, Floats, Status, Steps
from heatwatch.models.core.table import Table, places_of
from heatwatch.models.core.units import ZERO_CELSIUS
from heatwatch.models.equipment.bus_cabin import comfort, loads, thermal
from heatwatch.models.equipment.bus_cabin.balance import EnergyBalance, Scope
from heatwatch.models.equipment.bus_cabin.outlook import Predictor
from heatwatch.models.equipment.bus_cabin.prediction import PAST, NextHour
from heatwatch.models.equipment.bus_cabin.readings import Journey
from heatwatch.models.equipment.bus_cabin.spec import CabinSettings
from heatwatch.models.estimators.base import EvidenceSource
from heatwatch.models.estimators.batch import Batch, Portion
from heatwatch.models.estimators.lumped.estimator import Drive, LumpedEstimator, LumpedReference, Trajectory
from heatwatch.models.estimators.lumped.network import ThermalNetwork
from heatwatch.models.estimators.lumped.wear import WearingPart
from heatwatch.models.judgement.evidence import Condition, Estimate, Shifts, Tracked, Verdict
from heatwatch.models.reference.baseline import CannotLearnError

_BELIEVABLE = 2.5  # times the HVAC's rated or usual highest input; more is a glitch
# A step tells fully of a part from this share of the rated output, this many K to the outside, this share of the seats.
_FULL_WORK, _FULL_DIFFERENCE, _FULL_CROWD = 0.25, 10.0, 0.25
# What the energy balance leaves out. Where the filter can name parts, it is to stay silent at their faults.
_ALONE_SD, _BESIDE_PARTS_SD = 0.06, 0.11
_KWH = 3.6e6  # J
_AT_ONCE = 4000  # steps that are predicted from; it bounds the arrays
_TOTALS = ("heating_kwh", "cooling_kwh", "electric_kwh", "distance_km")
_HEALTHS = {"heating_energy": "heating_health", "cooling_energy": "cooling_health"}


def _part(name: str, *, label: str, output: str, least_sd: float, own: float, shared: float = 0.0) -> WearingPart:
    """`own` and `shared` are for each K outside the known weather."""
    return WearingPart(
        f"{name}_wear",
        label=label,
        output=output,
        constant=name,
        least_sd=least_sd,
        own_sd={"outside": own},
        shared_sd={"outside": shared},
    )


@dataclass(frozen=True, kw_only=True)
class CabinScales:
    largest_input: float  # of the HVAC that is believed, nominal W


@dataclass(kw_only=True)
class CabinReference(LumpedReference):
    scales: CabinScales
    outlook: Predictor | None = None
    balance: EnergyBalance = field(default_factory=EnergyBalance)


class _Running(NamedTuple):
    """Steps in service, which have yet to be predicted from."""

    time: Floats
    mean: Floats
    spread: Floats
    state: Floats
    past: Floats
    rows: np.ndarray  # of their batch


_Waiting = list[tuple[Predictor, _Running]]


class CabinEstimator(LumpedEstimator[CabinReference]):
    reference_type = CabinReference
    parts = (
        _part("heating", label="the heating", output="heating_health", least_sd=0.025, own=0.002, shared=0.004),
        _part("cooling", label="the cooling", output="cooling_health", least_sd=0.03, own=0.003),
        _part("door", label="the doors", output="door_ratio", least_sd=0.06, own=0.004),
        _part("envelope", label="the envelope", output="envelope_ratio", least_sd=0.03, own=0.002, shared=0.007),
        _part("fresh", label="the ventilation", output="ventilation_ratio", least_sd=0.04, own=0.002),
        WearingPart(
            "conductance",
            label="the combined conductance",
            output="conductance_ratio",
            least_sd=0.03,
            own_sd={"outside": 0.002},
        ),
    )
    circumstances = ("outside",)
    needed = ("cabin_temperature", "outside_temperature")
    may_lapse = ("latitude", "longitude", "heading", "outside_humidity", "setpoint")
    longest_gap, error_share = 300.0, 0.3
    settings: CabinSettings

    def measure(self, steps: Steps) -> tuple[CabinScales, Flags]:
        journey = self._journey(steps)
        hvac = np.abs(journey.hvac[journey.in_service])
        if len(hvac) and np.mean(np.isnan(hvac)) > 0.5:
            raise CannotLearnError("it has no command and no power of the HVAC, so only the loads are calculated")
        highest = max(float(np.quantile(np.append(np.nan_to_num(hvac), 0.0), 0.95)), self.settings.body.rated_output)
        return CabinScales(largest_input=_BELIEVABLE * highest), journey.in_service

    def network(self, scales: CabinScales) -> ThermalNetwork:
        return thermal.network(self.settings.body)

    def drive(self, steps: Steps, scales: CabinScales) -> Drive:
        journey, body, net = self._journey(steps), self.settings.body, self.network(scales)
        x, cabin, outside = journey.x, journey.x["cabin_temperature"], journey.x["outside_temperature"]
        is_believed = ~(np.abs(journey.hvac) >= scales.largest_input)
        hvac = np.where(is_believed & ~np.isnan(journey.hvac), journey.hvac, 0.0)
        guess = dict.fromkeys(("air", "interior", "probe"), cabin) | {
            "shell": (cabin + 2 * outside) / 3,
            "co2": np.where(np.isnan(x["co2"]), thermal.OUTSIDE_CO2, x["co2"]),
        }
        work, apart = hvac / (_FULL_WORK * body.rated_output), np.abs(cabin - outside) / _FULL_DIFFERENCE
        airing = np.maximum(apart, ~np.isnan(x["co2"]) * journey.passengers / max(_FULL_CROWD * body.seats, 1))
        use = {
            "heating_wear": work,
            "cooling_wear": -work,
            "door_wear": ~np.isnan(x["doors"]) * airing,
            "envelope_wear": apart,
            "fresh_wear": airing,
            "conductance": apart,
        }
        return Drive(
            terms=thermal.terms(net, journey, hvac=hvac, sun=journey.sun, on_ground=journey.sky.on_ground),
            guess=np.column_stack([guess.get(node.name, 0 * cabin) for node in net.nodes]),
            guess_sd=np.tile(net.prior_sd[: net.size], (len(x), 1)),
            running=journey.in_service & is_believed,
            use={name: np.minimum(np.maximum(values, 0), 1) ** 2 for name, values in use.items()},
            circumstances={"outside": outside},
            seen=journey,
        )

    def unwatched(self, reference: CabinReference) -> Collection[str]:
        """A thermostat holds the temperature, so only the passengers' known heat shows the parts' sizes.

        Without it they drift with the season. The heater's and the cooler's serve until the energy balance is fitted.
        """
        if not reference.has("passengers"):
            waiting = [
                mode.replace("energy", "wear") for mode, each in reference.balance.modes.items() if not each.tracker
            ]
            return [part.name for part in self.parts if part.name not in waiting]
        needs = {"envelope_wear": "co2", "fresh_wear": "co2", "door_wear": "doors"}
        return [part for part, signal in needs.items() if not reference.has(signal)]

    def can_do_without(self, reference: CabinReference, signals: Sequence[str], /) -> bool:
        by_command = self.settings.hvac_input == "command" and "hvac_command" in reference.used
        meters = ("hvac_power", "heating_power", "cooling_power") if by_command else ()
        has_position = self.settings.latitude is not None or "latitude" in reference.used
        return {*signals} <= {"co2", *meters, *(("irradiance",) if has_position else ())}

    def study(self, reference: CabinReference, trajectory: Trajectory) -> None:
        journey, net, body = self._journey(trajectory.steps), self.network(reference.scales), self.settings.body
        speed, state = np.mean(journey.speed[journey.in_service], keepdims=True), trajectory.filtered.state[-1]
        envelope = loads.conductance(body, speed)[0] * net.multiplier(state, "envelope")
        fresh = loads.AIR_HEAT * thermal.fresh_air(body) * net.multiplier(state, "fresh")
        self.set_sum(reference, "conductance", {"envelope_wear": float(envelope), "fresh_wear": float(fresh)})
        reference.outlook = Predictor.learn(net, journey, trajectory)
        reference.balance.learn(self._scope(reference), journey, trajectory.running)

    # Steps

    def show(self, batch: Batch) -> list[Condition]:
        """In the columns of the totals, it leaves what each step adds to them. Returns the conditions of comfort."""
        journey, settings, out = self._journey(batch.steps), self.settings, batch.out
        x, serving = journey.x, np.where(np.isnan(journey.x["outside_temperature"]), np.nan, journey.in_service)
        out["cabin_c"] = x["cabin_temperature"] - ZERO_CELSIUS
        out["outside_c"] = x["outside_temperature"] - ZERO_CELSIUS
        out["co2_ppm"] = x["co2"]
        sources = {name: watts * serving for name, watts in journey.breakdown.items()}
        out.update(sources)
        out["load_w"] = load = sum(sources.values(), np.zeros(len(x)))
        calculated = np.abs(load) / np.where(load > 0, settings.cooling_cop, settings.heating_cop)
        out["power_w"] = power = np.where(np.isnan(journey.power), calculated, journey.power)
        out["hvac_input_w"] = np.where(serving > 0, journey.drawn, np.nan)
        rates = {
            "heating_kwh": -load / _KWH,
            "cooling_kwh": load / _KWH,
            "electric_kwh": power / _KWH,
            "distance_km": journey.speed * serving / 1000,
        }
        out.update({name: np.fmax(rates[name], 0) * self.setup.step for name in _TOTALS})
        return comfort.conditions(batch.steps.time, journey)

    def add_up(self, portion: Portion, /) -> None:
        """`mean_speed` stands in for a vehicle's speed only if that has never been read."""
        is_unread = np.isnan(self.named(portion.steps)["speed"])
        readings = self.totals.get("speed_readings", 0.0) + np.cumsum(~is_unread)
        portion.out["distance_km"][is_unread & (readings > 0)], self.totals["speed_readings"] = 0.0, float(readings[-1])
        out, places = portion.out.values, places_of(portion.out.names, _TOTALS)
        totals = np.concatenate([[[self.totals.get(name, 0.0) for name in _TOTALS]], out[:, places]]).cumsum(axis=0)
        self.totals.update(zip(_TOTALS, totals[-1].tolist(), strict=True))
        out[:, places] = np.where(np.isnan(portion.steps.mean).all(axis=1, keepdims=True), np.nan, totals[1:])

    def prepare(self, steps: Steps, out: Table, used: tuple[str, ...], /) -> _Waiting:
        return []

    def report(
        self, reference: CabinReference, trajectory: Trajectory, out: Table, prepared: _Waiting
    ) -> list[Condition]:
        assert reference.outlook is not None
        on, past = trajectory.running, reference.outlook.remember(trajectory)
        running = _Running(*trajectory.steps.rows(on), trajectory.filtered.state[on], past[on], trajectory.places[on])
        prepared.append((reference.outlook, running))
        reference.balance.add(self.settings.body, trajectory.seen, np.append(False, on))
        return []

    def finish(self, waiting: _Waiting, out: Table, /) -> None:
        """Predict from the steps of all cabins together."""
        if not waiting:
            return
        outlooks, parts = zip(*waiting, strict=True)
        time, mean, spread, state, past, rows = map(np.concatenate, zip(*parts, strict=True))
        owner = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
        for some in (slice(start, start + _AT_ONCE) for start in range(0, len(rows), _AT_ONCE)):
            prediction = NextHour(
                net=thermal.network(self.settings.body),
                journey=self._journey(Steps(time, mean, spread).rows(some)),
                state=state[some],
                past=Table(PAST, past[some]),
                habits=outlooks,
                owner=owner[some],
            )
            with np.errstate(all="ignore"):
                for name, values in prediction.outputs().items():
                    out[name][rows[some]] = np.where(np.isfinite(values), values, np.nan)

    def track(self, reference: CabinReference, portion: Portion, verdict: Verdict, /) -> Tracked:
        """The energy balance's estimate is that of the last blocks. It shows where the filter has none, or lags."""
        tracked, out = super().track(reference, portion, verdict), portion.out
        if verdict.is_held:
            reference.balance.forget()
            return tracked
        estimates, status = dict(tracked.estimates), out["status"]
        for fault in self.faults:
            if (energy := reference.balance.modes.get(fault.index)) is None or math.isnan(energy.level):
                continue
            estimates[fault.index] = Estimate(np.full(len(out), energy.level), np.full(len(out), energy.level_sd))
            status[tracked.is_working] = Status.OK
            health = out[_HEALTHS[fault.index]]
            is_alerted = any(verdict.wear[each.key].is_confirmed for each in self.faults if each.alert == fault.alert)
            rows = (status != Status.NO_DATA) & (np.isnan(health) | is_alerted)
            health[rows] = np.fmin(health[rows], math.exp(energy.level))
        return tracked._replace(estimates=estimates)

    def conditions(self, portion: Portion, /) -> list[Condition]:
        return [condition.rows(portion.rows) for condition in portion.batch.shown]

    # Blocks

    def sources(self, reference: CabinReference, /) -> list[tuple[str, EvidenceSource]]:
        return [(mode, energy.tracker) for mode, energy in reference.balance.modes.items() if energy.tracker]

    def close_block(self, reference: CabinReference, time: float, /) -> Shifts:
        reference.balance.close(self._scope(reference))
        return super().close_block(reference, time)

    def reopen(self, reference: CabinReference, /) -> None:
        super().reopen(reference)
        reference.balance.forget()

    def rewind(self, reference: CabinReference, /) -> None:
        super().rewind(reference)
        reference.balance = EnergyBalance(reference.balance.modes)
        if reference.outlook is not None:
            reference.outlook = replace(reference.outlook, recent={}, started=-math.inf)

    def demand(self, reference: CabinReference, outside: float) -> Demand | None:
        """What the HVAC would draw on a day with this mean outside temperature, in K."""
        return reference.balance.demand(self.settings.body, outside)

    def remark(self, reference: CabinReference, alert: str, /) -> str:
        if alert in ("low_heating_capacity", "low_cooling_capacity") and not reference.has("co2"):
            return "Without `co2`, an open window or a damper that is stuck open would look alike."
        return ""

    def notes(self, reference: CabinReference | None, /) -> list[str]:
        notes = super().notes(reference)
        if reference is not None and "passengers" not in reference.used:
            notes.append("Without `passengers`, only the energy of whole trips is watched, and no leak can be named.")
        elif reference is not None and "co2" not in reference.used:
            notes.append(
                "The envelope and the ventilation raise no alert: it takes `co2` and `passengers` to part them."
            )
        if (
            reference is not None
            and self.settings.latitude is None
            and not {"latitude", "irradiance"} & {*reference.used}
        ):
            notes.append("The sun is left out: give `latitude` and `longitude`, as signals or as settings.")
        return [*notes, "The heat is calculated from `body`, and so is the electricity unless it is metered."]

    def _scope(self, reference: CabinReference) -> Scope:
        least_sd = _BESIDE_PARTS_SD if "passengers" in reference.used else _ALONE_SD
        return Scope(self.settings.body, self.setup.step, self.pace.block, least_sd)

    def _journey(self, steps: Steps) -> Journey:
        return Journey.read(self.settings, steps, self.setup.step)
