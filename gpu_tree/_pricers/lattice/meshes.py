"""Rows that differ only in amounts of cash, such as the strikes of one maturity, share a lattice. It is then a *mesh*.

Its nodes, steps and weights are found once, and a CPU rolls the rows back side by side.
"""

import dataclasses
from typing import Any

import numpy as np

from gpu_tree._backends.dispatch import by_load, deal
from gpu_tree._backends.placement import Backend
from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.lattice.chunks import Grouped, settings_for
from gpu_tree._pricers.lattice.costs import cpu_seconds
from gpu_tree._pricers.lattice.driver import backend_for
from gpu_tree._pricers.lattice.groups import group_starts
from gpu_tree._pricers.lattice.run.refining import refine
from gpu_tree._pricers.packing.records import GREEKS_OPEN, OPEN, PRICED, ROUGH_GREEKS, Packed
from gpu_tree._pricers.rewriting.simplifying import FOLLOWS_PATH, Simplified
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Tolerance, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.sharing import differing_in
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, BARRIER_TERMS, CONTRACT_TERMS, VANILLA

# Fewer strikes than this are as quick on lattices of their own. So are rows with more spots than this to share one
# with, where nothing changes with time.
FEWEST_STRIKES, MOST_SPOTS = 6, 6
# There, a strike that comes at this many maturities is rolled once for those of a band, up to so many.
FEWEST_MATURITIES, MOST_MATURITIES = 4, 16
# A mesh that needs more node updates than this for each strike leaves its last rows to lattices of their own.
MOST_WORK = 5e7
# An estimate: a row costs this share of a lattice of its own.
COST_SHARE = 0.15


def _labels(alike: Table) -> Ints:
    """Equal records have equal labels."""
    # Only the rows that differ from the one before need sorting, which is slow for whole records.
    words = alike.view(np.int64).reshape(len(alike), -1)
    changes = np.append(True, (words[1:] != words[:-1]).any(axis=1))
    labels: Ints = np.unique(alike[changes].view(f"V{alike.itemsize}"), return_inverse=True)[1]
    return labels[changes.cumsum() - 1]


def _into_meshes(book: Packed, chosen: Ints, bands: Ints, spanning: Mask) -> Grouped:
    """Rows that are `spanning` share a mesh with other maturities of their band."""
    alike = book.contracts.take(chosen)
    # A row has a strike or a contract, and 0 for the other.
    maturities, amounts = alike["maturity"].copy(), alike["strike"] + alike["contract"]
    alike["contract"] = book.stored.contracts["form"][alike["contract"]]
    alike["strike"] = np.where(spanning, bands, 0)[chosen]
    alike["maturity"][spanning[chosen]] = -1.0
    labels = _labels(alike)
    order = np.lexsort((maturities, labels))
    starts = group_starts(labels[order], maturities[order], MOST_MATURITIES)
    order = order[np.lexsort((amounts[order], np.repeat(starts[:-1], np.diff(starts))))]
    return Grouped(book, chosen[order], starts, amounts[order].view(np.int64))


def _priced(backend: Backend, grouped: Grouped, options: Options, halt: Ints) -> tuple[Table, Floats]:
    """A CPU rolls prices in the precision that `tol` allows, and greeks, which are differences, again in float64.

    Other back ends roll once. Every roll allows for as much rounding, so that all stop at the same lattice.
    """

    def rolled(options: Options, precision: str, prices: Table | None = None) -> tuple[Table, Floats]:
        rounding = ROUNDOFFS[options.row_precision]
        settings = settings_for(options, most_work=MOST_WORK, rounding=rounding, compensates=options.dtype != "float32")
        return refine(backend, grouped, settings, precision, halt, prices)

    precision = options.row_precision if backend.name == "numba" else options.general_precision
    if precision == "float64" or not options.greeks:
        results, greeks = rolled(options, precision)
        results["outcome"] = np.select(
            [results["outcome"] == PRICED, results["outcome"] == ROUGH_GREEKS], [PRICED, GREEKS_OPEN], OPEN
        )
        return results, greeks
    results, _ = rolled(dataclasses.replace(options, greeks=False), precision)
    again, greeks = rolled(options, "float64", results)
    results["outcome"] = np.where(
        results["outcome"] != PRICED, OPEN, np.where(again["outcome"] == PRICED, PRICED, GREEKS_OPEN)
    )
    return results, greeks


class Mesh:
    name = "mesh"

    def takes(self, book: Book, options: Options) -> Mask:
        if options.scheme != "adaptive" or not options.uses_row_pricers or len(book) < FEWEST_STRIKES:
            return NO_ROW
        shares = (compact(book.terms.payout) == VANILLA) | (
            book.stored.contracts["form"][compact(book.terms.contract)] > 0
        )
        taken: Mask = shares & (compact(book.market.model) != ESCROWED)
        return taken & with_only(book, (*BARRIER_TERMS, *ABSORBING_TERMS, *CONTRACT_TERMS))

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        by_form = book.with_stored(book.stored, contract=book.stored.contracts["form"][compact(book.terms.contract)])
        strikes, found = differing_in(by_form, "strike"), Prices.open(len(book), options)
        if book.structures.contracts:  # Copies of one contract are only one set of amounts.
            strikes = strikes // np.where(book.terms.contract > 0, differing_in(book), 1)
        if not np.count_nonzero(enough := strikes >= FEWEST_STRIKES):
            return found
        rows, flat = Simplified.of(book, options, tol, rescale=False), book.market.schedule == 0
        contracts, few_spots = rows.packed.contracts, differing_in(book, "spot") <= np.where(flat, MOST_SPOTS, strikes)
        chosen = np.flatnonzero(enough & few_spots & (rows.bands != FOLLOWS_PATH))
        if not len(chosen := chosen[contracts["spot"][chosen] != 0.0]):
            return found
        flat = flat & (book.terms.contract == 0)
        spanning = flat & (differing_in(book, "maturity") >= FEWEST_MATURITIES) if flat.any() else flat
        meshes: Any = _into_meshes(rows.packed, chosen, rows.bands, spanning)

        def work(backend: Backend, starts: Ints, halt: Ints) -> None:
            some = meshes._replace(starts=starts)
            results, greeks = _priced(backend, some, options, halt)
            rows.results[some.rows()] = results
            if options.greeks:
                rows.greeks[some.rows()] = greeks.reshape(len(results), -1)

        sample = dataclasses.replace(rows.packed, contracts=contracts[meshes.order[meshes.starts[:-1]]])
        seconds = COST_SHARE * cpu_seconds(sample, len(chosen), options) if options.backend == "auto" else 0.0
        backend, cut = backend_for(options, len(chosen), seconds), by_load(lambda starts: starts - starts[0])
        found = rows.prices(options, deal(work, meshes.starts, cut, backend, options))
        found.declined.set(chosen[found.outcome[chosen] <= OPEN], "it did not settle on a mesh")
        return found
