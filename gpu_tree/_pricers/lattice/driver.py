"""The general lattice as a pricer: group the rows by lattice, and deal the groups out."""

import dataclasses
from functools import partial

import numpy as np

from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.dispatch import by_load, deal, may_stay_on_this_thread
from gpu_tree._backends.placement import Backend, Load
from gpu_tree._core.columns import is_shared
from gpu_tree._core.portable import Ints, Mask
from gpu_tree._pricers.lattice.chunks import Grouped, settings_for
from gpu_tree._pricers.lattice.costs import SAMPLED_GROUPS, cpu_seconds, work_up_to
from gpu_tree._pricers.lattice.groups import Plan, make_plan
from gpu_tree._pricers.lattice.run.check import GENERAL_ON_GPU
from gpu_tree._pricers.lattice.run.refining import refine
from gpu_tree._pricers.packing.records import Result
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._pricers.rewriting.simplifying import FOLLOWS_PATH, Simplified
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Tolerance, tol_of, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, BARRIER_TERMS, CONTRACT_TERMS, GAME_TERMS

# From this many rows, a book's records no longer fit the processor's cache.
LARGE_BOOK = 1 << 17
# Fewer rows than this are soon done.
FEW_ROWS = 3
# NumPy copies plain bytes several times faster than records.
_WHOLE_RESULT = f"V{Result.dtype.itemsize}"


class General:
    name = "general"

    def takes(self, book: Book, options: Options) -> Mask:
        return (
            with_only(book, (*BARRIER_TERMS, *ABSORBING_TERMS, *GAME_TERMS, *CONTRACT_TERMS))
            if options.scheme == "adaptive"
            else NO_ROW
        )

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        if len(book) >= LARGE_BOOK and _shares_nothing(book):
            return _price_in_runs(book, options, tol)
        rows = Simplified.of(book, options, tol)
        return rows.prices(options, _price_groups(rows, _plan_of(rows, share=True), options))


def _shares_nothing(book: Book) -> bool:
    """A quick test that no two rows can share a lattice. It may miss such a book, but never names another."""
    if len(book.structures.periods) > 1 or is_shared(book.market.sigma):
        return False
    sigmas = np.sort(book.market.sigma)
    return not (sigmas[1:] == sigmas[:-1]).any()


def _plan_of(rows: Simplified, share: bool) -> Plan:
    # A row that seemed to follow one path has no band, and so shares with none.
    still = np.flatnonzero(rows.bands == FOLLOWS_PATH)
    rows.bands[still] += still
    return make_plan(rows.packed.contracts, rows.bands, np.arange(len(rows.bands)), share)


def _price_chunk(rows: Simplified, plan: Plan, options: Options, backend: Backend, starts: Ints, halt: Ints) -> None:
    """Fill in the results and greeks of a run of the plan's groups."""
    grouped = Grouped(rows.packed, None if plan.in_order else plan.order, starts)
    own, (results, greeks) = (
        grouped.rows(),
        refine(backend, grouped, settings_for(options), options.general_precision, halt),
    )
    rows.results.view(_WHOLE_RESULT)[own] = results.view(_WHOLE_RESULT)
    if options.greeks:
        rows.greeks[own] = greeks.reshape(-1, rows.greeks.shape[1])


def backend_for(options: Options, groups: int, seconds: float) -> Backend:
    return choose_backend(options, Load(GENERAL_ON_GPU[options.general_precision], "general", groups, seconds))


def _price_groups(rows: Simplified, plan: Plan, options: Options) -> str:
    """Returns the name of the back end."""
    packed, groups, seconds = rows.packed, len(plan.starts) - 1, 0.0
    few = len(plan.order) < FEW_ROWS and options.steps is None and options.tol >= 1e-6 and not options.progress
    if options.backend == "auto" and not few:
        sample = packed.contracts[plan.order[plan.starts[: -1 : groups // SAMPLED_GROUPS + 1]]]
        seconds = cpu_seconds(dataclasses.replace(packed, contracts=sample), groups, options)
    backend, work = backend_for(options, groups, seconds), partial(_price_chunk, rows, plan, options)
    if few and may_stay_on_this_thread(backend, options):
        work(backend, plan.starts, np.zeros(1, np.int64))
        return backend.name
    return deal(work, plan.starts, by_load(partial(work_up_to, packed, plan)), backend, options)


def _price_in_runs(book: Book, options: Options, tol: Tolerance) -> Prices:
    """Each run of rows is packed where it is priced, so its records stay in the cache and never fill the memory."""
    count, whole = len(book), Prices.open(len(book), options)

    def price_run(backend: Backend, starts: Ints, halt: Ints) -> None:
        run = slice(starts[0], starts[-1])
        rows = Simplified.of(book.take(run), options, tol_of(tol, run))
        plan = _plan_of(rows, share=False)
        _price_chunk(rows, plan, options, backend, plan.starts, halt)
        whole.fill(run, rows.prices(options, backend.name))

    sample = pack(book.take(slice(None, None, count // SAMPLED_GROUPS + 1)), options.tol)
    backend = backend_for(options, count, cpu_seconds(sample, count, options))
    whole.backend = deal(price_run, np.arange(count + 1), by_load(lambda starts: starts - starts[0]), backend, options)
    return whole
