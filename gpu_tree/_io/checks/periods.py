"""Each row's schedule: its curves, its surface's times, its dividends and its dates, as one list of `Period`s.

Equal schedules are stored once, however they were written, so that their rows can share lattices.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._core.limits import MAX_GROWTH, MAX_LOGNORMAL_SIGMA
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._io.checks.closing import Closing, has_time_of_day, is_plain_date
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.names import CURVE_COLUMNS, LIST_COLUMNS, PAYMENT_COLUMNS
from gpu_tree._io.checks.schedules import Listing, read_curve, read_dates, read_payments
from gpu_tree._io.checks.spelling import SECONDS_A_YEAR, Unreadable
from gpu_tree._market.curve import is_curve, out_of_order
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, Period, schedule_numbers
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._models import BLACK, models_with
from gpu_tree._products.kinds import BERMUDAN, BERMUDAN_TODAY

# Forward rates keep this many bits, so that one curve written in two ways gives one schedule.
FORWARD_BITS = 36
FLOAT32_ROUNDING = 2.0**-22
Column = tuple[Ints, list[Listing | None]]
# When a field of `Period` changes, and its value up to each of those times and after the last.
Steps = tuple[Floats, Floats]


def _years(listing: Listing, clock: float, lead: float, closing: Closing | None) -> list[float]:
    """Act/365. A date with no time zone is on the valuation's clock. With a `closing`, a plain date is at that time."""
    times = listing.times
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


def _forwards(times: Floats, totals: Floats) -> Floats:
    fraction, power = np.frexp(np.diff(totals, prepend=0.0) / np.diff(times, prepend=0.0))
    return np.ldexp(np.round(np.ldexp(fraction, FORWARD_BITS)), power - FORWARD_BITS)


def curve_steps(name: str, curve: Listing, years: list[float]) -> dict[str, Steps]:
    times, values = np.array(years), np.array(curve.values)
    if len(bad := np.flatnonzero(np.diff(times) <= 0)):
        raise Unreadable(out_of_order(bad[0] + 2, times[bad[0] + 1], times[bad[0]]))
    times, values = times[times > 0], values[times > 0]
    if not len(times):
        raise Unreadable("The curve has no pillar after today. Give later ones, or check valuation_date.")
    if name != "sigma":
        return {name: (times[:-1], _forwards(times, -np.log(values) if curve.discounts else values * times))}
    if curve.discounts or (values < 0).any():
        raise Unreadable("Give term volatilities, of 0 or more.")
    total = values * values * times
    if len(bad := np.flatnonzero(np.diff(total) < -1e-12 * total[1:])):
        k = bad[0]
        raise Unreadable(
            f"The forward variance from {times[k]:.6g} to {times[k + 1]:.6g} years is below 0. Raise the volatility "
            f"at {times[k + 1]:.6g} to {math.sqrt(total[k] / times[k + 1]):.6g} or more, or lower the one before."
        )
    variance, slope = np.maximum(_forwards(times, total), 0.0), _forwards(times, 2.0 * values * times)
    return {"variance": (times[:-1], variance), "variance_slope": (times[:-1], slope)}


def merge_events(years: dict[str, list[float]], listings: dict[str, Listing]) -> list[list[Any]]:
    """Time, share, cash, exercise and watch, for each date still to come."""
    entries = sorted(
        (time, place, value)
        for place, name in enumerate(("proportional_dividends", "dividends", "exercise_times", "barrier_times"), 1)
        if name in listings
        for time, value in zip(years[name], listings[name].values, strict=True)
        if time > 0.0 and value > 0.0
    )
    events: list[list[Any]] = []
    for time, place, value in entries:
        if not events or time - events[-1][0] >= SAME_TIME:
            events.append([time, 0.0, 0.0, 0, 0])
        so_far = events[-1][place]
        events[-1][place] = so_far + value - so_far * value if place == 1 else so_far + value if place == 2 else 1
    return events


