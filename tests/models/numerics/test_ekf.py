import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

from heatwatch.models.numerics import ekf

NOISE = np.array([[0.04, 0.01, 0.0], [0.01, 0.09, -0.02], [0.0, -0.02, 0.25]])
DRIFT = np.array([1e-5, 4e-6])


def update(state, covariance, innovation, *others):
    space = np.zeros(1, ekf.workspace(len(state), len(innovation))).view(np.recarray)[0]
    return ekf.update(state, covariance, innovation, *others, space)


def measure(x, u):
    return np.array([np.exp(x[0]) * u, x[0] * x[1] + u, np.sin(x[1])])


def slopes(x, u):
    return np.array([[np.exp(x[0]) * u, 0], [x[1], x[0]], [0, np.cos(x[1])]])


def problem(seed, steps):
    """Uneven time steps, and a third of the measurements missing."""
    rng = np.random.default_rng(seed)
    truth = rng.normal([0.2, 0.5], 0.1)
    for _ in range(steps):
        dt, u = rng.exponential(10), rng.uniform(1, 3)
        truth = truth + rng.normal(0, np.sqrt(DRIFT * dt))
        z = rng.multivariate_normal(measure(truth, u), NOISE)
        yield truth, dt, u, np.where(rng.random(3) < 0.3, np.nan, z)


def test_equals_filterpy():
    x, p = np.array([0.2, 0.5]), np.eye(2) * 0.01
    reference = ExtendedKalmanFilter(2, 3)
    reference.x, reference.P = x.copy(), p.copy()
    for _, dt, u, z in problem(1, 400):
        ekf.predict(p, DRIFT, dt)
        distance = update(x, p, z - measure(x, u), slopes(x, u), NOISE, np.inf)
        reference.Q, present = np.diag(DRIFT * dt), ~np.isnan(z)
        reference.predict()
        if present.any():
            reference.dim_z = present.sum()
            arguments = (u, present)
            reference.update(
                z[present],
                lambda x, u, k: slopes(x, u)[k],
                lambda x, u, k: measure(x, u)[k],
                NOISE[np.ix_(present, present)],
                arguments,
                arguments,
            )
            assert distance == pytest.approx(np.sqrt(reference.y @ np.linalg.solve(reference.S, reference.y)))
        np.testing.assert_allclose(x, reference.x, rtol=1e-9)
        np.testing.assert_allclose(p, reference.P, rtol=1e-8, atol=1e-15)


def test_its_stated_uncertainty_is_honest():
    scores = []
    for seed in range(150):
        x, p = np.array([0.2, 0.5]), np.eye(2) * 0.01
        for truth, dt, u, z in problem(seed, 30):  # noqa: B007
            ekf.predict(p, DRIFT, dt)
            update(x, p, z - measure(x, u), slopes(x, u), NOISE, 5.0)
        scores.append((x - truth) @ np.linalg.solve(p, x - truth))
    assert np.mean(scores) == pytest.approx(2, abs=0.45)


@pytest.mark.parametrize("innovation", [[50.0, 0.0, 0.0], [np.inf, 0.0, 0.0], [np.nan] * 3])
def test_an_outlier_or_nothing_changes_nothing(innovation):
    x, p = np.array([0.2, 0.5]), np.eye(2) * 0.01
    assert not update(x, p, np.array(innovation), slopes(x, 1.0), NOISE, 4.0) <= 4
    assert (x == [0.2, 0.5]).all()
    assert (p == np.eye(2) * 0.01).all()


def test_a_broken_jacobian_changes_nothing():
    x, p = np.array([0.2, 0.5]), np.eye(2)
    assert np.isnan(update(x, p, np.zeros(3), np.full((3, 2), np.nan), NOISE, 4.0))
    assert (p == np.eye(2)).all()


def test_the_covariance_stays_symmetric_and_positive_under_near_perfect_measurements():
    x, p, rng = np.zeros(3), np.diag([1e4, 1.0, 1e-4]), np.random.default_rng(0)
    for _ in range(20_000):
        ekf.predict(p, np.full(3, 1e-12), 1.0)
        assert update(x, p, np.zeros(1), 1 + 1e-4 * rng.normal(size=(1, 3)), np.array([[1e-10]]), 4.0) == 0
    assert (p == p.T).all()
    assert np.linalg.eigvalsh(p).min() > 0
