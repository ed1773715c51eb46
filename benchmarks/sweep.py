"""The inner sweep against the core's limit for fused multiply-adds."""

from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np

from benchmarks.timing import medians
from gpu_tree._api.pricing import pricing_job
from gpu_tree._solve.tree import Tree
from gpu_tree._sweep.lanes import LANES, load, multiply_add, store
from tests.support import PUT

MULTIPLY_ADDS_AN_UPDATE = 3
CHAINS = 10


@numba.njit(nogil=True)
def multiply_adds(x, rounds):
    """Enough independent chains to keep both of a core's units busy."""
    a, b, c, d, e = load(x, 0), load(x, 1), load(x, 2), load(x, 3), load(x, 4)
    f, g, h, i, j, k = load(x, 5), load(x, 6), load(x, 7), load(x, 8), load(x, 9), load(x, 10)
    for _ in range(rounds):
        a, b, c, d = multiply_add(a, k, k), multiply_add(b, k, k), multiply_add(c, k, k), multiply_add(d, k, k)
        e, f, g, h = multiply_add(e, k, k), multiply_add(f, k, k), multiply_add(g, k, k), multiply_add(h, k, k)
        i, j = multiply_add(i, k, k), multiply_add(j, k, k)
    store(x, 32, a + b + c + d + e + f + g + h + i + j)


def busy(threads):
    """A fixed amount of work that shares nothing, to show what a second core is worth on this machine."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: multiply_adds(np.full(64, 0.5), 10_000_000), range(16)))


def updates_a_second(exercise, resolution):
    """Every node of every step counts, also those that an American's sweep skips as exercised."""
    job = pricing_job(**PUT, exercise=exercise)
    tree = Tree(job.check(job.inputs(None)), job.options)
    tree.build(resolution)
    chosen = np.arange(1)

    def run():
        tree.rounds.prepare(chosen, chosen, 0)
        tree.rounds.sweep(chosen, chosen, 0)

    both, preparing = medians(run, lambda: tree.rounds.prepare(chosen, chosen, 0), repeats=60)
    return tree.width, tree.width * tree.lattice.steps / (both - preparing)


def sweeps():
    rounds = 2_000_000
    limit = rounds * CHAINS * LANES / medians(lambda: multiply_adds(np.full(64, 0.5), rounds), repeats=30)[0]
    yield "multiply-add limit, billions a second", limit / 1e9
    for exercise, resolution in (("american", 4), ("american", 24), ("european", 24)):
        nodes, rate = updates_a_second(exercise, resolution)
        yield f"sweep, {exercise}, {nodes} nodes: billion updates a second", rate / 1e9
        yield f"sweep, {exercise}, {nodes} nodes: percent of that limit", 100 * MULTIPLY_ADDS_AN_UPDATE * rate / limit
