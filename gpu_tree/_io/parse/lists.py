"""Cells that hold a list: dividends, dates and curves."""

import ast
import contextlib
import math
from dataclasses import dataclass
from typing import Any

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LIST_LENGTH, MAX_MATURITY, MAX_PRICE
from gpu_tree._io.checks.inputs import frozen
from gpu_tree._io.parse.spelling import PLAIN_PAIRS, Spelling, Unreadable, is_empty
from gpu_tree._market.curve import Curve, as_years, check_pillars

EXAMPLES = {"dividends": "0.25:1.10;0.75:1.10", "proportional_dividends": "0.25:0.01;0.75:0.01"}
CURVE_EXAMPLE = "0.25:0.0547;1:0.0535"


@dataclass(slots=True)
class Listing:
    """Each time is a number of years, or a date as `Spelling.date` gives it."""

    times: tuple[Any, ...] = ()
    values: tuple[float, ...] = ()
    discounts: bool = False  # the values are discount factors

    @property
    def has_dates(self) -> bool:
        return tuple in map(type, self.times)


def list_items(cell: Any, example: str) -> tuple[Any, ...]:
    if isinstance(cell, str):
        if cell.count(";") >= MAX_LIST_LENGTH or len(cell) > 100 * MAX_LIST_LENGTH:
            raise Unreadable(f"The limit is {MAX_LIST_LENGTH:,} entries.")
        if not cell.strip().startswith("["):
            return tuple(item for item in cell.split(";") if item.strip())
        try:  # as pandas writes a list to CSV
            cell = frozen(ast.literal_eval(cell.strip()))
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            raise Unreadable(f"Write a list, or text such as {example}.") from None
    items = cell if isinstance(cell, tuple) else (cell,)
    if len(items) > MAX_LIST_LENGTH:
        raise Unreadable(f"The limit is {MAX_LIST_LENGTH:,} entries.")
    return items


def read_time(spelling: Spelling, value: Any, example: str) -> Any:
    if type(value) is float and 0.0 <= value <= MAX_MATURITY:
        return value
    value = as_years(value)
    if not (isinstance(value, str) and "," in value and spelling.decimal != ","):
        with contextlib.suppress(Unreadable):
            if 0.0 <= (years := spelling.number(value)) <= MAX_MATURITY:
                return years
    with contextlib.suppress(Unreadable):
        if not is_empty(value):
            return spelling.date(value)
    raise Unreadable(f"Each time is a date, or 0 to {MAX_MATURITY:g} years, as in {example}.")


def _pairs(spelling: Spelling, cell: Any, example: str, percent: bool, divisor: float = 1.0) -> Listing:
    if type(cell) is str and divisor == 1.0 and spelling.reads_points() and PLAIN_PAIRS.fullmatch(cell):
        numbers = tuple(map(float, cell.replace(";", ":").split(":")))
        if max(numbers[::2]) <= MAX_MATURITY:
            return Listing(numbers[::2], numbers[1::2])
    times, values = [], []
    for item in list_items(cell, example):
        pair = item.rpartition(":")[::2] if isinstance(item, str) and ":" in item else item
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise Unreadable(f"Write a list of (time, amount), or text such as {example}.")
        times.append(read_time(spelling, pair[0], example))
        values.append(spelling.number(pair[1], percent, divisor))
    return Listing(tuple(times), tuple(values))


def read_payments(spelling: Spelling, name: str, cell: Any) -> Listing | None:
    if is_empty(cell) or cell in (0, "0"):
        return None
    shares = name == "proportional_dividends"
    found = _pairs(spelling, cell, EXAMPLES[name], shares)
    if not all(0.0 <= value < (1.0 if shares else math.nextafter(MAX_PRICE, math.inf)) for value in found.values):
        fix = 'Each is a share of the spot, from 0 to below 1: write 2% as 0.02 or "2%".'
        raise Unreadable(fix if shares else "Each amount is cash, of 0 or more.")
    return found


def read_dates(spelling: Spelling, cell: Any) -> Listing | None:
    if is_empty(cell):
        return None
    times = tuple(read_time(spelling, item, "0.25;0.5") for item in list_items(cell, "0.25;0.5"))
    return Listing(times, (1.0,) * len(times))


def read_curve(spelling: Spelling, divisor: float, cell: Curve | str) -> Listing:
    if isinstance(cell, Curve):
        times = cell.times
        if set(map(type, times)) != {float}:  # A Curve has checked its years already.
            times = tuple(read_time(spelling, time, CURVE_EXAMPLE) for time in times)
        return Listing(times, cell.values, cell.holds_discount_factors)
    found = _pairs(spelling, cell, CURVE_EXAMPLE, True, divisor)
    try:
        check_pillars(found.times, found.values)
    except InputError as reason:
        raise Unreadable(str(reason)) from None
    return found
