"""A book's sensitivity to each bucket of a curve or a surface, by bumping what the user gave and pricing again.

Each result has a row for each contract and a column for each bucket, and is for a rise of 1.00.
"""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._market.bumps import bumped_curve, bumped_dividends, with_schedules
from gpu_tree._market.smiles import Smiles
from gpu_tree._models import LOCAL, yield_follows_rate
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.route import price_as_given, price_book
from gpu_tree._pricers.smile.driver import on_fitted_models, shares_of_vanillas, with_copies
from gpu_tree._pricers.smile.forward import hats
from gpu_tree._pricers.smile.greeks import groups_of, on_one_lattice, response_for
from gpu_tree._pricers.smile.response import Move
from gpu_tree._pricers.smile.switching import on_variants
from gpu_tree._pricers.smile.underlying import Underlying
from gpu_tree._products.book import Book
from gpu_tree._products.contract import ContractBase
from gpu_tree._products.kinds import CLAUSES, VANILLA
from gpu_tree._products.stored import Storing

# A pricer merges pillars that differ by little, so a curve is bumped by a lot, and both ways.
CURVE_BUMP, DIVIDEND_BUMP = 0.0025, 0.1
# A forward rate of default moves by up to this.
HAZARD_SWING = 0.005
# A local volatility magnifies a narrow bump of the implied one, so that is tiny.
SMILE_BUMP = 1e-5
# The general lattice stops at this resolution in every bump, so that its error cancels. Other pricers meet this `tol`.
RESOLUTION, TOL = 8, 1e-6
# Where the user gave one number, a tent is drawn through so many pillars on each side.
PILLARS_A_SIDE = 4

# For each row, the number of its curve; and for each curve, its pillars, or None if it is one number.
Pillars = tuple[Ints, list[Floats | None]]
Bump = Callable[[Book, Ints, int, float], Book]


@dataclass(frozen=True)
class Buckets:
    times: Floats
    moneyness: Floats

    def tents(self, maturities: Floats, moneyness: Floats) -> Floats:
        """A row for each point. The buckets of one time are neighbours."""
        both = hats(self.times, maturities)[:, :, None] * hats(self.moneyness, moneyness)[:, None, :]
        return both.reshape(len(maturities), -1)

    def fine_pillars(self) -> Floats:
        places = np.arange((len(self.times) - 1) * PILLARS_A_SIDE + 1) / PILLARS_A_SIDE
        return np.append(np.interp(places, np.arange(len(self.times)), self.times), 2.0 * self.times[-1])

    def shares_on(self, surface: Smiles, spot: float, strikes: Floats, maturities: Floats) -> Floats:
        """How much of a shift at these places comes from each bucket of the surface's own points."""
        spots = np.full(len(strikes), spot)
        before, rises = surface._for_rows(strikes, maturities, spots), []
        for tent in self.tents(surface.maturities, surface._moneyness(spot)).T:
            bumped = surface._with_volatilities(surface.volatilities + SMILE_BUMP * tent) if tent.any() else None
            rises.append(bumped._for_rows(strikes, maturities, spots) - before if bumped else 0.0 * before)
        total = np.sum(rises, axis=0)[:, None]
        # Far out in a wing, the points no longer decide the volatility.
        decided = total > 0.1 * SMILE_BUMP
        return np.where(
            decided, np.transpose(rises) / np.where(decided, total, 1.0), self.tents(maturities, strikes / spot)
        )


