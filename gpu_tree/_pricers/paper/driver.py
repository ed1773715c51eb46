"""The paper's two schemes as a pricer. The host builds each row's lattice, and a back end takes its steps."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.dispatch import by_load, deal
from gpu_tree._backends.placement import Backend, GpuPart, Load
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._pricers.lattice.roll.along_nodes import sweep_simd
from gpu_tree._pricers.lattice.roll.arrays import sweep_arrays
from gpu_tree._pricers.lattice.run.work import seconds_for_steps
from gpu_tree._pricers.paper.pricing import price_on_paper
from gpu_tree._pricers.rewriting.simplifying import Simplified
from gpu_tree._pricers.routing.gpu_samples import AGREEMENT, SPOT, differs, sample_book
from gpu_tree._pricers.routing.options import DTYPES, Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Tolerance, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, GAME_TERMS

# Their widths reach every size of a GPU's block.
CHECKED_STEPS = (12, 25, 50, 100, 200, 600)


def take_steps(backend: Any, dtype: str, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
    with backend.device():
        if backend.name == "numba":
            sweep_simd(lattices, work, binomial, halt)
        elif backend.name == "cuda":
            from gpu_tree._pricers.lattice.run.launches import sweep_built

            sweep_built(backend.kernels, dtype, halt, lattices, work, binomial)
        else:
            sweep_arrays(backend.xp, lattices, work, binomial, halt)


def disagreement(dtype: str, gpu: Backend) -> str | None:
    book, halt = sample_book(), np.zeros(1, np.int64)
    book.contracts[["absorb_lower", "absorb_upper"]] = (0.01 * SPOT, 10.0 * SPOT)  # These allow so few steps.
    for steps in CHECKED_STEPS:
        sweeps = (partial(take_steps, backend, dtype, halt) for backend in (gpu, NUMBA))
        found, expected = (
            price_on_paper(book.contracts[[1]], book.table, steps, True, sweep, NUMBA.budget())["price"]
            for sweep in sweeps
        )
        if wrong := differs(f"the binomial scheme at {steps} steps", found, expected, AGREEMENT[dtype] * SPOT):
            return wrong
    return None


PAPER_ON_GPU = {dtype: GpuPart(f"paper_{dtype}", partial(disagreement, dtype)) for dtype in DTYPES}


class Paper:
    name = "paper"

    def takes(self, book: Book, options: Options) -> Mask:
        return (
            NO_ROW
            if options.scheme == "adaptive"
            else with_only(book, ("lower_barrier", "upper_barrier", "rebate", *ABSORBING_TERMS, *GAME_TERMS))
        )

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        rows, count, dtype = Simplified.of(book, options, tol), len(book), options.general_precision
        steps, binomial = int(options.steps or 0), options.scheme == "binomial"

        def work(backend: Backend, starts: Ints, halt: Ints) -> None:
            own, sweep = slice(starts[0], starts[-1]), partial(take_steps, backend, dtype, halt)
            contracts = rows.packed.contracts[own]
            rows.results[own] = price_on_paper(contracts, rows.packed.table, steps, binomial, sweep, backend.budget())

        chosen = choose_backend(options, Load(PAPER_ON_GPU[dtype], "general", count, seconds_for_steps(count, options)))
        cut = by_load(lambda starts: starts - starts[0])
        return rows.prices(options, deal(work, np.arange(count + 1), cut, chosen, options))
