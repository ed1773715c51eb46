"""The closed forms, against mpmath, QuantLib and the tree."""

import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from gpu_tree import batch_price, implied_volatility, price, scenarios
from gpu_tree._cli.main import main
from tests import closed_forms, mixed, peers
from tests.europeans import EUROPEAN, TYPES, as_contracts, on_curves, ordinary, wide, with_barriers
from tests.exact import exact_barrier, exact_greeks, exact_price
from tests.support import PUT, ROOT, assert_meets_tol, frame


def exact(rows):
    formula = exact_barrier if "barrier" in rows else exact_price
    return np.array([float(formula(**row)) for row in rows.to_dict("records")])


@pytest.fixture
def no_tree(monkeypatch):
    monkeypatch.setattr(
        "gpu_tree._pricers.lattice.driver.General.price", lambda *_: pytest.fail("a row is on the tree")
    )


@pytest.mark.filterwarnings("ignore:The whole column")
@pytest.mark.parametrize("barriers", [False, True])
def test_prices_at_the_extremes_and_their_stated_errors(no_tree, barriers):
    rows = wide(3000, seed=1)
    rows = with_barriers(rows.assign(rate=rows["rate"].abs()), 2) if barriers else rows
    rows = (
        rows.assign(rebate=rows["rebate"].where(rows["sigma"] ** 2 * rows["maturity"] > 1e-7, 0)) if barriers else rows
    )
    out, expected = batch_price(as_contracts(rows)), exact(rows)
    size = np.maximum(np.where(rows["option_type"].str[0] == "d", 1, rows["spot"]), expected)
    errors = (out["price"] - expected).abs()
    assert (errors <= 1e-9 * size).all() and (errors <= out["price_error"] + 1e-300).all()
    assert (out["price_error"] / size).median() < 1e-13


def test_the_far_wings_keep_their_digits():
    rows = wide(1000, seed=3, types=["call", "put"]).query("sigma * maturity**0.5 > 1e-3")
    np.testing.assert_allclose(batch_price(as_contracts(rows))["price"], exact(rows), rtol=1e-11)


@pytest.mark.parametrize("barriers", [False, True])
def test_all_eight_greeks(no_tree, barriers):
    rows = with_barriers(ordinary(48, seed=4), 5) if barriers else ordinary(48, seed=4)
    formula = exact_barrier if barriers else exact_price
    expected = pd.DataFrame([exact_greeks(formula, row) for row in rows.to_dict("records")])
    out = batch_price(as_contracts(rows), greeks="all")
    np.testing.assert_allclose(out[list(expected)], expected, rtol=1e-8, atol=1e-10)


def test_barriers_match_quantlib(no_tree):
    rows = as_contracts(with_barriers(ordinary(300, seed=6).assign(option_type=["call", "put"] * 150), 7))
    np.testing.assert_allclose(batch_price(rows)["price"], peers.european_barrier(rows), atol=1e-9)


def test_a_barrier_that_is_hit_already(no_tree):
    out = batch_price(frame(**EUROPEAN, lower_barrier=101.0, rebate=2.0, knock=["out", "in"]), greeks=True)
    assert out.loc[0, ["price", "delta", "gamma", "theta", "vega", "rho"]].tolist() == [2, 0, 0, 0, 0, 0]
    for name, value in closed_forms.black_scholes(PUT).items():
        assert out.loc[1, name] == pytest.approx(value, rel=1e-12)


def test_a_rebate_with_complex_exponents_goes_to_the_tree():
    row = PUT | {"rate": -0.05, "dividend_yield": -0.07, "rebate": 3.0, "knock": "out"}
    expected = exact_barrier(barrier=90, **row).real
    assert_meets_tol(batch_price(frame(**row, **EUROPEAN, lower_barrier=90.0)), [float(expected)])


def test_formula_and_tree_agree_with_curves_and_proportional_dividends():
    rows = on_curves(270, seed=8)
    out, tree = batch_price(rows, greeks="all"), batch_price(rows, greeks="all", closed_form=False)
    assert (out["price_error"] < 1e-9 * out["spot"]).all() and tree["price_error"].median() > 1e-6
    tolerances = mixed.tolerances(rows, out)
    assert ((out[list(tolerances)] - tree[list(tolerances)]).abs() <= tolerances).all().all()


