"""What the desks' conventions cost, and how well a smoothed trading calendar keeps the promise."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.quantlib import ours
from benchmarks.timing import medians
from gpu_tree import AccuracyWarning, batch_price
from gpu_tree._cli import books as made_up
from tests import mixed
from tests.reference_solver.sessions import trading_clock

THURSDAY = "2026-03-12"
XNYS = {"trading_calendar": "XNYS", "valuation_date": THURSDAY}


def at_closes(years):
    closes = trading_clock(THURSDAY, 3.5)[0][1::2][1:]
    return closes[np.abs(closes - np.asarray(years)[:, None]).argmin(axis=1)]


def books():
    """A chain and unrelated Americans with every date at a close, and the latter with maturities on any day."""
    times, amounts = zip(*made_up.DIVIDENDS, strict=True)
    chain = made_up.chain().assign(**made_up.CHAIN_MARKET | {"dividends": mixed.text(at_closes(times), amounts)})
    unrelated = made_up.unrelated(5000)
    return {
        "chain": chain.assign(maturity=at_closes(chain["maturity"])),
        "unrelated": unrelated.assign(maturity=at_closes(unrelated["maturity"])),
        "unrelated, any day": unrelated,
    }


def costs():
    chain, unrelated, any_day = books().values()
    normal = unrelated.assign(model="bachelier", sigma=unrelated["sigma"] * unrelated["spot"], dividend_yield=0.0)
    pairs = {
        "chain, locked out for a day": (chain, partial(ours, chain, first_exercise=1 / 365)),
        "chain, escrowed": (chain, partial(ours, chain, dividend_model="escrowed")),
        "unrelated, bachelier": (unrelated, partial(ours, normal)),
        "chain, on a calendar": (chain, partial(ours, chain, **XNYS)),
        "unrelated, on a calendar": (unrelated, partial(ours, unrelated, **XNYS)),
        "unrelated, any day, on a calendar": (any_day, partial(ours, any_day, **XNYS)),
    }
    for name, (rows, job) in pairs.items():
        plain, seconds = medians(partial(ours, rows), job, repeats=3)
        yield f"{name}: times the plain book", seconds / plain


def calendar_errors():
    """Against the general lattice on the whole schedule, with 30,000 steps."""
    for name, rows in books().items():
        rows = rows.sample(1000, random_state=2033)
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            out, expected = batch_price(rows, **XNYS), batch_price(rows, steps=30_000, **XNYS)["price"]
        misses = (out["price"] - expected).abs() / (1e-5 * pd.concat([rows["spot"], expected], axis=1).max(axis=1))
        yield f"{name}, on a calendar: price, percent within the tolerance", 100 * (misses <= 1).mean()
        yield f"{name}, on a calendar: price, worst in tolerances", misses.max()
