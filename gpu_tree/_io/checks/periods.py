"""Each row's schedule: its curves, its surface's times, its dividends and its dates, as one list of `Period`s.

Equal schedules are stored once, however they were written, so that their rows can share lattices.
"""

import math
import statistics
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.limits import MAX_GROWTH, MAX_LOGNORMAL_SIGMA, MAX_MATURITY
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._io.checks.curves import CurveColumn
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.lockouts import locked_exercise, read_lockouts, unlocking
from gpu_tree._io.checks.sessions import Sessions
from gpu_tree._io.parse.calendars import A_MOMENT, TradingCalendar
from gpu_tree._io.parse.closing import Closing, has_time_of_day, is_plain_date
from gpu_tree._io.parse.lists import Listing, read_curve, read_dates, read_payments
from gpu_tree._io.parse.spelling import SECONDS_A_YEAR
from gpu_tree._io.parse.units import in_percent_or_not
from gpu_tree._io.vendors.names import CURVE_COLUMNS, LIST_COLUMNS, PAYMENT_COLUMNS
from gpu_tree._market.building import build_schedules
from gpu_tree._market.curve import is_curve
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, period_holding
from gpu_tree._market.points import is_too_high
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._models import models_with
from gpu_tree._products.kinds import BERMUDAN, BERMUDAN_TODAY

FLOAT32_ROUNDING = 2.0**-22
EVENT_COLUMNS = ("proportional_dividends", "dividends", "exercise_times", "barrier_times", "first_exercise")
Column = tuple[Ints, list[Listing | None]]


def years_of_listing(listing: Listing, clock: float, lead: float, closing: Closing | None) -> list[float]:
    """Act/365. A date with no time zone is on the valuation's clock. With a `closing`, a plain date is at that time."""
    times = listing.times
    if not listing.has_dates:
        return list(times)
    if closing and has_time_of_day(clock):
        times = tuple(
            closing.on(time[0]) if isinstance(time, tuple) and is_plain_date(time) else time for time in times
        )
    return [
        (time[0] - clock - (0.0 if math.isnan(time[1] - lead) else time[1] - lead)) / SECONDS_A_YEAR
        if isinstance(time, tuple)
        else time
        for time in times
    ]


def _years_on(
    calendar: TradingCalendar, name: str, listing: Listing, now: float, closing: Closing | None
) -> list[float]:
    """A plain date stands for the close, and a dividend's for the open. Today's dividend and lock-out are past."""

    def years(moment: tuple[float, float]) -> float:
        if is_plain_date(moment) and moment[0] < now and name in (*PAYMENT_COLUMNS, "first_exercise"):
            return (moment[0] - now) / SECONDS_A_YEAR
        if is_plain_date(moment) and name in PAYMENT_COLUMNS:
            # Where one session opens as the last one closes, the dividend is still to come at that close.
            return ((calendar.opening_on(moment[0]) - now) or A_MOMENT) / SECONDS_A_YEAR
        return (calendar.on_its_clock(moment, closing)[0] - now) / SECONDS_A_YEAR

    return [years(time) if isinstance(time, tuple) else time for time in listing.times]


def merge_events(years: dict[str, list[float]], listings: dict[str, Listing]) -> list[list[Any]]:
    """Time, share, cash, exercise and watch, for each date still to come."""
    (start,) = years.get("first_exercise", (0.0,))
    entries = sorted(
        (time, place, value)
        for place, name in enumerate(EVENT_COLUMNS, 1)
        if name in listings
        for time, value in zip(years[name], listings[name].values, strict=True)
        if time > 0.0 and value > 0.0 and (name != "exercise_times" or time > start - SAME_TIME)
    )
    events: list[list[Any]] = []
    for time, place, value in entries:
        if not events or time - events[-1][0] >= SAME_TIME:
            events.append([time, 0.0, 0.0, 0, 0])
        if place < len(events[-1]):  # The end of a lock-out is a date on which nothing happens.
            so_far = events[-1][place]
            events[-1][place] = so_far + value - so_far * value if place == 1 else so_far + value if place == 2 else 1
    return events


