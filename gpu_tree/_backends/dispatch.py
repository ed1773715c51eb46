"""Deal a plan's chunks out to the CPU's threads or to a GPU."""

import itertools
import queue
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.choice import NUMBA, Backend, Load, choose_backend
from gpu_tree._core.errors import BackendUnavailable, BackendWarning, warn
from gpu_tree._core.portable import Ints, Table
from gpu_tree._market.periods import period_holding
from gpu_tree._models import models_with
from gpu_tree._pricers.general.groups import Plan
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.paper.pricing import price_on_paper
from gpu_tree._pricers.records import Packed, Result
from gpu_tree._pricers.select import Selection
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import EUROPEAN

# Below this many rows a batch runs in the caller's thread, which is quicker to start but slower to interrupt.
FEW_ROWS = 3
CHUNKS_A_THREAD = 8
# For rows side by side, whose chunks each cost some Python.
RUNS_A_THREAD, FEWEST_IN_A_RUN = 3, 256
# While a GPU has one chunk, a second thread gets the next one ready.
GPU_THREADS = 2
# A chunk has room for about this many dates for each row that it could hold.
DATES_A_ROW = 8
PROGRESS_DELAY, WAKE_SECONDS = 1.0, 0.05
# Estimates for one core at the default `tol`, in seconds: a plain lattice, each of its dates, and a node's update.
LATTICE_SECONDS, DATE_SECONDS, UPDATE_SECONDS = 1.5e-5, 6e-6, 1e-9
# The same two for a row that goes side by side.
LANE_SECONDS, LANE_DATE_SECONDS = 2.5e-6, 2e-6
SAMPLED_FAMILIES = 256
_abandoned = ContextVar("abandoned", default=False)
# NumPy copies plain bytes several times faster than records.
_WHOLE_RESULT = f"V{Result.dtype.itemsize}"
# It cuts some starts into chunks, for a back end and a count of threads.
Cutter = Callable[[Ints, Backend, int], Iterator[Ints]]


def _dates_in_life(book: Packed, contracts: Table) -> Ints:
    return period_holding(book.dates, contracts["schedule"], contracts["maturity"]) - contracts["schedule"]


def cpu_seconds(book: Packed, families: int, options: Options) -> float:
    """A rough estimate. The book holds a row from each of a sample of the families."""
    if options.steps:
        return families * UPDATE_SECONDS * 20.0 * options.steps**1.5 / min(options.workers, families)
    sample = book.contracts
    seconds = LATTICE_SECONDS + DATE_SECONDS * _dates_in_life(book, sample)
    seconds *= np.where(models_with("geometric", sample["model"]), 1, 3)
    return float(families * seconds.mean() * max(1e-5 / options.tol, 1.0) * (1 + bool(options.greeks))) / min(
        options.workers, families
    )


