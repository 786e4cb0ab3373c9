"""Simulated readings of a whole network, as a run of steady states.

What the configuration does not say is made up: flows where no data sheet gives them, and the streams' first
temperatures. The members foul in different measure, and the last most.
"""

import numpy as np
from scipy.signal import lfilter

from heatwatch.models.core.kind import Floats, Plan
from heatwatch.models.core.units import VOLUME_FLOW, ZERO_CELSIUS
from heatwatch.models.network.flowsheet import design_flow
from heatwatch.models.network.spec import MemberSide, MemberSignal, Network, Path, Split, sides_of
from heatwatch.models.physics import fluids
from heatwatch.models.physics.effectiveness import PATTERNS, effectiveness

_DAY = 86400.0
_USUAL_FLOW = 5.0  # kg/s
_ENDLESS = 1e12  # W/K, the capacity rate of a side that condenses or boils
_PROPERTY_SWEEPS, _MOST_SWEEPS, _SETTLED = 4, 200, 1e-3  # the last in K
_KELVIN_SD, _FLOW_SD = 0.1, 0.004  # of a reading's noise; the second is relative


def simulate(network: Network, plan: Plan) -> dict[str, Floats]:
    """Each sensor's readings in SI, by its `column`."""
    random = np.random.default_rng(plan.seed)
    state = _State(network, plan, random)
    for sweep in range(_MOST_SWEEPS):
        if state.sweep(with_properties=sweep < _PROPERTY_SWEEPS) < _SETTLED and sweep >= _PROPERTY_SWEEPS:
            break
    return {sensor.column: state.read(sensor, random) for sensor in network.sensors}


