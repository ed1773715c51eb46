"""A plain option's grid is narrow, and ends in straight lines. These contracts bend far from the spot."""

import numpy as np
import pytest

from gpu_tree import batch_price
from tests import closed_forms, hostile, mixed, peers
from tests.support import assert_meets_tol, frame

pytestmark = pytest.mark.usefixtures("each_pricer")
DEVIATIONS = np.linspace(-5, 5, 21)


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize(("rate", "paid_out"), [(0.1, 0.0), (-0.03, 0.08), (-0.02, -0.05)])
def test_europeans_far_in_and_out_of_the_money(side, rate, paid_out):
    rows = frame(strike=100 * np.exp(0.2 * DEVIATIONS), rate=rate, dividend_yield=paid_out, option_type=side)
    assert_meets_tol(batch_price(rows, exercise="european"), closed_forms.black_scholes(rows)["price"])


@pytest.mark.parametrize("side", ["call", "put"])
@pytest.mark.parametrize("ratio", [1.3, 2.0, 3.0])
def test_americans_whose_boundary_starts_far_from_the_strike(side, ratio):
    rate, paid_out = (0.03 * ratio, 0.03) if side == "call" else (0.03, 0.03 * ratio)
    rows = frame(strike=100 * np.exp(0.25 * DEVIATIONS), rate=rate, dividend_yield=paid_out, option_type=side)
    assert_meets_tol(batch_price(rows), peers.reference(rows))


@pytest.mark.parametrize("amount", [30.0, 60.0, 85.0, 100.0, 130.0])
@pytest.mark.parametrize("side", ["call", "put"])
def test_one_huge_dividend(amount, side):
    rows = frame(strike=[10.0, 40.0, 100.0, 160.0], option_type=side)
    expected = [closed_forms.with_one_dividend(row, 0.5, amount, False) for row in rows.to_dict("records")]
    assert_meets_tol(batch_price(rows, exercise="european", dividends=[(0.5, amount)]), expected)


def test_a_tight_tol_where_dividends_leave_next_to_nothing():
    rows = frame(spot=68.0, strike=9.0, maturity=0.13, rate=-0.03, sigma=0.85, dividends="0.002:35;0.1:58")
    expected = mixed.reference_values(rows, greeks=False, size=8)
    assert_meets_tol(batch_price(rows, tol=1e-7), expected["price"], 1e-7, expected["price_reference_error"])


def test_a_narrow_grid_does_not_hide_a_large_deviation():
    rows = hostile.wide_contracts(3000, seed=2028).loc[[2716]]
    assert_meets_tol(batch_price(rows), peers.reference(rows))


@pytest.mark.parametrize("exercise", ["american", "european", "bermudan"])
def test_dividends_that_may_take_the_spot_to_zero(exercise):
    times = np.arange(0.09, 1.7, 0.25)
    rows = frame(
        strike=[47.0, 8.0, 8.0],
        rate=[0.01, 0.09, 0.01],
        option_type=["put", "put", "call"],
        maturity=1.7,
        sigma=0.8,
        dividends=mixed.text(times, [7.0] * len(times)),
        exercise=exercise,
        exercise_times=mixed.text(times + 0.23) if exercise == "bermudan" else None,
    )
    expected = mixed.reference_values(rows, greeks=False, size=4)
    assert_meets_tol(batch_price(rows), expected["price"], reference_error=expected["price_reference_error"])


@pytest.mark.parametrize("amount", [0.4, 1.1, 4.0])
def test_a_call_never_sees_a_dividend_at_its_maturity(amount):
    """It is exercised just before, so it is worth the European on a stock that pays none."""
    rows = frame(strike=np.linspace(95, 150, 12), sigma=0.45, option_type="call")
    for book in (rows, rows[::5]):
        assert_meets_tol(batch_price(book, dividends=[(1.0, amount)]), closed_forms.black_scholes(book)["price"])
