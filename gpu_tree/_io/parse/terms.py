"""Read the cells of a product's columns, by the kinds that `_products.sheet` names. No cell here is empty."""

import contextlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gpu_tree._core.limits import MAX_MATURITY, MAX_PRICE
from gpu_tree._io.parse.lists import Listing, list_items, read_curve, read_time
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._io.vendors.names import plain
from gpu_tree._market.curve import is_curve
from gpu_tree._products.sheet import Percent

# A bare level above this is in percent, or is a price. So is a bare rate of 1 or more.
MOST_LEVEL = 10.0
MOST_RATE = 100.0
ANSWERS = dict.fromkeys(("yes", "y", "true", "1", "1.0"), True) | dict.fromkeys(("no", "n", "false", "0", "0.0"), False)


def _in_percent(cell: Any) -> bool:
    return isinstance(cell, str) and "%" in cell


def amount(spelling: Spelling, cell: Any) -> float:
    if not 0.0 <= (value := spelling.number(cell)) <= MAX_PRICE:
        raise Unreadable("Write an amount of 0 or more.")
    return value


def count(spelling: Spelling, cell: Any) -> int:
    if not 0.0 <= (value := spelling.number(cell)) < 1e6 or value % 1:
        raise Unreadable("Write a whole number of 0 or more.")
    return int(value)


def rate(spelling: Spelling, cell: Any) -> float:
    if not 0.0 <= (value := spelling.number(cell, True)) <= MOST_RATE:
        raise Unreadable("Write a yearly rate of 0 or more, such as 0.05.")
    if value >= 1.0 and not _in_percent(cell):
        raise Unreadable(
            'It looks like percent. Write 5% as 0.05 or "5%". If it is 100% or more, write it with the sign.'
        )
    return value


def share(spelling: Spelling, cell: Any) -> float:
    if not 0.0 <= (value := spelling.number(cell, True)) <= 1.0:
        raise Unreadable('It is a share from 0 to 1: write 40% as 0.4 or "40%".')
    return value


def level(spelling: Spelling, cell: Any) -> float:
    if not 0.0 <= (value := spelling.number(cell, True)) <= (MAX_PRICE if _in_percent(cell) else MOST_LEVEL):
        raise Unreadable('It is a multiple, and neither a price nor a percent: write 70% as 0.7 or "70%".')
    return value


def _time(spelling: Spelling, cell: Any) -> Any:
    """It may have passed."""
    if not (isinstance(cell, str) and "," in cell and spelling.decimal != ","):
        with contextlib.suppress(Unreadable):
            if abs(years := spelling.number(cell)) <= MAX_MATURITY:
                return years
    return read_time(spelling, cell, "0.25 or 2026-06-19")


def _items(cell: Any, example: str) -> tuple[Any, ...]:
    if not (items := list_items(cell, example)):
        raise Unreadable(f"Write a list such as {example}, or leave it empty.")
    return items


def _many(read: Callable[[Spelling, Any], float], example: str) -> Callable[[Spelling, Any], tuple[float, ...]]:
    return lambda spelling, cell: tuple(read(spelling, item) for item in _items(cell, example))


def times(spelling: Spelling, cell: Any) -> Listing:
    return Listing(tuple(_time(spelling, item) for item in _items(cell, "0.25;0.5")))


def word_or_times(spelling: Spelling, cell: Any) -> str | Listing:
    return plain(cell) if isinstance(cell, str) and plain(cell).isalpha() else times(spelling, cell)


def schedule(spelling: Spelling, cell: Any) -> Listing:
    pairs = [
        item.rpartition(":")[::2] if isinstance(item, str) and ":" in item else item
        for item in list_items(cell, "2:104;3:100")
    ]
    if not all(isinstance(pair, tuple) and len(pair) == 2 for pair in pairs):
        raise Unreadable("Write a list of (time, price), or text such as 2:104;3:100.")
    prices = (
        Percent(spelling.number(price, True)) if _in_percent(price) else amount(spelling, price) for _, price in pairs
    )
    return Listing(tuple(_time(spelling, time) for time, _ in pairs), tuple(prices))


def rate_or_curve(spelling: Spelling, cell: Any) -> float | Listing:
    if not is_curve(cell):
        return rate(spelling, cell)
    curve = read_curve(spelling, 1.0, cell)
    if not (curve.discounts or _in_percent(cell)):
        rate(spelling, float(np.median(curve.values)))
    return curve


def yes_or_no(_spelling: Spelling, cell: Any) -> bool:
    if (answer := ANSWERS.get(str(cell).strip().casefold())) is None:
        raise Unreadable("Write yes or no.")
    return answer


# A cell that has times is read as a `Listing`, since its dates become years only with its row's valuation date.
READERS: dict[str, Callable[[Spelling, Any], Any]] = {
    "amount": amount,
    "count": count,
    "rate": rate,
    "rates": _many(rate, "0.01;0.02"),
    "rate or curve": rate_or_curve,
    "share": share,
    "level": level,
    "levels": _many(level, "1;0.95"),
    "time": lambda spelling, cell: Listing((_time(spelling, cell),)),
    "times": times,
    "word or times": word_or_times,
    "schedule": schedule,
    "word": lambda _, cell: plain(cell),
    "yes or no": yes_or_no,
}