def lane_seconds(book: Book, options: Options) -> float:
    """A rough estimate, for rows that go side by side. A closed form costs less than its copy to a GPU."""
    if len(book) <= FEWEST_IN_A_RUN:
        return 0.0
    sample = book.take(slice(None, None, len(book) // SAMPLED_FAMILIES + 1))
    schedule, geometric = sample.market.schedule, models_with("geometric", sample.market.model)
    dates = period_holding(book.structures.periods, schedule, sample.terms.maturity) - schedule
    seconds = (LANE_SECONDS + LANE_DATE_SECONDS * dates) * np.where(geometric, 1, 3)
    seconds *= ~(geometric & (sample.terms.exercise == EUROPEAN) & options.uses_formulas)
    return (
        float(len(book) * seconds.mean() * max(1e-5 / options.tol, 1.0) * (1 + bool(options.greeks))) / options.workers
    )


def price_chunk(
    packed: Packed, chosen: Selection, options: Options, backend: Backend, starts: Ints, halt: Ints
) -> None:
    """Fill in the results and greeks of a run of the plan's families."""
    plan, results, greeks = chosen.plan, chosen.results, chosen.greeks
    rows = slice(starts[0], starts[-1]) if plan.in_order else plan.order[starts[0] : starts[-1]]
    if options.scheme == "adaptive":
        own, found = backend.refine(packed, None if plan.in_order else plan.order, starts, options.settings(), halt)
        results.view(_WHOLE_RESULT)[rows] = own.view(_WHOLE_RESULT)
        if options.greeks:
            greeks[rows] = found.reshape(-1, greeks.shape[1])
    else:
        paper = (int(options.steps or 0), options.scheme == "binomial", partial(backend.sweep, halt))
        results[rows] = price_on_paper(packed.contracts[rows], packed.table, *paper, backend.budget())


def price_families(packed: Packed, chosen: Selection, options: Options) -> str:
    """Fill in the planned rows' results and greeks, and return the name of the back end."""
    plan = chosen.plan
    few = len(plan.order) < FEW_ROWS and options.steps is None and options.tol >= 1e-6 and not options.progress
    families, seconds = len(plan.starts) - 1, 0.0
    if options.backend == "auto" and families and not few:
        sample = packed.contracts[plan.order[plan.starts[: -1 : families // SAMPLED_FAMILIES + 1]]]
        seconds = cpu_seconds(Packed(sample, packed.dates, packed.table), families, options)
    backend = choose_backend(options, Load("general", families, seconds))
    if len(plan.order) == 0:
        return backend.name
    if few and not backend.on_gpu and not _abandoned.get():
        price_chunk(packed, chosen, options, backend, plan.starts, np.zeros(1, np.int64))
        return backend.name
    cut = by_family(partial(_load, packed, plan))
    return deal(partial(price_chunk, packed, chosen, options), plan.starts, cut, backend, options)


def by_family(load: Callable[[Ints], Ints]) -> Cutter:
    """`load` gives the work done up to each of some starts."""
    return lambda starts, backend, workers: _chunks(load(starts), starts, backend, workers)


def deal_rows(work: Callable[[Backend, slice, Ints], None], count: int, chosen: Backend, options: Options) -> str:
    """Like `deal`, for rows that go side by side."""
    if count <= FEWEST_IN_A_RUN and not (chosen.on_gpu or options.progress or _abandoned.get()):
        work(chosen, slice(0, count), np.zeros(1, np.int64))
        return chosen.name

    def cut(starts: Any, backend: Backend, workers: int) -> Iterator[Any]:
        runs = -(-(len(starts) - 1) // backend.run_rows)
        if workers > 1 and not backend.on_gpu:
            runs = max(runs, min(workers * RUNS_A_THREAD, (len(starts) - 1) // FEWEST_IN_A_RUN))
        ends = [(len(starts) - 1) * run // runs for run in range(runs + 1)]
        return (starts[begin : end + 1] for begin, end in itertools.pairwise(ends))

    every_row: Any = range(count + 1)
    return deal(
        lambda backend, starts, halt: work(backend, slice(starts[0], starts[-1]), halt), every_row, cut, chosen, options
    )


def deal(
    work: Callable[[Backend, Ints, Ints], None], starts: Ints, cut: Cutter, chosen: Backend, options: Options
) -> str:
    """Do the `work` on runs of families, and return the name of the back end that finished it.

    `starts` has each family's first row and the last one's end.
    """
    halt = np.zeros(1, np.int64)

    def attempt(backend: Backend, starts: Ints) -> int:
        try:
            work(backend, starts, halt)
            return int(starts[-1] - starts[0])
        except MemoryError:
            if len(starts) == 2 or not backend.on_gpu:
                raise
        # Outside the handler, whose traceback holds the device's memory.
        middle = len(starts) // 2
        return attempt(backend, starts[: middle + 1]) + attempt(backend, starts[middle:])

    def run(
        backend: Backend, runs: list[Ints], advance: Callable[[int], object]
    ) -> tuple[list[Ints], BaseException | None]:
        """Returns the runs of families that a failing GPU left undone, and its error."""
        workers = GPU_THREADS if backend.on_gpu else options.workers
        pool, failure = ThreadPoolExecutor(workers, thread_name_prefix="gpu_tree"), None
        try:
            chunks = (chunk for starts in runs for chunk in cut(starts, backend, workers))
            tasks = {pool.submit(attempt, backend, starts): starts for starts in chunks}
            for task in _as_completed(pool, list(tasks)):
                if backend.on_gpu and isinstance(failure := task.exception(), Exception):
                    pool.shutdown(cancel_futures=True)
                    break
                advance(task.result())
                del tasks[task]
            return list(tasks.values()), failure
        except BaseException:
            halt[0] = 1
            raise
        finally:
            pool.shutdown(wait=False, cancel_futures=True)

    with progress_bar(int(starts[-1]), options.progress, "row") as advance:
        left, failure = run(chosen, [starts], advance)
        if failure is None:
            return chosen.name
        fault = f"The GPU failed ({type(failure).__name__}: {failure})."
        if options.backend != "auto":
            raise BackendUnavailable(f'{fault} backend="auto" would finish on the CPU.') from failure
        warn(f"{fault} The rest of the rows are priced by the numba back end.", BackendWarning)
        run(NUMBA, left, advance)
        return NUMBA.name


@contextmanager
def abandoned_at_exit() -> Iterator[None]:
    """Work on one of Dask's threads hears no Ctrl-C, and Python would wait for all of it before it exits."""
    token = _abandoned.set(True)
    try:
        yield
    finally:
        _abandoned.reset(token)


def _as_completed(pool: ThreadPoolExecutor, tasks: list[Future[int]]) -> Iterator[Future[int]]:
    """It wakes now and then, since under a signal handler such as that of Polars a plain wait never hears Ctrl-C."""
    done: queue.SimpleQueue[Future[int]] = queue.SimpleQueue()
    for task in tasks:
        task.add_done_callback(done.put)
    left = len(tasks)
    while left:
        with suppress(queue.Empty):
            yield done.get(timeout=WAKE_SECONDS)
            left -= 1
        if _abandoned.get():
            pool.submit(int)  # This raises once Python has begun to exit.


def _load(book: Packed, plan: Plan, starts: Ints) -> Ints:
    load = starts - starts[0]
    if len(book.dates) > 1:
        dates = _dates_in_life(book, book.contracts[["schedule", "maturity"]][plan.order[starts[:-1]]])
        load = load + np.append(0, np.cumsum(dates)) // DATES_A_ROW
    return load


def _chunks(load: Ints, starts: Ints, backend: Backend, workers: int) -> Iterator[Ints]:
    """Runs of whole families. Several threads of the CPU get several each, so that none waits long at the end."""
    size = backend.chunk_rows
    if workers > 1 and not backend.on_gpu:
        size = min(size, -(-load[-1] // (workers * CHUNKS_A_THREAD)))
    begin = 0
    while begin < len(starts) - 1:
        end = max(int(load.searchsorted(load[begin] + size, "right")) - 1, begin + 1)
        yield starts[begin : end + 1]
        begin = end


@contextmanager
def progress_bar(total: int | None, wanted: bool | None, unit: str) -> Iterator[Callable[[int], object]]:
    if wanted is False or (wanted is None and not (sys.stderr and sys.stderr.isatty())):
        yield int
        return
    from tqdm import tqdm

    with tqdm(total=total, unit=unit, unit_scale=True, delay=0 if wanted else PROGRESS_DELAY, leave=False) as bar:
        yield bar.update
