"""The rival in every case: least squares on the baseline, and Page's CUSUM on the residual's block medians.

    S = max(0, S + residual - k), with an alert when S > h

k is half of the smallest rise worth an alert, and at least half a standard deviation. h is five standard deviations
(Montgomery, Introduction to Statistical Quality Control, chapter 9), and at least that smallest rise. The standard
deviation is that of the baseline's blocks. The rival judges every running step, and names no fault.
"""

import numpy as np

from benchmarks.field.case import Case

BLOCKS = 14  # in a baseline, so that a block is a day by default
THRESHOLD = 5.0  # standard deviations
CEILING = 2.0  # thresholds; without one, an alert would outlast a repair by months
RIDGE = 1e-3  # for each reading, on standardised drivers; it only keeps drivers that move together apart


def alert_times(case: Case, baseline: float, baseline_end: float) -> list[float]:
    """When an alert is raised. It stands until the sum is back at 0."""
    regression = case.regression
    drivers = np.column_stack(regression.drivers)
    usable = case.running & np.isfinite(regression.target) & np.isfinite(drivers).all(axis=1)
    time, target, drivers = case.log["time"][usable], regression.target[usable], drivers[usable]
    taught = time < baseline_end
    if not taught.any():
        return []

    drivers = (drivers - drivers[taught].mean(axis=0)) / np.maximum(drivers[taught].std(axis=0), 1e-9)
    target = target - target[taught].mean()
    normal = drivers[taught].T @ drivers[taught] + RIDGE * taught.sum() * np.eye(drivers.shape[1])
    residual = target - drivers @ np.linalg.solve(normal, drivers[taught].T @ target[taught])

    length = baseline / BLOCKS
    blocks, firsts = np.unique((time - baseline_end) // length, return_index=True)
    medians = np.array([np.median(part) for part in np.split(residual, firsts[1:])])
    medians -= medians[blocks < 0].mean()
    sd = medians[blocks < 0].std()
    allowance, threshold = max(regression.least, sd) / 2, max(THRESHOLD * sd, regression.least)

    raised, total, is_standing = [], 0.0, False
    for block, median in zip(blocks[blocks >= 0], medians[blocks >= 0], strict=True):
        total = min(max(total + median - allowance, 0.0), CEILING * threshold)
        if total > threshold and not is_standing:
            raised.append(float(baseline_end + (block + 1) * length))
        is_standing = total > (0.0 if is_standing else threshold)
    return raised
