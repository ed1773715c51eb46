"""Greeks in a desk's units, the worth of early exercise, and strikes from deltas."""

import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import InputError, Market, batch_price, strike_from_delta
from gpu_tree._cli.main import main
from tests.support import PUT_PRICE, ROOT

PUT = {"spot": 100.0, "maturity": 1.0, "rate": 0.05, "option_type": "put"}
ROW = pd.DataFrame({"strike": [100.0]})
EUROPEAN_PUT = 100 * math.exp(-0.05) * NormalDist().cdf(-0.15) - 100 * NormalDist().cdf(-0.35)


def test_desk_units_are_what_a_day_and_a_point_change():
    def found(**changes):
        terms = PUT | {"sigma": 0.2, "exercise": "european"} | changes
        return batch_price(ROW, greeks="all", greek_units="desk", **terms).iloc[0]

    moves = {"sigma": (0.195, 0.205), "rate": (0.045, 0.055), "maturity": (1 + 0.5 / 365, 1 - 0.5 / 365)}
    slopes = {"vega": "price sigma", "vanna": "delta sigma", "volga": "vega sigma", "rho": "price rate"}
    for greek, of in (slopes | {"theta": "price maturity", "charm": "delta maturity"}).items():
        quantity, name = of.split()
        before, after = (found(**{name: value})[quantity] for value in moves[name])
        assert found()[greek] == pytest.approx(after - before, rel=5e-3), greek


def test_desk_units_in_the_other_calls():
    vega, terms = NormalDist().pdf(0.35), PUT | {"exercise": "european", "greeks": True, "greek_units": "desk"}
    assert gpu_tree.implied_volatility(ROW, market_price=EUROPEAN_PUT, **terms)["vega"][0] == pytest.approx(vega)
    assert gpu_tree.price_arrays(strike=[100.0], sigma=0.2, **terms)["vega"][0] == pytest.approx(vega)
    assert gpu_tree.price_grid(strike=[100.0], sigma=0.2, **terms)["vega"].item() == pytest.approx(vega)
    with pytest.raises(InputError, match="greek_units is 'daily'"):
        batch_price(ROW, sigma=0.2, greek_units="daily", **PUT)


@pytest.mark.usefixtures("each_pricer")
def test_the_premium_is_over_the_european():
    book = pd.DataFrame(
        {
            "strike": [100, 100, 100, 150, -1],
            "exercise": ["american", "european", "bermudan", "american", "american"],
            "exercise_times": [None, None, "0.25;0.5;0.75", None, None],
        }
    )
    out = batch_price(book, sigma=0.2, early_exercise=True, errors="coerce", **PUT)
    premium = out["early_exercise_premium"]
    assert premium[:3].tolist() == pytest.approx(
        [PUT_PRICE - EUROPEAN_PUT, 0, out["price"][2] - EUROPEAN_PUT], abs=2e-3
    )
    assert premium[2] > 0.3 and np.isnan(premium[4])
    assert out["exercise_now"].dtype == bool and out["exercise_now"].tolist() == [False, False, False, True, False]


def test_early_exercise_in_a_grid_and_where_it_has_no_place():
    grid = gpu_tree.price_grid(strike=[100, 150], sigma=0.2, early_exercise=True, **PUT)
    assert grid["exercise_now"].to_numpy().tolist() == [False, True]
    with pytest.raises(InputError, match="early_exercise is for batch_price"):
        gpu_tree.implied_volatility(ROW, market_price=6, early_exercise=True, **PUT)


def test_a_europeans_strike_is_the_formulas():
    deltas = [-0.01, -0.25, -0.5, -0.99]
    out = strike_from_delta(pd.DataFrame({"Delta": deltas, "strike": 7}), sigma=0.2, exercise="european", **PUT)
    expected = [100 * math.exp(0.07 + 0.2 * NormalDist().inv_cdf(-delta)) for delta in deltas]
    assert out["strike"].tolist() == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("fitted", [False, True])
def test_the_strike_priced_again_gives_the_delta(fitted):
    given = {"spot": 100, "rate": 0.045, "dividends": [(0.2, 0.8)]}
    market = Market(sigma=0.3, **given)
    if fitted:
        market = gpu_tree.calibrate(gpu_tree.read_contracts(ROOT / "examples/quotes.csv"), **given).market
    book = pd.DataFrame({"wanted": [0.1, 0.5, 0.9, -0.1, -0.8], "option_type": ["call"] * 3 + ["put"] * 2})
    out = strike_from_delta(book, market=market, maturity=0.4, columns={"delta": "wanted"})
    assert set(out["status"]) == {"ok"}
    again = batch_price(out, market=market, maturity=0.4, greeks=True)
    assert again["delta"].tolist() == pytest.approx(book["wanted"].tolist(), abs=5e-4)


