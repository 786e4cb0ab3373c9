"""Learn the clean exchanger, and the noise of its sensors, from the baseline."""

import math
from dataclasses import dataclass

import numpy as np

from heatwatch.models.core import wording
from heatwatch.models.core.kind import Flags, Floats
from heatwatch.models.equipment.heat_exchanger import clean, core, tracker
from heatwatch.models.equipment.heat_exchanger.points import OK, PHASE_CHANGE, Points, Wiring
from heatwatch.models.equipment.heat_exchanger.spec import ExchangerSettings
from heatwatch.models.equipment.heat_exchanger.tracker import Tracked, Tracker
from heatwatch.models.estimation import ekf
from heatwatch.models.estimation.baseline import LEAST_STEPS, CannotLearnError
from heatwatch.models.estimation.channel import Channel, Samples, Scatter, has_moved
from heatwatch.models.estimation.cusum import Pace
from heatwatch.models.physics.fluids import HEAT_CAPACITY, TEMPERATURE

_BIAS = 0.2  # K, expected of a temperature sensor
_LEAST_NOISE = np.array([0.01**2, 0.005**2, 0.001**2, 0.001**2])
_FREE_BALANCE = 1.0  # variance of the imbalance where a flow is inferred: the balance then says nothing


@dataclass
class Commissioned:
    tracker: Tracker
    health: Channel
    balance: Channel | None
    remark: str


def commission(settings: ExchangerSettings, wiring: Wiring, points: Points, step: float, pace: Pace) -> Commissioned:
    """Fit the model by robust least squares with priors, alternating with a fit of its noise."""
    layout, blocks = core.LAYOUTS[settings.arrangement], points["time"] // pace.block
    usable = _usable(points, wiring)
    moved = np.array([has_moved(points["ln_flow"][usable, side]) for side in range(2)], float)
    centre = _first_guess(layout, wiring, points, usable)
    prior, health_prior, balance_prior = _priors(settings, wiring, moved)
    remark = _use_tubes(settings, wiring, points[usable], centre, prior, health_prior)
    noise = np.array([0.1**2, 0.1**2, 0.01**2, 0.01**2 if wiring.has_balance else _FREE_BALANCE])
    channels = range(2 if wiring.has_balance else 1)

    p = centre
    for _ in range(2):
        tracked = _residuals(layout, p, noise, points, step)
        noise = _fit_noise(tracked, noise, channels)
        tracked = _residuals(layout, p, noise, points, step)
        p = _fit(layout, p, centre, prior, points, _whiten(tracked, blocks, channels))
    noise = _fit_noise(_residuals(layout, p, noise, points, step), noise, channels)
    tracked = _residuals(layout, p, noise, points, step)

    taught = np.concatenate([[1], moved, [1], moved, np.ones(5)])
    learned = [
        Channel.learn(blocks, _without_outliers(samples(tracked, k)), (health_prior, balance_prior)[k], taught)
        for k in channels
    ]
    result = Tracker.fixed(layout, p, noise)
    for k in channels:
        value, variance, _ = samples(tracked, k)
        usual = 1 / float(np.mean(1 / variance[np.isfinite(value)]))
        result.drift[k], result.covariance[k, k] = ekf.tuning(usual, step, pace.block)
    if moved.any():
        result.covariance[tracker.SIDE, tracker.SIDE], result.covariance[tracker.FLOW, tracker.FLOW] = (1.5**2, 0.5**2)
        result.drift[2:] = np.array([1.5, 0.5]) ** 2 / (4000 * pace.block)
    return Commissioned(result, learned[0], learned[1] if wiring.has_balance else None, remark)


def samples(tracked: Tracked, channel: int) -> Samples:
    """Channel 0 is ln health, and 1 the imbalance."""
    return Samples(tracked["apparent"][:, channel], tracked["variance"][:, channel], tracked["features"][:, channel])


def _usable(points: Points, wiring: Wiring) -> Flags:
    """The running points whose temperatures a heat exchanger could show."""
    running = points["status"] == OK
    change = (points["outlet"] - points["inlet"]) * [-1, 1]
    span = points["inlet"][:, 0] - points["inlet"][:, 1]
    usable = running.copy()
    wrong = []
    for side, name in enumerate(("hot_out", "cold_out")):
        if wiring.sources[side] != PHASE_CHANGE:
            possible = (change[:, side] > 0) & (change[:, side] < span + 1.0)
            wrong += [name] * int(np.sum(running & possible) < 0.5 * np.sum(running & ~np.isnan(change[:, side])))
            usable &= possible
    if wrong:
        raise CannotLearnError(
            f"{' or '.join(wrong)} does not lie between the two inlets; check for swapped sensors or a wrong unit"
        )
    if usable.sum() < LEAST_STEPS:
        raise CannotLearnError(f"only {usable.sum()} steps have all readings while it runs; {LEAST_STEPS} are needed")
    return usable


