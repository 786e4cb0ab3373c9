"""From blocks of evidence to alerts: fouling, service due and sensor faults, in an operator's words."""

import math
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Finding, Floats
from heatwatch.models.equipment.heat_exchanger import tracker
from heatwatch.models.equipment.heat_exchanger.balance import Balance, signatures
from heatwatch.models.equipment.heat_exchanger.points import Wiring
from heatwatch.models.equipment.heat_exchanger.pressure import PressureDrop
from heatwatch.models.equipment.heat_exchanger.spec import HOT_DP, NAMES, ExchangerSettings
from heatwatch.models.estimation.channel import Block, Channel
from heatwatch.models.estimation.cusum import Pace, PublishedCusum
from heatwatch.models.estimation.cycle import Cycle, Evidence, Rules
from heatwatch.models.estimation.sensors import SensorChecks
from heatwatch.models.estimation.trend import cheapest_cleaning
from heatwatch.models.estimation.watch import Alerts

_JOULES_PER_KWH = 3.6e6


@dataclass
class Watching:
    """All that is known of a commissioned exchanger."""

    wiring: Wiring
    tracker: tracker.Tracker
    health: Channel
    imbalance: Channel | None
    sensors: SensorChecks
    drops: list[PressureDrop]
    published: PublishedCusum
    cycle: Cycle
    approach: float  # K from an outlet to the other inlet, usually, at the closer end
    balance: Balance = field(default_factory=Balance)
    block_sums: Floats = field(default_factory=lambda: np.zeros(3))  # steps with an estimate, their scale, W lost
    lost: tuple[float, float] = (0.0, 0.0)  # in this cycle: J, and the resistance integrated over time
    held: bool = False  # a sensor is in doubt
    side: str = "unknown"
    side_error: float = math.inf  # of the filter's `side`, when the last block closed
    cleaning_time: float = math.inf

    @property
    def tells_sides(self) -> bool:
        return self.wiring.has_balance and 0 < self.side_error < 0.3


