"""Which pricer takes which rows.

A closed form takes those that it can. Of the rest, the deterministic pricer takes those that it can, and a tree the
others.
"""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.columns import compact, is_shared
from gpu_tree._core.portable import Floats, Mask, Table
from gpu_tree._models import BLACK, CEV, CIR, GBM, LOCAL, MODELS, models_with
from gpu_tree._pricers.deterministic import price_paths
from gpu_tree._pricers.general.chunks import blank_results
from gpu_tree._pricers.general.groups import FOLLOWS_PATH, Plan, classify, make_plan
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.records import OPEN, Packed, Scale
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import EUROPEAN, LEVELS

PATHS_A_CALL = 256
_IN_LANES = np.isin(np.arange(len(MODELS)), (GBM, BLACK, CEV, CIR, LOCAL))
_EVERY_ROW, _NO_ROW = np.ones(1, bool), np.zeros(1, bool)


@dataclass
class Selection:
    """The results so far, in each row's own unit, and the plan for the rows that are left to the trees."""

    results: Table
    greeks: Floats
    scales: Table
    plan: Plan


def _lack(book: Book, names: tuple[str, ...]) -> Mask:
    """The rows with none of these levels or penalties."""
    lacking = _EVERY_ROW
    for name in names:
        limits = getattr(book.terms, name)
        if not (is_shared(limits) and abs(limits.item(0)) == np.inf):
            lacking = lacking & np.isinf(compact(limits))
    return lacking


def plain_rows(book: Book, options: Options) -> Mask:
    """The rows to offer to the pricers that take rows side by side, or one value for all. Those may decline some."""
    if not (len(book) and options.uses_lanes):
        return _NO_ROW
    return _IN_LANES[compact(book.market.model)] & _lack(book, (*LEVELS, "penalty"))


def plain_rows_of(book: Book, options: Options, model: int) -> Mask:
    """Likewise, of a model that has a formula of its own, or whose rows must first be restated."""
    own = compact(book.market.model) == model
    return own & _lack(book, (*LEVELS, "penalty")) if options.uses_lanes and own.any() else _NO_ROW


def single_barrier_rows(book: Book, options: Options) -> Mask:
    """Likewise, for the barriers' formula."""
    if not (len(book) and options.uses_formulas):
        return _NO_ROW
    single = _lack(book, ("lower_barrier",)) != _lack(book, ("upper_barrier",))
    if not single.any():
        return _NO_ROW
    terms, market = book.terms, book.market
    single = single & (terms.exercise == EUROPEAN) & (terms.dated == 0) & (market.schedule == 0)
    return single & models_with("geometric", market.model) & _lack(book, ("absorb_lower", "absorb_upper", "penalty"))


def shares_nothing(book: Book) -> bool:
    """A quick test that no two rows can share a lattice. It may miss such a book, but never names another."""
    if len(book.structures.periods) > 1 or is_shared(book.market.sigma):
        return False
    sigmas = np.sort(book.market.sigma)
    return not (sigmas[1:] == sigmas[:-1]).any()


def select(packed: Packed, options: Options, share: bool = True) -> Selection:
    """The records are rewritten in their simplest form. Unless they may `share`, no groups are looked for."""
    contracts, count, adaptive = packed.contracts, len(packed.contracts), options.scheme == "adaptive"
    scales, bands = np.empty(count, Scale.dtype), np.empty(count, np.int64)
    classify(contracts, packed.dates, packed.table, adaptive, scales, bands)
    results, greeks = blank_results(count), np.zeros((count, len(options.quantities) - 1))
    still = (bands == FOLLOWS_PATH).nonzero()[0]
    for begin in range(0, len(still), PATHS_A_CALL):
        price_paths(contracts, packed.dates, packed.table, still[begin : begin + PATHS_A_CALL], results, greeks)
    # A row that needs a lattice after all has no band, and so shares with none.
    bands[still] += still
    candidates = (results["outcome"] == OPEN).nonzero()[0] if len(still) else np.arange(count)
    return Selection(results, greeks, scales, make_plan(contracts, bands, candidates, adaptive and share))
