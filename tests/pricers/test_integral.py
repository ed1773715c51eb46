"""The integral equation against QuantLib, and the rows that once broke the promise, on every pricer."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import batch_price, implied_volatility
from gpu_tree._cli.books import unrelated
from tests import hostile, mixed, peers
from tests.pricers.test_greeks import by_differences, share_within
from tests.support import PUT, PUT_PRICE, assert_meets_tol, frame

GREEKS = ["delta", "gamma", "theta", "vega", "rho"]
# The prices are QdFp's, or the reference solver's where there is a curve.
ONCE_WRONG = pd.DataFrame(
    [
        ("call", 51, 1.97, 0.01, "1.535:0;1.538:0.0008;2.47:0.0005", 0.38, 51.56067),
        ("put", 150, 2.25, "2.165:-0.0086;2.75:0.0032", 0, 0.16, 53.26545),
        ("call", 78, 0.48, 0.048, "0.382:0;0.4012:0.0171;0.98:0.007", 0.15, 23.42786),
        ("call", 111.96, 1.1939, 0.0034, 0.7611, 0.6391, 5.54075),
        ("put", 99.09, 1.8089, 0.0751, 0.0099, 0.0875, 1.57796),
        ("put", 56.86, 13.6195, 0.0548, 0, 0.5073, 15.97202),
        ("call", 70.3291, 4.0334, 0.1007, 0.0365, 0.9611, 68.81307),
    ],
    columns=["option_type", "strike", "maturity", "rate", "dividend_yield", "sigma", "expected"],
).assign(spot=100.0)


def test_rows_that_were_once_beyond_tol(each_pricer):
    assert_meets_tol(batch_price(ONCE_WRONG), ONCE_WRONG["expected"])


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
def test_prices_are_qdfps(tol):
    rows = unrelated(150, seed=11)
    out, expected = batch_price(rows, tol=tol), peers.reference(rows)
    assert out.attrs["pricers"] == {"integral": len(rows)}
    assert ((out["price"] - expected).abs() <= out["price_error"] + 2e-6).all()
    assert (out["price_error"] <= tol * np.maximum(out["spot"], out["price"])).all()


@pytest.mark.parametrize("draw", [hostile.flat, hostile.at_the_boundary])
def test_the_integral_and_the_tree_agree_on_hostile_rows(draw):
    rows = draw(300, seed=12)
    out = batch_price(rows, tol=1e-7)
    assert out.attrs["pricers"].get("integral", 0) > 0.97 * len(rows)
    assert_meets_tol(batch_price(rows, closed_form=False), out["price"])


def test_spiked_curves_against_the_reference_solver(each_pricer):
    rows = hostile.spiked(400, seed=13).query("(option_type == 'call') == (strike < spot)").head(16)
    expected = mixed.reference_values(rows, size=3, greeks=False)
    assert_meets_tol(batch_price(rows), expected["price"], reference_error=expected["price_reference_error"])


def test_greeks_are_differences_of_qdfp():
    rows = unrelated(120, seed=14).query("maturity > 31 / 365 and rate > 1e-3")
    assert share_within(batch_price(rows, greeks=True), by_differences(rows, peers.reference)) > 0.98


@pytest.mark.parametrize("model", ["gbm", "black"])
@pytest.mark.parametrize("option_type", ["call", "put"])
def test_second_order_greeks_against_the_reference_solver(model, option_type):
    rows = frame(strike=[90.0, 105], option_type=option_type, model=model, dividend_yield=0.04 * (model == "gbm"))
    out, expected = batch_price(rows, greeks="all"), mixed.reference_values(rows, size=3)
    for name, slack in {"vanna": 0.01, "volga": 2.0, "charm": 0.002, "rho": 0.05, "vega": 0.02}.items():
        np.testing.assert_allclose(out[name], expected[name], rtol=0.03, atol=slack, err_msg=name)


def test_a_users_own_gamma_is_right_all_the_way_to_the_boundary():
    spots = np.arange(45, 130, 0.01)
    out = batch_price(frame(spot=spots, strike=79.4, maturity=1.542, sigma=0.351), greeks=True)
    own, gamma = np.diff(out["price"], 2) / 0.01**2, out["gamma"].to_numpy()
    same_side = (gamma[:-2] > 0) == (gamma[2:] > 0)
    # Its price and its greeks may have come from boundaries a few cents apart.
    clear = same_side & (np.abs(spots[1:-1] - spots[np.argmax(gamma > 0)]) > 0.03)
    assert gamma[0] == 0 < gamma[-1]
    np.testing.assert_allclose(own[clear], gamma[1:-1][clear], rtol=0.03, atol=5e-4)


def test_greeks_beside_the_boundary(each_pricer):
    out = batch_price(frame(strike=277.54, maturity=2.7215, rate=0.0311, sigma=0.487), greeks=True)
    assert out["vega"][0] == pytest.approx(6.598, abs=0.05 + 0.02 * 6.598)


def test_greeks_beside_the_boundary_on_a_calendar():
    terms = {"strike": [128.5, 138.3], "rate": [0.036, 0.0538], "sigma": [0.34, 0.604], "option_type": "put"}
    dates = {"valuation_date": ["2026-12-04", "2026-01-30"], "expiry": ["2027-02-11", "2026-03-03"]}
    out = batch_price(pd.DataFrame(terms | dates), spot=100.0, trading_calendar="XNYS", greeks=True)
    assert out.loc[0, GREEKS].tolist() == [-1, 0, 0, 0, 0]
    assert out["gamma"][1] == pytest.approx(0.0052, abs=6e-4)


def test_rho_at_a_rate_of_zero_is_the_slope_upwards(each_pricer):
    """The boundary comes in from infinitely far, so at first that is the European's."""
    rows = frame(strike=118.6, maturity=0.8192, sigma=0.077, rate=0.0, upper_barrier=[None, 1000.0])
    np.testing.assert_allclose(batch_price(rows, greeks=True)["rho"], -96.52, rtol=0.002)


def test_what_it_takes_and_why_it_declines():
    rows = frame(rate=[0.05, -0.01, 0.05, 0.05], dividend_yield=[0, -0.03, 0, 0], dividends=["", "", "1.5:2", "0.5:2"])
    out = batch_price(rows)
    assert out.attrs["pricers"] == {"integral": 2, "plain": 1, "general": 1}
    assert out.attrs["declined"] == {"there are two exercise boundaries": 1}
    np.testing.assert_allclose(out["price"][[0, 2]], PUT_PRICE, atol=1e-4)
    for off in ({"closed_form": False}, {"steps": 200}):
        assert "integral" not in batch_price(rows, **off).attrs["pricers"]


def test_no_other_row_and_no_greek_changes_a_price():
    rows = pd.concat([hostile.at_the_boundary(100, seed=15), frame(strike=np.linspace(80, 130, 60))], ignore_index=True)
    together, shuffled = batch_price(rows, greeks="all"), batch_price(rows.sample(frac=1, random_state=0), greeks="all")
    pd.testing.assert_frame_equal(shuffled.sort_index(), together, check_exact=True)
    assert (batch_price(rows)["price"] == together["price"]).all()


def test_implied_volatility_and_exercise_now():
    quote = frame(market_price=[PUT_PRICE]).drop(columns="sigma")
    assert implied_volatility(quote)["implied_volatility"][0] == pytest.approx(PUT["sigma"], abs=1e-5)
    # QdFp puts this boundary at 80.88.
    assert batch_price(frame(spot=[80.5, 81.5]), early_exercise=True)["exercise_now"].tolist() == [True, False]
