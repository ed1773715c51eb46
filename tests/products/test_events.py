"""Dividends, Bermudan dates, knock-ins and game options."""

import datetime as dt

import pytest

from gpu_tree import batch_price, price
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, frame

pytestmark = pytest.mark.usefixtures("each_pricer")
CALL = PUT | {"option_type": "call"}
EUROPEAN_PUT = closed_forms.black_scholes(PUT)["price"]


def close(value):
    return pytest.approx(value, abs=1e-3)


@pytest.mark.parametrize("time", [1 / 365, 0.5, 364 / 365, 1.0])
@pytest.mark.parametrize(("terms", "exercise"), [(CALL, "american"), (CALL, "european"), (PUT, "european")])
def test_one_dividend(time, terms, exercise):
    expected = closed_forms.with_one_dividend(terms, time, 3.0, exercise == "american")
    assert price(**terms, exercise=exercise, dividends=[(time, 3.0)]) == close(expected)


def test_a_dividend_larger_than_the_spot_leaves_it_at_zero():
    expected = closed_forms.with_one_dividend(PUT, 0.5, 105.0, False)
    assert price(**PUT, exercise="european", dividends="0.5:105") == close(expected)


def test_dividends_outside_the_options_life_do_not_count():
    assert price(**PUT, dividends="0:5;1.01:5") == close(PUT_PRICE)


def test_every_spelling_of_a_schedule_agrees():
    written = [
        [(73 / 365, 1.5), (219 / 365, 2)],
        "0.6:2; 0.2:1.5",
        "2026-03-15:1.5;2026-08-08:2;2025-06-01:9",
        [(dt.date(2026, 3, 15), 1.5), ("2026-08-08", 1), ("2026-08-08", 1)],
        "[(0.2, 1.5), (0.6, 2)]",
    ]
    prices = batch_price(frame(dividends=written), valuation_date="2026-01-01")["price"]
    assert prices.tolist() == pytest.approx([prices[0]] * 5, abs=1e-9)
    assert prices[0] > PUT_PRICE + 1


def test_bermudans_lie_between_european_and_american():
    def bermudan(times, **terms):
        return price(**PUT | terms, exercise="bermudan", exercise_times=times)

    assert bermudan([1.0, 2.0]) == close(EUROPEAN_PUT)
    assert bermudan([0.5]) == close(closed_forms.with_one_dividend(PUT, 0.5, 0.0, True))
    assert PUT_PRICE - 0.005 < bermudan([k / 365 for k in range(1, 365)]) < PUT_PRICE
    assert bermudan([0, 0.5], spot=50) == 50


@pytest.mark.parametrize(
    ("changes", "column", "barrier"),
    [
        ({"dividend_yield": 0.0}, "lower_barrier", 90.0),
        ({"dividend_yield": 0.0, "strike": 120.0}, "lower_barrier", 80.0),
        ({"dividend_yield": 0.0, "strike": 130.0}, "upper_barrier", 108.0),
        ({"dividend_yield": 0.09, "option_type": "call"}, "upper_barrier", 115.0),
    ],
)
def test_american_knock_ins(changes, column, barrier):
    expected = peers.american_knock_in(PUT | changes, barrier)
    assert price(**PUT | changes, knock="in", **{column: barrier}) == close(expected)


@pytest.mark.parametrize("time", [0.4, 1.0])
def test_european_in_and_out_add_up_across_a_dividend(time):
    terms = PUT | {"exercise": "european", "dividends": [(time, 4.0)], "lower_barrier": 85, "upper_barrier": 130}
    both = price(**terms, knock="in") + price(**terms, knock="out")
    assert both == pytest.approx(closed_forms.with_one_dividend(PUT, time, 4.0, False), abs=2e-3)


def test_the_extremes_of_a_penalty():
    assert price(**PUT, penalty=1e6) == close(PUT_PRICE)
    assert price(**PUT | {"spot": 93}, penalty=0) == pytest.approx(7, abs=1e-12)
