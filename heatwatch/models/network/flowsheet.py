"""A network as arrays, for compiled code.

The unknowns are each member's duty, each stream's first temperature and ln mass flow, and the logit of each split.
Every other temperature and flow follows from them, point by point in the order of flow, so the balances always hold.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.core.units import VOLUME_FLOW
from heatwatch.models.equipment.heat_exchanger.spec import STREAMS
from heatwatch.models.network.spec import Member, MemberSide, MemberSignal, Network, Path, Split, sides_of
from heatwatch.models.numerics.compiled import Array, Cube
from heatwatch.models.physics import fluids
from heatwatch.models.physics.effectiveness import PATTERNS

SOURCE, BRANCH, OUTLET, MIX = range(4)  # how a point follows from those before it
DUTY, TEMPERATURE, LN_FLOW, LOGIT = range(4)  # what an unknown is
THERMOMETER, MASS_METER, VOLUME_METER, HEAT_METER, SWITCH = range(5)
FREE = -1  # in place of the side whose outlet a controller holds

POINT = np.dtype(
    [
        ("origin", "i8"),
        ("fluid", "i8"),  # the number of its table
        ("parent", "i8"),
        ("other", "i8"),  # the second parent of a mix
        ("unknown", "i8"),  # a source's temperature, which its flow follows; a branch's logit; an outlet's duty
        ("sign", "f8"),  # with which that logit or duty counts
        ("split", "i8"),  # the logit of the innermost split that it lies in, or -1
        ("source", "i8"),
    ]
)
# The duties come first, in the order of the members. `guess` is NaN where nothing suggests one.
UNKNOWN = np.dtype([("kind", "i8"), ("guess", "f8"), ("is_fixed", "i8")])
SENSOR = np.dtype([("kind", "i8"), ("member", "i8"), ("side", "i8"), ("point", "i8")])
# Pairs are hot, then cold.
EXCHANGER = np.dtype(
    [("inlet", "i8", (2,)), ("outlet", "i8", (2,)), ("pattern", "i8"), ("shells", "i8"), ("held", "i8")]
)
UTILITY = np.dtype([("end", "i8"), ("sign", "f8"), ("outlet", "f8"), ("price", "f8")])  # price of a Wh; sign 1 heats

_ENDLESS = 1e12  # J/(kg K), which keeps the temperature of a side that condenses or boils
_GRID = 96
_ROOM = 293.15  # K


class Flowsheet(NamedTuple):
    points: Annotated[np.ndarray, Array(POINT)]
    unknowns: Annotated[np.ndarray, Array(UNKNOWN)]
    sensors: Annotated[np.ndarray, Array(SENSOR)]
    exchangers: Annotated[np.ndarray, Array(EXCHANGER)]
    utilities: Annotated[np.ndarray, Array(UTILITY)]
    tables: Cube  # of each stream's fluid


def flowsheet_of(network: Network) -> Flowsheet:
    builder, ends = _Builder(network), {}
    for name, path in network.paths().items():
        ends[name] = builder.add_stream(path)
    utilities = [
        (ends[each.stream], 1 if each.heats else -1, each.outlet or math.nan, (each.price or 0.0) / 1000)
        for each in network.utilities
    ]
    return Flowsheet(
        points=np.array(builder.points, POINT),
        unknowns=np.array(builder.unknowns, UNKNOWN),
        sensors=np.array([builder.place(sensor) for sensor in network.sensors], SENSOR),
        exchangers=builder.exchangers,
        utilities=np.array(utilities, UTILITY),
        tables=np.array(builder.tables),
    )


def without_repeats(network: Network) -> Network:
    """A tag that is one member's outlet and the next one's inlet is one sensor."""
    sheet, kept = flowsheet_of(network), dict[tuple[object, ...], MemberSignal]()
    for sensor, (kind, member, _, point) in zip(network.sensors, sheet.sensors.tolist(), strict=True):
        while sheet.points["origin"][point] == (BRANCH if kind == THERMOMETER else OUTLET):  # which leave it as it is
            point = int(sheet.points["parent"][point])
        kept.setdefault((sensor.tag, kind, point if kind < HEAT_METER else member), sensor)
    return network.model_copy(update={"sensors": tuple(kept.values())})


def in_python(sheet: Flowsheet) -> Flowsheet:
    """For calling the inner functions without compiling them."""
    return Flowsheet._make([*(part.view(np.recarray) for part in sheet[:-1]), sheet.tables])


def design_flow(member: Member, stream: str) -> float:
    """kg/s; NaN if the data sheet gives none."""
    flow = member.design and getattr(member.design, f"{stream}_flow")
    if not flow or member.fluid(stream).changes_phase:
        return math.nan
    temperature = getattr(member.design, f"{stream}_temperature") or _ROOM
    density = np.interp(temperature, *member.fluid(stream).table()[[fluids.TEMPERATURE, fluids.DENSITY]])
    return float(flow[0] * density if flow[1] == VOLUME_FLOW else flow[0])


def _table(fluid: fluids.Fluid) -> Floats:
    given = fluid.table()
    grid = np.linspace(given[0, 0], given[0, -1], _GRID)
    table = np.array([np.interp(grid, given[0], row) for row in given])
    if fluid.changes_phase:
        table[fluids.HEAT_CAPACITY] = _ENDLESS
    return table


class _Builder:
    def __init__(self, network: Network) -> None:
        self.members, self.names = network.members, list(network.members)
        self.points: list[tuple[int, int, int, int, int, float, int, int]] = []
        self.unknowns = [(DUTY, 0.0, False)] * len(self.names)
        self.tables: list[Floats] = []
        self.exchangers = np.zeros(len(self.names), EXCHANGER)
        for row, member in zip(self.exchangers, self.members.values(), strict=True):
            row["pattern"], row["shells"] = PATTERNS[member.arrangement], member.shells
            row["held"] = STREAMS.index(member.controlled.removesuffix("_out")) if member.controlled else FREE

    def add_stream(self, path: Path) -> int:
        """Returns its last point."""
        first = next(sides_of(path))
        fluid = self.members[first.member].fluid(first.stream)
        self.tables.append(_table(fluid))
        self._source, unknown = len(self.points), len(self.unknowns)
        flow = 0.0 if fluid.changes_phase else math.log(self._flow_through(path))
        self.unknowns += [(TEMPERATURE, 20.0 if first.stream == "hot" else -20.0, False)]  # from the thermometers' mean
        self.unknowns += [(LN_FLOW, flow, fluid.changes_phase)]
        return self._follow(path, self._add(SOURCE, -1, split=-1, unknown=unknown), split=-1)

    def place(self, sensor: MemberSignal) -> tuple[int, int, int, int]:
        member = self.names.index(sensor.member)
        if sensor.signal in ("duty", "running"):
            return HEAT_METER if sensor.signal == "duty" else SWITCH, member, 0, 0
        stream, what = sensor.signal.split("_")
        side = STREAMS.index(stream)
        kind = THERMOMETER if what != "flow" else VOLUME_METER if sensor.unit == VOLUME_FLOW else MASS_METER
        return kind, member, side, self.exchangers["outlet" if what == "out" else "inlet"][member, side]

    def _add(self, origin: int, parent: int, *, split: int, other: int = -1, unknown: int = -1, sign: float = 0) -> int:
        self.points.append((origin, len(self.tables) - 1, parent, other, unknown, sign, split, self._source))
        return len(self.points) - 1

    def _follow(self, path: Path, point: int, split: int) -> int:
        for part in path:
            if isinstance(part, Split):
                point = self._branch(part.branches, point, split)
                continue
            member, side, inlet = self.names.index(part.member), STREAMS.index(part.stream), point
            point = self._add(OUTLET, inlet, split=split, unknown=member, sign=2 * side - 1)
            self.exchangers["inlet"][member, side], self.exchangers["outlet"][member, side] = inlet, point
        return point

    def _branch(self, branches: tuple[Path, ...], point: int, outer: int) -> int:
        """The first branch against all the others, which then split in their turn."""
        if len(branches) == 1:
            return self._follow(branches[0], point, outer)
        odds = self._flow_through(branches[0]) / sum(map(self._flow_through, branches[1:]))
        logit = len(self.unknowns)
        self.unknowns += [(LOGIT, -math.log(len(branches) - 1) if math.isnan(odds) else math.log(odds), False)]
        first = self._follow(branches[0], self._add(BRANCH, point, split=logit, unknown=logit, sign=1), logit)
        rest = self._branch(branches[1:], self._add(BRANCH, point, split=logit, unknown=logit, sign=-1), logit)
        return self._add(MIX, first, split=outer, other=rest)

    def _flow_through(self, path: Path) -> float:
        """By the first data sheet that says; NaN if none does."""
        flows = (
            design_flow(self.members[part.member], part.stream)
            if isinstance(part, MemberSide)
            else sum(map(self._flow_through, part.branches))
            for part in path
        )
        return next((flow for flow in flows if not math.isnan(flow)), math.nan)
