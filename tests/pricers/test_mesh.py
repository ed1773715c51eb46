"""Strikes that share a mesh, against the reference solver and against lattices of their own."""

import warnings

import numpy as np
import pandas as pd
import pytest

from gpu_tree import AccuracyWarning, Diffusion, LocalVolatility, batch_price
from tests import mixed
from tests.support import PUT_PRICE, assert_meets_tol, frame, surface_named

STRIKES = np.linspace(82, 118, 9)
GREEKS = ["delta", "gamma", "theta", "vega", "rho"]
WATCHED = "0.1;0.2;0.3;0.4;0.5;0.6"
STEEP = {"sigma": None, "model": surface_named("steep")}
CONTRACTS = {
    "knock-out with dividends": {"upper_barrier": 120, "dividends": "0.1:1;0.35:1"},
    "call that drops onto its barrier": {"option_type": "call", "lower_barrier": 80, "dividends": "0.3:2", "rebate": 1},
    "knock-in": {"lower_barrier": 90, "knock": "in", "model": "cev", "beta": -0.5},
    "watched on dates": {"lower_barrier": 85, "barrier_times": WATCHED, "exercise": "european"},
    "bermudan, absorbed": {"absorb_lower": 75, "exercise": "bermudan", "exercise_times": "0.2;0.4"},
    "put with a dividend hours before maturity": {"dividends": "0.2:1;0.5993:1", **STEEP},
    "call with one": {"option_type": "call", "dividends": "0.5993:0.5", **STEEP},
    "surface": {**STEEP, "rate": "0.25:0.03;1:0.05"},
}


@pytest.mark.parametrize("terms", CONTRACTS.values(), ids=CONTRACTS)
def test_prices_and_greeks_against_the_reference_solver(terms):
    rows = frame(strike=STRIKES, maturity=0.6, **terms)
    out = batch_price(rows, greeks=True)
    assert out.attrs["pricers"] == {"mesh": len(rows)}
    assert (out["price"] == batch_price(rows)["price"]).all()
    assert mixed.misses_with_a_second_look(rows[::4], out[::4])[0].max(axis=None) <= 1


def test_mixed_contracts_with_neighbours_agree_with_lone_ones():
    lone = mixed.mixed_contracts(80, seed=41).query("pays == 'vanilla' and game == 'no' and spot > 0")
    crowd = pd.concat([lone.assign(strike=lone["strike"] * (1 + 0.03 * k)) for k in range(7)], ignore_index=True)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        out, expected = batch_price(crowd, closed_form=False), batch_price(lone, tol=2e-6, closed_form=False)
    assert out.attrs["pricers"]["mesh"] > 100 and (out["status"] == "ok").mean() > 0.95
    ok = (out["status"][: len(lone)].to_numpy() == "ok") & (expected["status"] == "ok").to_numpy()
    out, expected = out[: len(lone)][ok], expected[ok]
    assert_meets_tol(out, expected["price"].to_numpy(), reference_error=expected["price_error"].to_numpy())


def test_a_few_strikes_on_a_smooth_surface():
    rows = frame(
        strike=[80.0, 100.0, 115.0] * 2, maturity=[0.2] * 3 + [1.4] * 3, sigma=None, model=surface_named("steep")
    )
    expected = mixed.reference_values(rows, greeks=False, size=5)
    out = batch_price(rows)
    assert_meets_tol(out, expected["price"], reference_error=expected["price_reference_error"])
    flat = frame(sigma=None, model=LocalVolatility([1.0], [100.0], [[0.2]]))
    assert_meets_tol(batch_price(flat), [PUT_PRICE])


def test_a_volatility_that_jumps_between_two_barriers():
    model = Diffusion(lambda s: 0.05 * s, lambda s: np.where(s < 90, 0.35, 0.2) * s, jumps=[90])
    rows = frame(strike=STRIKES, sigma=None, lower_barrier=60, upper_barrier=140)
    expected = mixed.reference_values(
        rows.assign(model="two_regime", sigma=0.35, sigma_above=0.2, switch_level=90)[::2]
    )
    out = batch_price(rows, model=model)
    assert out.attrs["pricers"] == {"mesh": len(rows)}
    assert_meets_tol(out[::2], expected["price"], reference_error=expected["price_reference_error"])


