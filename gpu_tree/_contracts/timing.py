"""Maturities, dividends and Bermudan dates, as years from now."""

import ast
import contextlib
import math
from typing import Any

import numpy as np

from gpu_tree._contracts.inputs import Inputs, frozen
from gpu_tree._contracts.spelling import SECONDS_A_YEAR, Spelling, Unreadable, is_empty
from gpu_tree._limits import MAX_LIST_LENGTH, MAX_MATURITY, MAX_PRICE
from gpu_tree._portable import Floats, Ints, Mask, Real, Table
from gpu_tree._records import Event

Moment = tuple[Real, Real]  # see `Spelling.date`
# A time is a number of years or a Moment. It comes with the cash paid then.
Entries = list[tuple[Any, float]]
# Times this close, in years, are the same time.
SAME_TIME = 1e-11


def years_between(start: Moment, end: Moment) -> Real:
    """Act/365. If only one of the two has a time zone, the other is taken to be on its clock."""
    return (end[0] - start[0] - np.nan_to_num(end[1] - start[1])) / SECONDS_A_YEAR


def read_maturity(inputs: Inputs, now: Moment | None) -> Floats:
    maturity = inputs.numbers("maturity")
    if "expiry" in inputs.columns and now is not None:
        expiry = inputs.dates("expiry")
        between = years_between(now, expiry)
        undated = np.isnan(maturity)
        inputs.refuse(undated & np.isnan(expiry[0]), "expiry", "Give a date, or a maturity in years.")
        inputs.refuse(undated & np.isnan(now[0]), "valuation_date", "Give the date to price on.")
        inputs.refuse(
            undated & (between < 0), "expiry", "That is before valuation_date. Check both, and their times of day."
        )
        inputs.refuse(undated & (between > MAX_MATURITY), "expiry", f"The limit is {MAX_MATURITY:g} years ahead.")
        # Other day counts differ by a few days or percent. More than that is a different unit or date.
        clash = np.abs(maturity - between) > np.maximum(0.05 * between, 5 / 365)
        inputs.refuse(clash, "maturity", "That disagrees with expiry and valuation_date. Mend it, or drop one of them.")
        maturity = np.where(undated, between, maturity)
    inputs.refuse(
        ~((maturity >= 0) & (maturity <= MAX_MATURITY)), "maturity", f"Write years, from 0 to {MAX_MATURITY:g}."
    )
    return maturity


def _items(cell: Any, example: str) -> tuple[Any, ...]:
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


def _time(spelling: Spelling, value: Any, example: str) -> Any:
    if not (isinstance(value, str) and "," in value and spelling.decimal != ","):
        with contextlib.suppress(Unreadable):
            if 0.0 <= (years := spelling.number(value)) <= MAX_MATURITY:
                return years
    with contextlib.suppress(Unreadable):
        if not is_empty(value):
            return spelling.date(value)
    raise Unreadable(f"Each time is a date, or 0 to {MAX_MATURITY:g} years, as in {example}.")


def _dividends(spelling: Spelling, cell: Any) -> Entries:
    example, entries = "0.25:1.10;0.75:1.10", []
    for item in () if is_empty(cell) or cell in (0, "0") else _items(cell, example):
        pair = item.rpartition(":")[::2] if isinstance(item, str) and ":" in item else item
        if not isinstance(pair, tuple) or len(pair) != 2:
            raise Unreadable(f"Write a list of (time, amount), or text such as {example}.")
        if not 0.0 <= (amount := spelling.number(pair[1])) <= MAX_PRICE:
            raise Unreadable("Each amount is cash, of 0 or more.")
        entries.append((_time(spelling, pair[0], example), amount))
    return entries


def _exercise_times(spelling: Spelling, cell: Any) -> Entries | None:
    return None if is_empty(cell) else [(_time(spelling, item, "0.25;0.5"), 0.0) for item in _items(cell, "0.25;0.5")]


