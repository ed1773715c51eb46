"""The `trading_calendar` keyword: which rows can have one, and each schedule's variance under it."""

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.memory import check_room
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.calendars import LONGEST_CLOSING, MOST_YEARS, TradingCalendar
from gpu_tree._io.parse.spelling import SECONDS_A_YEAR
from gpu_tree._market.building import Pillars
from gpu_tree._market.periods import Period
from gpu_tree._market.sessions import DAY, SESSIONS_A_YEAR, TradingClock, accrue_in_sessions
from gpu_tree._models import models_with

# Building a schedule holds this many copies of it at once.
COPIES = 6
# Earlier than any pillar.
LONG_AGO = 1e4
DAYS_A_WEEK, MINUTE = 5, DAY / 1440
# In a life shorter than this, one night's variance is a large part of the price.
FEW_SESSIONS = 2


class Sessions:
    """It has a clock for each of a book's distinct schedules, or keys."""

    def __init__(self, inputs: Inputs, calendar: TradingCalendar, fields: Fields, key_of_row: Ints, keys: int) -> None:
        self.inputs, self.calendar, self.key_of_row = inputs, calendar, key_of_row
        self.clocks: dict[int, TradingClock] = {}
        now = inputs.dates("valuation_date")[0]
        inputs.refuse(np.isnan(now), "valuation_date", "A trading_calendar needs dates. Give the date to price on.")
        beyond = fields["maturity"] > np.minimum((calendar.end - now) / SECONDS_A_YEAR, MOST_YEARS)
        fix = f"The calendar {calendar.name} does not reach that far. Price the row with no calendar."
        inputs.refuse(beyond, "maturity" if "maturity" in inputs.columns else "expiry", fix)
        fix = "A trading_calendar times sigma, which is not all of that model's volatility. Price the row with none."
        inputs.refuse(~models_with("scales_with_sigma", fields["model"]), "model", fix)
        if calendar.days_a_week > DAYS_A_WEEK:
            raise InputError(
                f"The calendar {calendar.name} trades {calendar.days_a_week} days a week, and sigma is for a year of "
                f"{SESSIONS_A_YEAR} sessions, so a year would have too much variance. "
                "Leave trading_calendar out."
            )
        self.horizons, sound = np.zeros(keys), ~inputs.problems.bad
        key, maturity = (np.broadcast_to(column, inputs.count)[sound] for column in (key_of_row, fields["maturity"]))
        np.maximum.at(self.horizons, key, maturity)
        periods = int(4 * SESSIONS_A_YEAR * self.horizons.sum())
        check_room(inputs.count, COPIES * periods * Period.dtype.itemsize, "Price the book in parts.")

    def start_clock(self, key: int, now: float, pillars: list[float]) -> list[float]:
        """Returns the pillars of the key's sigma curve, in trading years. Those before the first open are past."""
        horizon = max(self.horizons[key] + MINUTE, DAY)
        reach = max([horizon, *pillars])
        found = self.calendar.sessions(now, now + reach * SECONDS_A_YEAR) if now < np.inf else None
        if found is None:
            fix = f"The calendar {self.calendar.name} does not reach from then to the last maturity or pillar of sigma."
            self.inputs.refuse(self.key_of_row == key, "valuation_date", f"{fix} Price the row with no calendar.")
            return pillars
        self.clocks[key] = TradingClock.of((found - now) / SECONDS_A_YEAR, reach)
        traded = self.clocks[key].at(np.array(pillars))
        return np.where(traded > 0.0, traded, np.array(pillars) - LONG_AGO).tolist()

    def refuse_last_nights(self, maturity: Floats) -> None:
        """An option that settles at an open bears the night's move, which this clock counts in the session after."""
        inputs = self.inputs
        key_of_row, maturity = np.broadcast_to(self.key_of_row, inputs.count), np.broadcast_to(maturity, inputs.count)
        short = np.zeros(inputs.count, bool)
        soon = np.flatnonzero((maturity > 0.0) & (maturity < LONGEST_CLOSING / SECONDS_A_YEAR) & ~inputs.problems.bad)
        for key in np.unique(key_of_row[soon]):
            rows = soon[key_of_row[soon] == key]
            before, then, after = (self.clocks[key].at(maturity[rows] + gap) for gap in (-MINUTE, 0.0, MINUTE))
            at_an_open = (then - before < 0.01 * MINUTE) & (after - then > 0.5 * MINUTE)
            short[rows] = at_an_open & (then * SESSIONS_A_YEAR < FEW_SESSIONS - 1e-6)
        inputs.refuse(
            short,
            "expiry" if "expiry" in inputs.columns else "maturity",
            "It ends as a session opens, and under a trading_calendar the night before has no variance, so the price "
            "would be too low. Price the row with no calendar.",
        )

    def forwards(self, curves: dict[str, Pillars]) -> dict[str, Pillars]:
        """`curves` has the forward variances of the keys with a sigma curve, in trading years."""
        nothing = Pillars(np.arange(0), np.zeros(0), np.zeros(0))
        variance, slope = curves.get("variance", nothing), curves.get("variance_slope", nothing)
        found: list[dict[str, Floats]] = []
        for key, clock in self.clocks.items():
            own = slice(*np.searchsorted(variance.owner, [key, key + 1]))
            if own.start == own.stop:
                found.append(accrue_in_sessions(clock, np.zeros(0), np.ones(1), np.full(1, 2.0)))
            else:
                found.append(
                    accrue_in_sessions(clock, variance.times[own][:-1], variance.values[own], slope.values[own])
                )
        if not found:
            return {}
        owner = np.repeat(list(self.clocks), [len(one["time"]) for one in found])
        whole = {name: np.concatenate([one[name] for one in found]) for name in found[0]}
        times = whole.pop("time")
        return {name: Pillars(owner, times, values) for name, values in whole.items()}
