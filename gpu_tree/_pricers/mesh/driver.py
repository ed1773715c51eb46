"""The mesh as a pricer."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.choice import THREAD_SLOWNESS, choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.dispatch import by_load, deal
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
from gpu_tree._pricers.mesh.refining import refine
from gpu_tree._pricers.options import DTYPES, Options
from gpu_tree._pricers.pricer import NO_ROW, Tolerance, lack
from gpu_tree._pricers.prices import Prices
from gpu_tree._pricers.records import GREEKS_OPEN, OPEN, PRICED, Packed
from gpu_tree._pricers.row_pricer import SLOWEST_ROW
from gpu_tree._pricers.sharing import differing_in
from gpu_tree._pricers.simplifying import FOLLOWS_PATH, Simplified
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import VANILLA

# Fewer strikes than this are as quick on lattices of their own. So are rows with more spots and maturities than this
# to share one with, which they can where nothing changes with time.
FEWEST_STRIKES, MOST_OTHERS = 6, 6
# A mesh that needs more node updates than this for each strike leaves its last rows to the general lattice.
MOST_WORK = 5e7
# A mesh is laid out for a strike this share of the spot into the money.
JUST_IN_THE_MONEY = 1e-9
# An estimate: a row costs this share of a lattice of its own.
COST_SHARE = 0.15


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


def _grouped(contracts: Table, chosen: Ints) -> tuple[Ints, Ints]:
    """The chosen rows mesh by mesh, each in the order of its strikes, and where each mesh starts."""
    alike = contracts.take(chosen)
    strikes, alike["strike"] = alike["strike"].copy(), 0.0
    # Only the rows that differ from the one before need sorting, which is slow for whole records.
    words = alike.view(np.int64).reshape(len(alike), -1)
    changes = np.append(True, (words[1:] != words[:-1]).any(axis=1))
    labels = np.unique(alike[changes].view(f"V{alike.itemsize}"), return_inverse=True)[1][changes.cumsum() - 1]
    order = np.lexsort((strikes, labels))
    return chosen[order], np.append(np.flatnonzero(np.diff(labels[order], prepend=-1)), len(order))


def _with_layouts(contracts: Table, order: Ints, starts: Ints) -> tuple[Table, Ints]:
    """The contracts in order, with one more at the end of each group. Returns each one's row too, or -1."""
    rows = np.insert(order, starts[1:], -1)
    listed, added = contracts.take(np.insert(order, starts[1:], order[starts[:-1]])), rows < 0
    spots = listed["spot"][added]
    listed["strike"][added] = spots - listed["side"][added] * JUST_IN_THE_MONEY * np.abs(spots)
    return listed, rows


def disagreement(precision: str, gpu: Backend) -> str | None:
    book = sample_book()
    book.contracts[:] = book.contracts[2]  # A CEV knock-in, with a dividend.
    book.contracts["strike"] = SPOT * np.array([0.9, 1.05, 1.2, 1.0])
    options, starts = Options(tol=1e-3, dtype="float64" if precision == "float64" else "auto"), np.array([0, 4])
    book.contracts["tol"] = options.tol
    found, expected = (_priced(one, book, starts, options, np.zeros(1, np.int64))[0]["price"] for one in (gpu, NUMBA))
    return differs("a mesh", found[:-1], expected[:-1], 0.1 * AGREEMENT[precision] * SPOT)


MESH_ON_GPU = {dtype: GpuPart(f"mesh_{dtype}", partial(disagreement, dtype), has_warps=True) for dtype in DTYPES}


class Mesh:
    name = "mesh"

    def takes(self, book: Book, options: Options) -> Mask:
        if options.scheme != "adaptive" or not options.uses_row_pricers or len(book) < FEWEST_STRIKES:
            return NO_ROW
        terms, market, periods = book.terms, book.market, book.structures.periods
        taken = (compact(terms.payout) == VANILLA) & lack(book, ("penalty",)) & (compact(market.model) != ESCROWED)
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
        others = np.where(book.market.schedule > 0, differing_in(book, "spot"), differing_in(book, "spot", "maturity"))
        rows = Simplified.of(book, options, tol, rescale=False)
        contracts = rows.packed.contracts
        chosen = np.flatnonzero(
            enough & (others <= np.where(book.market.schedule > 0, strikes, MOST_OTHERS)) & (rows.bands != FOLLOWS_PATH)
        )
        if not len(chosen := chosen[contracts["spot"][chosen] != 0.0]):
            return found
        order, starts = _grouped(contracts, chosen)
        listed, places = _with_layouts(contracts, order, starts)
        packed, starts = Packed(listed, rows.packed.dates, rows.packed.table), starts + np.arange(len(starts))

        def work(backend: Backend, starts: Ints, halt: Ints) -> None:
            results, greeks = _priced(backend, packed, starts, options, halt)
            own = places[starts[0] : starts[-1]]
            rows.results[own[own >= 0]] = results[own >= 0]
            if options.greeks:
                rows.greeks[own[own >= 0]] = greeks.reshape(len(own), -1)[own >= 0]

        sample = Packed(listed[starts[:-1]], packed.dates, packed.table)
        seconds = COST_SHARE * cpu_seconds(sample, len(order), options) if options.backend == "auto" else 0.0
        serial = THREAD_SLOWNESS * SLOWEST_ROW * seconds * options.workers / len(order)
        backend = choose_backend(options, Load(MESH_ON_GPU[options.row_precision], "rows", len(order), seconds, serial))
        found = rows.prices(options, deal(work, starts, by_load(lambda starts: starts - starts[0]), backend, options))
        found.declined.set(chosen[found.outcome[chosen] <= OPEN], "it did not settle on a mesh")
        return found
