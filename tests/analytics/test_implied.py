import numpy as np
import pandas as pd
import pytest

from gpu_tree import InputError, implied_volatility
from gpu_tree._cli.books import unrelated
from tests import mixed, peers
from tests.support import CASES, PUT_PRICE, frame

pytestmark = pytest.mark.usefixtures("each_pricer")


def assert_recovers(rows, prices, reference_error=0.0):
    """The prices and the vegas that weigh each miss are both the work of other methods."""
    up, down = (
        mixed.reference_values(rows.assign(sigma=rows["sigma"] * k), size=1, greeks=False)["price"]
        for k in (1.01, 0.99)
    )
    vega = ((up - down) / (0.02 * rows["sigma"])).abs()
    allowed = 1e-5 * np.maximum(rows["spot"], prices) + reference_error
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=prices))
    informative = vega * rows["sigma"] > 30 * allowed
    assert informative.mean() > 0.5
    assert (out["status"][informative] == "ok").all(), out[informative & (out["status"] != "ok")].to_string()
    misses = (out["implied_volatility"] - rows["sigma"]).abs() * vega / allowed
    assert misses[informative].max() <= 1, out.assign(misses=misses).nlargest(5, "misses").to_string()


@pytest.mark.parametrize("group", ["gbm", "cev", "cir", "dividends", "bermudan"])
def test_reference_prices_give_back_their_sigma(group):
    rows = CASES[CASES["group"] == group]
    assert_recovers(rows, rows["expected"], rows["doubt"])


def test_random_americans():
    rows = unrelated(200, seed=31)
    assert_recovers(rows, peers.reference(rows))


def test_cev_with_dividends():
    rows = unrelated(60, seed=32).assign(model="cev", beta=-0.6, dividends="0.2:1.5;0.7:1.5")
    assert_recovers(rows, mixed.reference_values(rows, greeks=False)["price"])


def test_each_hopeless_quote_gets_its_reason():
    quotes = [
        ({"market_price": PUT_PRICE}, "ok"),
        ({"market_price": np.nan}, "no market price"),
        ({"market_price": 19.0, "strike": 120.0}, "below the payoff"),
        ({"market_price": 20.0, "strike": 120.0}, "no information about volatility"),
        ({"market_price": 0.0, "strike": 50.0}, "no information about volatility"),
        ({"market_price": 1.0, "maturity": 0.0}, "no information about volatility"),
        ({"market_price": 101.0}, "above the upper bound"),
        ({"market_price": 97.0, "exercise": "european"}, "above the upper bound"),
        ({"market_price": 2.0, "option_type": "call"}, "below the price at zero volatility"),
    ]
    out = implied_volatility(pd.concat([frame(sigma=None, **terms) for terms, _ in quotes]))
    assert out["status"].tolist() == [status for _, status in quotes]
    assert out["implied_volatility"].iloc[0] == pytest.approx(0.2, abs=3e-5)
    assert out["implied_volatility"].iloc[1:].isna().all()


def test_barrier_prices_need_not_rise_with_sigma():
    rows = frame(option_type="call", exercise="european", dividend_yield=0.0, lower_barrier=np.nan, rebate=0.0)
    rows = pd.concat(
        [rows.assign(upper_barrier=120.0, knock="out", strike=k) for k in (90.0, 112.0)], ignore_index=True
    )
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=peers.european_barrier(rows)))
    assert out["implied_volatility"][0] == pytest.approx(0.2, abs=1e-4)
    assert out["status"][1] == "more than one volatility gives this price"


def test_an_absorbing_level_can_make_the_price_fall_with_sigma():
    rows = frame(option_type="call", exercise="european", strike=5.0, maturity=0.5, rate=0.1, absorb_upper=110.0)
    quotes = rows.drop(columns="sigma").assign(market_price=mixed.reference_values(rows, greeks=False)["price"])
    assert implied_volatility(quotes)["implied_volatility"][0] == pytest.approx(0.2, abs=1e-3)


def test_puts_on_the_brink_of_exercise_give_back_their_sigma():
    rows = frame(strike=np.linspace(117, 122, 21), dividend_yield=0.0)
    quotes = rows.drop(columns="sigma").assign(market_price=peers.reference(rows))
    assert (quotes["market_price"] - (rows["strike"] - 100)).between(0.01, 0.5).all()
    assert implied_volatility(quotes)["implied_volatility"].tolist() == pytest.approx([0.2] * 21, abs=1e-3)


def test_the_middle_of_bid_and_ask_stands_in():
    out = implied_volatility(frame(sigma=9.0, bid=PUT_PRICE - 0.1, ask=PUT_PRICE + 0.1))
    assert out["implied_volatility"][0] == pytest.approx(0.2, abs=3e-5)
    with pytest.raises(InputError, match="no market_price column"):
        implied_volatility(frame())


@pytest.mark.parametrize("threads", [1, 2])
def test_rows_that_the_quick_pricers_decline_among_those_that_they_take(threads):
    kinds = frame(
        dividends=[None, "0.3:1", "0.3:20;0.6:20", None, "0.3:1"],
        rate=[0.05, 0.05, 0.05, -0.01, 0.05],
        dividend_yield=[0, 0, 0, -0.03, 0],
        dividend_model=["spot"] * 4 + ["escrowed"],
        strike=[100, 105, 70, 100, 95],
    )
    expected = mixed.reference_values(kinds, size=3)
    rows = pd.concat([kinds.drop(columns="sigma").assign(market_price=expected["price"])] * 110, ignore_index=True)
    out = implied_volatility(rows, greeks=True, threads=threads)
    np.testing.assert_allclose(out["implied_volatility"], 0.2, atol=2e-4)
    np.testing.assert_allclose(out["vega"], np.tile(expected["vega"], 110), rtol=0.02)
