"""Contracts on which several lattices running have much the same error, so that comparing them does not show it."""

import numpy as np
import pytest

from gpu_tree import batch_price
from tests import hostile, mixed, peers
from tests.support import assert_meets_tol, frame

# By the seed of their book of 20,000.
SHORT_SPELLS = {2040: [3124, 12353], 7: [19501, 13275], 8: [11339]}
SHARP_DRIFTS = {2040: [15690]}


def spiked(seed, rows):
    return hostile.spiked(20_000, seed).loc[rows].reset_index(drop=True)


@pytest.mark.filterwarnings("ignore:.*100% a year:gpu_tree.InputWarning")
@pytest.mark.parametrize(("seed", "numbers"), [*SHORT_SPELLS.items(), *SHARP_DRIFTS.items()])
def test_a_spike_in_a_curve(seed, numbers):
    rows = spiked(seed, numbers)
    expected = mixed.reference_values(rows, size=5, greeks=False)
    for more in ({}, {"upper_barrier": 1e9}):
        out = batch_price(rows, **more)
        assert_meets_tol(out, expected["price"], reference_error=expected["price_reference_error"])


def test_an_exercise_boundary_that_comes_to_rest():
    rows = frame(
        option_type=["call", "put", "put", "call", "call"],
        strike=[104.882, 193.018, 455.973, 70.770, 1705.97],
        maturity=np.array([2068, 3323, 1514, 2397, 1746]) / 365,
        rate=[0.09241, 0.09004, 0.09269, 0.01744, 0.00899],
        dividend_yield=[0.35886, 0.17341, 0.41113, 0.15755, 0.20191],
        sigma=[0.21922, 0.17952, 0.42771, 0.57749, 0.78649],
    )
    assert_meets_tol(batch_price(rows, closed_form=False), peers.reference(rows))


def test_vega_beside_a_boundary_that_is_far_from_the_strike():
    rows = frame(
        option_type=["call", "put"],
        strike=[51.1415, 490.8169],
        maturity=[0.8411, 0.1973],
        rate=[0.0844, 0.1144],
        dividend_yield=[0.0442, 0.5506],
        sigma=[0.0733, 0.1657],
    )
    by_integral = batch_price(rows, greeks=True, tol=1e-7)["vega"]
    np.testing.assert_allclose(batch_price(rows, greeks=True, closed_form=False)["vega"], by_integral, 0.02, 0.05)