def _merge(dividends: Entries, dates: Entries, now: Moment) -> tuple[list[tuple[float, float, int]], bool]:
    """The events still to come, in order, and whether today is an exercise date."""
    timed = [
        (float(years_between(now, time)) if isinstance(time, tuple) else time, amount, exercise)
        for exercise, entries in enumerate((dividends, dates))
        for time, amount in entries
        if exercise or amount > 0.0
    ]
    events: list[tuple[float, float, int]] = []
    for time, amount, exercise in sorted(event for event in timed if event[0] > 0.0):
        if events and time - events[-1][0] < SAME_TIME:
            time, earlier, flag = events.pop()
            amount, exercise = amount + earlier, max(flag, exercise)
        events.append((time, amount, exercise))
    return events, any(time == 0.0 and exercise for time, _, exercise in timed)


def read_events(inputs: Inputs, bermudan: Mask, maturity: Floats, now: Moment | None) -> tuple[Table, Ints, Ints, Mask]:
    """All events, each row's first and its count of them, and the rows that can be exercised today."""
    paid_codes, paid = inputs.each("dividends", lambda cell: _dividends(inputs.spelling_of("dividends"), cell), [])
    date_codes, dates = inputs.each(
        "exercise_times", lambda cell: _exercise_times(inputs.spelling_of("exercise_times"), cell), []
    )
    absent, listed = np.array([(entries is None, bool(entries)) for entries in dates])[date_codes].T
    inputs.refuse(bermudan & absent, "exercise_times", "A Bermudan needs its dates, such as 0.25;0.5.")
    inputs.refuse(
        ~bermudan & listed,
        "exercise_times",
        'Only a Bermudan has them. Set exercise to "bermudan", or leave this empty.',
    )
    clock, lead = now or (np.full(1, np.nan), np.full(1, np.nan))
    dated = np.zeros(1, bool)
    for name, codes, lists in (("dividends", paid_codes, paid), ("exercise_times", date_codes, dates)):
        has_dates = np.array([any(isinstance(time, tuple) for time, _ in entries or ()) for entries in lists])[codes]
        inputs.refuse(has_dates & np.isnan(clock), name, "Dates need a valuation_date. Add one, or write years.")
        dated = dated | has_dates
    parts = (paid_codes, date_codes, *(np.where(dated & ~np.isnan(part), part, math.inf) for part in (clock, lead)))
    keys, key_of_row = np.unique(np.column_stack(np.broadcast_arrays(*parts)), axis=0, return_inverse=True)

    # Equal schedules are stored once, however they were written, so that their rows can share.
    numbering: dict[tuple[Any, ...], int] = {}
    number_of_key, today = [], []
    for paid_code, date_code, *moment in keys.tolist():
        start = np.where(np.isinf(moment), np.nan, moment).tolist()
        merged, exercisable = _merge(paid[int(paid_code)], dates[int(date_code)] or [], start)
        number_of_key.append(numbering.setdefault(tuple(merged), len(numbering)))
        today.append(exercisable)
    events = np.array([event for schedule in numbering for event in schedule], Event.dtype)
    lengths = np.array([len(schedule) for schedule in numbering], np.int64)
    number = np.array(number_of_key, np.int64)[key_of_row.ravel()]
    first = (np.cumsum(lengths) - lengths)[number]
    # Complex numbers sort by schedule, then by time.
    order = np.repeat(np.arange(len(lengths)), lengths) + 1j * events["time"]
    due = np.nan_to_num(maturity, posinf=0.0, neginf=0.0)
    count = np.searchsorted(order, number + 1j * (due + SAME_TIME)) - first
    if len(events):  # Maturity is an exercise date anyway.
        last = events[np.maximum(first + count - 1, 0)]
        count = count - ((count > 0) & (last["dividend"] == 0.0) & (last["time"] > due - SAME_TIME))
    return events, np.where(count > 0, first, 0), count, np.array(today, bool)[key_of_row.ravel()]