def has_barrier(fields: Fields) -> Mask:
    return np.isfinite(fields.get("lower_barrier", np.inf)) | np.isfinite(fields.get("upper_barrier", np.inf))


def _read_columns(inputs: Inputs, fields: Fields) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for name in inputs.columns:
        if name in PAYMENT_COLUMNS:
            columns[name] = inputs.each(name, partial(read_payments, inputs.spelling_of(name), name), None)
        elif name in LIST_COLUMNS:
            if name == "barrier_times":
                inputs.read_only_in(name, has_barrier(fields))
            columns[name] = inputs.each(name, partial(read_dates, inputs.spelling_of(name)), None)
        elif name == "first_exercise":
            columns[name] = read_lockouts(inputs, fields["exercise"])
        elif name in CURVE_COLUMNS and any(inputs.curves(name)[1]):
            read = partial(read_curve, inputs.spelling_of(name), inputs.divisor(name))
            codes, curves = inputs.each(name, lambda cell, read=read: read(cell) if is_curve(cell) else None, None)  # type: ignore[misc]
            # Rows that hold plain numbers all have the same schedule.
            columns[name] = (
                np.where(np.array([curve is None for curve in curves])[codes], len(curves), codes),
                [*curves, None],
            )
        elif name == "model":
            codes, models = inputs.distinct(name)
            times = [Listing(tuple(m.times.tolist())) if isinstance(m, LocalVolatility) else None for m in models]
            if any(times):
                columns[name] = codes, times
    return columns


def _each_row(columns: dict[str, Column], name: str, fact: Any) -> Any:
    codes, listings = columns.get(name, (np.zeros(1, np.int64), [None]))
    facts = np.array([listing is not None and fact(listing) for listing in listings])
    return facts[codes] if np.count_nonzero(facts) else facts[:1]


def _check_terms(inputs: Inputs, fields: Fields, columns: dict[str, Column]) -> None:
    bermudan = fields["exercise"] == BERMUDAN
    given, listed = (_each_row(columns, "exercise_times", fact) for fact in (bool, lambda s: bool(s.times)))
    inputs.refuse(bermudan & ~given, "exercise_times", "A Bermudan needs its dates, such as 0.25;0.5.")
    fix = 'Only a Bermudan has them. Set exercise to "bermudan", or leave this empty.'
    inputs.refuse(~bermudan & listed, "exercise_times", fix)
    if "barrier_times" in columns:
        fields["dated"] = _each_row(columns, "barrier_times", lambda s: bool(s.times))
        inputs.refuse(
            fields["dated"] & ~has_barrier(fields), "barrier_times", "They need lower_barrier or upper_barrier."
        )
    for name in columns.keys() & PAYMENT_COLUMNS:
        paying = _each_row(columns, name, lambda s: any(s.values))
        inputs.refuse(
            paying & models_with("future", fields["model"]),
            name,
            "A future pays none. Leave it empty, or change the model.",
        )
    for name in columns.keys() & CURVE_COLUMNS:
        most = _each_row(columns, name, lambda s: 0.0 if s.discounts else max(map(abs, s.values)))
        advice = 'Its values are decimals: write 5% as 0.05 or "5%".'
        if name == "sigma":
            lognormal = models_with("lognormal", fields["model"])
            inputs.refuse(lognormal & (most > MAX_LOGNORMAL_SIGMA), name, advice)
        else:
            inputs.refuse(most * fields["maturity"] > MAX_GROWTH, name, advice)
        # A fitted carry's first pillar can be large, so the median decides.
        middle = _each_row(columns, name, lambda s: 0.0 if s.discounts else statistics.median(map(abs, s.values)))
        in_percent = middle >= 1
        if name == "sigma":
            in_percent = lognormal & is_too_high(middle, middle * fields["maturity"] ** 0.5)
        if np.count_nonzero(in_percent):
            inputs.refuse(in_percent & inputs.lack_a_unit(name), name, in_percent_or_not(name))