def test_once_on_a_mesh_a_price_owes_nothing_to_the_other_strikes():
    terms = CONTRACTS["knock-out with dividends"]
    few, many = frame(strike=STRIKES, **terms), frame(strike=[*STRIKES[::-1], *np.linspace(60, 140, 21)], **terms)
    assert batch_price(few)["price"].tolist() == batch_price(many, threads=2)["price"][: len(few)].tolist()[::-1]


def test_many_spots_of_one_contract_share_a_lattice():
    rows = frame(spot=np.linspace(70, 130, 60), dividends="0.1:1;0.6:1")
    out, alone = batch_price(rows, greeks=True), batch_price(rows[::6], greeks=True, tol=1e-6)
    assert (out.attrs["pricers"], alone.attrs["pricers"].get("plain", 0) > 5) == ({"general": len(rows)}, True)
    assert_meets_tol(out[::6], alone["price"])


def test_a_lone_row_with_a_jump_does_not_stop_on_errors_that_cancel():
    terms = {"model": "two_regime", "sigma": 0.35, "sigma_above": 0.2, "lower_barrier": 60, "upper_barrier": 140}
    rows = frame(strike=np.linspace(80, 120, 5), switch_level=[88, 93, 98, 103, 108], **terms)
    expected = mixed.reference_values(rows, greeks=False)
    assert_meets_tol(batch_price(rows), expected["price"], reference_error=expected["price_reference_error"])


def test_float32_loses_nothing_in_the_short_steps_of_a_sharp_first_day():
    rows = frame(spot=450.81, strike=np.linspace(400, 480, 6), maturity=1.3, sigma=None, model=surface_named("spy"))
    single, double = (batch_price(rows, tol=7e-6, dtype=dtype) for dtype in ("auto", "float64"))
    assert single.attrs["pricers"] == {"mesh": len(rows)}
    np.testing.assert_allclose(single["price"], double["price"], rtol=0, atol=0.2 * 7e-6 * 450.81)


FLAT_CONTRACTS = {
    "knock-out": {"lower_barrier": 80, "rebate": 1},
    "knock-in": CONTRACTS["knock-in"],
    "levels that nothing outlives": {"lower_barrier": 97, "upper_barrier": 102, "rebate": 2, "exercise": "european"},
    "jump": {"model": "two_regime", "sigma": 0.35, "sigma_above": 0.2, "switch_level": 95},
}
# Two lie within one step, and there are more in one band than a mesh takes.
MATURITIES = [0.05, 0.26, 0.2601, *np.linspace(0.3, 0.99, 16), 1.5]


@pytest.mark.parametrize("terms", FLAT_CONTRACTS.values(), ids=FLAT_CONTRACTS)
def test_maturities_share_a_mesh_where_nothing_changes_with_time(terms):
    strikes, maturities = (grid.ravel() for grid in np.meshgrid(STRIKES[1:8], MATURITIES))
    rows = frame(strike=strikes, maturity=maturities, **terms).sample(frac=1, random_state=0)
    out = batch_price(rows, greeks=True, closed_form=False)
    assert out.attrs["pricers"] == {"mesh": len(rows)}
    some = [3, 8, 18, 70, 124, 128, 137]
    assert mixed.misses_with_a_second_look(rows.loc[some], out.loc[some])[0].max(axis=None) <= 1


def test_the_shortest_maturity_may_be_the_only_one_that_needs_a_finer_mesh():
    """A strike whose spot is beside the exercise boundary goes on alone, after the longer maturities have settled."""
    strikes, maturities = np.meshgrid(np.linspace(85, 130, 64), [0.25, 0.5, 0.75, 1.0, 1.25, 1.5, 1.75, 2.0])
    rows = frame(strike=strikes.ravel(), maturity=maturities.ravel(), sigma=0.25, lower_barrier=80.0)
    out, beside = batch_price(rows), [46, 254, 255]
    expected = mixed.reference_values(rows.iloc[beside], greeks=False, size=3)
    assert out.attrs["pricers"] == {"mesh": len(rows)}
    assert_meets_tol(out.iloc[beside], expected["price"], 1e-5, expected["price_reference_error"])
