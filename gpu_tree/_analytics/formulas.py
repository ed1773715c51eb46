"""Implied volatilities of the rows that have a closed form."""

import numpy as np

from gpu_tree._backends.placement import Kernel, Load
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._models import ESCROWED, one_of
from gpu_tree._pricers.analytic.bachelier import invert_normal
from gpu_tree._pricers.analytic.driver import FORMULAS_ON_GPU, LOGNORMAL, NORMAL, running
from gpu_tree._pricers.analytic.inverse import invert_formula
from gpu_tree._pricers.packing.batch import flat_periods
from gpu_tree._pricers.rewriting.restating import net_of_escrow
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import with_no_levels
from gpu_tree._pricers.routing.quotes import SEARCHING
from gpu_tree._pricers.routing.row_pricer import in_batches, input_columns
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import EUROPEAN

IN_ESCROW = one_of(ESCROWED)


def _invert_all(book: Book, quotes: Floats, options: Options, kernel: Kernel) -> tuple[Floats, Ints, str]:
    """These kernels write the sigma in the place of the price."""
    sigma, outcome = np.empty(len(book)), np.empty(len(book), np.int64)
    columns, periods = input_columns(book, tol=float(options.tol), quote=quotes), flat_periods(book.structures.periods)
    load, outputs = Load(FORMULAS_ON_GPU, "rows", len(book)), {"outcome": outcome, "price": sigma}
    return sigma, outcome, in_batches(columns, periods, options, load, running(kernel), outputs)


def invert_formulas(book: Book, quotes: Floats, options: Options) -> tuple[Floats, Ints, str]:
    """Each row's sigma and its outcome, which is SEARCHING where no formula gives it, and the back end's name."""
    usable = options.uses_formulas and len(book)
    if usable and (lognormal := with_no_levels(book, LOGNORMAL)).all():
        return _invert_all(book, quotes, options, invert_formula)
    sigma, outcome, backend = np.full(len(book), np.nan), np.full(len(book), SEARCHING), options.backend
    if not usable:
        return sigma, outcome, backend
    escrowed, normal = with_no_levels(book, IN_ESCROW) & (book.terms.exercise == EUROPEAN), with_no_levels(book, NORMAL)
    for offered, kernel in ((lognormal, invert_formula), (escrowed, invert_formula), (normal, invert_normal)):
        if len(rows := np.flatnonzero(np.broadcast_to(offered, len(book)))):
            some = net_of_escrow(book.take(rows)).book if offered is escrowed else book.take(rows)
            sigma[rows], outcome[rows], backend = _invert_all(some, quotes[rows], options, kernel)
    return sigma, outcome, backend
