"""`gpu-tree compile`: run a little of every kind of work, so that no later process has to compile."""

import argparse
import multiprocessing
import signal
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.implied import implied_volatility
from gpu_tree._api.market.market import calibrate
from gpu_tree._api.pricing import batch_price
from gpu_tree._api.risk import risk
from gpu_tree._api.scenarios import scenarios
from gpu_tree._api.solving import solve
from gpu_tree._backends.cuda.device import open_device
from gpu_tree._core.caches import Caches
from gpu_tree._core.errors import InputError, MissingExtra, NoDevice
from gpu_tree._market.diffusion import Diffusion
from gpu_tree._pricers.routing.on_gpu import MODULES
from gpu_tree._pricers.routing.options import Options

PUT: dict[str, Any] = {"spot": 100.0, "maturity": 0.5, "rate": 0.05, "sigma": 0.2, "option_type": "put"}
ON_CPU: dict[str, Any] = {"backend": "numba", "progress": False}


def _puts(**columns: Any) -> pd.DataFrame:
    return pd.DataFrame({"strike": np.linspace(85.0, 115.0, 8), **PUT, **columns})


def _price(*books: pd.DataFrame, **more: Any) -> None:
    """In each precision. One row, a few and many can reach a kernel as different kinds of array."""
    for book in books:
        for tol in (1e-5, 5e-7):
            for rows in (book[:1], book):
                batch_price(rows, **ON_CPU | more, tol=tol, greeks="scheme" not in more)


def _invert(*books: pd.DataFrame) -> None:
    for book in books:
        quotes = book.drop(columns="sigma").assign(market_price=batch_price(book, **ON_CPU)["price"])
        for rows in (quotes[:1], quotes):
            implied_volatility(rows, **ON_CPU, greeks=True)


def _fit() -> None:
    quotes = pd.concat([_puts(option_type=side, maturity=time) for side in ("call", "put") for time in (0.25, 0.5)])
    quotes = quotes.drop(columns="sigma").assign(
        market_price=batch_price(quotes, dividends="0.3:1", **ON_CPU)["price"].to_numpy()
    )
    for model in ("implied_surface", "local_volatility", "cev"):
        calibrate(quotes, model, dividends="0.3:1", **ON_CPU)


def _analyse() -> None:
    book = _puts(dividends="0.3:1", quantity=1.0)
    risk(book, **ON_CPU)
    scenarios(book, spot_move=np.linspace(-0.1, 0.1, 11), days=[0, 1], **ON_CPU)
    for scheme in ("adaptive", "trinomial", "binomial"):
        solve(**PUT, strike=100.0, absorb_lower=50.0, absorb_upper=200.0, scheme=scheme, steps=400)


def _kinds_of_work() -> dict[str, Callable[[], object]]:
    """The slowest come first, and those that need others' code come last."""
    normal, barriers = _puts(model="bachelier", sigma=20.0), _puts(upper_barrier=130.0, exercise="european")
    formulas = (_puts(exercise="european"), barriers, normal.assign(exercise="european"))
    paying, own = _puts(dividends="0.3:1"), Diffusion(lambda s: 0.05 * s, lambda s: 0.2 * s)
    general = (paying.assign(upper_barrier=130.0), _puts(sigma=0.0), _puts(sigma=None, model=own))
    return {
        "the general lattice": partial(_price, *(book[:1] for book in general)),
        "meshes": partial(_price, general[0], general[2]),
        "the plain lattice": partial(_price, paying, paying.assign(dividend_model="escrowed"), normal),
        "the integral equation": partial(_price, _puts()),
        "formulas": partial(_price, *formulas, general[1]),
        "trading calendars": partial(
            _price,
            _puts(expiry="2027-03-19", valuation_date="2026-12-18").drop(columns="maturity"),
            trading_calendar="XNYS",
        ),
        "the paper's schemes": partial(_price, _puts(), scheme="trinomial", steps=400),
        "the numpy back end": lambda: [
            batch_price(rows, backend="numpy", tol=1e-3) for rows in (general[0][:1], general[0])
        ],
        "implied volatilities": partial(_invert, *formulas, paying),
        "fits": _fit,
        "risk, scenarios and solutions": _analyse,
    }


def _compile(name: str) -> str:
    warnings.simplefilter("ignore")
    start = time.perf_counter()
    try:
        _kinds_of_work()[name]()
    except MissingExtra:
        return f"{name}: left out, since its extra is not installed"
    return f"{name}: {time.perf_counter() - start:.1f} s"


def _compile_for_the_gpu() -> str:
    start = time.perf_counter()
    try:
        device = open_device(None)
    except NoDevice:
        return "the GPU's kernels: left out, since there is no GPU"
    device.compile(list(MODULES.values()))
    return f"the GPU's kernels: {time.perf_counter() - start:.1f} s"


def run_compile(args: argparse.Namespace) -> None:
    if (folder := Caches(run_compile).cache_path) is None:
        raise InputError("No folder for the compiled code can be written. Set NUMBA_CACHE_DIR to one that can.")
    # Numba compiles on one thread at a time, so each kind has a process.
    kinds = list(_kinds_of_work())
    workers = min(Options(threads=args.processes).workers, len(kinds) + 1)
    with multiprocessing.get_context("spawn").Pool(workers, signal.signal, (signal.SIGINT, signal.SIG_IGN)) as pool:
        for_the_gpu = pool.apply_async(_compile_for_the_gpu)
        for line in pool.imap_unordered(_compile, kinds):
            print(line, flush=True)
        print(for_the_gpu.get())
    print(f"The compiled code is in {folder}, and in a folder like it for each other part of the package.")