def make_schedule(events: list[list[Any]], steps: dict[str, Steps]) -> Table:
    blank = BLANK_SCHEDULE[0].item()
    schedule = np.array([*((time, *blank[1:6], 1, *rest) for time, *rest in events), blank], Period.dtype)
    if not steps:
        return schedule
    changes = [times[np.abs(np.diff(values)) > 1e-10 * np.abs(values[1:])] for times, values in steps.values()]
    pillars = np.unique(np.concatenate(changes))
    pillars = pillars[np.diff(pillars, prepend=-1.0) > SAME_TIME]
    at = np.searchsorted(schedule["time"], pillars - SAME_TIME)
    apart = schedule["time"][at] > pillars + SAME_TIME
    added = np.repeat(BLANK_SCHEDULE, np.count_nonzero(apart))
    added["time"] = pillars[apart]
    schedule = np.insert(schedule, at[apart], added)
    for field, (times, values) in steps.items():
        schedule[field] = values[np.searchsorted(times, schedule["time"] - 2.0 * SAME_TIME)]
    return schedule


def _has_barrier(fields: Fields) -> Mask:
    return np.isfinite(fields.get("lower_barrier", np.inf)) | np.isfinite(fields.get("upper_barrier", np.inf))


def _read_columns(inputs: Inputs, barred: Mask) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for name in inputs.columns:
        if name in PAYMENT_COLUMNS:
            columns[name] = inputs.each(name, partial(read_payments, inputs.spelling_of(name), name), None)
        elif name in LIST_COLUMNS:
            if name == "barrier_times" and name in inputs.labels:
                # On a row with no barrier, the column is the user's own.
                inputs.add_column(
                    name, inputs.columns[name].where(np.broadcast_to(barred, inputs.count)), inputs.labels[name]
                )
            columns[name] = inputs.each(name, partial(read_dates, inputs.spelling_of(name)), None)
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
    return np.array([listing is not None and fact(listing) for listing in listings])[codes]


def _check_terms(inputs: Inputs, fields: Fields, columns: dict[str, Column]) -> None:
    bermudan = fields["exercise"] == BERMUDAN
    given, listed = (_each_row(columns, "exercise_times", fact) for fact in (bool, lambda s: bool(s.times)))
    inputs.refuse(bermudan & ~given, "exercise_times", "A Bermudan needs its dates, such as 0.25;0.5.")
    mend = 'Only a Bermudan has them. Set exercise to "bermudan", or leave this empty.'
    inputs.refuse(~bermudan & listed, "exercise_times", mend)
    if "barrier_times" in columns:
        fields["dated"] = _each_row(columns, "barrier_times", lambda s: bool(s.times))
        inputs.refuse(
            fields["dated"] & ~_has_barrier(fields), "barrier_times", "They need lower_barrier or upper_barrier."
        )
    for name in columns.keys() & PAYMENT_COLUMNS:
        paying = _each_row(columns, name, lambda s: any(s.values))
        inputs.refuse(
            paying & (fields["model"] == BLACK), name, "A future pays none. Leave it empty, or change the model."
        )
    for name in columns.keys() & CURVE_COLUMNS:
        most = _each_row(columns, name, lambda s: 0.0 if s.discounts else max(map(abs, s.values)))
        advice = 'Its values are decimals: write 5% as 0.05 or "5%".'
        if name == "sigma":
            lognormal = models_with("lognormal", fields["model"])
            inputs.refuse(lognormal & (most > MAX_LOGNORMAL_SIGMA), name, advice)
        else:
            inputs.refuse(most * fields["maturity"] > MAX_GROWTH, name, advice)
            inputs.doubt(most >= 1, name, f"That reaches 100% a year or more. {advice}")


def _distinct_rows(parts: list[Any]) -> tuple[list[list[float]], Ints]:
    """The distinct combinations, and which of them each row holds."""
    parts = list(np.broadcast_arrays(*parts))
    key = np.zeros(len(parts[0]), np.int64)
    for part in parts:
        if part.strides[0] and len(part) > 1:
            key = np.unique(key * len(part) + np.unique(part, return_inverse=True)[1], return_inverse=True)[1]
    return np.column_stack([part[np.unique(key, return_index=True)[1]] for part in parts]).tolist(), key


def _was_float32(times: Floats) -> Mask:
    return (times == times.astype(np.float32)) & (times * 4096.0 % 1.0 > 0.0)


