"""The closed forms as pricers."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_tree._backends.placement import Backend, GpuPart, Kernel, RowModule
from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Mask
from gpu_tree._models import BACHELIER, BLACK, GBM, one_of
from gpu_tree._pricers.analytic.bachelier import invert_normal, price_normal
from gpu_tree._pricers.analytic.barriers import price_barriers
from gpu_tree._pricers.analytic.inverse import invert_formula
from gpu_tree._pricers.analytic.prices import price_by_formula
from gpu_tree._pricers.routing.gpu_samples import rows_disagreement
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, with_no_levels, with_only
from gpu_tree._pricers.routing.row_pricer import Calculation, RowPricer
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import EUROPEAN

LOGNORMAL, NORMAL = one_of(GBM, BLACK), one_of(BACHELIER)
FORMULAS = RowModule(
    "formulas",
    (price_by_formula, price_barriers, invert_formula, price_normal, invert_normal),
    called=("with_digital",),
)


def running(kernel: Kernel) -> Calculation:
    return lambda backend, batch, _halt: backend.run(FORMULAS, kernel, batch.rows, batch)


def disagreement(gpu: Backend) -> str | None:
    for kernel in FORMULAS.kernels:
        more = {"model": BACHELIER, "sigma": 20.0} if kernel in (price_normal, invert_normal) else {}
        if wrong := rows_disagreement(gpu, "float64", running(kernel), **more):
            return wrong
    return None


FORMULAS_ON_GPU = GpuPart("formulas", disagreement)


@dataclass
class Formula(RowPricer):
    name: str
    kernel: Kernel
    suits: Callable[[Book], Mask]

    def takes(self, book: Book, options: Options) -> Mask:
        return self.suits(book) if options.uses_formulas else NO_ROW

    def gpu_part(self, options: Options) -> GpuPart:
        return FORMULAS_ON_GPU

    def calculation(self, book: Book, options: Options) -> Calculation:
        return running(self.kernel)


def _may_be_held_to_maturity(book: Book) -> Mask:
    """The kernel decides. This only spares it a book of Americans whose exercise earns something from the start."""
    terms, market = book.terms, book.market
    if not np.count_nonzero(compact(terms.exercise) == EUROPEAN):
        periods, schedule, maturity = book.structures.periods, compact(market.schedule), compact(terms.maturity)
        first = {name: periods[name][schedule] for name in ("time", "rate", "dividend_yield", "cash")}
        paid = (first["cash"] > 0.0) & (first["time"] < maturity)
        income = np.where(paid, np.inf, compact(market.dividend_yield) + first["dividend_yield"])
        earned = np.where(compact(terms.side) > 0.0, income, compact(market.rate) + first["rate"])
        if not np.count_nonzero((earned <= 0.0) | (maturity == 0.0)):
            return NO_ROW
    return with_no_levels(book, LOGNORMAL)


def _has_one_barrier(book: Book) -> Mask:
    terms, market = book.terms, book.market
    single = np.isinf(compact(terms.lower_barrier)) != np.isinf(compact(terms.upper_barrier))
    if not np.count_nonzero(single):
        return NO_ROW
    single = single & (terms.exercise == EUROPEAN) & (market.schedule == 0) & LOGNORMAL[market.model]
    return single & with_only(book, ("lower_barrier", "upper_barrier", "knock_in", "rebate"))


BLACK_FORMULA = Formula("formula", price_by_formula, _may_be_held_to_maturity)
BARRIER_FORMULA = Formula("barrier formula", price_barriers, _has_one_barrier)
NORMAL_FORMULA = Formula("normal formula", price_normal, lambda book: with_no_levels(book, NORMAL))
