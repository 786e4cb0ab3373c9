"""Values that are frozen, or drawn as a straight line: they lack the noise that this sensor has always had.

Each signal is followed for both patterns, and so are all signals together. A run of n steps has the surprise
-n ln p, where p is how often this sensor's runs have gone on by one step. So a coarse sensor, a set point, or one that
reports on change surprises nobody, and steady equipment keeps its noise.
"""

import math
from typing import Annotated

import numpy as np

from heatwatch.models.core.kind import Floats
from heatwatch.models.numerics.compiled import Array, inner

FROZEN, DRAWN = range(2)
BELIEVED, DOUBTED, FAULTY = range(3)

_DOUBT, _FAULT = 12.0, 24.0  # surprises: 1 in 10⁵, and its square
_ONE_GOES_ON, _ALL_GO_ON, _PRIOR_STEPS = 0.1, 0.002, 10.0  # p before any run was seen, and the weight of that
_LIVELY = 0.3  # the share of its steps in runs, below which a signal is expected to move
_LEAST_MOVES = 10.0  # steps, from which that is known
_SMOOTH = 1 / 2  # of its roughness, within which a signal lies on a line
_EXACT = 1 / 50  # the same at rest, where pipes cool smoothly
_SHRUNK = 1 / 30  # of its usual size: in a larger unit, its noise has shrunk with it
_SHORTEST = 1800.0  # s for which any one sensor may stand still
_FINE = (0.2, 1.0)  # roughness over resolution, from which a signal can show each pattern by itself
_COARSE_KELVINS = 0.24  # a thermometer with larger increments can truly stand for a day
_UNSURE = 6.0  # times as long is waited at rest, and when all sensors are coarse

TRACE = np.dtype(
    [
        ("last", "f8"),  # value
        ("change", "f8"),  # that led to it
        ("slope", "f8"),  # the change with which the open line began
        ("resolution", "f8"),  # the smallest change so far
        ("roughness", "f8"),  # the lowest tenth of the second difference: the noise, more than the weather
        ("level", "f8"),  # its usual size
        ("low", "f8"),
        ("high", "f8"),
    ]
)
RUN = np.dtype(
    [
        ("length", "f8"),  # steps
        ("since", "f8"),  # epoch s
        ("verdict", "i8"),
        ("moves", "f8"),  # steps outside any run. This and the next two fade
        ("stays", "f8"),  # steps in runs that have ended
        ("runs", "f8"),
        ("habit", "f8"),  # the longest of them
    ]
)
Traces = Annotated[np.ndarray, Array(TRACE)]
Runs = Annotated[np.ndarray, Array(RUN, 2)]  # by signal, with a last row for all together; and by pattern


def blank_traces(signals: int) -> np.ndarray:
    return np.array([(np.nan, np.nan, np.nan, np.inf, 0.0, 0.0, np.inf, -np.inf)] * signals, TRACE)


@inner
def _is_lively(run: np.record) -> bool:
    return run.moves >= _LEAST_MOVES and run.stays < _LIVELY * (run.stays + run.moves)


@inner
def _is_multiple(value: float, trait: np.record, unit: float) -> bool:
    """In the field's own numbers."""
    count = (value - trait.offset) / trait.scale / unit
    return abs(count - np.rint(count)) < 1e-4


@inner
def _is_set(value: float, trace: np.record, trait: np.record) -> bool:
    """A speed or a flow stands still where someone has set it, at a round number, and at the end of its range."""
    increment = trace.resolution / abs(trait.scale)
    unit = 1.0 if increment < 0.09 else 10.0 ** max(np.ceil(np.log10(increment) + 0.96), 1.0)
    is_round = value == 0 if trait.is_power else _is_multiple(value, trait, unit)
    return trait.can_be_set and (is_round or value <= trace.low or value >= trace.high)


@inner
def _follow(run: np.record, goes_on: bool, weight: float, time: float, timing: np.record) -> None:
    if goes_on:
        run.since = run.since if run.length else time
        run.length += weight
        return
    # A fault that comes and goes, as with a logger that rests at night, is given twice the time whenever it returns.
    length = min(run.length, max(timing.patience, 2 * run.habit)) if run.verdict == FAULTY else run.length
    kept = 1 - 1 / timing.memory
    run.moves, run.stays = kept * run.moves + 1, kept * run.stays + length
    run.runs, run.habit = kept * run.runs + min(length, 1.0), max(kept * run.habit, length)
    run.length, run.verdict = 0.0, BELIEVED


@inner
def _judge(run: np.record, prior: float, least_doubted: float, least_faulty: float) -> None:
    if run.length > least_doubted:
        goes_on = (run.stays - run.runs + prior * _PRIOR_STEPS) / (run.stays + _PRIOR_STEPS)
        surprise = -run.length * math.log(goes_on)
        if surprise > _FAULT and run.length >= max(least_faulty, 2 * run.habit):
            run.verdict = FAULTY
        elif surprise > _DOUBT:
            run.verdict = max(run.verdict, DOUBTED)


