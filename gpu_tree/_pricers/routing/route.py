"""Which pricer takes which rows: the first in `PRICERS` that can."""

import numpy as np

from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.placement import Load
from gpu_tree._core.portable import Floats
from gpu_tree._models import BACHELIER, ESCROWED
from gpu_tree._pricers.analytic.driver import BARRIER_FORMULA, BLACK_FORMULA, FORMULAS_ON_GPU, NORMAL_FORMULA
from gpu_tree._pricers.integral.driver import Integral
from gpu_tree._pricers.lattice.driver import General
from gpu_tree._pricers.lattice.meshes import Mesh
from gpu_tree._pricers.packing.records import OPEN
from gpu_tree._pricers.paper.driver import Paper
from gpu_tree._pricers.plain.driver import Plain
from gpu_tree._pricers.rewriting.calendars import has_calendar, price_on_calendar
from gpu_tree._pricers.rewriting.contracts import Contracts
from gpu_tree._pricers.rewriting.restating import Restating, clear_of_zero, net_of_escrow
from gpu_tree._pricers.rewriting.windows import Windows
from gpu_tree._pricers.routing.decided import Decided
from gpu_tree._pricers.routing.deterministic import Deterministic
from gpu_tree._pricers.routing.finish import finish
from gpu_tree._pricers.routing.ladders import Ladders
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Pricer, Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.row_pricer import RowPricer
from gpu_tree._pricers.routing.still_contracts import StillContracts
from gpu_tree._pricers.smile.driver import OnSurface
from gpu_tree._pricers.smile.greeks import DeskGreeks, SlidingSmiles
from gpu_tree._products.book import Book

# For calls, puts and digitals with no levels.
INTEGRAL, PLAIN = Integral(), Plain()
FAST_PRICERS: list[RowPricer] = [BLACK_FORMULA, INTEGRAL, PLAIN]
DECIDED, DETERMINISTIC, GENERAL = Decided(), Deterministic(), General()
CONTRACTS = Contracts([StillContracts(), Mesh(), GENERAL])
# These come first, so that no other pricer sees a row that has clauses, or whose outcome is known.
FIRST_PRICERS: list[Pricer] = [CONTRACTS, Windows([CONTRACTS]), DECIDED]
# Between them these take any other row.
LAST_PRICERS: list[Pricer] = [DETERMINISTIC, Paper(), Mesh(), GENERAL]

PRICERS: list[Pricer] = [
    BLACK_FORMULA,
    INTEGRAL,
    Ladders([DETERMINISTIC, GENERAL]),
    PLAIN,
    BARRIER_FORMULA,
    NORMAL_FORMULA,
    Restating(ESCROWED, net_of_escrow, FAST_PRICERS),
    Restating(BACHELIER, clear_of_zero, [Plain((BACHELIER,))]),
    *LAST_PRICERS,
]


def price_as_given(book: Book, options: Options, tol: Tolerance) -> Prices:
    """On each row's own model and sigma, which its greeks hold."""
    return finish(book, offer(book, options, tol, [*FIRST_PRICERS, *PRICERS]))


def _with_desk_greeks(book: Book, options: Options, tol: Tolerance) -> Prices:
    return offer(book, options, tol, [*DESK_GREEKS, *FIRST_PRICERS, *PRICERS])


DESK_GREEKS: list[Pricer] = [DeskGreeks(price_as_given), SlidingSmiles(price_as_given)]
ON_SURFACE = OnSurface(price_as_given, _with_desk_greeks)


def price_book(book: Book, options: Options, tol: Floats | None = None, pricers: list[Pricer] = PRICERS) -> Prices:
    """Price every row. `tol` gives each its own tolerance, in place of the options'."""

    def price(some: Book, options: Options, tol: Tolerance) -> Prices:
        smiling = [ON_SURFACE, *DESK_GREEKS] if some.structures.smiles or options.sticky != "local" else []
        return finish(some, offer(some, options, tol, [*smiling, *FIRST_PRICERS, *pricers]))

    if not len(book):
        found = Prices.open(0, options)
    elif has_calendar(book):
        found = price_on_calendar(book, options, np.full(len(book), options.tol if tol is None else tol), price)
    else:
        found = price(book, options, float(options.tol) if tol is None else tol)
    if pricers is PRICERS and np.count_nonzero(found.outcome == OPEN):
        raise NotImplementedError("No pricer takes some rows' terms. Please report this.")
    # A back end that was asked for by name is opened and named, even if no row needed it.
    found.backend = found.backend or choose_backend(options, Load(FORMULAS_ON_GPU)).name
    return found
