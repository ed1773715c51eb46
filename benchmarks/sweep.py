"""Where the time goes in the real pricing loop, and what a second core is worth on this machine."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numba
import numpy as np

from benchmarks import books
from gpu_tree import batch_price
from gpu_tree._cli import books as made_up
from gpu_tree._core.portable import tail
from gpu_tree._core.simd.team import load, store
from gpu_tree._pricers.plain import host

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


def share_in_lanes(rows, **market):
    """From a clock around the package's own compiled call."""
    spent, refine = [], host.refine_rows

    def clocked(*arguments):
        start = time.perf_counter()
        refine(*arguments)
        spent.append(time.perf_counter() - start)

    batch_price(rows, backend="numba", threads=1, **market)
    with mock.patch.object(host, "refine_rows", clocked):
        start = time.perf_counter()
        for _ in range(REPEATS):
            batch_price(rows, backend="numba", threads=1, **market)
        return sum(spent) / (time.perf_counter() - start)


def sweeps():
    jobs = {
        "chain": (made_up.chain(), made_up.CHAIN_MARKET),
        "unrelated": (made_up.unrelated(10_000), {"closed_form": False}),
        "GBM surface": (books.surface(), {"closed_form": False}),
    }
    for name, (rows, market) in jobs.items():
        yield f"{name}: percent in sweeping and reading", 100 * share_in_lanes(rows, **market)
