"""Which part has worn, when a filter's estimates of several err together?

A weaker heater and a leakier body both raise the heating's input, so the filter knows their ratio far better than
either. Faults are rare, though: the fewest that explain the estimates, given their covariance, take the blame.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.estimation.cycle import Evidence
from heatwatch.models.estimation.diagnosis import Cause, explain
from heatwatch.models.estimation.parts import Fault

_MARGIN = 1.0  # log odds by which a part's guilt must beat every story without it
_CROSSTALK = 0.1  # of the largest change may show in any other part
_OWN_DOUBT = 0.6  # of a part's least doubt is independent of the others'


class Estimates(NamedTuple):
    level: Floats  # of each part; NaN where there is none
    covariance: Floats
    least_doubt: Floats
    is_single: Flags  # else it is a sum of others


class Suspect(NamedTuple):
    fault: Fault
    part: int
    is_known: bool
    label: str
    is_watched: bool  # else it only serves as a rival


def from_readings(covariance: Floats, unaided: Floats) -> Floats:
    """Widen the directions in which the filter knows little more than it would `unaided`: there it only assumes."""
    among, scale = np.ix_(unaided > 0, unaided > 0), np.sqrt(np.outer(unaided, unaided))
    shares, directions = np.linalg.eigh(covariance[among] / scale[among])
    widened = covariance.copy()
    widened[among] = scale[among] * ((directions * shares / np.maximum(1 - shares**2, 0.01)) @ directions.T)
    return widened


def attribute(
    estimates: Estimates, suspects: Sequence[Suspect], time: float
) -> tuple[list[Evidence | None], dict[str, str]]:
    """Each fault's evidence in the block that ends at `time`, and the caveats of their alerts."""
    level, covariance, least, is_single = estimates
    seen = np.flatnonzero(is_single & ~np.isnan(level))
    if not len(seen):
        return [None] * len(suspects), {}
    own = (_OWN_DOUBT * least[seen]) ** 2 + (_CROSSTALK * np.abs(level[seen]).max()) ** 2
    whiten = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(seen, seen)] + np.diag(own)))
    rays = {s.fault.alert: s.fault.sign * whiten[:, seen == s.part] for s in suspects if s.part in seen}
    known, shift = {s.fault.alert for s in suspects if s.is_known}, whiten @ level[seen]
    stories = explain(shift, np.ones(len(seen)), [Cause(*each) for each in rays.items()], known)
    rivals = [story for story in stories if story.cost < stories[0].cost + _MARGIN]
    certain = {s.fault.alert for s in suspects if s.is_watched and all(s.fault.alert in r.effects for r in rivals)}

    evidence: list[Evidence | None] = []
    caveats = {}
    for fault, k, *_, is_watched in suspects:
        if np.isnan(level[k]) or not is_watched:
            evidence.append(None)
            continue
        if is_single[k]:
            ray = rays[fault.alert][:, 0]
            rest = shift - sum(effect for alert, effect in stories[0].effects.items() if alert != fault.alert)
            loss, variance, is_excused = (
                float(rest @ ray / (ray @ ray)),
                1 / float(ray @ ray),
                fault.alert not in certain,
            )
            others = {alert for story in stories if fault.alert not in story.effects for alert in story.effects}
            if alike := [s.label for s in suspects if s.fault.alert in others - known]:
                caveats[fault.alert] = (
                    f"A fault of {wording.listed(list(dict.fromkeys(alike)), 'or')} would look alike."
                )
        else:  # a sum is worth an alert only while none of its members is known to be the cause
            loss, variance, is_excused = fault.sign * level[k], covariance[k, k], bool(certain)
        waits = not is_single[k] and any(s.is_watched and is_single[s.part] for s in suspects)  # for one to be named
        doubt = float(np.sqrt(variance + least[k] ** 2 / 2) + waits * least[k])
        evidence.append(Evidence(time, loss, variance + least[k] ** 2 / 4, doubt, max(loss, 0.0) * is_excused))
    return evidence, caveats
