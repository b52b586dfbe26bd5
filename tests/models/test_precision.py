"""The digits of a matrix show, in any units."""

import numpy as np
import pytest
from drawn_rounded import printed

from sparsecp.models.precision import precision

VALUES = 10 ** np.random.default_rng(0).uniform(-3, 3, 40)


@pytest.mark.parametrize("factor", [1, 25.4, 9.80665 / 0.3048**2])
@pytest.mark.parametrize("digits", [4, 6, 9, 11, None])
def test_the_bound_is_tight_whatever_the_factor(digits, factor):
    values = printed(VALUES, digits)
    found, error = precision(factor * values[:10], factor * values[10:]), np.abs(values / VALUES - 1).max()
    assert found.shown and error <= found.error <= 30 * error


@pytest.mark.parametrize("factor", [1, np.pi])
@pytest.mark.parametrize(
    ("diagonal", "couplings"),
    [(VALUES[:10], VALUES[10:]), ([24, 8], [12, 6, 2]), ([3000001, 4e6], [3e6, 1e6])],
)
def test_exact_numbers_have_none(diagonal, couplings, factor):
    assert precision(factor * np.array(diagonal, float), factor * np.array(couplings, float)) is None


def test_short_decimals_over_many_decades_are_not_taken_for_round_binary_numbers():
    for seed in range(10):
        values = np.e * printed(10 ** np.random.default_rng(seed).uniform(1, 5.9, 30), 4)
        assert precision(values[:10], values[10:]).error > 2e-4