def test_second_order_greeks_on_curves_are_the_slopes_of_the_first(no_tree):
    rows, step = on_curves(45, seed=9).query("maturity > 0.1"), 1e-5
    rows = rows.assign(proportional_dividends="0.05:0.01", model="gbm")
    out = batch_price(rows, greeks="all")

    def moved(**moves):
        return scenarios(rows, **moves)["price"].to_numpy().squeeze()

    down, middle, up = (moved(sigma_move=[move]) for move in (-10 * step, 0.0, 10 * step))
    np.testing.assert_allclose(out["volga"], (up - 2 * middle + down) / (10 * step) ** 2, rtol=1e-3, atol=1e-3)
    slopes = [batch_price(rows.assign(spot=rows["spot"] * (1 + move)), greeks=True) for move in (-step, step)]
    for second, first in (("vanna", "vega"), ("charm", "theta")):
        expected = (slopes[1][first] - slopes[0][first]) / (2 * step * rows["spot"])
        np.testing.assert_allclose(out[second], expected, rtol=1e-4, atol=1e-6)


@pytest.mark.parametrize(
    ("terms", "waits"),
    [
        ({"option_type": "call"}, True),
        ({"option_type": "call", "rate": -0.01, "dividend_yield": -0.02}, True),
        ({"option_type": "call", "rate": -0.01}, False),
        ({"option_type": "call", "dividend_yield": 0.001}, False),
        ({"option_type": "call", "proportional_dividends": "1:0.02"}, False),
        ({"option_type": "call", "dividends": "1.5:2"}, True),
        ({"option_type": "call", "rate": "0.5:0.05;1:0.02"}, False),
        ({"rate": 0.0, "proportional_dividends": "0.5:0.02"}, True),
        ({"rate": -0.01, "dividend_yield": -0.02}, False),
        ({"rate": "1:-0.01;2:0.05"}, True),
        ({"rate": -0.01, "model": "black"}, True),
        ({"option_type": "call", "model": "black"}, False),
        ({"option_type": "digital_call", "strike": 110.0}, False),
    ],
)
def test_an_american_has_the_formula_only_if_it_is_never_exercised_early(terms, waits):
    out = batch_price(frame(**terms))
    assert (out["price_error"].item() < 1e-7) == waits
    assert_meets_tol(out, mixed.reference_values(frame(**terms), greeks=False, size=5)["price"])


@pytest.mark.parametrize("limit", [{"maturity": 0.0}, {"sigma": 0.0}, {"spot": 0.0}, {"strike": 0.0}])
def test_limits_are_those_of_the_one_path(limit):
    rows = frame(**EUROPEAN | {"option_type": TYPES * 2, "strike": [90.0] * 6 + [120.0] * 6} | limit)
    out, path = (batch_price(rows, greeks=True, closed_form=flag) for flag in (True, False))
    names = ["price", "delta", "gamma", "theta", "vega", "rho"]
    np.testing.assert_allclose(out[names], path[names], rtol=1e-3, atol=2e-3)


@pytest.mark.parametrize("options", [{"closed_form": False}, {"steps": 20}, {"scheme": "trinomial", "steps": 500}])
def test_what_keeps_a_row_on_the_tree(options):
    assert 1e-8 < abs(price(**PUT, **EUROPEAN, **options) - closed_forms.black_scholes(PUT)["price"]) < 0.05


def test_the_flag_keeps_rows_on_the_tree(tmp_path):
    frame(**EUROPEAN).to_csv(source := tmp_path / "in.csv", index=False)
    for flags, on_tree in (([], False), (["--no-closed-form"], True)):
        assert main(["price", str(source), "-o", str(tmp_path / "out.csv"), *flags]) == 0
        assert (pd.read_csv(tmp_path / "out.csv")["price_error"].item() > 1e-8) == on_tree


