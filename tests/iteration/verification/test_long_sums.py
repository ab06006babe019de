"""A response that sums a large state rounds more than others. Each step costs a program's start."""

import numpy as np
import pytest

from fpsens.iteration.accuracy.differences import compare


def compared(seed, slope_error=0.0, kink=0.0):
    """The comparison, and the number of points that it took."""
    values, direction = np.random.default_rng(seed).uniform(0.7, 0.7001, (2, 100_000))
    points = []

    def mean(h):
        points.append(h)
        return np.cumsum(values + h * direction / 50)[-1:] / len(values) + kink * max(h, 0)

    exact = np.array([direction.mean() / 50 + slope_error])
    return compare(mean, mean(0.0), exact, np.abs(exact)), len(points) - 1


def test_its_rounding_is_mostly_cleared_in_three_steps():
    found = [compared(seed) for seed in range(20)]
    assert not any(comparison.has_fault or comparison.has_kink for comparison, _ in found)
    assert np.median([points for _, points in found]) == 6


@pytest.mark.parametrize("seed", range(10))
def test_a_fault_or_a_kink_still_shows(seed):
    assert compared(seed, slope_error=1e-6)[0].has_fault
    assert compared(seed, kink=1e-3)[0].has_kink
