"""Mixed features against the reference solver, that solver against other methods, and rows that were once wrong."""

import re

import numpy as np
import pandas as pd
import pytest

from gpu_tree import Diffusion, InputError, batch_price, implied_volatility, price
from gpu_tree._cli.books import unrelated
from tests import closed_forms, mixed, peers
from tests.support import CASES, PUT, ROOT, frame

FAULTS = pd.read_csv(ROOT / "tests" / "data" / "numbers.csv")


def test_the_reference_solver_shares_no_code_with_the_package():
    assert not any(
        re.search(r"(import|from) +gpu_tree", path.read_text())
        for path in (ROOT / "tests" / "reference_solver").glob("*.py")
    )


def test_the_reference_solver_against_closed_forms():
    rows = unrelated(6, seed=101).assign(exercise="european")
    found, expected = mixed.reference_values(rows), pd.DataFrame(closed_forms.black_scholes(rows))
    assert ((found - expected)[list(expected)].abs() <= 0.1 * mixed.tolerances(rows, expected)).all(axis=None)


def test_the_reference_solver_against_quantlib_and_the_reference_cases():
    rows = unrelated(6, seed=102)
    assert mixed.reference_values(rows, greeks=False)["price"].tolist() == pytest.approx(
        peers.reference(rows), abs=1e-4
    )
    cases = CASES[CASES["group"] != "edge"].groupby("group").head(3)
    assert (
        (mixed.reference_values(cases, greeks=False)["price"] - cases["expected"]).abs()
        <= 2e-6 * cases["spot"] + cases["doubt"]
    ).all()


def test_the_generator_draws_every_feature():
    rows = mixed.mixed_contracts(200, seed=103)
    assert all(set(rows[feature]) == set(kinds) for feature, kinds in mixed.FEATURES.items())


def test_mixed_contracts_keep_both_promises():
    rows = mixed.mixed_contracts(60, seed=104)
    out = batch_price(rows, greeks=True)
    misses = mixed.misses_with_a_second_look(rows, out)[0]
    assert (out["status"] == "ok").all() and (misses <= 1).all(axis=None), misses.join(
        rows[list(mixed.FEATURES)]
    ).to_string()


def test_nearly_equal_contracts_have_nearly_equal_greeks():
    assert mixed.jumps(mixed.dated_contracts(600, seed=105)).max(axis=None) < 1


@pytest.mark.parametrize("place", FAULTS.index[FAULTS["scheme"].isna()], ids=lambda k: f"{FAULTS['kind'][k]}-{k}")
def test_known_faults(place):
    fault = FAULTS.loc[place]
    row = pd.DataFrame([fault.dropna().drop(["kind", "tol", "quantity", "got", "expected", "doubt"], errors="ignore")])
    if fault["quantity"] == "implied_volatility":
        out, allowed = implied_volatility(row), 1e-3
    else:
        out = batch_price(row, tol=fault["tol"], greeks=True)
        tolerance = mixed.tolerances(out, out.assign(**{fault["quantity"]: fault["expected"]}))[
            fault["quantity"]
        ].item()
        allowed = tolerance * fault["tol"] / 1e-5 + fault["doubt"]
    assert out["status"].item() == "ok" and out[fault["quantity"]].item() == pytest.approx(
        fault["expected"], abs=allowed
    )


@pytest.mark.parametrize("place", FAULTS.index[FAULTS["scheme"].notna()])
def test_a_trinomial_that_is_too_coarse_is_refused(place):
    fault = FAULTS.loc[place]
    terms = fault[[*PUT, "exercise", "scheme", "steps"]].to_dict()
    with pytest.raises(InputError, match="(steps would do|No step count).*Absorbing levels"):
        price(**terms)


def test_a_diffusions_kinks_need_not_be_listed():
    model = Diffusion(lambda s: 0.04 * s, lambda s: s * np.interp(s, [80, 100, 120], [0.35, 0.2, 0.25]))
    call = {"spot": 100, "strike": 80, "maturity": 2.9479452055, "rate": 0.04, "option_type": "call"}
    assert price(**call, exercise="european", model=model) == pytest.approx(34.1463, abs=1e-3)


def test_a_hole_in_a_diffusion_is_refused_with_its_place():
    model = Diffusion(lambda s: 0.05 * s, lambda s: s * np.sqrt(0.04 - 0.05 * np.exp(-(((s - 110) / 3) ** 2))))
    with pytest.raises(InputError, match=r"just above 108\.58"):
        price(**PUT | {"sigma": None, "option_type": "call"}, exercise="european", model=model)


@pytest.mark.parametrize("spot", [5.0, 100.0, 6000.0, 40_000.0])
def test_a_tick_of_time_value_gives_the_volatility(spot):
    random = np.random.default_rng(106)
    rows = unrelated(400, seed=106).assign(spot=spot, exercise="european")
    rows["strike"] = spot * np.exp(random.uniform(-5, 5, 400) * rows["sigma"] * np.sqrt(rows["maturity"]))
    quotes = closed_forms.black_scholes(rows)["price"]
    ticked = quotes - closed_forms.black_scholes(rows.assign(sigma=1e-9))["price"] >= 0.01
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=quotes)[ticked])
    assert (out["status"] == "ok").all() and (out["implied_volatility"] - rows["sigma"][ticked]).abs().max() < 1e-3


def test_a_put_just_above_its_knock_out_needs_no_great_work():
    out = batch_price(frame(lower_barrier=99.99, strike=[100.0, 105.0]))
    assert (out["status"] == "ok").all()
    assert out["price"].tolist() == pytest.approx(
        mixed.reference_values(out[[*PUT, "lower_barrier"]], greeks=False)["price"].tolist(), abs=1e-3
    )
