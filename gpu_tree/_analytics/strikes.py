"""Find the strike at which each row has a given delta: scan a ladder of strikes, and close in on the one crossing."""

import dataclasses
from typing import Any

import numpy as np

from gpu_tree._analytics.status import OK
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.book import Book

REASONS = (
    OK,
    "no strike has that delta",
    "more than one strike has that delta",
    "no strike has that delta: it jumps past it",
    "the deltas could not be found",
    "the strike is found, but its greeks did not settle",
)
FOUND, NO_STRIKE, SEVERAL, JUMPS, UNPRICED, UNSETTLED = range(len(REASONS))
# Logarithms of the strike over the spot.
_RUNGS = np.geomspace(0.002, 6.0, 14)
LADDER = np.concatenate([-_RUNGS[::-1], [0.0], _RUNGS])
# Under Bachelier's model, a place times this is the strike's distance in deviations.
NORMAL_STRETCH = 2.0
MAX_PASSES = 60
# The search ends once the delta is this near, or the bracket this narrow.
SAME_DELTA, NARROWEST = 1e-9, 1e-9
# A tree's delta moves in small steps as its lattice changes. A miss of up to this is one of those.
LATTICE_STEP = 1e-3
ROWS_AT_ONCE = 1 << 13


class Deltas:
    def __init__(self, book: Book, wanted: Floats, options: Options) -> None:
        self.book, self.wanted, self.backend = book, wanted, options.backend
        self.deviations = book.deviations()
        self.options = dataclasses.replace(options, greeks=["delta"], progress=False)

    def strikes(self, rows: Ints, places: Floats) -> Floats:
        spot, normal = self.book.market.spot[rows], self.book.market.model[rows] == BACHELIER
        return np.where(normal, spot + NORMAL_STRETCH * places * self.deviations[rows], spot * np.exp(places))

    def prices(self, rows: Ints, places: Floats) -> Prices:
        found = price_book(self.book.take(rows).with_strikes(self.strikes(rows, places)), self.options)
        self.backend = found.backend if len(rows) else self.backend
        return found

    def gaps(self, rows: Ints, places: Floats) -> Floats:
        return self.prices(rows, places).greeks["delta"] - self.wanted[rows]


def _scan(deltas: Deltas, rows: Ints) -> tuple[Ints, Floats]:
    """Each row's outcome so far, and the places at both ends of its first crossing."""
    gaps = deltas.gaps(np.repeat(rows, len(LADDER)), np.tile(LADDER, len(rows))).reshape(-1, len(LADDER))
    crossing = ((gaps[:, 1:] > 0) != (gaps[:, :-1] > 0)) & ~np.isnan(gaps[:, 1:] + gaps[:, :-1])
    crossings, flat = crossing.sum(axis=1), (np.abs(gaps) <= SAME_DELTA).sum(axis=1) > 1
    unpriced = np.isnan(gaps).any(axis=1) & (crossings == 0)
    codes = np.select([flat | (crossings > 1), unpriced, crossings == 0], [SEVERAL, UNPRICED, NO_STRIKE], FOUND)
    ends = crossing.argmax(axis=1)[:, None] + np.arange(2)
    return codes, LADDER[ends]


def _close_in(deltas: Deltas, rows: Ints, places: Floats) -> tuple[Floats, Floats]:
    """Between each row's two places. Returns the best place that was tried, and the size of its gap."""
    from scipy.optimize.elementwise import find_root  # SciPy is slow to import.

    def gaps(places: Floats, rows: Any) -> Floats:
        return deltas.gaps(rows.astype(np.int64), places)

    tolerances = {"fatol": SAME_DELTA, "xatol": NARROWEST}
    found = find_root(gaps, tuple(places.T), args=(rows,), tolerances=tolerances, maxiter=MAX_PASSES)
    return np.where(np.isnan(found.x), places[:, 0], found.x), np.nan_to_num(np.abs(found.f_x), nan=np.inf)


def find_strikes(book: Book, wanted: Floats, options: Options) -> tuple[Floats, Ints, str]:
    """The strikes, each row's place in `REASONS`, and the back end."""
    deltas = Deltas(book, wanted, options)
    strikes, codes = np.full(len(book), np.nan), np.zeros(len(book), np.int64)
    for begin in range(0, len(book), ROWS_AT_ONCE):
        rows = np.arange(begin, min(begin + ROWS_AT_ONCE, len(book)))
        codes[rows], places = _scan(deltas, rows)
        if not (sought := codes[rows] == FOUND).any():
            continue
        with np.errstate(all="ignore"):
            best, miss = _close_in(deltas, rows[sought], places[sought])
        rows = rows[sought]
        codes[rows[deltas.prices(rows, best).outcome != PRICED]] = UNSETTLED
        codes[rows[miss > LATTICE_STEP]] = JUMPS
        strikes[rows] = np.where(miss > LATTICE_STEP, np.nan, deltas.strikes(rows, best))
    return strikes, codes, deltas.backend
