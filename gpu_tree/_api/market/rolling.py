"""A market on a later day. Its dates stay where they are, so times in years shrink and curves run on."""

import dataclasses
import math
from typing import Any

import numpy as np

from gpu_tree._api.volatility_surface import restored
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.market_values import Values, read_keywords
from gpu_tree._io.checks.timing import years_between
from gpu_tree._io.checks.underlyings import Underlyings
from gpu_tree._io.parse.calendars import TradingCalendar, read_calendar
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.vendors.names import PAYMENT_COLUMNS
from gpu_tree._market.curve import Curve
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._models import CEV, MODELS

# A pillar that is nearer than this, in years, has been reached. That is under a second.
REACHED = 1e-8


@dataclasses.dataclass
class Passage:
    """From one valuation date to another, both as ISO text."""

    start: str
    end: str
    calendar: TradingCalendar | None

    def __post_init__(self) -> None:
        self.origin = self._moment(self.start)
        self.years = float(years_between(self.origin, self._moment(self.end)))

    def _moment(self, date: str) -> tuple[float, float]:
        moment = Spelling().date(date)
        return self.calendar.on_its_clock(moment) if self.calendar else moment

    def time_of(self, time: Any) -> float:
        """In years from the start. A plain date counts from its midnight, so a dividend is past on its ex-date."""
        return float(years_between(self.origin, Spelling().date(time))) if isinstance(time, str) else float(time)

    def pillar_at(self, time: Any) -> float:
        return float(years_between(self.origin, self._moment(time))) if isinstance(time, str) else float(time)

    def later(self, time: Any) -> Any:
        """The same moment, written from the end."""
        return time if isinstance(time, str) else time - self.years

    def is_passed(self, time: Any) -> bool:
        return 0.0 < self.time_of(time) <= self.years + REACHED


def _curve(name: str, curve: Curve, passage: Passage) -> Curve | float:
    """The forward rates, or variances, of the days to come are kept."""
    if name == "sigma" and passage.calendar:
        raise InputError("A sigma curve cannot be rolled under a trading_calendar. Give the new day's with replace.")
    pillars = [(time, passage.pillar_at(time), value) for time, value in zip(curve.times, curve.values, strict=True)]
    if not (pillars := [pillar for pillar in pillars if pillar[1] > 0.0]):
        return curve
    written, times, values = zip(*pillars, strict=True)
    if curve.holds_discount_factors:
        values = tuple(-math.log(factor) / time for time, factor in zip(times, values, strict=True))
    in_years, power, gone = Curve(times, values), 2 if name == "sigma" else 1, passage.years

    def mean_until(time: float) -> float:
        start, end = in_years([gone, time], volatility=name == "sigma") ** power * [gone, time]
        mean = (end - start) / (time - gone)
        return math.sqrt(max(mean, 0.0)) if name == "sigma" else float(mean)

    if not (ahead := [k for k, time in enumerate(times) if time > gone + REACHED]):
        return mean_until(gone + 1.0)
    return Curve([passage.later(written[k]) for k in ahead], [mean_until(times[k]) for k in ahead])


def _times_left(times: Any, years: float) -> tuple[Any, Any]:
    """Which are still ahead, and their times then. The last holds for ever, so it stays if all have passed."""
    ahead = times > years + REACHED
    return (ahead, times[ahead] - years) if ahead.any() else (times == times[-1], times[times == times[-1]])


def _later(name: str, value: Any, passage: Passage) -> Any:
    if name in PAYMENT_COLUMNS:
        # Those that were past already stay, since they show that the list is a history.
        kept = [(time, paid) for time, paid in value if not passage.is_passed(time) and time != 0.0]
        return tuple((passage.later(time), paid) for time, paid in kept)
    if isinstance(value, Curve):
        return _curve(name, value, passage)
    if isinstance(value, Smiles):
        kept, times = _times_left(value.maturities, passage.years)
        forwards = None if value.forwards is None else value.forwards[kept]
        return restored(Smiles(times, value.strikes[kept], value.volatilities[kept], forwards, value.exercise))
    if isinstance(value, LocalVolatility):
        kept, times = _times_left(value.times, passage.years)
        return LocalVolatility(times, value.spots, value.volatilities[kept])
    return value


def _after_dividends(values: Values, passage: Passage) -> Values:
    """The spot, where it falls. On one date a share of it is paid before any cash."""
    model, spot = read_model(values.get("model")), values.get("spot", 0.0)
    paid = sorted(
        (passage.time_of(time), name == "dividends", amount)
        for name in PAYMENT_COLUMNS
        for time, amount in values.get(name, ())
        if passage.is_passed(time)
    )
    if not paid or spot <= 0.0 or MODELS[model].future or spot >= values.get("absorb_upper", np.inf):
        return {}
    for _, in_cash, amount in paid:
        spot = max(spot - amount if in_cash else spot * (1.0 - amount), values.get("absorb_lower", 0.0), 0.0)
    # CEV's sigma is the volatility at the old spot.
    return {"spot": spot} | ({"reference_spot": values.get("reference_spot", values["spot"])} if model == CEV else {})


def _rolled(values: Values, date: str, owner: str) -> Values:
    if "valuation_date" not in values:
        raise InputError(f"{owner} has no valuation_date to roll from. Give one with replace(valuation_date=...).")
    passage = Passage(values["valuation_date"], date, read_calendar(values.get("trading_calendar")))
    if passage.years < 0.0:
        raise InputError(f"{owner} is of {passage.start}, which is after {date}. A market rolls only forwards.")
    later = {name: _later(name, value, passage) for name, value in values.items()}
    return later | _after_dividends(values, passage) | {"valuation_date": date}


def roll(market: Underlyings, valuation_date: Any) -> Underlyings:
    if not (date := read_keywords({"valuation_date": valuation_date}).get("valuation_date")):
        raise InputError("valuation_date is empty. Give the day to roll to.")
    shared = market.shared
    if "valuation_date" in shared or not market.listed or not market.own:
        shared = _rolled(shared, date, "The market")
    own = {}
    for underlying, values in market.own.items():
        later = _rolled(market.shared | values, date, f"The market of {underlying}")
        own[underlying] = {name: value for name, value in later.items() if name in values or value != shared.get(name)}
    return Underlyings(shared, own, market.listed)
