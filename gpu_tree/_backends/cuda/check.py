"""A few lattices for each kernel, priced on the GPU and on the CPU."""

from functools import partial

import numpy as np

from gpu_tree._backends.cuda.backends import Cuda
from gpu_tree._backends.host import KEPT_WORDS, refine_with_numba
from gpu_tree._core.portable import Floats, Table
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._models import CEV
from gpu_tree._pricers.lattice.chunks import make_chunk
from gpu_tree._pricers.lattice.steps.simd import sweep_simd
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.paper.pricing import price_on_paper
from gpu_tree._pricers.records import BLANK_CONTRACT, Packed

# As shares of the spot.
AGREEMENT = {"float64": 1e-9, "float32": 1e-5}
SPOT = 100.0
# The first row's widths reach every way of sweeping a trinomial, and the binomial's the rest.
CASES = (
    ("adaptive", 3000, [0]),
    ("adaptive", 50, [1, 2]),
    *(("binomial", n, [1]) for n in (12, 25, 50, 100, 200, 600)),
)


def _book() -> Packed:
    contracts, dates = np.repeat(BLANK_CONTRACT, 3), np.repeat(BLANK_SCHEDULE, 3)
    put = {"spot": SPOT, "strike": 105, "maturity": 1, "rate": 0.05, "sigma": 0.2, "side": -1, "tol": 1e-5}
    contracts[list(put)] = tuple(put.values())
    contracts[["model", "parameter0", "parameter1"]][1:] = (CEV, -0.5, SPOT)
    contracts[["knock_in", "lower_barrier", "schedule"]][2] = (1, 90.0, 1)
    dates[["time", "rate", "event", "cash"]][1] = (0.2, 0.01, 1, 1.0)
    return Packed(contracts, dates, np.zeros(1))


def disagreement(gpu: Cuda) -> str | None:
    book, halt = _book(), np.zeros(1, np.int64)

    def on_cpu(lattices: Table, work: Floats, binomial: bool) -> None:
        sweep_simd(lattices, work, binomial, halt)

    for scheme, steps, rows in CASES:
        if scheme == "adaptive":
            job = (
                book,
                np.array(rows),
                np.arange(len(rows) + 1),
                Options(scheme, "cuda", steps=steps, dtype=gpu.dtype).settings(),
            )
            refine_with_numba(chunk := make_chunk(*job), halt)
            found, expected = gpu.refine(*job, halt)[0]["price"], np.asarray(chunk.results)["price"]
        else:
            found, expected = (
                price_on_paper(book.contracts[rows], book.table, steps, True, sweep, KEPT_WORDS)["price"]
                for sweep in (partial(gpu.sweep, halt), on_cpu)
            )
        if not (np.abs(found - expected) <= AGREEMENT[gpu.dtype] * SPOT).all():
            return f"the {scheme} scheme at {steps} steps gave {found}, and the CPU {expected}"
    return None