def distinct_rows(parts: list[Any]) -> tuple[list[list[float]], Ints]:
    """The distinct combinations, and which of them each row holds."""
    count = max(map(len, parts))
    varying = [part for part in parts if len(part) > 1 and np.count_nonzero(part != part[:1])]
    key, firsts = np.zeros(count, np.int64), np.zeros(1, np.int64)
    for number, part in enumerate(varying):
        codes, values = pd.factorize(part)
        key, values = pd.factorize(key * len(values) + codes) if number else (codes, values)
        firsts = np.empty(len(values), np.int64)
        firsts[key] = np.arange(count)  # Any row of a combination will do.
    return np.column_stack([part[firsts if len(part) > 1 else 0 * firsts] for part in parts]).tolist(), key


def _was_float32(times: Floats) -> Mask:
    return (times == times.astype(np.float32)) & (np.floor(times * 4096.0) < times * 4096.0)


def _onto_events(maturity: Floats, schedule: Ints, dates: Table) -> Floats:
    """A maturity and an event that differ only because one was stored as float32 are at the same time."""
    rounded_maturity, rounded_event = _was_float32(maturity), _was_float32(dates["time"])
    if not (rounded_maturity.any() or rounded_event.any()):
        return maturity
    at = period_holding(dates, schedule, np.nan_to_num(maturity * (1.0 - FLOAT32_ROUNDING)).clip(0))
    same = (dates["time"][at] <= maturity * (1.0 + FLOAT32_ROUNDING)) & (dates["event"][at] == 1)
    return np.where(same & (rounded_maturity | rounded_event[at]), dates["time"][at], maturity)


def _with_last_exercise_dates(dates: Table, fields: Fields) -> tuple[Table, Ints]:
    """Maturity is always one of a Bermudan's dates, so its holder decides before a dividend that is paid then.

    Such a row gets a copy of its schedule which says so. Returns all the periods, and each row's first.
    """
    schedule, maturity = fields["schedule"], np.nan_to_num(fields["maturity"]).clip(0, MAX_MATURITY)
    if not (bermudan := fields["exercise"] >= BERMUDAN).any():
        return dates, schedule
    last = period_holding(dates, schedule, np.maximum(maturity - SAME_TIME, 0.0))
    unlisted = (dates["exercise"] == 0) & ((dates["cash"] > 0.0) | (dates["share"] > 0.0))
    lacking = bermudan & unlisted[last] & (dates["time"][last] < maturity + SAME_TIME)
    schedule, last = (np.broadcast_to(column, lacking.shape).copy() for column in (schedule, last))
    parts, stored = [dates], len(dates)
    for period in np.unique(last[lacking]):
        rows = lacking & (last == period)
        first = schedule[rows][0]
        parts.append(dates[first : period + np.isinf(dates["time"][period:]).argmax() + 1].copy())
        parts[-1]["exercise"][period - first] = 1
        schedule[rows], stored = stored, stored + len(parts[-1])
    return np.concatenate(parts), schedule


