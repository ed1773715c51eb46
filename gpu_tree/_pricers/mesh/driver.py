"""The mesh as a pricer."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.dispatch import by_load, deal_brief_work
from gpu_tree._backends.placement import Backend, GpuPart, Load
from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._market.periods import SAME_TIME, period_holding
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.costs import cpu_seconds
from gpu_tree._pricers.general.host import lay_out_groups
from gpu_tree._pricers.gpu_samples import AGREEMENT, SPOT, differs, sample_book
from gpu_tree._pricers.mesh.grouping import grouped, with_layouts
from gpu_tree._pricers.mesh.refining import refine
from gpu_tree._pricers.options import DTYPES, Options
from gpu_tree._pricers.pricer import NO_ROW, Tolerance, with_only
from gpu_tree._pricers.prices import Prices
from gpu_tree._pricers.records import GREEKS_OPEN, OPEN, PRICED, Packed
from gpu_tree._pricers.sharing import differing_in
from gpu_tree._pricers.simplifying import FOLLOWS_PATH, Simplified
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, BARRIER_TERMS, VANILLA

# Fewer strikes than this are as quick on lattices of their own. So are rows with more spots than this to share one
# with, where nothing changes with time.
FEWEST_STRIKES, MOST_SPOTS = 6, 6
# There, a strike that comes at this many maturities is rolled once for those of a band.
FEWEST_MATURITIES = 4
# A mesh that needs more node updates than this for each strike leaves its last rows to the general lattice.
MOST_WORK = 5e7
# An estimate: a row costs this share of a lattice of its own.
COST_SHARE = 0.15
# Each round of a chunk costs some Python, so on the CPU a chunk has this many times the general lattice's rows.
ROWS_FOR_ONE = 4


def _priced(backend: Backend, book: Packed, starts: Ints, options: Options, halt: Ints) -> tuple[Table, Floats]:
    """Each group's last contract is the one that its mesh is laid out for, and is not priced.

    Prices are rolled in the precision that `tol` allows. Greeks are differences, and are rolled again in float64.
    """

    def rolled(options: Options, precision: str, prices: Table | None) -> Any:
        settings = options.settings()
        settings[["many_strikes", "most_work", "rounding"]] = (1, MOST_WORK, ROUNDOFFS[precision])
        chunk: Any = make_chunk(book, None, starts, settings)
        lay_out_groups(chunk)
        if prices is not None:
            chunk.results[["price", "error"]], chunk.readings["price_settled"] = prices[["price", "error"]], 1
            chunk.results["outcome"][prices["outcome"] != PRICED] = PRICED
        chunk.results["outcome"][starts[1:] - starts[0] - 1] = PRICED
        with backend.device():
            refine(backend, chunk, precision, halt)
        return chunk

    results = rolled(dataclasses.replace(options, greeks=False), options.row_precision, None).results
    outcome, greeks = np.where(results["outcome"] == PRICED, PRICED, OPEN), np.zeros(0)
    if options.greeks:
        again = rolled(options, "float64", results)
        outcome[(outcome == PRICED) & (again.results["outcome"] != PRICED)], greeks = GREEKS_OPEN, again.greeks
    results["outcome"] = outcome
    return results, greeks


def disagreement(precision: str, gpu: Backend) -> str | None:
    """On a CEV knock-in with a dividend, and on the knock-out."""
    book, starts = sample_book(), np.array([0, 4, 8])
    book.contracts = np.repeat(book.contracts[2:3], 8)
    book.contracts["strike"], book.contracts["knock_in"][4:] = SPOT * np.tile([0.9, 1.05, 1.2, 1.0], 2), 0
    options, priced = Options(tol=1e-3, dtype="float64" if precision == "float64" else "auto"), [0, 1, 2, 4, 5, 6]
    book.contracts["tol"] = options.tol
    found, expected = (_priced(one, book, starts, options, np.zeros(1, np.int64))[0]["price"] for one in (gpu, NUMBA))
    return differs("a mesh", found[priced], expected[priced], 0.1 * AGREEMENT[precision] * SPOT)


MESH_ON_GPU = {dtype: GpuPart(f"mesh_{dtype}", partial(disagreement, dtype), has_warps=True) for dtype in DTYPES}


class Mesh:
    name = "mesh"

    def takes(self, book: Book, options: Options) -> Mask:
        if options.scheme != "adaptive" or not options.uses_row_pricers or len(book) < FEWEST_STRIKES:
            return NO_ROW
        terms, market, periods = book.terms, book.market, book.structures.periods
        taken = (compact(terms.payout) == VANILLA) & (compact(market.model) != ESCROWED)
        taken = taken & with_only(book, (*BARRIER_TERMS, *ABSORBING_TERMS))
        if not np.count_nonzero(taken):
            return NO_ROW
        if len(periods) > 1:  # A dividend at maturity would move the payoff's kink.
            last = periods[period_holding(periods, market.schedule, terms.maturity - SAME_TIME)]
            taken = taken & ~((last["time"] < terms.maturity + SAME_TIME) & (last["cash"] + last["share"] > 0.0))
        return taken

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        strikes, found = differing_in(book, "strike"), Prices.open(len(book), options)
        if not np.count_nonzero(enough := strikes >= FEWEST_STRIKES):
            return found
        rows, flat = Simplified.of(book, options, tol, rescale=False), book.market.schedule == 0
        contracts, few_spots = rows.packed.contracts, differing_in(book, "spot") <= np.where(flat, MOST_SPOTS, strikes)
        chosen = np.flatnonzero(enough & few_spots & (rows.bands != FOLLOWS_PATH))
        if not len(chosen := chosen[contracts["spot"][chosen] != 0.0]):
            return found
        spanning = flat & (differing_in(book, "maturity") >= FEWEST_MATURITIES) if flat.any() else flat
        order, starts = grouped(contracts, chosen, rows.bands, spanning)
        listed, places = with_layouts(contracts, order, starts)
        packed, starts = Packed(listed, rows.packed.dates, rows.packed.table), starts + np.arange(len(starts))

        def work(backend: Backend, starts: Ints, halt: Ints) -> None:
            results, greeks = _priced(backend, packed, starts, options, halt)
            own = places[starts[0] : starts[-1]]
            rows.results[own[own >= 0]] = results[own >= 0]
            if options.greeks:
                rows.greeks[own[own >= 0]] = greeks.reshape(len(own), -1)[own >= 0]

        sample = Packed(listed[starts[:-1]], packed.dates, packed.table)
        seconds = COST_SHARE * cpu_seconds(sample, len(order), options) if options.backend == "auto" else 0.0
        backend = choose_backend(options, Load(MESH_ON_GPU[options.row_precision], "rows", len(order), seconds))
        cut = by_load(lambda starts: (starts - starts[0]) // (1 if backend.on_gpu else ROWS_FOR_ONE))
        found = rows.prices(options, deal_brief_work(work, starts, cut, backend, options))
        found.declined.set(chosen[found.outcome[chosen] <= OPEN], "it did not settle on a mesh")
        return found
