"""The `tol` promise, against reference prices, QuantLib and closed forms."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import AccuracyWarning, batch_price, price
from gpu_tree._cli.books import unrelated
from tests import closed_forms, hostile, peers
from tests.support import CASES, PUT, PUT_PRICE, ROOT, assert_meets_tol, frame, surface_named

pytestmark = pytest.mark.usefixtures("each_pricer")


@pytest.mark.parametrize("group", CASES["group"].unique())
def test_reference_cases(group):
    rows = CASES[CASES["group"] == group]
    assert_meets_tol(batch_price(rows), rows["expected"], reference_error=rows["doubt"])


@pytest.mark.parametrize("make", [unrelated, hostile.wide_contracts])
def test_random_americans_meet_tol_and_know_their_error(make):
    rows = make(500, seed=11)
    rows = rows.assign(expected=peers.reference(rows)).dropna()
    out = batch_price(rows)
    assert_meets_tol(out, rows["expected"])
    error = (out["price"] - rows["expected"]).abs()
    assert (error <= out["price_error"]).mean() > 0.98
    assert (out["price_error"] <= 1e-5 * np.maximum(out["spot"], out["price"]) * (1 + 1e-9)).all()


@pytest.mark.parametrize("tol", [1e-3, 1e-5, 1e-7])
def test_random_europeans(tol):
    rows = hostile.wide_contracts(1500, seed=12).assign(exercise="european")
    rows["rate"] -= 0.03
    assert_meets_tol(batch_price(rows, tol=tol), closed_forms.black_scholes(rows)["price"], tol)


def test_random_cev():
    rows = hostile.wide_contracts(500, seed=13).assign(exercise="european", model="cev")
    rows = rows[rows["maturity"] > 0.003]  # The noncentral chi-square fails below that.
    rows["beta"] = np.random.default_rng(0).uniform(-1.5, -0.1, len(rows))
    assert_meets_tol(batch_price(rows), closed_forms.cev_european(rows))


def test_random_cir_with_and_without_the_feller_condition():
    random = np.random.default_rng(14)
    rows = unrelated(300, seed=14).assign(exercise="european", model="cir", dividend_yield=0.0)
    rows["sigma"] *= 20
    rows["mean_reversion"], rows["long_run_mean"] = random.uniform(0.1, 3, 300), random.uniform(2, 130, 300)
    assert (2 * rows["mean_reversion"] * rows["long_run_mean"] < rows["sigma"] ** 2).sum() > 30
    assert_meets_tol(batch_price(rows), closed_forms.cir_european(rows))


def test_random_barriers_with_rebates():
    random = np.random.default_rng(15)
    rows = unrelated(600, seed=15).assign(exercise="european", knock=random.choice(["in", "out"], 600))
    level = 100 * np.exp(random.uniform(-2, 2, 600) * rows["sigma"] * np.sqrt(rows["maturity"]))
    rows["lower_barrier"], rows["upper_barrier"] = level.where(level < 100), level.where(level > 100)
    rows["rebate"] = random.choice([0.0, 3.0], 600)
    assert_meets_tol(batch_price(rows), peers.european_barrier(rows))


def test_a_surface_shares_lattices_and_meets_tol():
    grid = gpu_tree.price_grid(**PUT | {"strike": np.linspace(70, 130, 21), "maturity": np.arange(1, 101, 9) * 7 / 365})
    out = (
        grid.to_dataframe()
        .reset_index()
        .assign(spot=100.0, rate=0.05, sigma=0.2, option_type="put", dividend_yield=0.0)
    )
    assert_meets_tol(out, peers.reference(out))


def test_more_maturities_than_one_lattice_saves():
    rows = frame(maturity=np.linspace(1.01, 3.9, 1500), exercise="european")
    assert_meets_tol(batch_price(rows), closed_forms.black_scholes(rows)["price"])


@pytest.mark.parametrize("sigma", [0.0, 1e-12, 1e-6, 1e-4, 1e-2])
@pytest.mark.parametrize("dividend_yield", [0.0, 0.12])
def test_little_or_no_volatility(sigma, dividend_yield):
    rows = frame(
        strike=[70.0, 100.0, 125.0, 240.0],
        maturity=5.0,
        sigma=sigma,
        dividend_yield=dividend_yield,
        exercise="european",
    )
    assert_meets_tol(batch_price(rows), closed_forms.black_scholes(rows.assign(sigma=sigma + 1e-30))["price"])


def test_with_no_volatility_the_best_moment_is_found():
    times = np.linspace(0, 40, 400_001)
    best = (120 * np.exp(-0.01 * times) - 100 * np.exp(-0.5 * times)).max()
    terms = PUT | {"strike": 120, "maturity": 40, "rate": 0.01, "dividend_yield": 0.5}
    assert price(**terms | {"sigma": 0}) == pytest.approx(best, abs=1e-3)
    hit = np.log(1.1) / 0.05
    knocked = PUT | {"maturity": 3, "sigma": 0, "upper_barrier": 110, "rebate": 7}
    assert price(**knocked) == pytest.approx(7 * np.exp(-0.05 * hit), abs=1e-4)


def test_contracts_that_are_already_settled():
    assert price(**PUT | {"maturity": 5e-324, "strike": 110}) == pytest.approx(10, abs=1e-12)
    assert price(**PUT | {"maturity": 0, "strike": 110}) == pytest.approx(10, abs=1e-12)
    assert price(**PUT | {"strike": 130, "lower_barrier": 100, "rebate": 2}) == 2
    assert price(**PUT | {"upper_barrier": 95, "knock": "in", "rebate": 2}) == pytest.approx(PUT_PRICE, abs=1e-3)
    stopped = PUT | {"strike": 110, "absorb_lower": 100, "exercise": "european"}
    assert price(**stopped) == pytest.approx(10 * np.exp(-0.05), abs=1e-9)


def test_a_barrier_at_zero_knocks_out_only_a_process_that_gets_there():
    assert price(**PUT, lower_barrier=0) == pytest.approx(PUT_PRICE, abs=1e-3)
    # With beta -1 and no drift the spot is a Brownian motion, which the reflection principle covers.
    normal = PUT | {"model": "cev", "beta": -1, "sigma": 0.8, "rate": 0, "strike": 0, "exercise": "european"}
    assert price(**normal, lower_barrier=0, rebate=1) == pytest.approx(2 * closed_forms.norm.cdf(-1 / 0.8), abs=1e-3)


def test_order_and_threads_change_no_bit():
    sharing = frame(spot=np.linspace(80, 120, 40), maturity=np.linspace(0.3, 2, 40))
    rows = pd.concat([CASES, sharing]).sample(frac=1, random_state=1)
    first = batch_price(rows, threads=1)
    second = batch_price(rows[::-1], threads=3)
    assert np.array_equal(first["price"], second["price"][::-1])


def test_a_brief_chance_against_a_strong_drift_is_not_missed():
    # The put is as good as perpetual, which has a closed form.
    power = 2 * 0.1 / 0.005**2
    boundary = 100 * power / (1 + power)
    expected = (100 - boundary) * (100 / boundary) ** -power
    assert price(**PUT | {"rate": 0.1, "sigma": 0.005, "maturity": 0.5}) == pytest.approx(expected, abs=1e-3)


def test_a_row_past_the_work_limit_keeps_its_best_price():
    rows = frame(
        model="cir", sigma=14.0, mean_reversion=0.5, long_run_mean=9.0, exercise="european", maturity=[3.0, 0.0]
    )
    with pytest.warns(AccuracyWarning, match=r"1 row \(index 0\)") as caught:
        out = batch_price(rows, tol=1e-10)
    assert len(caught) == 1
    assert out["status"].tolist() == ["tol not reached within the work limit", "ok"]
    assert out["price"][0] == pytest.approx(closed_forms.cir_european(rows[:1])[0], abs=1e-4)


def test_the_fit_of_a_real_chain():
    rows = pd.read_csv(ROOT / "tests" / "data" / "fitted.csv")
    out = batch_price(rows.drop(columns="surface"), model=surface_named("spy"))
    assert_meets_tol(out, rows["expected"], reference_error=rows["doubt"])
