"""The paper's two schemes, against its tables and slopes."""

import re

import numpy as np
import pytest

from gpu_tree import InputError, batch_price, convergence, price
from gpu_tree._cli.paper import tables
from tests import peers
from tests.support import PUT, assert_meets_tol, frame

PRINTED = tables.printed_prices()


@pytest.mark.parametrize(("scheme", "steps"), PRINTED[["scheme", "steps"]].drop_duplicates().to_numpy().tolist())
def test_printed_prices(scheme, steps):
    rows = PRINTED[(PRINTED["scheme"] == scheme) & (PRINTED["steps"] == steps)]
    out = batch_price(rows, scheme=scheme, steps=steps)
    unconverged = rows["table"].isin(["double_barrier", "two_regime"])
    allowed = 1.5e-4 if scheme == "binomial" or steps >= 15_000 else 5e-3
    assert ((out["price"] - rows["printed"].where(~unconverged, rows["converged"])).abs() <= allowed).all(), (
        out.to_string()
    )
    assert out["price_error"].isna().all()


def test_the_default_scheme_gives_the_converged_prices():
    assert_meets_tol(batch_price(PRINTED), PRINTED["converged"], reference_error=5e-6)


def test_the_trinomial_tends_to_the_converged_double_barrier_prices():
    rows = PRINTED[PRINTED["table"] == "double_barrier"]
    assert (batch_price(rows, scheme="trinomial", steps=20_000)["price"] - rows["converged"]).abs().max() < 5e-4


@pytest.mark.parametrize(
    "barrier", [{"lower_barrier": 91.0, "upper_barrier": np.nan}, {"lower_barrier": np.nan, "upper_barrier": 104.0}]
)
def test_the_trinomial_puts_a_single_barrier_on_a_node(barrier):
    rows = frame(exercise="european", knock="out", rebate=1.0, dividend_yield=0.0, **barrier)
    found = batch_price(rows, scheme="trinomial", steps=20_000)["price"]
    assert found[0] == pytest.approx(peers.european_barrier(rows)[0], abs=2e-3)


@pytest.mark.parametrize(("name", "scheme", "steps", "finest", "printed"), tables.STUDIES[:4])
def test_slopes(name, scheme, steps, finest, printed):
    study = convergence(steps=steps, scheme=scheme, reference_steps=finest, **tables.EXAMPLES[name])
    assert study.slope == pytest.approx(printed, abs=0.02 if scheme == "binomial" else 0.15)


@pytest.mark.parametrize(
    ("scheme", "terms"),
    [
        ("binomial", PUT | {"spot": 10, "strike": 10, "sigma": 0.5}),
        ("trinomial", PUT | {"lower_barrier": 99, "upper_barrier": 101}),
    ],
)
def test_too_few_steps_names_a_count_that_works(scheme, terms):
    with pytest.raises(InputError, match="steps would do") as caught:
        price(**terms, scheme=scheme, steps=20)
    enough = int(re.search(r"([\d,]+) steps would do", str(caught.value))[1].replace(",", ""))
    assert price(**terms, scheme=scheme, steps=enough) > 0
    with pytest.raises(InputError, match="too few"):
        price(**terms, scheme=scheme, steps=enough - 1)


@pytest.mark.parametrize(
    ("scheme", "terms", "named"),
    [
        ("trinomial", {"dividends": "0.5:1"}, "cash dividends"),
        ("trinomial", {"exercise": "bermudan", "exercise_times": "0.5"}, "Bermudan"),
        ("trinomial", {"knock": "in", "lower_barrier": 90}, "knock-ins"),
        ("trinomial", {"greeks": True}, "greeks"),
        ("binomial", {"lower_barrier": 90}, "barriers"),
        ("binomial", {"model": "two_regime", "sigma_above": 0.3, "switch_level": 90}, "discontinuous"),
    ],
)
def test_what_does_not_fit_is_refused_by_name(scheme, terms, named):
    with pytest.raises(InputError, match=named):
        batch_price(frame(), scheme=scheme, steps=100, **terms)


def test_the_binomial_refuses_too_few_steps_to_forget_its_first_move():
    with pytest.raises(InputError, match="too few for the binomial") as refusal:
        price(**PUT, scheme="binomial", steps=500)
    assert int(re.search(r"([\d,]+) steps would do", str(refusal.value))[1].replace(",", "")) > 30_000
