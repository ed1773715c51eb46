"""Settle a run of groups on any back end."""

from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._pricers.lattice.chunks import Grouped, make_chunk
from gpu_tree._pricers.lattice.run.host import ACROSS_ROWS, ALONG_NODES, refine_with_numba
from gpu_tree._pricers.lattice.run.rounds import ArrayRounds
from gpu_tree._pricers.packing.records import Result

MOST_ARRAY_WORDS = 1 << 25
# More sets of amounts than this would crowd each other out of the processor's cache.
MOST_SIDE_BY_SIDE = 256


def refine(
    backend: Any, grouped: Grouped, settings: Table, precision: str, halt: Ints, prices: Table | None = None
) -> tuple[Table, Floats]:
    """The results and the greeks. Given the `prices`, only the rows that settled are rolled.

    A CPU rolls a mesh's rows side by side. Elsewhere each has a lattice of its own, which is laid out as the mesh is.
    """
    with backend.device():
        if backend.name == "cuda":
            from gpu_tree._pricers.lattice.run.launches import KernelRounds

            chunk: Any = make_chunk(grouped, settings, zeros=backend.kernels.zeros)
            KernelRounds(backend.kernels, precision, chunk, backend.budget(), halt).refine()
            greeks = backend.to_host(chunk.greeks) if settings["quantities"][0] > 1 else np.zeros(0)
            return backend.to_host(chunk.results).view(Result.dtype), greeks
        across = backend.name == "numba" and grouped.amounts is not None
        chunk = make_chunk(grouped, settings, MOST_SIDE_BY_SIDE if across else 1)
        if backend.name == "numba":
            refine_with_numba(chunk, ACROSS_ROWS[precision] if across else ALONG_NODES, prices, halt)
        else:
            ArrayRounds(backend.xp, chunk, min(backend.budget(), MOST_ARRAY_WORDS), halt).refine()
        return chunk.results, chunk.greeks
