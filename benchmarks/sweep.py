"""Where the time goes in the real pricing loop, and what a second core is worth on this machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numba
import numpy as np

from benchmarks import books
from gpu_tree import batch_price
from gpu_tree._backends import host
from gpu_tree._core.portable import tail
from gpu_tree._core.team import load, store
from tests import peers

STAGES = {"time grid and ranges": "lay_out_families", "sweeping and reading": "refine_families"}
REPEATS = 5


@numba.njit(nogil=True)
def multiply_adds(memory, rounds):
    """Enough independent chains to keep both of a core's units busy."""
    x = tail(memory, 0)
    a, b, c, d, e = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4)
    f, g, h, i, j, k = load(x, 5), load(x, 6), load(x, 7), load(x, 8), load(x, 9), load(x, 10)
    for _ in range(rounds):
        a, b, c, d, e = a * k + k, b * k + k, c * k + k, d * k + k, e * k + k
        f, g, h, i, j = f * k + k, g * k + k, h * k + k, i * k + k, j * k + k
    store(x, 32, a + b + c + d + e + f + g + h + i + j)


def busy(threads):
    """A fixed amount of work that shares nothing."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: multiply_adds(np.full(64, 0.5), 10_000_000), range(16)))


def profile(rows, **market):
    """Each stage's share of the time, from a clock around the package's own compiled calls."""
    spent = dict.fromkeys(STAGES, 0.0)

    def clocked(stage):
        function = getattr(host, STAGES[stage])

        def run(*arguments):
            start = time.perf_counter()
            result = function(*arguments)
            spent[stage] += time.perf_counter() - start
            return result

        return run

    batch_price(rows, backend="numba", threads=1, **market)
    with mock.patch.multiple(host, **{name: clocked(stage) for stage, name in STAGES.items()}):
        start = time.perf_counter()
        for _ in range(REPEATS):
            batch_price(rows, backend="numba", threads=1, **market)
        whole = time.perf_counter() - start
    assert all(spent.values()), "A stage did not run, so these shares would mislead."
    spent["checking, planning and the frame"] = whole - sum(spent.values())
    return {stage: seconds / whole for stage, seconds in spent.items()}


def sweeps():
    jobs = {
        "chain": (books.chain(), books.MARKET | {"rate": books.FLAT_RATE}),
        "unrelated": (peers.listed_contracts(10_000, seed=2026), {}),
        "GBM surface": (books.surface(), {}),
    }
    for name, (rows, market) in jobs.items():
        for stage, share in profile(rows, **market).items():
            yield f"{name}: percent in {stage}", 100 * share
