"""What is learned of equipment that runs steadily, in each of its operating modes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from heatwatch.models.core.kind import Flags
from heatwatch.models.estimators.indices import IndexTracker
from heatwatch.models.reference.baseline import Baseline
from heatwatch.models.reference.modes import Steadiness

_SHARED = ["level", "variance", "time", "outliers"]  # of an index's filter: wear is the same in every mode


@dataclass
class Mode:
    """What healthy looks like in one operating mode."""

    trackers: dict[str, IndexTracker]  # by the index that is watched
    traits: dict[str, float] = field(default_factory=dict)  # what else the kind has learned of it


@dataclass
class SteadyReference:
    present: list[str]  # the signals that the baseline had; others are ignored
    steadiness: Steadiness
    trackers: dict[str, IndexTracker]  # of the usual mode
    point: dict[str, float]  # the readings of its last step that gave an estimate
    # What the running steps without an estimate have lacked, since the last one with an estimate.
    obstacles: dict[str, int] = field(default_factory=dict)
    traits: dict[str, float] = field(default_factory=dict)  # of the usual mode
    usual_mode: str = ""
    other_modes: dict[str, Mode] = field(default_factory=dict)
    new_modes: dict[str, Baseline] = field(default_factory=dict)  # the steps from which each will be learned
    unvouched: list[str] = field(default_factory=list)  # modes that were learned since an older one last ran
    outdated: list[str] = field(default_factory=list)  # only in format 2: modes that were being learned again
    last_mode: str | None = None  # whose filters are the newest
    recent: dict[str, float] = field(default_factory=dict)  # what the kind keeps of the last blocks

    @property
    def modes(self) -> dict[str, Mode]:
        return {self.usual_mode: Mode(self.trackers, self.traits)} | self.other_modes

    def every_tracker(self) -> list[tuple[str, IndexTracker]]:
        return [pair for mode in self.modes.values() for pair in mode.trackers.items()]

    def switch(self, name: str) -> None:
        """Hand the filters' state from the last mode to this one. One that is too vague to show wear keeps its own."""
        if all(tracker.is_vague for tracker in self.modes[name].trackers.values()):
            return
        if self.last_mode not in (None, name):
            last, now = self.modes[str(self.last_mode)].trackers, self.modes[name].trackers
            for index in last.keys() & now.keys():
                now[index].filter[_SHARED] = last[index].filter[_SHARED]
        self.last_mode = name

    def count_obstacles(self, lacking: Mapping[str, Flags], judged: Flags) -> None:
        first = 0
        if judged.any():
            self.obstacles.clear()
            first = int(np.flatnonzero(judged)[-1]) + 1
        for name, rows in lacking.items():
            if count := int(np.count_nonzero(rows[first:])):
                self.obstacles[name] = self.obstacles.get(name, 0) + count
