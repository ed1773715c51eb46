"""A book of every kind of row, and a walk of the market that a live book must follow."""

import numpy as np
import pandas as pd

import gpu_tree

START = pd.Timestamp("2026-03-02")
MARKET = {"rate": 0.04}
SKEW = gpu_tree.LocalVolatility([1.0], [50.0, 100.0, 200.0], [[0.35, 0.25, 0.2]])
ROOT = gpu_tree.Diffusion(lambda s: 0.04 * s, lambda s: 2.5 * np.sqrt(s))
PAID = "2026-03-12:1.5;2026-06-12:1.5"
KINDS = [
    {},
    {"exercise": "european"},
    {"dividends": PAID},
    {"dividends": PAID, "option_type": "call", "strike": 90.0},
    {"dividends": PAID, "dividend_model": "escrowed"},
    {"proportional_dividends": "2026-03-12:2%"},
    {"expiry": "2026-03-20", "dividends": PAID},
    {"option_type": "digital_call", "exercise": "european"},
    {"upper_barrier": 115.0, "rebate": 1.0},
    {"lower_barrier": 85.0, "knock": "in", "exercise": "european"},
    {"lower_barrier": 85.0, "barrier_times": "2026-03-10;2026-04-10;2026-05-11"},
    {"exercise": "bermudan", "exercise_times": "2026-03-12;2026-05-04"},
    {"first_exercise": "2026-03-16"},
    {"penalty": 3.0},
    {"model": "cev", "beta": -0.5},
    {"model": "cev", "beta": -0.5, "reference_spot": 100.0},
    {"model": "bachelier", "sigma": 20.0},
    {"model": SKEW, "sigma": np.nan},
    {"model": ROOT, "sigma": np.nan},
    {"option_type": "stock", "sigma": np.nan},
]
BOOK = pd.DataFrame(
    [
        {"spot": 100.0, "strike": 100.0, "expiry": "2026-07-17", "sigma": 0.25, "option_type": "put"} | kind
        for kind in KINDS
    ]
)
# Days, spot and a factor on sigma. It crosses both barriers and comes back, and passes an ex-date and an expiry.
WALK = [
    (0, 100.0, 1.0),
    (0, 100.1, 1.003),
    (1, 121.0, 0.7),
    (9, 99.0, 1.0),
    (10, 80.0, 1.9),
    (30, 103.0, 1.0),
    (30, 103.1, 1.0),
]


def ticks(seed):
    random = np.random.default_rng(seed)
    for days, spot, factor in WALK:
        sigma = BOOK["sigma"].to_numpy() * factor * random.uniform(0.998, 1.002, len(BOOK))
        yield {"days": days, "spot": spot, "sigma": sigma}


def book_at(days, spot, sigma):
    """Written out afresh, with its own valuation date."""
    today = START + pd.Timedelta(days=days)
    return BOOK.assign(
        spot=spot, sigma=sigma, valuation_date=today, expiry=pd.to_datetime(BOOK["expiry"]).clip(lower=today)
    )


def live_book(**options):
    return gpu_tree.LiveBook(BOOK, valuation_date=START, **MARKET, **options)


def assert_follows(live, tick, tol=1e-5):
    found, expected = live.price(**tick), gpu_tree.batch_price(book_at(**tick), **MARKET, tol=tol / 5, backend="numba")
    assert found["ok"].all()
    np.testing.assert_allclose(found["price"], expected["price"], rtol=0, atol=tol * tick["spot"])