class _State:
    def __init__(self, network: Network, plan: Plan, random: np.random.Generator) -> None:
        self.members, self.paths, time = network.members, list(network.paths().values()), plan.times()
        self.flow: dict[MemberSide, Floats] = {}
        self.usual_flow: dict[MemberSide, float] = {}
        self.inlet: dict[MemberSide, Floats] = {}
        self.first: list[Floats] = []

        def wander(sd: float, days: float) -> Floats:
            kept = np.exp(-plan.period / _DAY / days)
            return np.asarray(lfilter([sd * np.sqrt(1 - kept**2)], [1, -kept], random.normal(size=len(time))))

        throughput = wander(0.06, 4.0)
        for path in self.paths:
            self._share_out(path, self._flow_through(path), np.exp(throughput + wander(0.04, 2.0)))
            self.first.append(self._first_temperature(next(sides_of(path))) + wander(1.5, 2.0))
            self.inlet |= dict.fromkeys(sides_of(path), self.first[-1])
        self.outlet = dict(self.inlet)
        self.rate = {side: self._rate(side) for side in self.flow}
        self.ua, self.per_kelvin = {}, dict[str, Floats]()
        for number, name in enumerate(self.members, 1):
            health = 1 - (1 - plan.health(time)) * (number / len(self.members)) ** 2
            self.ua[name] = self._ua(name, 1 / health - 1)

    def _fluid(self, side: MemberSide) -> fluids.Fluid:
        return self.members[side.member].fluid(side.stream)

    def _flow_through(self, path: Path) -> float:
        """kg/s, by the first data sheet that says. A bypass takes a little."""
        for part in path:
            if isinstance(part, Split):
                return sum(map(self._flow_through, part.branches))
            if (flow := design_flow(self.members[part.member], part.stream)) > 0:
                return flow
        return _USUAL_FLOW if path else _USUAL_FLOW / 5

    def _share_out(self, path: Path, usual: float, swing: Floats) -> None:
        for part in path:
            if isinstance(part, MemberSide):
                self.usual_flow[part], self.flow[part] = usual, usual * swing
            else:
                for branch, share in zip(part.branches, self._shares(part), strict=True):
                    self._share_out(branch, usual * share, swing)

    def _shares(self, split: Split) -> Floats:
        flows = np.array([self._flow_through(branch) for branch in split.branches])
        return np.asarray(flows / flows.sum())

    def _first_temperature(self, side: MemberSide) -> float:
        """A later member's hot stream is the hotter, as in a train."""
        if side.stream == "cold":
            return ZERO_CELSIUS + 25
        is_oil = self.members[side.member].cold.fluid in ("petroleum", "thermal_oil")
        place = (list(self.members).index(side.member) + 1) / len(self.members)
        return ZERO_CELSIUS + (130 + 210 * place if is_oil else 55 + 40 * place)

    def _property(self, side: MemberSide, row: int, temperature: Floats) -> Floats:
        return np.interp(temperature, *self._fluid(side).table()[[fluids.TEMPERATURE, row]])

    def _rate(self, side: MemberSide) -> Floats:
        heat_capacity = self._property(side, fluids.HEAT_CAPACITY, (self.inlet[side] + self.outlet[side]) / 2)
        return (
            np.full(len(heat_capacity), _ENDLESS)
            if self._fluid(side).changes_phase
            else self.flow[side] * heat_capacity
        )

    def _ua(self, name: str, fouling: Floats) -> Floats:
        """Each film has 0.45 of the clean resistance. Without a data sheet, the exchanger has one transfer unit."""
        member, sides = self.members[name], (MemberSide(name, "hot"), MemberSide(name, "cold"))
        clean = min(float(self.rate[side].mean()) for side in sides)
        clean = member.design.u_clean * member.area if member.design and member.area else clean
        films = sum(0.45 * (self.flow[side] / self.usual_flow[side]) ** -0.7 for side in sides)
        return np.asarray(clean / (0.1 + films + fouling))

    def sweep(self, with_properties: bool) -> float:
        """Follow each stream once. Returns the largest change of an outlet."""
        if with_properties:
            self.rate = {side: self._rate(side) for side in self.flow}
            for name, member in self.members.items():
                small, large = np.sort(
                    [self.rate[MemberSide(name, "hot")], self.rate[MemberSide(name, "cold")]], axis=0
                )
                pairs = zip((self.ua[name] / small).tolist(), (small / large).tolist(), strict=True)
                shares = [effectiveness(PATTERNS[member.arrangement], member.shells, *pair) for pair in pairs]
                self.per_kelvin[name] = small * shares
        before = dict(self.outlet)
        for path, first in zip(self.paths, self.first, strict=True):
            self._follow(path, first)
        return max(float(np.abs(self.outlet[side] - before[side]).max()) for side in before)

    def _follow(self, path: Path, temperature: Floats) -> Floats:
        for part in path:
            if isinstance(part, Split):
                temperature = self._shares(part) @ [self._follow(branch, temperature) for branch in part.branches]
            else:
                self.inlet[part] = temperature
                gained = self._duty(part.member) * (1 if part.stream == "cold" else -1)
                temperature = self.outlet[part] = temperature + gained / self.rate[part]
        return temperature

    def _duty(self, name: str) -> Floats:
        return self.per_kelvin[name] * (self.inlet[MemberSide(name, "hot")] - self.inlet[MemberSide(name, "cold")])

    def read(self, sensor: MemberSignal, random: np.random.Generator) -> Floats:
        duty = self._duty(sensor.member)
        noise = random.normal(size=len(duty))
        if sensor.signal in ("duty", "running"):
            return duty * (1 + _FLOW_SD * noise) if sensor.signal == "duty" else np.ones(len(duty))
        stream, what = sensor.signal.split("_")
        side = MemberSide(sensor.member, "hot" if stream == "hot" else "cold")
        if what == "flow":
            density = self._property(side, fluids.DENSITY, self.inlet[side]) if sensor.unit == VOLUME_FLOW else 1.0
            return self.flow[side] / density * (1 + _FLOW_SD * noise)
        temperature = (self.outlet if what == "out" else self.inlet)[side] + _KELVIN_SD * noise
        return _saturation_pressure(self._fluid(side).substance, temperature) if what == "pressure" else temperature


def _saturation_pressure(substance: str, temperature: Floats) -> Floats:
    from CoolProp.CoolProp import PropsSI

    return np.asarray(PropsSI("P", "T", temperature, "Q", 0.0, substance))