def _onto_events(maturity: Floats, schedule: Ints, dates: Table) -> Floats:
    """A maturity and an event that differ only because one was stored as float32 are at the same time."""
    rounded_maturity, rounded_event = _was_float32(maturity), _was_float32(dates["time"])
    if not (rounded_maturity.any() or rounded_event.any()):
        return maturity
    number = schedule_numbers(dates)
    earliest = number[schedule] + 1j * np.nan_to_num(maturity * (1.0 - FLOAT32_ROUNDING))
    at = np.minimum(np.searchsorted(number + 1j * np.minimum(dates["time"], 1e300), earliest), len(dates) - 1)
    same = (dates["time"][at] <= maturity * (1.0 + FLOAT32_ROUNDING)) & (dates["event"][at] == 1)
    return np.where(same & (rounded_maturity | rounded_event[at]), dates["time"][at], maturity)


def read_schedules(inputs: Inputs, fields: Fields) -> tuple[Table, dict[str, Mask]]:
    """Add `schedule` to the fields. Returns all the dates, and the rows whose life has each kind of dividend."""
    columns = _read_columns(inputs, _has_barrier(fields)) if inputs.count else {}
    if columns or np.count_nonzero(fields["exercise"] == BERMUDAN):
        _check_terms(inputs, fields, columns)
    if not columns:
        return BLANK_SCHEDULE, {}
    dated = {name: _each_row(columns, name, lambda listing: listing.has_dates) for name in columns}
    any_dates = np.logical_or.reduce(np.broadcast_arrays(*dated.values()))
    now = inputs.dates("valuation_date") if any_dates.any() else (np.full(1, np.nan),) * 2
    for name, rows in dated.items():
        inputs.refuse(rows & np.isnan(now[0]), name, "Dates need a valuation_date. Add one, or write years.")
    moments = [np.where(any_dates & ~np.isnan(part), part, np.inf) for part in now]
    keys, key_of_row = _distinct_rows([*moments, *(codes for codes, _ in columns.values())])

    closing = inputs.spelling.closing or Closing()
    starts, schedules, size = {BLANK_SCHEDULE.tobytes(): 0}, [BLANK_SCHEDULE], 1
    start_of_key, today, first_paid = (
        np.zeros(len(keys), np.int64),
        np.zeros(len(keys), bool),
        np.full((2, len(keys)), np.inf),
    )
    for k, (clock, lead, *codes) in enumerate(keys):
        held = ((name, listed[int(code)]) for (name, (_, listed)), code in zip(columns.items(), codes, strict=True))
        listings = {name: one for name, one in held if one is not None and (clock < math.inf or not one.has_dates)}
        years = {
            name: _years(
                one, clock, lead if lead < math.inf else math.nan, closing if name.endswith("_times") else None
            )
            for name, one in listings.items()
        }
        steps: dict[str, Steps] = {}
        for name in listings.keys() & CURVE_COLUMNS:
            try:
                steps |= curve_steps(name, listings[name], years[name])
            except Unreadable as mend:
                inputs.refuse(key_of_row == k, name, str(mend))
        if "model" in years:
            steps["row"] = np.array(years["model"][:-1]), np.arange(len(years["model"]), dtype=float)
        events = merge_events(years, listings)
        schedule = make_schedule(events, steps)
        start_of_key[k] = starts.setdefault(schedule.tobytes(), size)
        if start_of_key[k] == size:
            schedules.append(schedule)
            size += len(schedule)
        today[k] = 0.0 in years.get("exercise_times", ())
        first_paid[:, k] = [next((event[0] for event in events if event[place] > 0.0), math.inf) for place in (2, 1)]
    fields["schedule"] = start_of_key[key_of_row]
    fields["exercise"] = np.where(today[key_of_row], BERMUDAN_TODAY, fields["exercise"])
    dates = np.concatenate(schedules)
    fields["maturity"] = _onto_events(fields["maturity"], fields["schedule"], dates)
    paying = {
        name: first[key_of_row] < fields["maturity"] + SAME_TIME
        for name, first in zip(PAYMENT_COLUMNS, first_paid, strict=True)
    }
    return dates, paying