def _first_guess(layout: int, wiring: Wiring, points: Points, usable: Flags) -> Floats:
    running = points[usable]
    p = np.zeros(clean.SIZE)
    p[clean.EXPONENT : clean.EXPONENT + 2] = 0.62
    p[clean.LN_METAL_TIME], p[clean.LN_LAG], p[clean.LEAK] = math.log(60.0), math.log(3.0), 0.002
    p[clean.REFERENCE_FLOW : clean.REFERENCE_FLOW + 2] = np.median(running["ln_flow"], axis=0)
    p[clean.REFERENCE_FILM : clean.REFERENCE_FILM + 2] = np.median(running["ln_film"], axis=0)
    p[clean.REFERENCE_TEMPERATURE] = np.median(running["inlet"].mean(axis=1))

    # The rate of the stream whose temperature changes less is the less certain, unless only it is measured.
    change = np.nan_to_num(np.abs(running["outlet"] - running["inlet"]))
    hot_change, cold_change = np.median(change, axis=0)
    p[clean.TILT] = cold_change**2 / (hot_change**2 + cold_change**2)
    if wiring.has_balance:
        heat = change * running["rate"]
        p[clean.MISMATCH] = np.median(np.log(heat[:, 1] / heat[:, 0]))
    elif wiring.has_scale:
        p[clean.TILT] = {-1: 0.0, 0: p[clean.TILT], 1: 1.0}[int(np.sign(wiring.sources[0] - wiring.sources[1]))]
    corrected = np.median(running["rate"], axis=0) * np.exp((p[clean.TILT] - np.arange(2)) * p[clean.MISMATCH])
    p[clean.REFERENCE_RATE] = corrected.min()

    # Bisect for the UA at which the model's effectiveness is the usual one.
    low, high = (math.log(ntu * p[clean.REFERENCE_RATE]) for ntu in (0.01, 25.0))
    side = int(cold_change > hot_change)
    for _ in range(12):
        p[clean.LN_UA] = (low + high) / 2
        outlets = clean.clean_outlets(layout, clean.new_memory(layout), p, points)[usable, side]
        too_high = np.median(np.abs(outlets - running["inlet"][:, side]) - change[:, side]) > 0
        low, high = (low, p[clean.LN_UA]) if too_high else (p[clean.LN_UA], high)
    return p


def _priors(settings: ExchangerSettings, wiring: Wiring, moved: Floats) -> tuple[Floats, Floats, Floats]:
    """Standard deviations: of the fitted parameters, and of the coefficients of the two channels' features."""
    # An oil known only by its cp can change its film much with temperature.
    named = all(fluid.is_named or fluid.changes_phase for fluid in (settings.hot, settings.cold))
    warming = 0.0015 if named else 0.004
    exponent = 0.15 if wiring.has_scale else 1.0  # without a meter, the ratio of the flows stands in for both
    prior = np.zeros(clean.FITTED)
    prior[[clean.LN_UA, clean.SHARE, clean.WARMING, clean.LEAK]] = 1.0, 0.8 * moved.max(), warming, 0.01
    prior[[clean.LN_METAL_TIME, clean.LN_LAG]] = 1.5
    prior[clean.EXPONENT : clean.EXPONENT + 2] = exponent * moved
    prior[clean.CURVATURE : clean.CURVATURE + 2] = 0.03 * moved
    prior[clean.INLET_BIAS :] = _BIAS
    if wiring.has_balance:
        prior[clean.MISMATCH : clean.LEAK] = 0.5, *(0.015 * moved), 0.0004
    sensors = [_BIAS] * 4 + [0.01]
    return (
        prior,
        np.array([1.0, exponent, exponent, warming, 0.03, 0.03, *sensors]),
        np.array([1.0, 0.015, 0.015, 0.0004, 0.005, 0.005, *sensors]),
    )


