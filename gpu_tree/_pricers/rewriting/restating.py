"""Some rows can go side by side only once they are written as other rows, with the same value or a known difference."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._models import CEV, GBM
from gpu_tree._pricers.rewriting.escrow import escrows
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Pricer, Tolerance, tol_of, with_only
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, BERMUDAN_TODAY, EUROPEAN, VANILLA
from gpu_tree._products.rules.payoff import payoffs

# In deviations.
CLEARANCE = 8.0

# The price and any greeks, by name.
Figures = dict[str, Floats]


@dataclass
class Restated:
    rows: Ints  # of the book that was offered
    book: Book  # the rows that stand for them
    restore: Callable[[Figures], Figures] = dict  # from these rows' figures to those of the first
    tol_share: Floats | float = 1.0  # of each row's `tol`


def clear_of_zero(book: Book) -> Restated:
    """Under Bachelier's model only the gap between spot and strike counts, so both move to where 0 is out of reach."""
    rows = np.flatnonzero((book.terms.payout == VANILLA) & (book.deviations() > 0.0))
    book = book.take(rows)
    deviation, gap = book.deviations(), book.market.spot - book.terms.strike
    strike = CLEARANCE * deviation + np.maximum(-gap, 0.0)
    tol_share = np.maximum(np.abs(book.market.spot), deviation) / np.maximum(strike, strike + gap)
    moved = Book(book.terms.replace(strike=strike), book.market.replace(spot=strike + gap), book.structures)
    return Restated(rows, moved, tol_share=np.minimum(tol_share, 1.0))


def net_of_escrow(book: Book) -> Restated:
    """Of escrowed rows with no levels and no penalty, those that are plain options on X."""
    found, exercise = escrows(book), book.terms.exercise
    early = (found.simple == 1.0) & (exercise != BERMUDAN_TODAY) & (book.terms.payout == VANILLA)
    rows = np.flatnonzero((exercise == EUROPEAN) | early)
    book, amount, slope = book.take(rows), found.amount[rows], found.slope[rows]
    market, periods, european = book.market, book.structures.periods, book.terms.exercise == EUROPEAN
    today = periods[market.schedule]
    growth = amount * (market.rate + today["rate"] - market.dividend_yield - today["dividend_yield"])
    owned = np.where(european, 0.0, book.terms.side)

    def restore(net: Figures) -> Figures:
        whole = net | {"price": net["price"] + owned * amount}
        if "delta" in net:
            whole["theta"] = net["theta"] + (owned - net["delta"]) * growth
            whole["rho"] = net["rho"] + (owned - net["delta"]) * slope
        if "charm" in net:
            whole["charm"] = net["charm"] - net["gamma"] * growth
        return whole

    # The Europeans get a copy of the schedules with no cash in it.
    unpaid = periods.copy()
    unpaid["cash"], unpaid["event"] = 0.0, unpaid["share"] > 0.0
    market = market.replace(
        spot=market.spot - amount,
        in_escrow=True,
        model=np.where(market.parameter0 == 0.0, GBM, CEV),
        schedule=market.schedule + len(periods) * european,
    )
    structures = dataclasses.replace(book.structures, periods=np.concatenate([periods, unpaid]))
    return Restated(rows, Book(book.terms, market, structures), restore)


@dataclass
class Restating:
    """A pricer for one model's rows with no levels. It restates them, and offers them to some other pricers."""

    model: int
    restate: Callable[[Book], Restated]
    pricers: Sequence[Pricer]
    name: str = "restated"

    def takes(self, book: Book, options: Options) -> Mask:
        own = compact(book.market.model) == self.model
        return own & with_only(book) if options.uses_row_pricers and np.count_nonzero(own) else NO_ROW

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        restated, found = self.restate(book), Prices.open(len(book), options)
        found.declined.set(
            np.delete(np.arange(len(book)), restated.rows), "it cannot be restated as a plain call or put"
        )
        if not len(restated.rows):
            return found
        part = offer(restated.book, options, tol_of(tol, restated.rows) * restated.tol_share, self.pricers)
        with np.errstate(all="ignore"):  # The rows that are still open hold no figures.
            figures = restated.restore({"price": part.price, **part.greeks})
            some = book.take(restated.rows)
            least = np.where(some.terms.exercise == AMERICAN, payoffs(some.terms, some.market.spot), 0.0)
            part.price, part.greeks = np.maximum(figures.pop("price"), least), figures
        found.fill(restated.rows, part)
        return found
