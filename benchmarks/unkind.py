"""The jobs that only the trees can do, on books as unkind as real ones."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.timing import medians
from gpu_tree import Diffusion, Market, batch_price, calibrate, scenarios
from gpu_tree._cli import books as made_up
from tests.support import PUT, surface_named

ON_ONE_CORE = {"backend": "numba", "threads": 1}
# Like one that is fitted to a chain: a sharp first day, and noise after it.
NOISY_CARRY = (
    "0.0027:0.29;0.011:-0.029;0.0137:-0.004;0.0164:0.018;0.022:0.004;0.033:0.011;0.06:0;0.1:0.002;0.5:0;2.4:-0.002"
)


def _jobs():
    chain, puts, market = made_up.chain(), books.monthly_puts(), made_up.CHAIN_MARKET
    jumping = Diffusion(lambda s: 0.05 * s, lambda s: np.where(s < 90, 0.35, 0.2) * s, jumps=[90])
    daily = {"exercise": "european", "lower_barrier": 65, "barrier_times": list(np.arange(1, 253) / 252)}
    dividends = [(0.1 + quarter / 4, 0.5) for quarter in range(8)]
    fitted = market | {"model": made_up.fitted_surface(), "dividend_yield": NOISY_CARRY}
    return {
        "the chain": (chain, market),
        "the chain on a noisy carry": (chain, market | {"dividend_yield": NOISY_CARRY}),
        "the chain on a fitted surface": (chain.drop(columns="sigma"), fitted),
        "puts on a smooth surface": (puts, {"model": surface_named("steep")}),
        "barriers with dividends": (puts, {"sigma": 0.25, "upper_barrier": 120, "dividends": dividends}),
        "two barriers and a jump": (puts, {"model": jumping, "lower_barrier": 60, "upper_barrier": 140}),
        "barriers watched daily": (pd.DataFrame(PUT | {"strike": np.linspace(70, 130, 64)}), daily),
        "spots of one put, with greeks": (
            pd.DataFrame(PUT | {"spot": np.linspace(50, 150, 5000)}),
            {"dividends": dividends, "greeks": True},
        ),
        "unrelated Americans on the tree": (made_up.unrelated(10_000), {"closed_form": False}),
    }


def costs():
    warnings.simplefilter("ignore")
    for name, (rows, terms) in _jobs().items():
        (seconds,) = medians(partial(batch_price, rows, **terms, **ON_ONE_CORE), repeats=3)
        yield f"{name}: microseconds a row", 1e6 * seconds / len(rows)

    random, listed = np.random.default_rng(1), made_up.many_underlyings(40)
    held = listed.assign(underlying=listed["spot"].rank(method="dense").astype(str)).sample(400, random_state=0)
    moves = pd.MultiIndex.from_product(
        [range(250), held["underlying"].unique()], names=["scenario", "underlying"]
    ).to_frame(index=False)
    moves = moves.assign(spot_move=random.normal(0, 0.02, len(moves)), sigma_move=random.normal(0, 0.01, len(moves)))
    (seconds,) = medians(partial(scenarios, held, moves=moves, market=Market(), **ON_ONE_CORE), repeats=1)
    yield "an account under 250 days of moves: microseconds a price", 1e6 * seconds / (250 * len(held))

    chain = made_up.chain()
    middle = batch_price(chain.assign(sigma=made_up.smile(chain)), **made_up.CHAIN_MARKET)["price"]
    quotes = chain.drop(columns="sigma").assign(bid=(0.995 * middle - 0.01).clip(0), ask=1.005 * middle + 0.01)
    for model in ("implied_surface", "local_volatility"):
        (seconds,) = medians(partial(calibrate, quotes, model, **made_up.CHAIN_MARKET, **ON_ONE_CORE), repeats=1)
        yield f"fitting {model} to the chain: seconds", seconds
