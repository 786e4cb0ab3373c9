"""What a network's sensors can tell, from where they sit alone; and which further ones would tell the rest."""

from collections.abc import Sequence

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Floats
from heatwatch.models.network import balances, flowsheet
from heatwatch.models.network.flowsheet import Flowsheet, flowsheet_of, in_python
from heatwatch.models.network.spec import MemberSignal, Network

_POSSIBLE = ("hot_in", "hot_out", "cold_in", "cold_out", "hot_flow", "cold_flow")  # the cheaper ones first
_ZERO = 1e-7
_MOST_NAMED = 4


class Observability:
    """A quantity can be told if it stays the same along every change of the unknowns that no sensor shows."""

    def __init__(self, network: Network, sensors: Sequence[MemberSignal]) -> None:
        """`sensors` are those of the network's that read."""
        self._names = list(network.members)
        self._possible = [
            MemberSignal(name, signal, "", "")
            for signal in _POSSIBLE
            for name, member in network.members.items()
            if signal.endswith("_in") or not member.fluid(signal.split("_")[0]).changes_phase
        ]
        sensors = [sensor for sensor in sensors if sensor.signal != "running"]
        sheet = flowsheet_of(network.model_copy(update={"sensors": (*sensors, *self._possible)}))
        slopes, self._needs = _slopes(sheet)
        fixed = np.eye(len(sheet.unknowns))[sheet.unknowns["is_fixed"] > 0]
        self._given, self._further = np.vstack([slopes[: len(sensors)], fixed]), slopes[len(sensors) :]
        self.balances = len(self._given) - self._given.shape[1] + self._hidden([]).shape[1]  # that check the sensors
        self.untold = self._untold([])

    def remedy(self, member: str) -> str:
        """A sentence on the sensors that would tell an untold member."""
        left = {k: self._untold([k]) for k in range(len(self._possible))}
        mending = sorted((k for k in left if member not in left[k]), key=lambda k: len(left[k]))
        if mending:
            best = [self._possible[k].name for k in mending if len(left[k]) == len(left[mending[0]])]
            return f"One more sensor would mend that: {wording.listed(best[:_MOST_NAMED], 'or')}."
        chosen = [k for k, sensor in enumerate(self._possible) if sensor.member == member]
        for k in reversed(chosen.copy()):
            if member not in self._untold(others := [other for other in chosen if other != k]):
                chosen = others
        return f"No one sensor would mend that, but {wording.listed([self._possible[k].name for k in chosen])} would."

    def _hidden(self, further: list[int]) -> Floats:
        from scipy.linalg import null_space

        rows = np.vstack([self._given, self._further[further], np.zeros(self._given.shape[1])])
        return np.asarray(null_space(rows, rcond=_ZERO))

    def _untold(self, further: list[int]) -> list[str]:
        hidden = self._hidden(further)
        return [name for name, rows in zip(self._names, self._needs, strict=True) if (abs(rows @ hidden) > 1e-5).any()]


def _slopes(sheet: Flowsheet) -> tuple[Floats, list[Floats]]:
    """Of the sensors, and of what each member's UA takes, at a state with nothing special about it.

    Every fluid has a cp of 1 there, so that nothing is told only by how a property follows the temperature.
    """
    tables = np.where(sheet.tables > 1e9, sheet.tables, 1.0)
    tables[:, 0] = sheet.tables[:, 0]
    sheet = in_python(sheet._replace(tables=tables))
    x = np.random.default_rng(0).uniform(0.3, 1.0, len(sheet.unknowns))
    x[sheet.unknowns["kind"] == flowsheet.TEMPERATURE] *= 5
    s = balances.Solution.blank(sheet)
    s.prior_weight[:] = 1.0
    balances.linearise(sheet, x, s)
    needs = [
        np.vstack([duty, s.flow_slopes[[hot, cold]], s.temperature_slopes[hot] - s.temperature_slopes[cold]])
        for duty, (hot, cold) in zip(np.eye(len(x)), sheet.exchangers["inlet"], strict=False)
    ]
    return s.sensor_slopes, needs
