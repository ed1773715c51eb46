"""Each back end's way to take some groups through ever finer lattices."""

from typing import Any

import numpy as np

from gpu_tree._backends.placement import Backend
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.host import refine_with_numba
from gpu_tree._pricers.general.rounds import ArrayRounds
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.records import Packed, Result

MOST_ARRAY_WORDS = 1 << 25


def refine(
    backend: Backend, book: Packed, order: Ints | None, starts: Ints, options: Options, halt: Ints
) -> tuple[Table, Floats]:
    """The results and the greeks. See `make_chunk`."""
    with backend.device():
        if backend.name == "cuda":
            return _with_kernels(backend, book, order, starts, options, halt)
        chunk = make_chunk(book, order, starts, options.settings())
        if backend.name == "numba":
            refine_with_numba(chunk, halt)
        else:
            ArrayRounds(backend.xp, chunk, min(backend.budget(), MOST_ARRAY_WORDS), halt).refine()
        return np.asarray(chunk.results), chunk.greeks


def _with_kernels(
    gpu: Any, book: Packed, order: Ints | None, starts: Ints, options: Options, halt: Ints
) -> tuple[Table, Floats]:
    from gpu_tree._pricers.general.launches import KernelRounds

    chunk = make_chunk(book, order, starts, options.settings(), gpu.kernels.zeros)
    KernelRounds(gpu.kernels, options.general_precision, chunk, gpu.budget(), halt).refine()
    return gpu.to_host(chunk.results).view(Result.dtype), gpu.to_host(chunk.greeks) if options.greeks else np.zeros(0)
