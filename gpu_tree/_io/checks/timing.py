"""Maturities, as years from now."""

import datetime as dt

import numpy as np

from gpu_tree._core.limits import MAX_MATURITY
from gpu_tree._core.portable import Floats, Mask, Real
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.calendars import A_MOMENT, LONGEST_CLOSING, TradingCalendar
from gpu_tree._io.parse.closing import EPOCH, SECONDS_A_DAY, Closing, has_time_of_day, is_plain_date, read_closing
from gpu_tree._io.parse.spelling import SECONDS_A_YEAR, states_a_time
from gpu_tree._io.vendors.holidays import next_trading_day
from gpu_tree._io.vendors.roots import Fact
from gpu_tree._market.sessions import CLOSE, OPEN

# In seconds from midnight.
US_OPEN = 9.5 * 3600
NEW_YORK_OPEN, NEW_YORK_CLOSE = (read_closing(f"{time} America/New_York") for time in ("09:30", "16:00"))
Moment = tuple[Real, Real]  # see `Spelling.date`


def years_between(start: Moment, end: Moment) -> Real:
    """Act/365. If only one of the two has a time zone, the other is taken to be on its clock."""
    return (end[0] - start[0] - np.nan_to_num(end[1] - start[1])) / SECONDS_A_YEAR


def _states_a_time(inputs: Inputs) -> Mask:
    """The expiries that are written with one, even if it is midnight."""
    codes, cells = inputs.distinct("expiry")
    written = np.array([states_a_time(cell) for cell in cells])[codes]
    return written | (str(inputs.labels.get("expiry")) in inputs.spelling.midnights)


def _at_opening(inputs: Inputs, now: Moment, expiry: Moment) -> Moment:
    """Options such as SPX's settle as New York opens. That counts wherever the valuation has a time of day."""
    calendar, timed = inputs.spelling.calendar, has_time_of_day(now[0])
    if not ((calendar or timed.any()) and (early := inputs.listings.having(Fact.SETTLES_AT_OPEN)).any()):
        return expiry
    codes, written = inputs.each("expiry", inputs.spelling.date, (np.nan, np.nan))
    moments = [NEW_YORK_OPEN.on(moment[0]) if is_plain_date(moment) else (np.nan, np.nan) for moment in written]
    clock, lead = np.array([calendar.on_its_clock(moment) if calendar else moment for moment in moments])[codes].T
    early = early & (timed | bool(calendar)) & ~np.isnan(clock) & ~_states_a_time(inputs)
    return np.where(early, clock, expiry[0]), np.where(early, lead, expiry[1])


def _closings_on(closing: Closing, midnights: Floats) -> Moment:
    days, day_of_row = np.unique(midnights, return_inverse=True)
    clock, lead = np.array([closing.on(day) for day in days])[day_of_row].T
    return clock, lead


def _at_closing(inputs: Inputs, now: Moment, expiry: Moment, used: Mask) -> Moment:
    """Where the valuation has a time of day and the expiry has none, the option lives until that day's closing.

    With no `expiry_time` that is 16:00 on the valuation's clock, or in New York if the valuation names a zone.
    """
    late, closing = has_time_of_day(now[0]) & is_plain_date(expiry), inputs.spelling.closing
    if closing is None and late.any():
        late = late & ~_states_a_time(inputs)
    if not late.any():
        return expiry
    if closing is None and (zoned := late & used & ~np.isnan(now[1])).any():
        lead_there = _closings_on(NEW_YORK_CLOSE, np.nan_to_num(now[0]))[1]
        inputs.refuse(
            zoned & (now[1] != lead_there) & ~inputs.listings.having(Fact.US_LISTED),
            "valuation_date",
            'It names a zone, and the expiry has no time. Give that, as in expiry_time="16:00 America/New_York" '
            "(--expiry-time).",
        )
    clock, lead = _closings_on(closing or NEW_YORK_CLOSE, np.where(is_plain_date(expiry), expiry[0], 0.0))
    return np.where(late, clock, expiry[0]), np.where(late, lead, expiry[1])


def _next_open(calendar: TradingCalendar, now: float) -> tuple[float, float]:
    found = calendar.sessions(now - A_MOMENT, now + LONGEST_CLOSING) if np.isfinite(now) else None
    # At the moment between two sessions with no gap, the later one is still to come.
    if found is None or not len(ahead := found[(found[:, OPEN] > now) | (found[:, OPEN] == found[:1, CLOSE])]):
        return now + SECONDS_A_DAY, now + SECONDS_A_DAY
    opening, date = ahead[0, OPEN], (ahead[0, CLOSE] - A_MOMENT) // SECONDS_A_DAY * SECONDS_A_DAY
    return min(opening, date), opening + A_MOMENT


def years_to_next_day(inputs: Inputs) -> Floats:
    """For each row: until the midnight that starts the next trading day, and until the spot has gone ex-dividend then.

    With no trading calendar, the days are those of the US. With no valuation date, the next starts a day from now.
    """
    clock = np.broadcast_to(inputs.dates("valuation_date")[0], inputs.count)
    if calendar := inputs.spelling.calendar:
        moments, moment_of_row = np.unique(clock, return_inverse=True)
        ends = np.array([_next_open(calendar, now) for now in moments.tolist()]).reshape(-1, 2)[moment_of_row]
        return (ends - clock[:, None]) / SECONDS_A_YEAR
    days, day_of_row = np.unique(np.nan_to_num(clock) // SECONDS_A_DAY, return_inverse=True)
    following = [next_trading_day(EPOCH.date() + dt.timedelta(day)) for day in days.tolist()]
    midnights = np.array(following, "datetime64[s]").astype(float)[day_of_row]
    night = np.where(np.isnan(clock), SECONDS_A_DAY, midnights - clock)
    return np.column_stack([night, night + US_OPEN]) / SECONDS_A_YEAR


def read_maturity(inputs: Inputs) -> Floats:
    maturity = inputs.numbers("maturity")
    if "expiry" in inputs.columns and "valuation_date" in inputs.columns:
        now = inputs.dates("valuation_date")
        expiry = _at_opening(inputs, now, inputs.dates("expiry"))
        undated = np.isnan(maturity)
        between = years_between(now, _at_closing(inputs, now, expiry, undated))
        inputs.refuse(undated & np.isnan(expiry[0]), "expiry", "Give a date, or a maturity in years.")
        inputs.refuse(undated & np.isnan(now[0]), "valuation_date", "Give the date to price on.")
        same_day = now[0] // SECONDS_A_DAY == expiry[0] // SECONDS_A_DAY
        inputs.excuse(undated & (between < 0) & same_day, "expiry", "The option expired earlier that day.")
        inputs.refuse(
            undated & (between < 0), "expiry", "That is before valuation_date. Check both, and their times of day."
        )
        inputs.refuse(undated & (between > MAX_MATURITY), "expiry", f"The limit is {MAX_MATURITY:g} years ahead.")
        # Other day counts differ by a few days or percent. More than that is a different unit or date.
        clash = np.abs(maturity - between) > np.maximum(0.05 * between, 5 / 365)
        inputs.refuse(clash, "maturity", "That disagrees with expiry and valuation_date. Fix it, or drop one of them.")
        maturity = np.where(undated, between, maturity)
    inputs.refuse(
        ~((maturity >= 0) & (maturity <= MAX_MATURITY)), "maturity", f"Write years, from 0 to {MAX_MATURITY:g}."
    )
    return maturity
