"""What the judge writes in a step's results: its health, and the verdict that stands."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from heatwatch.models.core.faults import Fault
from heatwatch.models.core.kind import COMMON_OUTPUTS, Status
from heatwatch.models.core.table import Table, places_of
from heatwatch.models.judgement.evidence import Estimate
from heatwatch.models.numerics.compiled import Cube, Integers, Matrix, Vector, kernel

_STATUS, _HEALTH, _HEALTH_SD = range(len(COMMON_OUTPUTS))
_OK, _SUSPECT = int(Status.OK), int(Status.SUSPECT)


class Columns:
    """They hold from the end of one block to the end of the next."""

    __slots__ = ("_indices", "_parts", "_places", "_verdict")

    def __init__(
        self, faults: Sequence[Fault], explained: Mapping[str, float], verdict: Mapping[str, float], out: Table
    ) -> None:
        """`faults` are those whose index has estimates; `explained` is the part of each loss that is another's."""
        self._indices = [fault.index for fault in faults]
        self._parts = np.array([(fault.sign, explained.get(fault.key, 0.0)) for fault in faults], float).reshape(-1, 2)
        shown = tuple(name for name in verdict if name in out)
        self._places, self._verdict = places_of(out.names, shown), np.array([verdict[name] for name in shown], float)

    def write(self, estimates: Mapping[str, Estimate], out: Table) -> tuple[int, int]:
        """Returns the number of steps that have an estimate, and of those that ran."""
        rows = [row for index in self._indices for row in estimates[index]]
        stacked = np.concatenate(rows or [np.zeros(0)]).reshape(len(self._indices), 2, len(out))
        return _write(out.values, stacked, self._parts, self._places, self._verdict)


@kernel
def _write(out: Matrix, estimates: Cube, parts: Matrix, places: Integers, verdict: Vector) -> tuple[int, int]:
    """The health is that of the part with the largest loss that is sure, so that a vague one does not drag it down."""
    judged = running = 0
    for i in range(len(out)):
        running += out[i, _STATUS] == _OK or out[i, _STATUS] == _SUSPECT
        if out[i, _STATUS] != _OK:
            continue
        judged += 1
        worst, worst_sd, surest = math.nan, math.nan, -math.inf
        for k in range(len(parts)):
            own, sd, explained = parts[k, 0] * estimates[k, 0, i], estimates[k, 1, i], parts[k, 1]
            loss = min(max(own - explained, min(own, 0.0)), max(own, 0.0))
            if not math.isnan(own) and loss - 2 * sd > surest:
                worst, worst_sd, surest = loss, sd, loss - 2 * sd
        out[i, _HEALTH] = math.exp(-worst)
        out[i, _HEALTH_SD] = out[i, _HEALTH] * worst_sd
        for j in range(len(places)):
            out[i, places[j]] = verdict[j]
    return judged, running