@inner
def _trace(trace: np.record, mean: float, spread: float, is_thermometer: bool, teaches: bool) -> tuple[bool, bool]:
    """Whether the signal stood still, and whether it kept to a line, which rounding bends by one increment."""
    change = mean - trace.last
    is_still, bend = change == 0 and spread == 0, abs(change - trace.change)
    tolerance = max(_SMOOTH * trace.roughness, 1.01 * trace.resolution if trace.resolution < math.inf else 0.0)
    if not is_thermometer and abs(mean) < _SHRUNK * trace.level:
        tolerance *= abs(mean) / trace.level
    is_straight = abs(change - trace.slope) <= tolerance and spread <= abs(change) + 2 * tolerance
    if teaches and bend > 0:
        trace.roughness = trace.roughness * (1.01 if bend > trace.roughness else 0.914) if trace.roughness else bend / 8
        trace.level += 0.01 * (abs(mean) - trace.level)
    if not is_straight:
        trace.slope = change
        if abs(change) > 1e-9 * abs(mean):
            trace.resolution = min(trace.resolution, abs(change))
    trace.last, trace.change = mean, change
    return is_still, is_straight or is_still


@inner
def check_stillness(
    traces: np.ndarray,
    runs: np.ndarray,
    time: float,
    mean: Floats,
    spread: Floats,
    is_at_rest: bool,
    is_in_doubt: bool,
    traits: np.ndarray,
    timing: np.record,
) -> tuple[int, int]:
    """Returns the sets of signals that are not believed in this step, and that are faulty."""
    present = doubted = faulty = 0
    all_still = all_straight = True
    has_lively = has_fine = has_digits = False
    hold = 0.0
    for j in range(len(traits)):
        trait, trace, value = traits[j], traces[j], mean[j]
        if trait.is_related and not math.isnan(value):
            teaches = not (is_at_rest or is_in_doubt or runs[j, DRAWN].length > 1)
            bend = abs(value - trace.last - trace.change)
            is_still, is_straight = _trace(trace, value, spread[j], trait.is_thermometer, teaches)
            present, hold = present + 1, max(hold, trait.hold)
            all_still, all_straight = all_still and is_still, all_straight and is_straight
            is_coarse = trait.is_thermometer and trace.resolution > _COARSE_KELVINS
            is_meant = is_still and _is_set(value, trace, trait)
            # A pump at its least speed gives a level line, with a flicker of the last digit.
            is_held = trait.can_be_set and abs(trace.slope) <= 1.01 * trace.resolution
            # At rest only a fine thermometer or pressure gauge must go on moving, and it is given much more time.
            is_fine = trace.roughness > 2 * _FINE[DRAWN] * trace.resolution
            is_witness = is_fine and not (trait.can_be_set or _is_multiple(value, trait, 1.0))
            weight = timing.patience / (_UNSURE * timing.block) if is_at_rest else 1.0
            for pattern, goes_on in ((FROZEN, is_still), (DRAWN, is_straight)):
                run = runs[j, pattern]
                is_telling = _is_lively(run) and trace.roughness > _FINE[pattern] * trace.resolution and not is_coarse
                has_lively = has_lively or (is_telling and pattern == FROZEN)
                has_fine = has_fine or (is_telling and pattern == DRAWN)
                is_plain = pattern == FROZEN or (not is_still and bend < _EXACT * trace.roughness)
                if not is_at_rest or (is_witness and is_plain if goes_on else run.length > 0):
                    _follow(run, goes_on, weight, time, timing)
                    if is_telling and not (is_meant or (pattern == DRAWN and is_held)):
                        _judge(run, _ONE_GOES_ON, max(trait.hold, _SHORTEST / timing.step), timing.patience)
            if is_still and trait.is_thermometer:
                is_round = _is_multiple(value, trait, 0.1) or _is_multiple(value, trait, 1 / 16)
                has_digits = has_digits or (_is_multiple(value, trait, 1e-4) and not is_round)  # but is not computed
            trace.low, trace.high = min(trace.low, value), max(trace.high, value)
        verdict = max(runs[j, FROZEN].verdict, runs[j, DRAWN].verdict)
        doubted |= 1 << j if verdict == FAULTY or (verdict == DOUBTED and not is_at_rest) else 0
        faulty |= 1 << j if verdict == FAULTY else 0

    together, long = runs[len(traits)], _UNSURE * timing.patience
    for pattern, goes_on, is_sure in ((FROZEN, all_still, has_lively), (DRAWN, all_straight, has_fine)):
        run = together[pattern]
        if present > 1:
            _follow(run, goes_on, 1.0, time, timing)
        if present > 1 and not is_at_rest:
            if is_sure and _is_lively(run):
                _judge(run, _ALL_GO_ON, hold, timing.patience)
            elif pattern == FROZEN and _is_lively(run):  # all its sensors are coarse
                _judge(run, _ALL_GO_ON, max(hold, long), long)
            elif pattern == FROZEN and run.moves < _LEAST_MOVES and has_digits:  # nothing has ever moved
                _judge(run, _ALL_GO_ON, max(hold, timing.patience), long / 2)
        doubted, faulty = doubted if run.verdict == BELIEVED else -1, -1 if run.verdict == FAULTY else faulty
    return doubted, faulty
