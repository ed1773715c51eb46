"""The general lattice on a GPU against the CPU, down the paths that real books take."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.placement import Backend, GpuPart
from gpu_tree._pricers.general.refining import refine
from gpu_tree._pricers.gpu_samples import AGREEMENT, GREEK_AGREEMENT, SPOT, differs, sample_book
from gpu_tree._pricers.options import DTYPES, Options

# Each case's options, its rows, and where each group starts among those. The first one's widths reach every way of
# sweeping. The last shares a lattice, and refines it until its greeks meet `tol`.
CASES: tuple[tuple[dict[str, Any], list[int], list[int]], ...] = (
    ({"steps": 3000}, [0], [0, 1]),
    ({"steps": 50}, [1, 2], [0, 1, 2]),
    ({"greeks": True}, [3, 0], [0, 2]),
)


def disagreement(dtype: str, gpu: Backend) -> str | None:
    book, halt = sample_book(), np.zeros(1, np.int64)
    for given, rows, starts in CASES:
        given = {**given, "greeks": given.get("greeks", False) and dtype == "float64"}
        job = (book, np.array(rows), np.array(starts), Options(backend="cuda", dtype=dtype, **given), halt)
        (results, greeks), (expected, expected_greeks) = refine(gpu, *job), refine(NUMBA, *job)
        wrong = differs(f"the lattice with {given}", results["price"], expected["price"], AGREEMENT[dtype] * SPOT)
        if given["greeks"] and not wrong:
            wrong = differs("its greeks", greeks, expected_greeks, GREEK_AGREEMENT * (1.0 + np.abs(expected_greeks)))
        if wrong:
            return wrong
    return None


GENERAL_ON_GPU = {dtype: GpuPart(f"general_{dtype}", partial(disagreement, dtype)) for dtype in DTYPES}