def read_schedules(inputs: Inputs, fields: Fields) -> tuple[Table, dict[str, Mask]]:
    """Add `schedule` to the fields. Returns all the dates, and the rows whose life has each kind of dividend."""
    columns = _read_columns(inputs, fields) if inputs.count else {}
    if columns or np.count_nonzero(fields["exercise"] == BERMUDAN):
        _check_terms(inputs, fields, columns)
    calendar = inputs.spelling.calendar if inputs.count else None
    if not (columns or calendar):
        return BLANK_SCHEDULE, {}
    dated = {name: _each_row(columns, name, lambda listing: listing.has_dates) for name in columns}
    any_dates = np.logical_or.reduce(np.broadcast_arrays([calendar is not None], *dated.values()))
    now = inputs.dates("valuation_date") if any_dates.any() else (np.full(1, np.nan),) * 2
    for name, rows in dated.items():
        inputs.refuse(rows & np.isnan(now[0]), name, "Dates need a valuation_date. Add one, or write years.")
    moments = [np.where(any_dates & ~np.isnan(part), part, np.inf) for part in now]
    keys, key_of_row = distinct_rows([*moments, *(codes for codes, _ in columns.values())])

    sessions = calendar and Sessions(inputs, calendar, fields, key_of_row, len(keys))
    curves = {name: CurveColumn(name) for name in columns if name not in EVENT_COLUMNS}
    events: list[tuple[Any, ...]] = []
    today, lockouts = np.zeros(len(keys), bool), np.zeros(len(keys))
    # A curve that is given in years needs no clock, and a book may have as many of those as it has rows.
    timeless = {name for name in curves if not (calendar or dated[name].any())}
    places = {name: place for place, name in enumerate(columns, len(moments))}
    for name in timeless:
        curves[name].add_each([columns[name][1][int(key[places[name]])] for key in keys])
    timed = [(name, places[name], listed) for name, (_, listed) in columns.items() if name not in timeless]
    for k, key in enumerate(keys if timed or calendar else ()):
        (clock, lead), listings, years = key[:2], {}, {}
        for name, place, listed in timed:
            one = listed[int(key[place])]
            if one is None or (clock == math.inf and one.has_dates):
                continue
            listings[name] = one
            if calendar:
                closing = inputs.spelling.closing if name.endswith("_times") else None
                years[name] = _years_on(calendar, name, one, clock, closing)
            else:
                closing = inputs.spelling.closing or Closing() if name.endswith("_times") else None
                years[name] = years_of_listing(one, clock, lead if lead < math.inf else math.nan, closing)
        if sessions:
            years["sigma"] = sessions.start_clock(k, clock, years.get("sigma", []))
        for name in curves.keys() & listings.keys():
            curves[name].add(k, years[name], listings.pop(name))
        if listings:
            events += [(k, *event) for event in merge_events(years, listings)]
            lockouts[k] = max(*years.get("first_exercise", (0.0,)), 0.0)
            today[k] = 0.0 in years.get("exercise_times", ()) and lockouts[k] == 0.0
    forwards = {field: some for column in curves.values() for field, some in column.checked(inputs, key_of_row).items()}
    if sessions:
        forwards |= sessions.forwards(forwards)
        sessions.refuse_last_nights(fields["maturity"])
    if lockouts.any():
        forwards["unlocked"] = unlocking(lockouts)
    dates, start_of_key = build_schedules(len(keys), events, forwards)
    fields["schedule"] = start_of_key[key_of_row]
    fields["exercise"] = np.where(today[key_of_row], BERMUDAN_TODAY, fields["exercise"])
    first_paid = np.full((2, len(keys)), np.inf)
    for k, time, share, cash, *_ in reversed(events):
        if cash > 0.0:
            first_paid[0, k] = time
        if share > 0.0:
            first_paid[1, k] = time
    fields["maturity"] = _onto_events(fields["maturity"], fields["schedule"], dates)
    if lockouts.any():
        fields["exercise"] = locked_exercise(inputs, fields["exercise"], fields["maturity"], lockouts[key_of_row])
    dates, fields["schedule"] = _with_last_exercise_dates(dates, fields)
    paying = {
        name: first[key_of_row] < fields["maturity"] + SAME_TIME
        for name, first in zip(PAYMENT_COLUMNS, first_paid, strict=True)
    }
    return dates, paying


def curve_pillars(inputs: Inputs, name: str) -> tuple[Ints, list[Floats | None]]:
    """The years to the pillars of each distinct curve in a column, or None for a number; and which each row has."""
    if name not in inputs.columns or not any(inputs.curves(name)[1]):
        return np.zeros(inputs.count, np.int64), [None]
    read = partial(read_curve, inputs.spelling_of(name), inputs.divisor(name))
    codes, curves = inputs.each(name, lambda cell: read(cell) if is_curve(cell) else None, None)
    now = inputs.dates("valuation_date") if "valuation_date" in inputs.columns else (np.full(1, np.nan),) * 2
    keys, key_of_row = distinct_rows([*(np.nan_to_num(part, nan=np.inf) for part in now), codes])
    pillars: list[Floats | None] = []
    for clock, lead, code in keys:
        curve = curves[int(code)]
        years = np.array(years_of_listing(curve, clock, lead if lead < math.inf else math.nan, None) if curve else [])
        pillars.append(years[years > 0.0] if (years > 0.0).any() else None)
    return np.broadcast_to(key_of_row, inputs.count), pillars
