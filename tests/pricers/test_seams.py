"""A row's price and greeks are the same alone and among neighbours, which send it to other pricers."""

import os

import numpy as np
import pandas as pd
import pytest

from gpu_tree import batch_price
from gpu_tree._api.pricing import pricing_job
from gpu_tree._pricers.routing.route import PRICERS, price_book
from gpu_tree._products.terms import Terms
from tests import closed_forms, mixed, peers
from tests.support import assert_meets_tol, frame

GREEKS = ["delta", "gamma", "theta", "vega", "rho"]
# SEAM_SEEDS=22 runs twenty more.
SEEDS = range(int(os.environ.get("SEAM_SEEDS", 2)))
ROWS_A_SEED = 24


def draw(random):
    def sometimes(share):
        return random.random() < share

    row = {
        "spot": 100.0,
        "strike": random.choice([100.0, random.uniform(75, 130)]),
        "maturity": 0.0 if sometimes(0.08) else random.uniform(0.05, 2),
        "rate": random.choice([0.0, random.uniform(-0.02, 0), random.uniform(0.01, 0.08)], p=[0.3, 0.2, 0.5]),
        "dividend_yield": random.choice([0.0, random.uniform(-0.02, 0.05)]),
        "sigma": 0.0 if sometimes(0.08) else random.uniform(0.1, 0.6),
        "option_type": random.choice(["put", "call", "digital_put"], p=[0.5, 0.42, 0.08]),
        "exercise": random.choice(["american", "european"], p=[0.7, 0.3]),
        "dividends": f"{random.uniform(0.02, 1):.3f}:1" if sometimes(0.6) else None,
    }
    if sometimes(0.2):
        row |= {"model": "cev", "beta": -0.5, "reference_spot": 100.0}
    levels = [
        {},
        {"upper_barrier": random.uniform(105, 140)},
        {"lower_barrier": random.uniform(70, 95)},
        {"upper_barrier": random.choice([95.0, 100.0])},  # It has been hit.
        {"lower_barrier": 100 - random.uniform(0.5, 3), "upper_barrier": 100 + random.uniform(0.5, 3)},
        {"absorb_lower": random.choice([0.001, 60.0])},
    ]
    row |= levels[random.integers(len(levels))]
    if "lower_barrier" in row or "upper_barrier" in row:
        row |= {"knock": random.choice(["in", "out"]), "rebate": random.choice([0.0, 3.0])}
    return row


def with_neighbours(row, random):
    """Three books, in each of which the row comes first."""
    spots = np.linspace(70, 125, 50)
    spots[-1] = 0.0 if "absorb_lower" not in row else row["absorb_lower"]
    strikes, maturities = random.uniform(80, 120, 7), np.array([0.0, 0.6, 0.8, 1.1]) * row["maturity"]
    return {
        "spots": [row, *(row | {"spot": spot} for spot in spots)],
        "strikes": [row, *(row | {"strike": strike} for strike in strikes)],
        "maturities": [
            row | {"strike": strike, "maturity": maturity}
            for strike in (row["strike"], *strikes)
            for maturity in (row["maturity"], *maturities)
        ],
    }


@pytest.mark.filterwarnings("ignore::gpu_tree.AccuracyWarning")
@pytest.mark.parametrize("seed", SEEDS)
def test_a_row_alone_and_among_neighbours(seed):
    random, flagged = np.random.default_rng([44, seed]), 0
    for row in (draw(random) for _ in range(ROWS_A_SEED)):
        for kind, rows in with_neighbours(row, random).items():
            book = pd.DataFrame(rows)
            among = batch_price(book, greeks=True)
            assert among["price"].notna().all(), (kind, row)
            # The first, the last and one between, which for spots may be knocked, stuck or at 0.
            for place in {0, len(book) - 1, int(random.integers(len(book)))}:
                lone, found = batch_price(book.iloc[[place]], greeks=True), among.iloc[[place]]
                if (lone["status"] != "ok").any() or (found["status"] != "ok").any():
                    flagged += 1
                    continue
                allowed = mixed.tolerances(lone.assign(spot=lone["spot"].clip(lower=1)), lone)
                gaps = (found[allowed.columns] - lone[allowed.columns]).abs() / allowed
                # Each of the two may be off by its tolerance.
                assert (gaps <= 2).all(axis=None), (kind, rows[place], pd.concat([lone, found, gaps])[allowed.columns])
    assert flagged <= 3


LADDER = {"spot": np.arange(65.0, 115), "sigma": 0.25, "dividends": "0.5:1"}