class Bumping:
    """`OnSurface` corrects a row by a share of its vanilla's miss. So that its buckets have that too, each
    such row gets two more after those of the book: its vanilla on the surface, and on the local volatility."""

    def __init__(self, book: Book, buckets: Buckets, options: Options) -> None:
        self.buckets, self.options = buckets, dataclasses.replace(options, progress=False)
        self.fixed, self.count = on_one_lattice(self.options, RESOLUTION), len(book)
        on_surface = book.depend_on_the_smile()
        self.corrected = corrected = np.flatnonzero(on_surface & (book.terms.payout == VANILLA))
        self.given, self.shares = np.concatenate([np.arange(len(book)), corrected, corrected]), np.zeros((0, 1))
        if len(corrected):
            self.shares = shares_of_vanillas(book.take(corrected), price_as_given, self.fixed)[:, None]
        self.book = book = with_copies(book, self.given, 0)
        on_surface = np.append(on_surface, np.repeat([False, True], len(corrected)))
        is_local = (book.market.model == LOCAL) & (book.terms.maturity > 0.0) & (book.market.spot > 0.0)
        self.others = np.flatnonzero(~on_surface & ~is_local)
        # Rows that are priced on one local volatility: their places in the book, and their own book.
        self.groups: list[tuple[Ints, Book]] = []
        self.unfit = np.zeros(len(book), bool)  # those whose surface has none
        for rows in filter(len, (np.flatnonzero(on_surface), np.flatnonzero(is_local))):
            local = book.take(rows)
            if on_surface[rows[0]]:
                local, self.unfit[rows] = on_fitted_models(local, price_as_given)
            self.groups += [(rows[own], local.take(own)) for own in groups_of(local, local.market.table_start)]

    def _with_corrections(self, found: Floats) -> Floats:
        own, on_surface, on_model = np.split(found, [self.count, self.count + len(self.corrected)])
        own[self.corrected] += self.shares * (on_surface - on_model)
        return own

    def _price(self, book: Book) -> Floats:
        return price_as_given(book, self.fixed, self.fixed.tol).price

    def by_time(self, bump: Bump, size: float, rows: Ints | None = None) -> Floats:
        """`bump` takes a book, its rows' places, a bucket and a size. Implied volatilities are held."""
        found = np.zeros((len(self.book), len(self.buckets.times)))
        tight, others = (
            dataclasses.replace(self.fixed, tol=min(self.fixed.tol, TOL)),
            self.others if rows is None else rows,
        )
        for k in range(found.shape[1]):
            for side in (-1.0, 1.0):
                if len(others):
                    bumped = bump(self.book.take(others), others, k, side * size)
                    found[others, k] += side * price_book(bumped, tight).price
                for places, local in self.groups if rows is None else ():
                    found[places, k] += side * self._holding_the_smile(local, bump(local, places, k, side * size))
        return found / (2.0 * size)

    def _holding_the_smile(self, local: Book, bumped: Book) -> Floats:
        """The rows' prices after a bump, or 0 for those that end before it starts."""
        response, prices = response_for(local), np.zeros(len(local))
        for every in groups_of(bumped):
            underlying = Underlying.of(bumped, every[0])
            if not len(own := every[local.terms.maturity[every] > underlying.is_the_same_until(response.underlying)]):
                continue
            variant = response.volatilities(Move(underlying=underlying), local.terms.maturity.max())
            prices[own] = self._price(on_variants(bumped.take(own), response.model, [variant]))
        return prices

    def _bump_curve(self, name: str, pillars: Pillars, book: Book, places: Ints, k: int, size: float) -> Book:
        follows = np.broadcast_to(yield_follows_rate(book.market.model, book.market.parameter0), len(book))

        def made(first: int, key: int) -> Table:
            given, is_future = pillars[1][key // 2], key % 2
            times = self.buckets.fine_pillars() if given is None else given
            fields = [name] if not is_future or name == "variance" else ["rate", "dividend_yield"] * (name == "rate")
            return bumped_curve(
                book.structures.periods, first, fields, times, size * hats(self.buckets.times, times)[:, k]
            )

        return Book(
            book.terms,
            *with_schedules(book.market, book.structures, 2 * pillars[0][self.given[places]] + follows, made),
        )

    def of_curve(self, name: str, pillars: Pillars) -> Floats:
        return self._with_corrections(self.by_time(partial(self._bump_curve, name, pillars), CURVE_BUMP))

    def of_dividends(self) -> Floats:
        """For a rise of all of each."""

        def bump(book: Book, _places: Ints, k: int, size: float) -> Book:
            def made(first: int, _key: int) -> Table:
                return bumped_dividends(
                    book.structures.periods, first, lambda at: size * hats(self.buckets.times, at)[:, k]
                )

            return Book(book.terms, *with_schedules(book.market, book.structures, 0 * book.market.schedule, made))

        return self._with_corrections(self.by_time(bump, DIVIDEND_BUMP))

    def of_hazard(self, bonds: Sequence[tuple[Ints, Any]]) -> Floats:
        """`bonds` has each convertible's term sheet, with its rows' places in the book."""
        found, rows = np.zeros((self.count, len(self.buckets.times))), np.concatenate([own for own, _ in bonds])
        book, numbers = self.book.take(rows), np.repeat(1 + np.arange(len(bonds)), [len(own) for own, _ in bonds])
        times, pillars = self.buckets.times, self.buckets.fine_pillars()
        size = HAZARD_SWING / (1.0 + (times / np.diff(times, prepend=0.0)).max())
        # A hazard moves the drift, and so the lattice. Its error would not cancel, so it must be small.
        options = dataclasses.replace(self.options, tol=min(self.options.tol, TOL), greeks=False)

        def priced(rises: Floats) -> Floats:
            storing = Storing()
            for _, sheet in bonds:
                bumped = sheet.with_bumped_hazard(lambda at: hats(times, at) @ rises, pillars, HAZARD_SWING)
                storing.add(ContractBase(bumped.clauses()))
            return price_book(book.with_stored(storing.stored(), contract=numbers), options).price

        found[rows] = np.transpose([priced(rises) - priced(-rises) for rises in size * np.eye(len(times))])
        return found / (2.0 * size)

    def of_sigma(self, pillars: Pillars) -> Floats:
        """By time and moneyness. A row with one volatility has all of its vega at its own maturity and strike."""
        book, buckets = self.book, self.buckets
        terms, spot = book.terms, np.maximum(np.abs(book.market.spot), 1e-300)
        moneyness = np.where(terms.payout == CLAUSES, 1.0, terms.strike / spot)
        found = buckets.tents(terms.maturity, moneyness)
        for own in groups_of(book, book.market.smile) if book.structures.smiles else ():
            if (number := book.market.smile[own[0]]) and len(own := np.intersect1d(own, self.others)):
                surface = book.structures.smiles[number - 1]
                found[own] = buckets.shares_on(surface, spot[own[0]], terms.strike[own], terms.maturity[own])
        if len(self.others):
            vega = price_book(book.take(self.others), dataclasses.replace(self.options, greeks=["vega"])).greeks["vega"]
            found[self.others] *= np.where(terms.are_stock()[self.others], 0.0, vega)[:, None]
        if len(curved := np.flatnonzero(book.market.curved & ~terms.are_stock())):
            by_time = self.by_time(partial(self._bump_curve, "variance", pillars), CURVE_BUMP, curved)[curved]
            found[curved] = (by_time[:, :, None] * hats(buckets.moneyness, moneyness[curved])[:, None]).reshape(
                len(curved), -1
            )
        for places, local in self.groups:
            found[places] = self._of_smile(local, int(book.market.smile[places[0]]))
        return self._with_corrections(found)

    def _of_smile(self, local: Book, number: int) -> Floats:
        """`number` is that of the rows' surface, or 0 if they were given their local volatility."""
        response, spot, until = response_for(local), float(local.market.spot[0]), local.terms.maturity.max()
        strikes, maturities = response.strikes.ravel(), np.repeat(response.ends, response.strikes.shape[1])
        if number:
            shares = self.buckets.shares_on(self.book.structures.smiles[number - 1], spot, strikes, maturities)
        else:
            shares = self.buckets.tents(maturities, strikes / spot)
        shares = np.vstack([0.0 * strikes, shares.T]).reshape(-1, *response.strikes.shape)
        # A row that ends before a bucket starts to matter is not priced for it.
        matters = np.abs(shares).max(axis=2) > 1e-6
        starts = np.where(matters.any(axis=1), np.append(0.0, response.ends)[matters.argmax(axis=1)], np.inf)
        starts[0] = 0.0
        used = np.flatnonzero(starts < until)
        variants = [response.volatilities(Move(sigma=SMILE_BUMP * shares[k]), until) for k in used]
        wanted, prices = local.terms.maturity > starts[used, None], np.zeros((len(used), len(local)))
        prices[wanted] = self._price(on_variants(local, response.model, variants).take(wanted.ravel()))
        found = np.zeros((len(shares), len(local)))
        found[used] = np.where(wanted, prices - prices[0], 0.0) / SMILE_BUMP
        return found[1:].T
