"""Futures, digitals, negative spots, second-order greeks and Polars."""

import datetime as dt

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm

from gpu_tree import Diffusion, InputError, batch_price, implied_volatility, price, solve
from gpu_tree._cli.books import unrelated
from tests import closed_forms, mixed, peers
from tests.support import PUT, PUT_PRICE, assert_meets_tol, frame

pytestmark = pytest.mark.usefixtures("each_pricer")
SECOND_ORDER = {"vanna": 0.01, "volga": 0.5, "charm": 0.003}


def deviations(f):
    deviation = f["sigma"] * np.sqrt(f["maturity"])
    d1 = (
        np.log(f["spot"] / f["strike"]) + (f["rate"] - f["dividend_yield"]) * f["maturity"]
    ) / deviation + deviation / 2
    return d1, d1 - deviation


def test_second_order_greeks_of_europeans():
    rows = unrelated(400, seed=111).query("maturity > 31 / 365").assign(exercise="european")
    out, plain, (d1, d2) = batch_price(rows, greeks="all"), closed_forms.black_scholes(rows), deviations(rows)
    density = plain["vega"] / rows["spot"] / np.sqrt(rows["maturity"])
    drift = (rows["rate"] - rows["dividend_yield"]) / (rows["sigma"] * np.sqrt(rows["maturity"])) - d2 / (
        2 * rows["maturity"]
    )
    expected = {"vanna": -density * d2 / rows["sigma"], "volga": plain["vega"] * d1 * d2 / rows["sigma"]}
    expected["charm"] = rows["dividend_yield"] * plain["delta"] - density * drift
    for name, tolerance in SECOND_ORDER.items():
        assert ((out[name] - expected[name]).abs() <= np.maximum(0.02 * expected[name].abs(), tolerance)).all(), name
    pd.testing.assert_frame_equal(out.drop(columns=list(SECOND_ORDER)), batch_price(rows, greeks=True))


def test_second_order_greeks_of_americans_away_from_the_boundary():
    rows = frame(
        strike=[85.0, 100.0, 108.0, 100.0],
        sigma=0.3,
        dividends=[None, None, None, "0.3:2"],
        rate=[0.05, 0.05, "0.5:0.03;1:0.05", 0.05],
    )
    out, expected = batch_price(rows, greeks="all"), mixed.reference_values(rows, size=8)
    for name, tolerance in SECOND_ORDER.items():
        assert ((out[name] - expected[name]).abs() <= 0.02 * expected[name].abs() + tolerance).all(), name


def test_a_future_has_no_drift_and_rho_holds_it_fixed():
    rows = unrelated(100, seed=112).drop(columns="dividend_yield")
    twin = rows.assign(dividend_yield=rows["rate"])
    out, expected = (
        batch_price(rows, model="black", exercise="european", greeks=True, dtype="float64"),
        closed_forms.black_scholes(twin)["price"],
    )
    assert_meets_tol(out, expected)
    assert out["rho"].tolist() == pytest.approx((-rows["maturity"] * expected).tolist(), abs=0.02)
    quotes = rows.drop(columns="sigma").assign(market_price=peers.reference(twin), model="black")
    found = implied_volatility(quotes)
    assert (found["status"] == "ok").mean() > 0.85 and (found["implied_volatility"] - rows["sigma"]).abs().max() < 1e-3


@pytest.mark.parametrize("kind", ["digital", "asset"])
def test_random_european_digitals(kind):
    rows = unrelated(400, seed=113).assign(exercise="european")
    side, (d1, d2) = np.where(rows["option_type"] == "call", 1, -1), deviations(rows)
    cash = np.exp(-rows["rate"] * rows["maturity"]) * norm.cdf(side * d2)
    asset = 100 * np.exp(-rows["dividend_yield"] * rows["maturity"]) * norm.cdf(side * d1)
    out = batch_price(rows.assign(option_type=f"{kind}_" + rows["option_type"]))
    assert_meets_tol(out.assign(spot=10 if kind == "digital" else 100), cash if kind == "digital" else asset)