def test_a_ladder_past_a_barrier_is_worth_its_rebate():
    out = batch_price(frame(**LADDER, upper_barrier=110, rebate=3), greeks=True)
    knocked = out[out["spot"] >= 110]
    assert (knocked["price"] == 3).all() and (knocked[GREEKS] == 0).all(axis=None)
    assert out.attrs["pricers"] == {"decided": 5, "general": 45}


def test_a_ladder_with_no_volatility_or_a_spot_of_0():
    """With no volatility the holder exercises now, or just after the dividend."""
    out = batch_price(frame(**LADDER | {"sigma": 0.0}))
    waited = 101 * np.exp(-0.05 * 0.5) - out["spot"]
    assert_meets_tol(out, np.maximum(np.maximum(100 - out["spot"], waited), 0))
    out = batch_price(frame(**LADDER | {"spot": np.append(0.0, LADDER["spot"])}))
    assert out["price"][0] == 100 and (out["status"] == "ok").all()


def test_gamma_between_two_close_barriers_on_a_mesh():
    """It will be knocked in at once, so it is the plain American."""
    plain = frame(strike=[100.0, 90, 95, 105, 110, 115], rate=0.02, sigma=0.3, dividend_yield=0.0)
    out = batch_price(plain.assign(lower_barrier=99, upper_barrier=101, knock="in"), greeks=True)
    down, middle, up = (peers.reference(plain.assign(spot=spot)) for spot in (99.5, 100.0, 100.5))
    np.testing.assert_allclose(out["gamma"], (down - 2 * middle + up) / 0.25, rtol=0.02)


def test_a_very_large_deviation_is_left_to_the_trees():
    rows = frame(strike=205.0, maturity=5.0, rate=0.001, dividend_yield=-0.03, sigma=2.6)
    assert_meets_tol(batch_price(rows), [203.97363])


@pytest.mark.parametrize(("sigma", "expected"), [(2.85, -157.06), (1.6, None)])
def test_rho_at_a_rate_of_0_and_a_yield_below_0(sigma, expected):
    rows = frame(maturity=2.0, rate=0.0, dividend_yield=-0.005, sigma=sigma)
    if expected is None:
        expected = (peers.qdfp(rows.assign(rate=2e-7)) - peers.qdfp(rows.assign(rate=1e-7))).item() / 1e-7
    assert batch_price(rows, greeks=True)["rho"][0] == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("model", [{}, {"model": "two_regime", "sigma_above": 0.2, "switch_level": 110}])
def test_rho_at_a_rate_of_0_with_a_level_out_of_reach(model):
    rows = frame(strike=130.0, rate=0.0)
    expected = closed_forms.black_scholes(rows)["rho"][0]
    assert batch_price(rows.assign(absorb_lower=0.001, **model), greeks=True)["rho"][0] == pytest.approx(
        expected, rel=0.005
    )


@pytest.mark.parametrize(
    ("terms", "barrier"),
    [
        ({"absorb_lower": 85.0}, {"lower_barrier": 85.0, "rebate": 15.0}),
        ({"absorb_upper": 115.0, "option_type": "call"}, {"upper_barrier": 115.0, "rebate": 15.0}),
    ],
)
def test_rho_at_a_rate_of_0_with_a_level_in_reach(terms, barrier):
    """The holder exercises only once the spot is absorbed: it is a European knock-out with that payoff as rebate."""
    rows = frame(rate=0.0, dividend_yield=0.0, **terms)
    european = rows.assign(**{"lower_barrier": 0.0, "knock": "out"} | barrier)
    expected = (peers.european_barrier(european.assign(rate=1e-6)) - peers.european_barrier(european)).item() / 1e-6
    assert batch_price(rows, greeks=True)["rho"][0] == pytest.approx(expected, rel=0.005)


def test_no_pricer_takes_a_term_that_it_does_not_know(monkeypatch):
    job = pricing_job()
    rows = frame(
        exercise=["european", "american"] * 6, maturity=[0.0] + [1.0] * 11, lower_barrier=[None] * 6 + [80] * 6
    )
    book = job.check(job.inputs(rows))
    monkeypatch.setattr(Terms, "DEFAULTS", Terms.DEFAULTS | {"new_term": 0.0})
    monkeypatch.setattr(Terms, "new_term", np.ones(len(book)), raising=False)
    assert not any(pricer.takes(book, job.options).any() for pricer in PRICERS)
    with pytest.raises(NotImplementedError, match="No pricer takes"):
        price_book(book, job.options)
