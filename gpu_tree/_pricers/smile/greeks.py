"""A desk's greeks: the implied volatilities are held, strike by strike or moneyness by moneyness, and vega shifts them.

A row's own greeks hold its model. To those is added what the model's change does to its price, at the same spot.
"""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._models import LOCAL
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import NO_ROW, Pricing, Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.smile.response import Move, Response, response_of
from gpu_tree._pricers.smile.slices import FIRST_ROW
from gpu_tree._pricers.smile.switching import on_variants
from gpu_tree._pricers.smile.underlying import Underlying
from gpu_tree._products.book import Book

# Differences are taken on one lattice of this resolution, so that its error cancels. A model with rows of
# a few days changes sharply in those, and its gamma needs the second.
RESOLUTION, SHARP_RESOLUTION = 12, 64
SIGMA_MOVE, RATE_MOVE = 0.005, 0.002
# The time that passes, as a share of the first row, or of the time to the first dividend.
TIME_MOVE = 0.01
# A vanilla's smile is read at spots this far apart.
SLIDE = 0.002

ByMove = dict[str, Floats]


def groups_of(book: Book, *columns: Floats | Ints) -> Iterator[Ints]:
    """The rows that share an underlying's market, and these columns."""
    market = book.market
    parts = [market.spot, market.rate, market.dividend_yield, market.model, market.parameter0, *columns]
    _, firsts, key_of_row = np.unique(np.column_stack([market.schedule, *parts]), True, True, axis=0)
    numbers: dict[tuple[object, ...], int] = {}
    keys = [(Underlying.of(book, row), *(column[row] for column in columns)) for row in firsts]
    group = np.array([numbers.setdefault(key, len(numbers)) for key in keys])[key_of_row.ravel()]
    order = np.argsort(group, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(group[order])) + 1)


def response_for(book: Book) -> Response:
    """Of rows that share a market and a local volatility."""
    model = book.structures.surfaces[int(book.market.table_start[0])]
    return response_of(model, Underlying.of(book, 0), max(float(book.terms.maturity.max()), float(model.times[-1])))


def on_one_lattice(options: Options, resolution: int, greeks: Sequence[str] = ()) -> Options:
    return dataclasses.replace(
        options, steps=None, resolution=resolution, greeks=greeks, dtype="float64", sticky="local"
    )


def _add_to_delta_and_gamma(
    greeks: dict[str, Floats], rows: Ints, gaps: Floats, prices: Floats, deltas: Floats
) -> None:
    """The arrays have a row for the model at a lower spot, at this one and at a higher. `gaps` lie between those."""
    rises, whole = np.diff(prices, axis=0) / gaps, gaps[0] + gaps[1]
    greeks["delta"][rows] += (rises[0] * gaps[1] + rises[1] * gaps[0]) / whole
    greeks["gamma"][rows] += 2.0 * (deltas[2] - deltas[0] + rises[1] - rises[0]) / whole


class DeskGreeks:
    """For rows on a local volatility."""

    name = "desk greeks"

    def __init__(self, price: Pricing) -> None:
        self.inner = price

    def takes(self, book: Book, options: Options) -> Mask:
        if not options.greeks or options.sticky == "local" or not book.structures.surfaces:
            return NO_ROW
        return (book.market.model == LOCAL) & (book.terms.maturity > 0.0) & (book.market.spot > 0.0)

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        found = self.inner(book, options, tol)
        for rows in groups_of(book, book.market.table_start):
            self._correct(book.take(rows), options, found.greeks, rows)
        return found

    def _priced_after(
        self, book: Book, response: Response, moves: dict[str, Move], options: Options
    ) -> tuple[ByMove, ByMove]:
        """The prices and deltas on the model as it is "now", and after each move."""
        variants = [response.volatilities(move, book.terms.maturity.max()) for move in moves.values()]
        found = self.inner(
            on_variants(book, response.model, [response.model.volatilities, *variants]), options, options.tol
        )
        price, delta = (values.reshape(-1, len(book)) for values in (found.price, found.greeks["delta"]))
        return dict(zip(["now", *moves], price, strict=True)), dict(zip(["now", *moves], delta, strict=True))

    def _correct(self, book: Book, options: Options, greeks: dict[str, Floats], rows: Ints) -> None:
        response = response_for(book)
        years, spots = TIME_MOVE * min(response.ends[0], response.underlying.spans[0].time), response.spots
        up = Move(spot=1, by_moneyness=options.sticky == "moneyness")
        down, later, higher = up._replace(spot=-1), Move(years=years), Move(sigma=SIGMA_MOVE)
        moves = {"down": down, "up": up, "later": later}
        if "vega" in greeks:
            moves |= {"higher": higher, "lower": Move(sigma=-SIGMA_MOVE)}
            moves["rate"] = Move(underlying=response.underlying.with_higher_rates(RATE_MOVE))
        if "vanna" in greeks:
            for side, move in (("up", up), ("down", down)):
                moves |= {
                    f"{side}, higher": move._replace(sigma=SIGMA_MOVE),
                    f"{side}, later": move._replace(years=years),
                }
        price, delta = self._priced_after(book, response, moves, on_one_lattice(options, RESOLUTION, ["delta"]))
        by_spot = price, delta
        if response.ends[0] < FIRST_ROW:
            finer = on_one_lattice(options, SHARP_RESOLUTION, ["delta"])
            by_spot = self._priced_after(book, response, {"down": down, "up": up}, finer)
        gaps = np.diff([spots[-1], spots[0], spots[1]])[:, None]
        _add_to_delta_and_gamma(
            greeks, rows, gaps, *(np.array([own["down"], own["now"], own["up"]]) for own in by_spot)
        )
        greeks["theta"][rows] += (price["later"] - price["now"]) / years
        if "vega" in greeks:
            greeks["vega"][rows] = (price["higher"] - price["lower"]) / (2.0 * SIGMA_MOVE)
            greeks["rho"][rows] += (price["rate"] - price["now"]) / RATE_MOVE
        if "vanna" in greeks:

            def change_of_delta(name: str) -> Floats:
                crossed = price[f"up, {name}"] - price[f"down, {name}"] - price["up"] + price["down"]
                change: Floats = delta[name] - delta["now"] + crossed / gaps.sum()
                return change

            greeks["vanna"][rows] = change_of_delta("higher") / SIGMA_MOVE
            greeks["volga"][rows] = (price["higher"] - 2.0 * price["now"] + price["lower"]) / SIGMA_MOVE**2
            greeks["charm"][rows] += change_of_delta("later") / years


class SlidingSmiles:
    """For calls and puts on an implied surface that moves with the spot."""

    name = "sliding smiles"

    def __init__(self, price: Pricing) -> None:
        self.inner = price

    def takes(self, book: Book, options: Options) -> Mask:
        if not options.greeks or options.sticky != "moneyness":
            return NO_ROW
        return (book.market.smile > 0) & book.terms.are_plain() & (book.market.spot > 0.0)

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        found = self.inner(book, options, tol)
        # Prices at sigmas so close would be mostly noise, so they come from the row's own slopes.
        own = self.inner(book, dataclasses.replace(options, greeks="all"), tol).greeks
        moves = np.array([book.on_smiles(book.terms.strike / (1.0 + side * SLIDE)) for side in (-1, 0, 1)])
        moves -= moves[1]
        prices, gaps = moves * (own["vega"] + 0.5 * moves * own["volga"]), np.tile(SLIDE * book.market.spot, (2, 1))
        _add_to_delta_and_gamma(found.greeks, np.arange(len(book)), gaps, prices, moves * own["vanna"])
        return found