def _use_tubes(
    settings: ExchangerSettings, wiring: Wiring, points: Points, centre: Floats, prior: Floats, health_prior: Floats
) -> str:
    """Centre the outer film's exponent and its share of the resistance on what the geometry gives. Returns a remark."""
    if settings.tubes is None:
        return ""
    if not wiring.has_scale:
        return "`tubes` is not used, since no meter gives a flow."
    from heatwatch.models.equipment.heat_exchanger.tubes import Film

    side = int(settings.tubes.outside == "cold")
    stream, wall = np.nanmedian(points["inlet"] + points["outlet"], axis=0)[[side, 1 - side]] / 2
    fluid = getattr(settings, settings.tubes.outside)
    flow = np.median(points["rate"][:, side]) / np.interp(stream, *fluid.table()[[TEMPERATURE, HEAT_CAPACITY]])
    film = Film.outside(settings.tubes, fluid, float(flow), stream, wall if math.isfinite(wall) else stream)
    share = math.exp(centre[clean.LN_UA]) / film.conductance
    found = f"the outer film's {film.conductance:.3g} W/K at a Reynolds number of {film.reynolds:.3g}"
    if not film.is_in_range:
        return f"`tubes` is not used: {found} lies outside the range of {settings.tubes.correlation}."
    if share > 1.5:  # a correlation can be 25 % off, but the whole cannot conduct much more than one of its films
        return f"`tubes` is not used: {found} is far below the measured UA. Are there fins?"
    share = min(max(share, 0.05), 0.95)
    centre[clean.SHARE], centre[clean.EXPONENT + side] = (-1) ** side * math.log(share / (1 - share)), film.exponent
    prior[clean.EXPONENT + side] /= 2
    health_prior[1 + side] /= 2
    return f"From `tubes`: {found} is {wording.percent(round(share, 2))} of the resistance."


def _residuals(layout: int, p: Floats, noise: Floats, points: Points, step: float) -> Tracked:
    tracked = Tracker.fixed(layout, p, noise).track(points, step, gate=math.inf)
    tracked["apparent"][~np.isfinite(tracked["variance"])] = np.nan
    if np.isfinite(tracked["apparent"][:, 0]).sum() < LEAST_STEPS / 2:
        raise CannotLearnError("it never runs for long enough to settle")
    return tracked


def _fit_noise(tracked: Tracked, noise: Floats, channels: range) -> Floats:
    """Maximum likelihood for the variance components, with the heavy tails of Student's t."""
    parts, squares = [], []
    for k in channels:
        rows = tracked[np.isfinite(tracked["apparent"][:, k])]
        gain = np.sum(rows["features"][:, k, tracker.SENSORS] ** 2, axis=1)
        parts.append(np.column_stack([gain, gain * rows["unrest"] ** 2, np.tile(np.eye(2)[k], (len(rows), 1))]))
        squares.append(rows["apparent"][:, k] ** 2)
    design, squared = np.concatenate(parts), np.concatenate(squares)
    noise = noise.copy()
    fitted = slice(0, 2 + len(channels))
    for _ in range(40):
        variance = design @ noise
        robust = 1.25 * 6 * squared / (5 + 1.25 * squared / variance)
        ratio = (robust / variance**2) @ design[:, fitted] / ((1 / variance) @ design[:, fitted] + 1e-300)
        noise[fitted] = np.maximum(noise[fitted] * ratio, _LEAST_NOISE[fitted])
    return noise


def _without_outliers(part: Samples) -> Samples:
    with np.errstate(invalid="ignore"):
        return part._replace(value=np.where(part.value**2 < ekf.GATE**2 * part.variance, part.value, np.nan))


def _whiten(tracked: Tracked, blocks: Floats, channels: range) -> Floats:
    """Per step, the matrix from outlet residuals to scores whose squares sum to the misfit."""
    matrices = np.zeros((len(tracked), len(channels), 2))
    for k in channels:
        value, variance, _ = samples(tracked, k)
        rows = np.isfinite(value)
        robust = variance[rows] * (1 + value[rows] ** 2 / variance[rows] / 5)
        worth = Scatter.learn(blocks[rows], value[rows], robust).worth
        matrices[rows, k] = tracked["inverse"][rows, k] * np.sqrt(worth / robust)[:, None]
    return matrices


def _fit(layout: int, p: Floats, centre: Floats, prior: Floats, points: Points, whiten: Floats) -> Floats:
    from scipy.optimize import least_squares

    free, memory = np.flatnonzero(prior), clean.new_memory(layout)
    rows = whiten.any(axis=(1, 2))
    whiten, measured = whiten[rows], np.nan_to_num(points["outlet"][rows])

    def parameters(scores: Floats) -> Floats:
        trial = centre.copy()
        trial[free] += scores * prior[free]
        return trial

    def misfit(scores: Floats) -> Floats:
        residual = measured - clean.clean_outlets(layout, memory, parameters(scores), points)[rows]
        return np.concatenate([np.einsum("ikj,ij->ik", whiten, residual).ravel(), scores])

    start = (p - centre)[free] / prior[free]
    return parameters(least_squares(misfit, start, method="lm", x_scale=1.0, ftol=1e-3, max_nfev=200).x)
