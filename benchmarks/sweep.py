"""Where the time goes, and the inner sweep against the core's limit for fused multiply-adds."""

import time
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from benchmarks import books
from benchmarks.timing import medians
from gpu_tree import batch_price
from gpu_tree._batch import backends
from gpu_tree._engine import host
from gpu_tree._engine.stages import lay_out, longest, read, start_sweep, tables_of
from gpu_tree._lanes import LANES
from gpu_tree._lattice.storage import BAND, VALUE, part, working_words
from gpu_tree._lattice.walk import next_run
from gpu_tree._portable import tail
from gpu_tree._readout.convergence import next_resolution
from gpu_tree._sweep.simd import advance
from gpu_tree._team import load, store
from tests import peers

MULTIPLY_ADDS_AN_UPDATE = 3
CHAINS = 10
STAGES = ("timetable and grids", "nodes, events and weights", "steps", "reading")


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
    """A fixed amount of work that shares nothing, to show what a second core is worth on this machine."""
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(lambda _: multiply_adds(np.full(64, 0.5), 10_000_000), range(16)))


@intrinsic
def cycles(_context):
    def emit(_context, builder, _signature, _args):
        return builder.call(
            builder.module.declare_intrinsic("llvm.readcyclecounter", (), ir.FunctionType(ir.IntType(64), [])), []
        )

    return numba.int64(), emit


@numba.njit(_nrt=False, error_model="numpy")
def clocked_refine(chunk, memory, spent, counting):
    """The numba back end's loop, with a clock on each stage. If `counting`, the last place of `spent` gets the
    updates of nodes that are not exercised, which is fewer than the sweep really makes."""
    work, tables = tail(memory, 0), tables_of(chunk)
    for f in range(len(chunk.families)):
        c, family, lattice, resolution = longest(chunk, f), chunk.families[f], chunk.lattices[f], 3
        start = cycles()
        lay_out(chunk, f)
        spent[0] += cycles() - start
        while chunk.demand[f] > 0:
            start = cycles()
            lattice.saved, chunk.demand[f] = working_words(chunk.demand[f]), 0
            start_sweep(c, family, lattice, resolution, 0)
            while next_run(c, family, tables, lattice, work, work) > 0:
                middle = cycles()
                for _ in range(lattice.pending if counting else 1):
                    advance(lattice, work, 1 if counting else lattice.pending, False)
                    for i in range(lattice.nodes * counting):
                        spent[4] += part(lattice, work, VALUE)[i] != 0.0 or part(lattice, work, BAND)[i] < 0.0
                spent[1] += middle - start
                start = cycles()
                spent[2] += start - middle
            for r in range(family.first_row, family.first_row + family.rows):
                read(chunk, work, r)
            spent[3] += cycles() - start
            resolution = next_resolution(resolution)


def profile(rows, **market):
    """Seconds in each of STAGES and in all, and the count of node updates."""
    memory, spent, inside = host.aligned_zeros(1 << 22), np.zeros((2, 5), np.int64), []

    def run(counting):
        def refine(chunk, _halt):
            start = time.perf_counter()
            clocked_refine(chunk, memory, spent[int(counting)], counting)
            inside.append(time.perf_counter() - start)

        with mock.patch.object(backends, "refine_with_numba", refine):
            start = time.perf_counter()
            batch_price(rows, backend="numba", threads=1, **market)
            return time.perf_counter() - start

    run(True)
    inside.clear()
    repeats = 5
    whole = sum(run(False) for _ in range(repeats)) / repeats
    return spent[0, :4] / spent[0, :4].sum() * sum(inside) / repeats, whole, spent[1, 4]


def sweeps():
    rounds = 2_000_000
    limit = rounds * CHAINS * LANES / medians(lambda: multiply_adds(np.full(64, 0.5), rounds), repeats=30)[0]
    yield "multiply-add limit, billions a second", limit / 1e9
    jobs = {
        "chain": (books.chain(), books.MARKET | {"rate": books.FLAT_RATE}),
        "unrelated": (peers.listed_contracts(10_000, seed=2026), {}),
        "GBM surface": (books.surface(), {}),
    }
    for name, (rows, market) in jobs.items():
        seconds, whole, updates = profile(rows, **market)
        for stage, taken in zip(
            ("checking, planning and the frame", *STAGES), (whole - seconds.sum(), *seconds), strict=True
        ):
            yield f"{name}: percent in {stage}", 100 * taken / whole
        rate = updates / seconds[STAGES.index("steps")]
        yield f"{name}: billion updates a second", rate / 1e9
        yield f"{name}: percent of the multiply-add limit", 100 * MULTIPLY_ADDS_AN_UPDATE * rate / limit