class Judge:
    """Closes each block of a `Watching`."""

    def __init__(self, settings: ExchangerSettings, step: float, pace: Pace, alerts: Alerts) -> None:
        self.settings, self.step, self.pace, self.alerts = settings, step, pace, alerts
        self.rules = Rules(pace, -math.log1p(-settings.min_loss), -math.log1p(-settings.limit))
        self.drop_rules = Rules(pace, math.log1p(settings.min_dp_rise))

    def close_block(self, w: Watching, time: float) -> list[Finding]:
        health = w.health.close()
        faults = w.sensors.faults()
        problems = [f"{NAMES[signal]} {fault}" for signal, fault in sorted(faults.items())]
        broken = any(signal < HOT_DP for signal in faults)
        excuse = self._check_balance(w, time, health, broken, problems)
        if (broken or w.balance.open_since is not None) and not w.held:
            w.cycle.forget_since(min(w.balance.open_since or time, time - 3 * self.pace.block))
        w.held = broken or w.balance.open_since is not None
        findings = self.alerts.sensors(time, problems, w.held)

        steps, scale, lost = w.block_sums.tolist()
        w.block_sums[:] = 0
        recovered = False
        if health is not None and steps and not w.held:  # no verdict from a block that has no estimate
            evidence = Evidence(time, -health.value, health.variance, health.doubt, excuse, scale / steps)
            recovered = w.cycle.observe(evidence, self.rules)
            w.lost = (0.0, 0.0) if recovered else (w.lost[0] + lost * self.step, w.lost[1])
        if not (w.held or recovered):
            w.lost = (w.lost[0], w.lost[1] + math.expm1(w.cycle.loss) * self.pace.block)
        for drop in w.drops:
            rise = drop.channel.close()
            if rise is not None and not w.held and HOT_DP + drop.side not in faults:
                # An error in the flow reaches the pressure drop nearly squared.
                flow_error = 2 * abs(w.balance.level[0]) if w.balance.recent else 0.0
                drop.cycle.observe(Evidence(time, rise.value, rise.variance, rise.doubt, flow_error), self.drop_rules)
        w.side_error = math.sqrt(w.tracker.covariance[tracker.SIDE, tracker.SIDE])
        w.side, w.cleaning_time = _side(w), self._cleaning_time(w, time)
        if self.settings.detector == "calibrated":
            findings += self._announce(w, time, recovered)
        return findings

    def _check_balance(
        self, w: Watching, time: float, health: Block | None, broken: bool, problems: list[str]
    ) -> float:
        """Add an open balance to `problems`, and return the loss that a sensor could be faking."""
        balance = w.imbalance.close() if w.imbalance else None
        if w.imbalance is None or balance is None or health is None or broken:
            problems += ["the heat balance is open"] * (w.balance.open_since is not None and not problems)
            return 0.0
        w.balance.observe(time, balance, health, w.imbalance.scatter.wander, w.cycle.peak, self.pace)
        faked = signatures(w.tracker.parameters, w.wiring, health, balance)
        if w.balance.open_since is not None:
            suspects = w.balance.suspects(faked, math.hypot(health.doubt, math.sqrt(health.variance)))
            problems.append(
                f"since {wording.moment(w.balance.open_since)} the heat balance has been off by "
                f"{wording.percent(abs(math.expm1(w.balance.level[0])))}, which fouling cannot cause. "
                f"Suspects, likeliest first: {', '.join(suspects)}"
            )
        return w.balance.excuse(balance, faked)

    def _announce(self, w: Watching, time: float, recovered: bool) -> list[Finding]:
        fouled = w.cycle.alarmed or any(drop.cycle.alarmed for drop in w.drops)
        health = wording.percent(math.exp(-w.cycle.loss))
        recovery = f"Heat transfer is back at {health} of clean"
        recovery += f", since about {wording.moment(w.cycle.start)}. A new cycle has begun." if recovered else "."
        findings = []
        if fouled != ("fouling" in self.alerts.active):
            findings += self.alerts.change(time, "fouling", fouled, self._case(w, time) if fouled else recovery)
        due = (
            f"Heat transfer is down to {health} of clean, past the {wording.percent(self.settings.limit)} loss "
            f"at which service is due.{_whereabouts(w)} Clean the exchanger."
        )
        return findings + self.alerts.change(time, "service_due", w.cycle.due, due if w.cycle.due else recovery)

    def _case(self, w: Watching, time: float) -> str:
        """The size of the loss, its onset and the evidence."""
        cycle, sentences = w.cycle, []
        if cycle.alarmed:
            what = "Heat transfer" if w.wiring.has_scale else "Heat transfer, judged by effectiveness alone,"
            check = ", and the heat balance points to no sensor."
            check = check if w.wiring.has_balance else ". These sensors cannot check each other, so check them first."
            sentences.append(
                f"{what} is {wording.percent(-math.expm1(-cycle.loss))} below clean; {cycle.case(time)}{check}"
            )
        for drop in w.drops:
            if drop.cycle.alarmed:
                sentences.append(
                    f"The {('hot', 'cold')[drop.side]} side's pressure drop is "
                    f"{wording.percent(math.expm1(drop.cycle.loss))} above clean at the same flow, "
                    f"and has been high since {wording.moment(drop.cycle.worsening.since)}."
                )
        return " ".join([*sentences, "Plan a cleaning."])

    def _cleaning_time(self, w: Watching, time: float) -> float:
        price, cost, (joules, exposure) = self.settings.energy_price, self.settings.cleaning_cost, w.lost
        if price is None or cost is None or w.cycle.trend is None or min(joules, exposure) <= 0:
            return math.inf
        if not w.wiring.has_scale:
            return math.inf
        rate = price * joules / _JOULES_PER_KWH / exposure
        removable = exposure - w.cycle.trend.start * (time - w.cycle.start)
        spent = cost + rate * max(removable, 0.0)
        return cheapest_cleaning(w.cycle.trend, time, w.cycle.start, spent, rate, self.settings.downtime)


def _side(w: Watching) -> str:
    """Name a side only on clear evidence: from the pressure drops, or from how the loss follows the flows."""
    risen = [("hot", "cold")[drop.side] for drop in w.drops if drop.cycle.alarmed]
    if len(risen) == 2:
        return "both"
    if len(risen) == 1 and len(w.drops) == 2:
        quiet, loud = sorted(drop.cycle.loss for drop in w.drops)
        if quiet < loud / 4:
            return risen[0]
    side, error = w.tracker.state[tracker.SIDE], w.side_error
    if not (w.cycle.alarmed and w.tells_sides and w.cycle.loss > 0.1):
        return "unknown"
    # A deposit of fixed resistance looks the same from either side; only a weakened film has one.
    if w.tracker.state[tracker.FLOW] + 2 * math.sqrt(w.tracker.covariance[tracker.FLOW, tracker.FLOW]) > 0.7:
        return "unknown"
    return "unknown" if abs(side) - 2 * error < 0.8 else "hot" if side > 0 else "cold"


def _whereabouts(w: Watching) -> str:
    named = {"unknown": " The data cannot tell which side has fouled.", "both": " Both sides have fouled."}
    return named.get(w.side, f" The {w.side} side has fouled most.")
