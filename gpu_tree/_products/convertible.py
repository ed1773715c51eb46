"""A convertible bond, with its issuer's default as in Ayache, Forsyth and Vetzal (2003)."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._market.curve import Curve
from gpu_tree._products.clause import Clause
from gpu_tree._products.sheet import Amount, Count, Level, Percent, RateOrCurve, Rates, Schedule, Share, Time, require

# Times this close, in years, are one time: a coupon's date is only known as a count of periods before maturity.
SAME_DATE = 1e-7
MOST_FREQUENCY = 12
# A call or a put at a price outside these shares of the face is in another unit.
LEAST_PRICE, MOST_PRICE = 0.2, 5.0


class CouponPeriod(NamedTuple):
    start: float
    end: float
    coupon: float

    def accrued(self, time: float) -> float:
        return self.coupon * (time - self.start) / (self.end - self.start)


@dataclass(frozen=True)
class Convertible:
    maturity: Time
    face: Amount = 100.0
    redemption: Amount | None = None
    coupon: Rates = (0.0,)
    coupon_frequency: Count = 2
    conversion_ratio: Amount | None = None
    conversion_price: Amount | None = None
    conversion_start: Time = 0.0
    call_schedule: Schedule = ()
    call_trigger: Level | None = None
    put_schedule: Schedule = ()
    put_trigger: Level | None = None
    hazard_rate: RateOrCurve | None = None
    credit_spread: RateOrCurve | None = None
    recovery: Share = 0.4
    default_drop: Share = 1.0

    @cached_property
    def ratio(self) -> float:
        ratio, price = self.conversion_ratio, self.conversion_price
        require(self.face > 0.0, "face", "Write an amount above 0.")
        require(price != 0.0, "conversion_price", "Write a price above 0.")
        if price is None:
            require(ratio is not None, "conversion_ratio", "A convertible needs it, or a conversion_price.")
            return float(ratio or 0.0)
        agree = ratio is None or math.isclose(ratio, self.face / price, rel_tol=1e-3)
        require(
            agree,
            "conversion_ratio",
            f"The face over conversion_price is {self.face / price:.6g}. Drop one of the two.",
        )
        return self.face / price if ratio is None else ratio

    @cached_property
    def periods(self) -> list[CouponPeriod]:
        """Those whose coupons are still to come. A coupon that falls due today has been paid, unless it is the last."""
        frequency = self.coupon_frequency
        require(0 < frequency <= MOST_FREQUENCY, "coupon_frequency", f"Write 1 to {MOST_FREQUENCY} coupons a year.")
        if not any(self.coupon):
            return [CouponPeriod(-1.0, self.maturity, 0.0)]
        count = max(math.ceil((self.maturity - SAME_DATE) * frequency), 1)
        rates = self.coupon * count if len(self.coupon) == 1 else self.coupon[-count:]
        require(len(rates) == count, "coupon", f"Give one rate, or one for each of the {count} periods that are left.")
        dates = [self.maturity - back / frequency for back in range(count, -1, -1)]
        return [
            CouponPeriod(*span, self.face * rate / frequency)
            for span, rate in zip(itertools.pairwise(dates), rates, strict=True)
        ]

    def accrued_interest(self) -> float:
        return max(self.periods[0].accrued(0.0), 0.0)

    def _on_a_date(self, time: float) -> float:
        """A coupon's own time, if it is all but that."""
        return next((period.end for period in self.periods if abs(period.end - time) < SAME_DATE), time)

    def _prices(self, name: str, schedule: Schedule) -> list[tuple[float, float]]:
        prices = [
            (self._on_a_date(time), price * self.face if isinstance(price, Percent) else price)
            for time, price in schedule
        ]
        require(all(early[0] < late[0] for early, late in itertools.pairwise(prices)), name, "Its times must rise.")
        require(
            not prices or prices[-1][0] <= self.maturity + SAME_DATE, name, "It has a time after maturity. Drop that."
        )
        fix = f'Each price is for one bond, whose face is {self.face:g}. For a share of that, write it as in "104%".'
        require(all(LEAST_PRICE <= price / self.face <= MOST_PRICE for _, price in prices), name, fix)
        return prices

    def _windows(self, prices: list[tuple[float, float]], period: CouponPeriod, **terms: Any) -> Iterator[Clause]:
        """Each price holds until the next, and is paid with the interest that has accrued."""
        for (start, price), end in zip(prices, [*(time for time, _ in prices[1:]), self.maturity], strict=False):
            start, end = max(start, period.start, 0.0), min(end, period.end)
            if start < end or start == end == self.maturity:
                accrual = period.coupon / (period.end - period.start)
                yield Clause(
                    during=(start, end), cash=price + period.accrued(start), accrual=accrual, then="end", **terms
                )

    def _trigger(self, name: str, multiple: float | None, schedule: Schedule) -> float | None:
        require(
            multiple is None or schedule,
            name,
            f"It needs a {name.replace('trigger', 'schedule')}. Add that, or leave it empty.",
        )
        return None if multiple is None else multiple * self.face / max(self.ratio, 1e-90)

    def _hazard(self) -> float | Curve | None:
        if (spread := self.credit_spread) is None:
            return self.hazard_rate
        require(self.hazard_rate is None, "credit_spread", "hazard_rate says the same. Drop one of the two.")
        require(self.recovery < 1.0, "recovery", "With a credit_spread it must be under 1.")
        lost = 1.0 - self.recovery
        return (
            Curve(spread.times, [value / lost for value in spread.values])
            if isinstance(spread, Curve)
            else spread / lost
        )

    def with_bumped_hazard(self, rises: Callable[[Any], Any], pillars: Any, swing: float) -> "Convertible":
        """`rises` gives the average's rise at some times. A curve keeps its own pillars, and a number gets these.

        A forward rate under `swing` could be bumped below 0, so the whole curve is first lifted clear of that.
        """
        hazard = self._hazard() or 0.0
        times = np.array(hazard.times if isinstance(hazard, Curve) else pillars)
        averages = hazard(times) if isinstance(hazard, Curve) else np.full(len(times), hazard)
        lift = max(swing - (np.diff(averages * times, prepend=0.0) / np.diff(times, prepend=0.0)).min(), 0.0)
        return replace(self, hazard_rate=Curve(times, averages + lift + rises(times)), credit_spread=None)

    def _default(self, converts: float) -> Iterator[Clause]:
        if not (hazard := self._hazard()):
            return
        event: dict[str, Any] = {"intensity": hazard, "drop": self.default_drop, "then": "end"}
        recovered, kept = self.recovery * self.face, self.ratio * (1.0 - self.default_drop)
        if kept == 0.0:
            yield Clause(during=(0.0, self.maturity), cash=recovered, **event)
            return
        yield Clause(during=(0.0, converts), cash=recovered, **event)
        yield Clause(during=(converts, self.maturity), below=recovered / kept, cash=recovered, **event)
        yield Clause(during=(converts, self.maturity), above=recovered / kept, shares=self.ratio, **event)

    def clauses(self) -> list[Clause]:
        """At one moment the holder's rights come before the issuer's, and a coupon before a put on its date."""
        ratio, converts = self.ratio, max(self._on_a_date(self.conversion_start), 0.0)
        require(converts <= self.maturity, "conversion_start", "That is after maturity. Give an earlier time.")
        calls, puts = self._prices("call_schedule", self.call_schedule), self._prices("put_schedule", self.put_schedule)
        call_level, put_level = (
            self._trigger("call_trigger", self.call_trigger, self.call_schedule),
            self._trigger("put_trigger", self.put_trigger, self.put_schedule),
        )
        clauses = [
            *self._default(converts),
            Clause(during=(converts, self.maturity), by="holder", shares=ratio, then="end"),
        ]
        for period in self.periods:
            is_last = period.end == self.maturity
            if put_level is not None:
                clauses += self._windows(puts, period, by="holder", below=put_level)
            for time, price in puts if put_level is None else ():
                if max(period.start, 0.0) <= time and (time < period.end or is_last):
                    clauses.append(
                        Clause(on=min(time, self.maturity), by="holder", cash=price + period.accrued(time), then="end")
                    )
            clauses += self._windows(calls, period, by="issuer", above=call_level)
            if not is_last:
                clauses.append(Clause(on=period.end, cash=period.coupon))
        final = (self.face if self.redemption is None else self.redemption) + self.periods[-1].coupon
        if ratio > 0.0:
            clauses.append(Clause(on=self.maturity, above=min(final / ratio, 1e90), shares=ratio, then="end"))
        return [*clauses, Clause(on=self.maturity, cash=final, then="end")]