def test_a_one_touch_is_a_rebate_paid_at_the_hit():
    rows = unrelated(200, seed=114)
    above = rows["strike"] > 100
    barriers = {"upper_barrier": rows["strike"].where(above), "lower_barrier": rows["strike"].where(~above)}
    expected = peers.european_barrier(rows.assign(**barriers, knock="out", rebate=1.0, option_type="put", strike=1e-6))
    out = batch_price(rows.assign(option_type=np.where(above, "digital_call", "digital_put")))
    assert_meets_tol(out.assign(spot=10), expected)
    at_once = batch_price(frame(option_type=["digital_call", "asset_put"]), greeks=True)
    assert at_once[["price", "delta", "vega"]].to_numpy().tolist() == [[1, 0, 0], [100, 1, 0]]


def test_a_digitals_volatility():
    d2 = deviations(PUT | {"strike": 90, "dividend_yield": 0})[1]
    quote = frame(
        sigma=None,
        strike=90.0,
        option_type="digital_put",
        exercise="european",
        market_price=np.exp(-0.05) * norm.cdf(-d2),
    )
    assert implied_volatility(quote)["implied_volatility"][0] == pytest.approx(0.2, abs=2e-4)


def test_spreads_may_be_negative():
    rows = frame(
        sigma=None, spot=[-5.0, -5.0, 3.0, 0.0], strike=[-6.0, 1.0, -2.0, 0.0], exercise="european", option_type="call"
    )
    normal = Diffusion(lambda s: 0, lambda s: 4)
    z = (rows["spot"] - rows["strike"]) / 4
    out = batch_price(rows, model=normal, greeks=True)
    assert_meets_tol(out.assign(spot=rows["spot"].abs()), np.exp(-0.05) * 4 * (z * norm.cdf(z) + norm.pdf(z)))
    assert out["delta"].tolist() == pytest.approx((np.exp(-0.05) * norm.cdf(z)).tolist(), abs=1e-3)
    touch = {
        "spot": -5,
        "strike": -20,
        "maturity": 1,
        "rate": 0,
        "option_type": "put",
        "lower_barrier": -15,
        "upper_barrier": -1,
    }
    expected = 2 * norm.cdf(-1) - 2 * norm.cdf(-6) + 2 * norm.cdf(-2.5) - 2 * norm.cdf(-4.5)  # by reflection
    assert price(**touch, model=normal, rebate=1) == pytest.approx(expected, abs=5e-5)
    assert solve(**touch, model=normal, rebate=1).value[-1].interp(spot=-5) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"spot": -1}, "0 or more"),
        ({"model": "black", "dividend_yield": 0.01}, "does not use it"),
        ({"model": "black", "dividends": "0.5:1"}, "A future pays none"),
        ({"option_type": "digital_put", "penalty": 0.1}, "cannot be a game option"),
    ],
)
def test_what_makes_no_sense_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        price(**PUT | terms)


def test_polars_in_gives_polars_out():
    columns = {
        "strike": [100, None],
        "expiry": [dt.date(2027, 1, 1)] * 2,
        "price": [1, 2],
        "dividends": [[[2.0, 1.0]], None],
    }
    book = pl.DataFrame(columns).with_columns(option_type=pl.lit("put", pl.Categorical))
    terms = {"spot": 100, "rate": 0.05, "valuation_date": "2026-01-01", "errors": "coerce"}
    out = batch_price(book, sigma=0.2, greeks=True, **terms)
    assert out.select(out.columns[:5]).equals(book.rename({"price": "price_input"})) and "rho" in out.columns
    assert out["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3) and "strike is empty" in out["status"][1]
    found = implied_volatility(book, market_price=PUT_PRICE, **terms)
    assert isinstance(found, pl.DataFrame) and found["implied_volatility"][0] == pytest.approx(0.2, abs=3e-5)
    assert batch_price(book.clear(), sigma=0.2, **terms).schema["status"] == pl.String
