"""The prices and greeks of positions, some of which have only a mark for a volatility."""

import dataclasses

import numpy as np

from gpu_tree._analytics import inversion
from gpu_tree._analytics.assignment import exercise_tonight
from gpu_tree._analytics.status import FAULTS, REASONS
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.parse.spelling import DAYS_A_YEAR
from gpu_tree._pricers.packing.records import PRICED, ROUGH_GREEKS
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.quotes import BELOW_LEAST, BELOW_PAYOFF, NO_INFORMATION
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.book import Book

NUMBERS = ("value", "delta", "cash_delta", "gamma", "theta", "vega", "rho")
DAY, POINT = 1 / DAYS_A_YEAR, 0.01
DESK_UNITS = {"theta": DAY, "charm": DAY, "vega": POINT, "rho": POINT, "vanna": POINT, "volga": POINT * POINT}
_PRICING = [
    REASONS.get(code, FAULTS.get(code, ("", "the price is not defined there"))[1]) for code in range(ROUGH_GREEKS + 1)
]
UNDER_THE_PAYOFF = "the mark is below the payoff, so it moves as the payoff does"
UNDER_THE_LEAST = "the mark is below the price at zero volatility, so it moves as that price does"
# The inversion's outcomes, then the pricers', and then those two. The first is ok.
STATUSES = (
    inversion.REASONS[0],
    *(f"the mark implies no volatility: {reason}" for reason in inversion.REASONS[1:-1]),
    inversion.REASONS[-1],
    *_PRICING,
    UNDER_THE_PAYOFF,
    UNDER_THE_LEAST,
)


@dataclasses.dataclass
class Assessment:
    """For one unit of each row."""

    price: Floats
    sigma: Floats  # NaN where a mark implies none
    greeks: dict[str, Floats]
    codes: Ints  # each row's place in `STATUSES`
    exercise_now: Mask
    backend: str


def assess(book: Book, implied: Mask, marks: Floats, night: Floats, options: Options) -> Assessment:
    count, stock = len(book), book.terms.are_stock()
    price, codes = np.where(stock, book.market.spot, np.nan), np.zeros(count, np.int64)
    greeks = {name: np.where(stock, float(name == "delta"), np.nan) for name in options.quantities[1:]}

    sought = np.flatnonzero(implied)
    found = inversion.invert(book.take(sought), marks[sought], options)
    sigma, backend = book.market.sigma.copy(), found.backend
    sigma[sought], codes[sought] = np.nan_to_num(found.sigma), found.codes
    price[sought] = np.where(np.isnan(found.sigma), np.nan, marks[sought])
    for name, values in found.greeks.items():
        greeks[name][sought] = values
    book = book.with_market(sigma=sigma)

    # A mark with no time value fits any small volatility, and all of them give the greeks that 0 does.
    flat = (codes == NO_INFORMATION) & book.terms.are_plain()
    # Under a mark that is lower still, those greeks are the nearest that any volatility comes.
    too_low = ((codes == BELOW_PAYOFF) | (codes == BELOW_LEAST)) & book.terms.are_plain() & (marks >= 0.0)
    modelled = price.copy()
    if len(rows := np.flatnonzero((~implied & ~stock) | flat | too_low)):
        priced = price_book(book.take(rows), options)
        modelled[rows], price[rows], backend = priced.price, priced.price, priced.backend
        outcomes = np.where(priced.outcome == PRICED, 0, len(inversion.REASONS) + priced.outcome)
        codes[rows] = np.where(too_low[rows], codes[rows], outcomes)
        for name, values in priced.greeks.items():
            greeks[name][rows] = values
    for name, values in greeks.items():
        slope = book.terms.side * (name == "delta")
        values[:] = np.where(too_low & (codes == BELOW_PAYOFF), slope, values)
    codes[too_low] = np.where(codes[too_low] == BELOW_PAYOFF, len(STATUSES) - 2, len(STATUSES) - 1)
    price = np.where((flat & (book.terms.maturity > 0)) | too_low, marks, price)
    unknown = implied & np.isnan(modelled)
    now = exercise_tonight(book, modelled, night, options) & ~unknown
    return Assessment(price, np.where(np.isnan(price), np.nan, sigma), greeks, codes, now, backend)


def in_desk_units(greeks: dict[str, Floats]) -> dict[str, Floats]:
    return {name: values * DESK_UNITS[name] if name in DESK_UNITS else values for name, values in greeks.items()}


def in_money(found: Assessment, spot: Floats, size: Floats) -> dict[str, Floats]:
    each = {"value": found.price, "cash_delta": found.greeks["delta"] * spot, **in_desk_units(found.greeks)}
    return {name: each[name] * size + 0.0 for name in NUMBERS}
