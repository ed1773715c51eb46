"""Deal chunks of work out to the CPU's threads or to a GPU."""

import itertools
import queue
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from typing import Any

import numpy as np

from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.placement import Backend, Load, Placement
from gpu_tree._core.errors import BackendUnavailable, BackendWarning, warn
from gpu_tree._core.portable import Ints

CHUNKS_A_THREAD = 8
# For rows side by side, whose chunks each cost some Python.
RUNS_A_THREAD, FEWEST_IN_A_RUN = 3, 256
# While a GPU has one chunk, a second thread gets the next one ready.
GPU_THREADS = 2
PROGRESS_DELAY, WAKE_SECONDS = 1.0, 0.05
_abandoned = ContextVar("abandoned", default=False)
# It cuts some starts into chunks, for a back end and a count of threads.
Cutter = Callable[[Ints, Backend, int], Iterator[Ints]]


def may_stay_on_this_thread(backend: Backend, placement: Placement) -> bool:
    """The caller's thread is quicker to start, but slower to interrupt. So it suits only a little work."""
    return not (backend.on_gpu or placement.progress or _abandoned.get())


def by_load(load: Callable[[Ints], Ints]) -> Cutter:
    """`load` gives the work done up to each of some starts."""
    return lambda starts, backend, workers: _chunks(load(starts), starts, backend, workers)


def deal_rows(work: Callable[[Backend, slice, Ints], None], load: Load, chosen: Backend, placement: Placement) -> str:
    """Like `deal`, for rows that go side by side."""
    count = load.items
    if count <= FEWEST_IN_A_RUN and may_stay_on_this_thread(chosen, placement):
        work(chosen, slice(0, count), np.zeros(1, np.int64))
        return chosen.name

    def cut(starts: Any, backend: Backend, workers: int) -> Iterator[Any]:
        runs = -(-(len(starts) - 1) // backend.run_rows)
        if workers > 1 and not backend.on_gpu:
            runs = max(runs, min(workers * RUNS_A_THREAD, (len(starts) - 1) // FEWEST_IN_A_RUN))
        ends = [(len(starts) - 1) * run // runs for run in range(runs + 1)]
        return (starts[begin : end + 1] for begin, end in itertools.pairwise(ends))

    every_row: Any = range(count + 1)
    return (deal_brief_work if load.brief else deal)(
        lambda backend, starts, halt: work(backend, slice(starts[0], starts[-1]), halt),
        every_row,
        cut,
        chosen,
        placement,
    )


def deal(
    work: Callable[[Backend, Ints, Ints], None], starts: Ints, cut: Cutter, chosen: Backend, placement: Placement
) -> str:
    """Do the `work` on runs of groups, and return the name of the back end that finished it.

    `starts` has each group's first row and the last one's end.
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
        """Returns the runs of groups that a failing GPU left undone, and its error."""
        workers = GPU_THREADS if backend.on_gpu else placement.workers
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

    with progress_bar(int(starts[-1]), placement.progress, "row") as advance:
        left, failure = run(chosen, [starts], advance)
        if failure is None:
            return chosen.name
        fault = f"The GPU failed ({type(failure).__name__}: {failure})."
        if placement.backend != "auto":
            raise BackendUnavailable(f'{fault} backend="auto" would finish on the CPU.') from failure
        warn(f"{fault} The rest of the rows are priced by the numba back end.", BackendWarning)
        run(NUMBA, left, advance)
        return NUMBA.name


def deal_brief_work(
    work: Callable[[Backend, Ints, Ints], None], starts: Ints, cut: Cutter, chosen: Backend, placement: Placement
) -> str:
    """Like `deal`, for work that comes back to Python often enough to hear Ctrl-C. One thread is then the caller's."""
    if placement.workers > 1 or not may_stay_on_this_thread(chosen, placement):
        return deal(work, starts, cut, chosen, placement)
    with progress_bar(int(starts[-1]), placement.progress, "row") as advance:
        for chunk in cut(starts, chosen, 1):
            work(chosen, chunk, np.zeros(1, np.int64))
            advance(int(chunk[-1] - chunk[0]))
    return chosen.name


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


def _chunks(load: Ints, starts: Ints, backend: Backend, workers: int) -> Iterator[Ints]:
    """Runs of whole groups. Several threads of the CPU get several each, so that none waits long at the end."""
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
