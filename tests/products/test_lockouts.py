"""`first_exercise`."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import gpu_tree
from gpu_tree import InputError, batch_price, implied_volatility, price
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, assert_meets_tol, frame

EUROPEAN_PUT = closed_forms.black_scholes(frame())["price"].item()


def expected_american(row):
    """The discounted mean, over the spot on the first day, of QuantLib's American."""
    start, q = row["first_exercise"], row.get("dividend_yield", 0.0)
    scores = np.linspace(-6, 6, 241)
    growth = (row["rate"] - q - row["sigma"] ** 2 / 2) * start + row["sigma"] * start**0.5 * scores
    later = {"spot": row["spot"] * np.exp(growth), "maturity": row["maturity"] - start, "dividend_yield": q}
    values = peers.qdfp(pd.DataFrame(dict(row) | later), "accurate")
    return np.exp(-row["rate"] * start) * np.average(values, weights=np.exp(-(scores**2) / 2))


@pytest.mark.usefixtures("each_pricer")
def test_the_price_is_the_americans_expected_value_on_its_first_day():
    rows = frame(
        strike=[100.0, 140.0, 122.0, 90.0, 80.0, 110.0],
        first_exercise=[0.5, 0.25, 2 / 365, 0.98, 0.4, 1e-4],
        option_type=["put"] * 4 + ["call", "put"],
        dividend_yield=[0, 0, 0, 0, 0.08, 0],
    )
    out = batch_price(rows)
    assert_meets_tol(out, [expected_american(row) for row in rows.to_dict("records")])
    assert out["price"][1] < 40 - 1  # It may be worth less than its payoff.


def test_the_ends_of_its_range_are_the_american_and_the_european():
    out = batch_price(frame(first_exercise=[None, 0, 1, "2026-01-01"], valuation_date="2026-03-02"))
    assert out["price"].tolist() == pytest.approx([PUT_PRICE, PUT_PRICE, EUROPEAN_PUT, PUT_PRICE], abs=1e-3)


def test_a_date_against_quantlib():
    market = peers.Market()
    for quote, value in ((market.spot, 100), (market.rate, 0.05), (market.dividend_yield, 0), (market.sigma, 0.2)):
        quote.setValue(value)
    daily = ql.BermudanExercise([peers.TODAY + day for day in range(181, 366)])
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, 110), daily)
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(market.process, 730, 800))
    dates = {"maturity": None, "valuation_date": "02/01/2026", "expiry": "02/01/2027", "strike": 110.0}
    out = batch_price(frame(first_exercise="02/07/2026", **dates), day_first=True)
    assert 0 < out["price"].item() - option.NPV() < 5e-3


@pytest.mark.usefixtures("each_pricer")
def test_a_dividend_on_the_first_day_is_out_of_reach():
    call = PUT | {"option_type": "call", "strike": 70.0, "dividends": "0.5:10"}
    european = price(**call, exercise="european")
    assert price(**call, first_exercise=0.5) == pytest.approx(european, abs=1e-3)
    assert price(**call, first_exercise=0.49) == pytest.approx(price(**call), abs=1e-3) != european


def test_the_other_exercise_styles():
    bermudan = PUT | {"exercise": "bermudan", "strike": 130.0}
    locked = price(**bermudan, exercise_times="0;0.25;0.5;0.75", first_exercise=0.5)
    assert locked == pytest.approx(price(**bermudan, exercise_times="0.5;0.75"), abs=1e-9)
    out = batch_price(frame(exercise="european", first_exercise=["a note of the user's", 5]))
    assert out["price"].tolist() == pytest.approx([EUROPEAN_PUT] * 2)


def test_with_no_volatility_the_holder_waits_for_the_first_day():
    assert price(**PUT | {"sigma": 0, "strike": 150}, first_exercise=0.5) == pytest.approx(150 * np.exp(-0.025) - 100)


def test_a_quote_below_the_payoff_has_a_volatility():
    row = PUT | {"strike": 125.0, "first_exercise": 0.6}
    out = implied_volatility(frame(**row | {"sigma": None}, market_price=expected_american(row)))
    assert out["market_price"].item() < 25 and out["implied_volatility"].item() == pytest.approx(0.2, abs=1e-3)


def test_days_bring_the_first_exercise_nearer():
    row = PUT | {"strike": 140.0, "first_exercise": 73 / 365}
    found = gpu_tree.scenarios(frame(**row), days=[36.5, 73, 100])["price"].to_numpy().ravel()
    nearer = expected_american(row | {"first_exercise": 0.1, "maturity": 0.9})
    assert found.tolist() == pytest.approx([nearer, 40, 40], abs=1e-3)
    assert not batch_price(frame(**row), early_exercise=True)["exercise_now"].item()


def test_solve_shows_no_exercise_before_it():
    region = gpu_tree.solve(**PUT, first_exercise=0.4).exercise_region
    assert 0.59 < region["time_to_maturity"].max() <= 0.6 + 1e-9


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"first_exercise": 1.5}, "after maturity"),
        ({"first_exercise": -0.5}, "a date, or 0 to"),
        ({"first_exercise": "2026-06-19"}, "need a valuation_date"),
        ({"first_exercise": 0.5, "scheme": "trinomial", "steps": 500}, "no lock-outs"),
    ],
)
def test_refusals(given, told):
    with pytest.raises(InputError, match=f"(?s)first_exercise.*{told}"):
        price(**PUT, **given)


def test_on_a_device_each_maturity_has_its_own_exercise(emulate):
    cupy = emulate()
    out = gpu_tree.price_arrays(**PUT | {"maturity": cupy.asarray(np.array([0.5, 1.0]))}, first_exercise=0.5)
    assert cupy.asnumpy(out["price"])[1] == pytest.approx(expected_american(PUT | {"first_exercise": 0.5}), abs=1e-3)