def test_the_status_says_why_there_is_no_strike():
    book = pd.DataFrame(
        {
            "delta": [25, 0.005, 0.3, 1],
            "option_type": ["call", "digital_call", "call", "stock"],
            "maturity": [1, 1, 0, 1],
        }
    )
    out = strike_from_delta(book, spot=100, rate=0.05, sigma=0.2, exercise="european")
    assert out["strike"].isna().all()
    for status, told in zip(out["status"], ["no strike", "more than one", "jumps past", "has no strike"], strict=True):
        assert told in status
    with pytest.raises(InputError, match="only by strike_from_delta"):
        batch_price(ROW, delta=0.5, sigma=0.2, **PUT)


def test_the_commands(tmp_path):
    (tmp_path / "in.csv").write_text("delta,spot,maturity,rate,sigma,option_type\n-0.25,100,1,0.05,0.2,put\n")
    assert main(["strike", str(tmp_path / "in.csv"), "-o", str(tmp_path / "strikes.csv")]) == 0
    flags = ["--greeks", "--greek-units", "desk", "--early-exercise", "-o", str(tmp_path / "out.csv")]
    assert main(["price", str(tmp_path / "strikes.csv"), *flags]) == 0
    out = pd.read_csv(tmp_path / "out.csv").iloc[0]
    assert out["delta"] == pytest.approx(-0.25, abs=5e-4) and 0.2 < out["vega"] < 0.4 and not out["exercise_now"]


@pytest.mark.parametrize("backend", ["numpy", "cupy", "cuda"])
def test_every_back_end_has_the_conventions(backend, emulate):
    emulate()
    escrowed = {"dividends": "0.02:2", "dividend_model": "escrowed"}
    normal = {"model": "bachelier", "sigma": 20.0, "spot": -3.0, "strike": 0.0}
    kinds = [{"first_exercise": 0.03}, escrowed, normal]
    kinds += [kind | more for kind in kinds for more in ({"exercise": "european"}, {"upper_barrier": 106.0})]
    book = pd.DataFrame([PUT | {"sigma": 0.2, "strike": 101.0, "maturity": 0.05} | kind for kind in kinds])
    for calendar in ({}, {"trading_calendar": "XNYS", "valuation_date": "2026-11-20 11:00"}):
        options = {"tol": 1e-4, "dtype": "float64", **calendar}
        expected, out = (batch_price(book, backend=name, **options) for name in ("numba", backend))
        assert out.attrs["backend"] == backend
        assert out["price"].tolist() == pytest.approx(expected["price"].tolist(), abs=1e-7)
    quotes = book[book["exercise"] == "european"].assign(market_price=expected["price"])
    found = gpu_tree.implied_volatility(quotes, backend=backend, **calendar)
    assert found["implied_volatility"].tolist() == pytest.approx(quotes["sigma"].tolist(), rel=1e-8)


def test_a_strike_whose_delta_did_not_settle_says_so(monkeypatch):
    monkeypatch.setattr("gpu_tree._pricers.lattice.chunks.MAX_REFINING_WORK", 2e4)
    terms = PUT | {"sigma": 0.2, "upper_barrier": 150.0, "tol": 1e-8}
    out = strike_from_delta(pd.DataFrame({"delta": [-0.25]}), **terms)
    assert out["status"].item() == "the strike is found, but its greeks did not settle"
    assert 85 < out["strike"].item() < 100


def test_a_premium_over_a_european_that_did_not_settle_says_so(monkeypatch):
    # The American is exercised at once, which a coarse lattice shows.
    monkeypatch.setattr("gpu_tree._pricers.lattice.chunks.MAX_REFINING_WORK", 1e5)
    terms = PUT | {"strike": 160.0, "sigma": 0.2, "upper_barrier": 170.0, "closed_form": False, "tol": 1e-9}
    assert batch_price(pd.DataFrame(index=[0]), **terms)["status"].item() == "ok"
    with pytest.warns(gpu_tree.AccuracyWarning, match="tol was not reached"):
        out = batch_price(pd.DataFrame(index=[0]), early_exercise=True, **terms)
    assert out["price"].item() == 60 and "work limit" in out["status"].item()