def test_volatilities_come_back_to_rounding(no_tree):
    rows = wide(4000, seed=10, types=["put"]).assign(rate=0.0, dividend_yield=0.0, spot=1.0)
    score = np.append(np.zeros(100), np.random.default_rng(11).uniform(-25, 25, 3900))
    deviation = rows["sigma"] * rows["maturity"] ** 0.5
    rows = rows.assign(strike=np.exp(score * deviation), option_type=np.where(score > 0, "call", "put"))
    rows = rows[(deviation < 7) & ((score * deviation).abs() < 100)]
    out = implied_volatility(as_contracts(rows).assign(market_price=exact(rows)))
    # The log of the strike has a rounding error of its own.
    allowed = 2e-13 + 4e-16 / np.log(rows["strike"]).abs().where(rows["strike"] != 1, np.inf)
    assert (out["status"] == "ok").all() and ((out["implied_volatility"] / rows["sigma"] - 1).abs() < allowed).all()


def test_volatilities_of_quotes_in_the_money_and_on_curves(no_tree):
    rows = ordinary(200, seed=12).assign(option_type=["call", "put"] * 100, dividend_yield=0.0)
    curve = {"rate": "0.5:0.03;3:0.05", "proportional_dividends": "0.04:0.02"}
    rate = np.where(rows["maturity"] < 0.5, 0.03, 0.054 - 0.012 / rows["maturity"])
    quotes = exact(rows.assign(rate=rate, spot=98.0))
    out = implied_volatility(as_contracts(rows).assign(market_price=quotes, **curve), greeks=True).query("vega > 0.1")
    assert len(out) > 180
    np.testing.assert_allclose(out["implied_volatility"], out["sigma"], rtol=1e-7)


def test_digitals_and_barriers_invert_to_rounding():
    rows = frame(dividend_yield=0.0, option_type=["digital_call", "call"], strike=[80.0, 110.0])
    rows = [rows[:1], rows[1:].assign(barrier=95.0, knock="in", rebate=0.0)]
    out = implied_volatility(pd.concat([as_contracts(some).assign(market_price=exact(some)) for some in rows]))
    np.testing.assert_allclose(out["implied_volatility"], 0.2, rtol=1e-12)


def test_statuses_are_those_of_the_tree():
    least = 120 * np.exp(-0.05) - 100
    quotes = [np.nan, -1, least - 1, least, least + 5e-4, 18, 114.2, np.inf, 20.0, 0.0]
    rows = frame(**EUROPEAN, strike=[120.0] * 9 + [50.0], maturity=[1.0] * 8 + [0.0, 1.0], market_price=quotes)
    out, tree = (implied_volatility(rows, closed_form=flag) for flag in (True, False))
    assert out["status"].tolist() == tree["status"].tolist() and out["status"].nunique() == 6


@pytest.mark.parametrize("backend", ["numpy", "cuda", "cupy"])
def test_every_back_end_inverts_exact_prices(emulate, no_tree, backend):
    emulate()
    plain = (
        wide(65, seed=17, types=["call"]).query("1e-3 < sigma**2 * maturity < 9").assign(rate=0.0, dividend_yield=0.0)
    )
    plain = plain.assign(strike=plain["spot"] * 1.1)
    found = implied_volatility(as_contracts(plain).assign(market_price=exact(plain)), backend=backend)
    np.testing.assert_allclose(found["implied_volatility"], plain["sigma"], rtol=1e-12)


def test_a_first_run_on_europeans_compiles_none_of_the_lattice(tmp_path):
    program = (
        "import gpu_tree, pandas\n"
        "del gpu_tree._core.caches._READERS[1:]\n"  # Only NUMBA_CACHE_DIR is read.
        f"rows = pandas.DataFrame([{PUT | EUROPEAN | {'market_price': 5.0}}])\n"
        "gpu_tree.batch_price(rows), gpu_tree.implied_volatility(rows, greeks=True)"
    )
    subprocess.run(
        [sys.executable, "-c", program], cwd=ROOT, env=os.environ | {"NUMBA_CACHE_DIR": tmp_path}, check=True
    )
    compiled = {path.name.partition(".")[0] for path in tmp_path.rglob("*.nbi")}
    assert "row_loops" in compiled and compiled <= {"row_loops", "black"}
