"""Newton's method for many small systems at once."""

from collections.abc import Callable

import numpy as np

from heatwatch.models.core.kind import Floats

_NUDGE = 1e-5
_CLOSE = 1e-6


def solve(misfit: Callable[[Floats, np.ndarray], Floats], start: Floats, stride: float = 0.1) -> Floats:
    """A root for each row of `start`, or NaN. No unknown moves by more than `stride` at once.

    `misfit` takes rows of unknowns and the numbers of the systems that they belong to.
    """
    x, (count, size) = start.copy(), start.shape
    roots, rows = np.full(x.shape, np.nan), np.arange(count)
    nudges = np.vstack([np.zeros(size), _NUDGE * np.eye(size)])
    for _ in range(25):
        with np.errstate(all="ignore"):
            trials = (x[rows] + nudges[:, None]).reshape(-1, size)
            values = misfit(trials, np.tile(rows, size + 1)).reshape(size + 1, -1, size)
            jacobian = (values[1:] - values[0]).transpose(1, 2, 0) / _NUDGE
            sound = np.isfinite(values).all(axis=(0, 2)) & (np.abs(np.linalg.det(jacobian)) > 1e-12)
        move = np.linalg.solve(jacobian[sound], -values[0, sound, :, None])[..., 0]
        rows, length = rows[sound], np.abs(move).max(axis=1)
        x[rows] += move * (stride / np.maximum(length, stride))[:, None]
        done = length**2 < _CLOSE  # the error that is left is about the square of the move
        roots[rows[done]], rows = x[rows[done]], rows[~done]
        if not len(rows):
            break
    return roots
