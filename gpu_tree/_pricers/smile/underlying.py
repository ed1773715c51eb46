"""One row's spot, curves and dividends, apart from its contract and its volatility."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, schedule_at
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._models import BLACK, yield_follows_rate
from gpu_tree._pricers.smile.forward import Period
from gpu_tree._products.book import Book
from gpu_tree._products.terms import Terms

# Cash dividends are taken to leave at least this share of the spot.
LEAST_LEFT = 0.05


class Span(NamedTuple):
    """The market from the span before up to `time`, and the dividend then."""

    time: float
    rate: float
    carry: float
    share: float
    cash: float


class Forwards(NamedTuple):
    """To some maturities."""

    forward: Floats
    discount: Floats
    leverage: Floats  # about how much higher cash dividends make Black's volatility than the spot's own


@dataclasses.dataclass(frozen=True)
class Underlying:
    """Equal markets compare equal, whatever dates their contracts add to a schedule."""

    spot: float
    spans: tuple[Span, ...]
    is_future: bool

    @classmethod
    def of(cls, book: Book, row: int) -> "Underlying":
        market, spans = book.market, list[Span]()
        periods = schedule_at(book.structures.periods, market.schedule[row])
        rates = market.rate[row] + periods["rate"]
        carries = (rates - market.dividend_yield[row] - periods["dividend_yield"]) * (market.model[row] != BLACK)
        for span in np.column_stack([periods["time"], rates, carries, periods["share"], periods["cash"]]).tolist():
            if spans and spans[-1][1:] == (*span[1:3], 0.0, 0.0):
                spans.pop()
            spans.append(Span(*span))
        is_future = bool(yield_follows_rate(market.model[row], market.parameter0[row]))
        return cls(float(market.spot[row]), tuple(spans), is_future)

    def with_higher_rates(self, rise: float) -> "Underlying":
        carried = 0.0 if self.is_future else rise
        spans = tuple(span._replace(rate=span.rate + rise, carry=span.carry + carried) for span in self.spans)
        return dataclasses.replace(self, spans=spans)

    def is_the_same_until(self, other: "Underlying") -> float:
        """A time up to which the two have the same curves and dividends."""
        time = 0.0
        for own, theirs in zip(self.spans, other.spans, strict=False):
            if own != theirs:
                return min(own.time, theirs.time) - 2.0 * SAME_TIME if own[1:3] == theirs[1:3] else time
            time = own.time
        return time

    def periods(self, begin: float, end: float) -> list[Period]:
        found = []
        for span in self.spans:
            if span.time > begin + SAME_TIME:
                until, is_paid = min(span.time, end), span.time < end + SAME_TIME
                found.append(Period(until - begin, span.rate, span.carry, span.share * is_paid, span.cash * is_paid))
                if (begin := until) > end - SAME_TIME:
                    break
        return found

    def forwards(self, ends: Floats, start: float = 0.0) -> Forwards:
        """To some rising times, if the spot is this one at `start`."""
        grown, discount, paid, found = self.spot, 1.0, 0.0, []
        clock, paid_by = [], []  # for each period: its length, and the share of the spot that was paid out before it
        for begin, end in zip([start, *ends], ends, strict=False):
            for period in self.periods(begin, end):
                clock.append(period.duration)
                paid_by.append(paid)
                grown *= math.exp(period.carry * period.duration) * (1.0 - period.share)
                discount *= math.exp(-period.rate * period.duration)
                paid = min(paid + period.cash / grown, 1.0 - LEAST_LEFT)
            leverage = math.sqrt(np.dot(clock, (1.0 - np.array(paid_by)) ** 2) / (end - start)) / (1.0 - paid)
            found.append((grown * (1.0 - paid), discount, leverage))
        return Forwards(*np.array(found).T)

    def vanillas(self, **columns: Floats | int) -> Book:
        """GBM options on it. The columns are of `Terms` or `MarketColumns`, and the strikes are given in full."""
        periods = np.repeat(BLANK_SCHEDULE, len(self.spans) + 1)
        times, rates, carries, shares, cash = np.array(self.spans).T
        own = periods[1:]
        own["time"], own["rate"], own["dividend_yield"] = times, rates, rates - carries
        own["share"], own["cash"], own["event"] = shares, cash, shares + cash > 0.0
        fields = {name: np.ravel(values) for name, values in {"spot": self.spot, "schedule": 1, **columns}.items()}
        count = len(fields["strike"])
        return Book(Terms(count, fields), MarketColumns(count, fields), Structures(periods))
