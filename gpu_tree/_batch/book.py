"""Price checked contracts: plan them, deal the chunks out to threads or a GPU, and gather the results."""

import sys
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from gpu_tree._batch.backends import Backend, choose_backend
from gpu_tree._engine.options import Options
from gpu_tree._engine.path import price_paths
from gpu_tree._engine.plan import FOLLOWS_PATH, Plan, classify, make_chunk, make_plan, restore_units
from gpu_tree._engine.rounds import blank_quotes
from gpu_tree._models import MODELS
from gpu_tree._portable import Floats, Ints, Table
from gpu_tree._records import OPEN, Book, Greeks, Quote, Scale

# Below this many rows a batch runs in the caller's thread, which is quicker to start but slower to interrupt.
FEW_ROWS = 8
PATHS_A_CALL = 256
CHUNKS_A_THREAD = 8
PROGRESS_DELAY = 1.0  # seconds


@dataclass
class Results:
    price: Floats
    error: Floats
    outcome: Ints
    greeks: dict[str, Floats]
    backend: str


def price_book(book: Book, options: Options) -> Results:
    """Price every row. The book's contracts are rewritten in their simplest form."""
    contracts, count, adaptive = book.contracts, len(book.contracts), options.scheme == "adaptive"
    scales, bands = np.empty(count, Scale.dtype), np.empty(count, np.int64)
    classify(contracts, book.table, float(options.tol), adaptive, scales, bands)
    quotes = blank_quotes(count)
    greeks = np.zeros(count * options.greeks, Greeks.dtype)
    still = (bands == FOLLOWS_PATH).nonzero()[0]
    for begin in range(0, len(still), PATHS_A_CALL):
        price_paths(
            contracts, book.table, book.events, still[begin : begin + PATHS_A_CALL], float(options.tol), quotes, greeks
        )
    # A row that needs a lattice after all has no band, and so shares with none.
    bands[still] += still
    plan = make_plan(contracts, bands, (quotes["outcome"] == OPEN).nonzero()[0], adaptive)
    backend = choose_backend(options, len(plan.starts) - 1)
    _price_families(book, plan, options, backend, quotes, greeks)
    restore_units(contracts, scales, quotes)
    error = quotes["error"].copy() if adaptive else np.full(count, np.nan)
    found = _finish_greeks(contracts, greeks, scales["unit"], quotes["price"]) if options.greeks else {}
    return Results(quotes["price"].copy(), error, quotes["outcome"], found, backend.name)


def _price_families(book: Book, plan: Plan, options: Options, backend: Backend, quotes: Table, greeks: Table) -> None:
    settings, halt = options.settings(), np.zeros(1, np.int64)

    def price_chunk(starts: Ints) -> int:
        chunk = make_chunk(book.contracts, book.events, book.table, None if plan.in_order else plan.order, starts)
        try:
            with backend.rounds(chunk, settings, halt) as rounds:
                rounds.price(options.greeks)
                rows = plan.order[starts[0] : starts[-1]]
                quotes.put(rows, rounds.fetch("quotes", Quote.dtype))
                if options.greeks:
                    greeks.put(rows, rounds.fetch("greeks", Greeks.dtype))
                return len(rows)
        except MemoryError:
            if len(starts) == 2 or not backend.on_gpu:
                raise
        # Outside the handler, whose traceback holds the device's memory.
        rounds = None  # type: ignore[assignment]
        middle = len(starts) // 2
        return price_chunk(starts[: middle + 1]) + price_chunk(starts[middle:])

    if len(plan.order) == 0:
        return
    if len(plan.order) < FEW_ROWS and options.steps is None and options.tol >= 1e-6 and not options.progress:
        price_chunk(plan.starts)
        return
    workers = 1 if backend.on_gpu else options.workers
    pool = ThreadPoolExecutor(workers, thread_name_prefix="gpu_tree")
    try:
        with _progress(len(plan.order), options.progress) as advance:
            tasks = [pool.submit(price_chunk, starts) for starts in _chunks(plan, backend.chunk_rows, workers)]
            for task in as_completed(tasks):
                advance(task.result())
    finally:
        halt[0] = 1
        pool.shutdown(wait=False, cancel_futures=True)


def _chunks(plan: Plan, most_rows: int, workers: int) -> Iterator[Ints]:
    """Runs of whole families. Several threads get several each, so that none waits long at the end."""
    size = most_rows if workers == 1 else min(most_rows, -(-len(plan.order) // (workers * CHUNKS_A_THREAD)))
    begin = 0
    while begin < len(plan.starts) - 1:
        end = max(int(plan.starts.searchsorted(plan.starts[begin] + size, "right")) - 1, begin + 1)
        yield plan.starts[begin : end + 1]
        begin = end


@contextmanager
def _progress(rows: int, wanted: bool | None) -> Iterator[Callable[[int], object]]:
    if wanted is False or (wanted is None and not (sys.stderr and sys.stderr.isatty())):
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=rows, unit="row", unit_scale=True, delay=0 if wanted else PROGRESS_DELAY, leave=False) as bar:
        yield bar.update


def _finish_greeks(contracts: Table, greeks: Table, units: Floats, price: Floats) -> dict[str, Floats]:
    has_sigma, linear = np.array([(model.has_sigma, model.linear_drift) for model in MODELS])[contracts["model"]].T
    levels = ("lower_barrier", "upper_barrier", "absorb_lower", "absorb_upper", "penalty")
    # These are convex in the spot, so a gamma below 0 is noise. A dividend that can exceed the spot bends a put.
    convex = linear & np.all([np.isinf(contracts[name]) for name in levels], axis=0)
    convex &= (contracts["events"] == 0) | (contracts["side"] > 0) | (greeks["gamma"] * contracts["spot"] > -1e-4)
    blank = np.where(np.isnan(price), np.nan, 1.0)
    return {
        "delta": greeks["delta"] * blank,
        "gamma": np.where(convex, np.maximum(greeks["gamma"], 0.0), greeks["gamma"]) / units * blank,
        "theta": greeks["theta"] * units * blank,
        "vega": np.where(has_sigma, greeks["vega"], np.nan) * units * blank,
        "rho": greeks["rho"] * units * blank,
    }
