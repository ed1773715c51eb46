"""A book's prices as one market turns into another, a part at a time."""

from collections.abc import Iterator

from gpu_tree._analytics.moves import at_spots, moved, passed_fixings
from gpu_tree._market.bumps import with_parts_of
from gpu_tree._market.state import MarketColumns
from gpu_tree._products.book import Book

# After the time and the spot: each part's columns of the market, and its fields of a period.
_OWN = ("spot", "rate", "dividend_yield", "schedule")
PARTS = {
    "from_volatility": (
        [name for name in MarketColumns.DEFAULTS if name not in _OWN],
        ["variance", "variance_slope", "pace", "coming", "row"],
    ),
    "from_rates": (["rate"], ["rate"]),
    "from_dividends": (["dividend_yield"], ["dividend_yield", "share", "cash"]),
}
STEPS = ("from_time", "from_spot", *PARTS)


def books_on_the_way(book: Book, days: float, after: Book) -> Iterator[Book]:
    """The book after each of the `STEPS`. Only the market of `after` counts."""
    aged, fixings = moved(book, 0.0, 0.0, days)[0], passed_fixings(book, days)
    yield at_spots(aged, fixings, aged.market.spot[:, None])[0]
    book = at_spots(aged, fixings, after.market.spot[:, None])[0]
    yield book
    for columns, fields in PARTS.values():
        book = Book(
            book.terms,
            *with_parts_of((book.market, book.structures), (after.market, after.structures), columns, fields),
        )
        yield book
