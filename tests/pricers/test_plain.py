"""Rows side by side take what markets are made of, keep the promises, and owe nothing to their neighbours."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import batch_price, implied_volatility
from gpu_tree._cli.books import unrelated
from tests import closed_forms, mixed, peers
from tests.mixed import plain_contracts
from tests.support import assert_meets_tol, frame, surface_named


def on_general_lattice(out):
    return out.attrs["pricers"].get("general", 0)


def test_a_sharp_first_day_and_a_pillar_on_the_maturity_stay_here():
    curve = "0.0027:0.29;0.011:-0.029;0.25:0.001;1:0"
    rows = frame(strike=[80.0, 100, 115], sigma=0.12, dividend_yield=curve, option_type=["call", "put", "put"])
    out = batch_price(rows.assign(dividends="0.3:0.5"))
    expected = mixed.reference_values(rows.assign(dividends="0.3:0.5"), size=3, greeks=False)
    assert out.attrs["pricers"] == {"plain": 3}
    assert_meets_tol(out, expected["price"], reference_error=expected["price_reference_error"])


def test_mixed_plain_contracts_keep_both_promises():
    rows = plain_contracts(156, seed=231)
    out = batch_price(rows, greeks=True, closed_form=False)
    misses = mixed.misses_with_a_second_look(rows, out)[0]
    assert on_general_lattice(out) < 0.15 * len(rows) and (out["status"] == "ok").all()
    assert (misses.max(axis=1) <= 1).mean() >= 0.99 and (misses["price"] <= 3).all()


def test_lockouts_escrow_and_bachelier_go_side_by_side():
    rows = mixed.plain_conventions(112, seed=263)
    out = batch_price(rows, greeks=True, closed_form=False)
    misses = mixed.misses_with_a_second_look(rows, out)[0]
    assert on_general_lattice(out) < 0.2 * len(rows) and (out["status"] == "ok").all()
    assert (misses.max(axis=1) <= 1).mean() >= 0.99 and (misses["price"] <= 3).all()


def test_a_bermudan_whose_first_two_lattices_agree_by_luck():
    row = plain_contracts(4000, seed=2032).iloc[[2728]]
    assert row["exercise"].item() == "bermudan"
    assert mixed.misses_with_a_second_look(row, batch_price(row, greeks=True))[0]["price"].item() <= 1


def test_many_more_at_each_tolerance():
    rows = plain_contracts(600, seed=232).query("maturity < 1.5")
    expected = mixed.reference_values(rows, greeks=False)
    for tol in (1e-3, 1e-5, 2e-6):
        out = batch_price(rows, tol=tol, closed_form=False)
        unsure = (out["price"] - expected["price"]).abs() > tol * rows["spot"]
        expected.update(mixed.reference_values(rows[unsure], greeks=False, size=5))
        assert_meets_tol(out, expected["price"], tol, expected["price_reference_error"].clip(upper=tol * rows["spot"]))


@pytest.mark.parametrize("dtype", ["auto", "float64"])
def test_listed_americans_never_need_the_general_lattice(dtype):
    rows = unrelated(1500, seed=233)
    out = batch_price(rows, dtype=dtype)
    assert_meets_tol(out, peers.reference(rows))
    assert not on_general_lattice(out)


def test_float64_is_honoured():
    """In float32 a change this small is lost in rounding."""
    rows = frame(sigma=[0.2, 0.2 + 1e-9], dividends="0.5:1")
    out = batch_price(rows, dtype="float64", greeks=True)
    assert out["price"].diff()[1] / 1e-9 == pytest.approx(out["vega"][0], rel=0.01)


def test_a_row_owes_nothing_to_its_neighbours():
    grid = frame(strike=np.linspace(70, 130, 40), dividend_yield=0.01)
    surface = frame(strike=np.linspace(80, 120, 9), sigma=None, model=surface_named("coarse"))
    rows = pd.concat([plain_contracts(90, seed=234), grid, surface], ignore_index=True)
    together = batch_price(rows, greeks=True)
    names = ["price", "price_error"]
    shuffled = batch_price(rows.sample(frac=1, random_state=1), threads=1).sort_index()
    pd.testing.assert_frame_equal(shuffled[names], together[names], check_exact=True)
    some = [*range(0, 130, 3)]
    alone = pd.concat([batch_price(rows.loc[[row]], greeks=True) for row in some])
    names += ["delta", "gamma", "theta", "vega", "rho"]
    pd.testing.assert_frame_equal(alone[names], together.loc[some, names], check_exact=True)


def test_a_dividend_tomorrow_with_the_spot_at_the_exercise_boundary():
    rows = frame(strike=np.linspace(112, 128, 9), maturity=1.5, dividends="0.002:0.35;0.25:0.4;0.5:0.4;0.75:0.4")
    out = batch_price(rows)
    assert_meets_tol(out, mixed.reference_values(rows, greeks=False, size=5)["price"], reference_error=3e-4)
    assert not on_general_lattice(out)


@pytest.mark.parametrize("gap", [0.0, 1e-6, 7e-4, 0.003, 0.02])
def test_a_dividend_just_before_expiry(gap):
    from tests.closed_forms import with_one_dividend

    rows = frame(option_type="call", strike=[85.0, 100.0, 115.0], maturity=2.0, dividends=f"{2 - gap!r}:0.5")
    out = batch_price(rows)
    assert_meets_tol(out, [with_one_dividend(row, 2 - gap, 0.5, True) for row in rows.to_dict("records")])
    assert not on_general_lattice(out)


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"rate": -0.02, "dividend_yield": -0.06}, "two exercise boundaries"),
        ({"sigma": 0.01, "rate": 0.1}, "drift is too strong"),
        ({"dividends": "0.5:40"}, "dividends are too large"),
        ({"model": "cir", "sigma": 9.0, "mean_reversion": 0.5, "long_run_mean": 50.0}, "too near 0"),
        ({"model": "cev", "beta": 0.7, "sigma": 0.3}, "or infinity"),
    ],
)
def test_what_does_not_fit_goes_to_the_general_lattice(terms, reason):
    rows = frame(**terms)
    out, expected = batch_price(rows, closed_form=False), mixed.reference_values(rows, greeks=False, size=5)
    assert_meets_tol(out, expected["price"], reference_error=expected["price_reference_error"].clip(upper=1e-3))
    assert out.attrs["pricers"] == {"general": 1} and reason in next(iter(out.attrs["declined"]))


def test_volatilities_and_greeks_of_a_chain_with_dividends():
    rows = unrelated(24, seed=235).assign(dividend_yield=0.0, dividends="0.01:0.6;0.26:0.6;0.51:0.6")
    expected = mixed.reference_values(rows)
    out = implied_volatility(rows.assign(market_price=expected["price"]), greeks=True)[expected["vega"] > 2]
    assert len(out) > 18 and (out["implied_volatility"] - out["sigma"]).abs().max() < 1e-3
    out = out.assign(price=out["market_price"])
    assert (mixed.misses(out, expected.loc[out.index]) <= 1).all(axis=None)


@pytest.mark.parametrize("exercise", ["american", "european"])
@pytest.mark.parametrize("last_gap", [0.0007, 0.1])
def test_each_leg_between_dividends_needs_nodes_only_near_the_strike(exercise, last_gap):
    """The legs near expiry are then far narrower than the spot's range, and the earlier ones carry their lines on."""
    dividends = ";".join(f"{time:.4f}:1.2" for time in np.arange(1.0 - last_gap, 0.0, -0.25)[::-1])
    strikes = np.tile(100 * np.exp(0.3 * np.array([-3.0, -1.0, 0.0, 1.0, 3.0])), 2)
    rows = frame(strike=strikes, sigma=np.linspace(0.28, 0.32, 10), option_type=["call"] * 5 + ["put"] * 5)
    rows = rows.assign(exercise=exercise, dividends=dividends)
    expected = mixed.reference_values(rows, greeks=False, size=3)
    assert_meets_tol(batch_price(rows), expected["price"], 1e-5, expected["price_reference_error"])


def test_a_european_with_a_dividend_an_hour_before_expiry():
    rows = frame(strike=[80.0, 87.5, 100, 115], option_type="call")
    expected = [closed_forms.with_one_dividend(row, 0.9999, 0.57, False) for row in rows.to_dict("records")]
    assert_meets_tol(batch_price(rows, exercise="european", dividends=[(0.9999, 0.57)]), expected)
