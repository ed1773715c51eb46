"""The general lattice on a GPU against the CPU, down the paths that real books take."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.placement import Backend, GpuPart
from gpu_tree._pricers.lattice.chunks import Grouped, settings_for
from gpu_tree._pricers.lattice.run.refining import refine
from gpu_tree._pricers.packing.records import Packed
from gpu_tree._pricers.routing.gpu_samples import AGREEMENT, GREEK_AGREEMENT, SPOT, differs, sample_book
from gpu_tree._pricers.routing.options import DTYPES, Options
from gpu_tree._products.kinds import EUROPEAN

# Spots this many deviations either side of the strike make lattices that need blocks of 64, 128 and 256 threads, and
# one that is too wide for their registers.
SPANS, SPANNED_SIGMA, SPANNED_SPOTS = (40, 90, 180, 400), 0.002, 9


def _spanning_book() -> Packed:
    """A group of spots for each span. Every node of a put that is deep in the money rests on its neighbours."""
    book = sample_book()
    book.contracts = np.repeat(book.contracts[:1], len(SPANS) * SPANNED_SPOTS)
    book.contracts[["sigma", "rate", "exercise"]] = (SPANNED_SIGMA, 0.001, EUROPEAN)
    deviations = np.outer(SPANS, np.linspace(-1.0, 1.0, SPANNED_SPOTS)).ravel()
    book.contracts["spot"] = book.contracts["strike"] * np.exp(SPANNED_SIGMA * deviations)
    return book


def _cases() -> list[tuple[dict[str, Any], Packed, Any, Any]]:
    """Each one's options, its book, its rows, and where each group starts among those."""
    book, spanning = sample_book(), _spanning_book()
    spanned = len(spanning.contracts)
    return [
        ({"steps": 3000}, book, [0], [0, 1]),  # Its widths reach every way in which one warp sweeps.
        ({"steps": 1}, spanning, range(spanned), range(0, spanned + 1, SPANNED_SPOTS)),
        ({"steps": 50}, book, [1, 2], [0, 1, 2]),
        ({"greeks": True}, book, [3, 0], [0, 2]),  # These share a lattice, which is refined for their greeks.
    ]


def disagreement(dtype: str, gpu: Backend) -> str | None:
    halt = np.zeros(1, np.int64)
    for given, book, rows, starts in _cases():
        given = {**given, "greeks": given.get("greeks", False) and dtype == "float64"}
        settings = settings_for(Options(backend="cuda", dtype=dtype, **given))
        job = (Grouped(book, np.array(rows), np.array(starts)), settings, dtype, halt)
        (results, greeks), (expected, expected_greeks) = refine(gpu, *job), refine(NUMBA, *job)
        wrong = differs(f"the lattice with {given}", results["price"], expected["price"], AGREEMENT[dtype] * SPOT)
        if given["greeks"] and not wrong:
            wrong = differs("its greeks", greeks, expected_greeks, GREEK_AGREEMENT * (1.0 + np.abs(expected_greeks)))
        if wrong:
            return wrong
    return None


GENERAL_ON_GPU = {dtype: GpuPart(f"general_{dtype}", partial(disagreement, dtype)) for dtype in DTYPES}
