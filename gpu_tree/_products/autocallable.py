"""An autocallable note: a phoenix, with or without a memory, or a snowball."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpu_tree._products.clause import Clause
from gpu_tree._products.sheet import (
    Amount,
    Count,
    Level,
    Levels,
    Rate,
    Time,
    Times,
    Word,
    WordOrTimes,
    YesOrNo,
    require,
)

COUPON_TYPES = ("plain", "memory", "snowball")
LOOKS_A_YEAR = 252
# A daily look that is within so many years of an observation is that observation. It is five minutes.
SAME_LOOK = 1e-5
# Periods are taken to be equal if they are within this share of each other, as months are.
SAME_PERIOD = 0.15


@dataclass(frozen=True)
class Autocallable:
    initial_spot: Amount
    observation_times: Times
    face: Amount = 100.0
    coupon: Rate = 0.0
    coupon_frequency: Count | None = None
    issue_date: Time | None = None
    autocall_level: Levels = (1.0,)
    first_autocall: Time = 0.0
    coupon_type: Word = "plain"
    coupon_level: Level = 0.0
    knock_in_level: Level | None = None
    knock_in_times: WordOrTimes = "maturity"
    strike_level: Level = 1.0
    knocked_in: YesOrNo = False
    missed_coupons: Count = 0

    @cached_property
    def passed(self) -> int:
        """How many of the observations were before today."""
        return sum(time < 0.0 for time in self.observation_times)

    @cached_property
    def coupons(self) -> list[float]:
        """Of each observation, past ones too."""
        times, yearly = self.observation_times, self.face * self.coupon
        if self.coupon_frequency is not None:
            require(self.coupon_frequency > 0, "coupon_frequency", "Write how many coupons a year has.")
            return [yearly / self.coupon_frequency] * len(times)
        issued = 0.0 if self.issue_date is None else self.issue_date
        if self.issue_date is None and self.passed:
            require(
                self.coupon_type != "snowball", "issue_date", "Some observations have passed, so a snowball needs it."
            )
            issued = 2.0 * times[0] - times[1]
        require(issued <= times[0], "issue_date", "That is after the first observation. Give an earlier time.")
        return [yearly * (end - start) for start, end in itertools.pairwise([issued, *times])]

    @cached_property
    def owed(self) -> list[float]:
        """The coupons that were missed before today, oldest first."""
        unlisted = max(self.missed_coupons - self.passed, 0)
        regular = self.coupons[1:] or self.coupons
        fix = (
            "The periods differ, so those coupons are not known. List the past observations, or give coupon_frequency."
        )
        require(not unlisted or max(regular) - min(regular) <= SAME_PERIOD * max(regular), "missed_coupons", fix)
        return [sum(regular) / len(regular)] * unlisted + self.coupons[
            self.passed - self.missed_coupons + unlisted : self.passed
        ]

    def _name(self, missed: int, knocked: bool) -> str:
        return ", ".join(["knocked"] * knocked + [f"missed {missed}"] * (missed > 0)) or "start"

    def state(self) -> str:
        return self._name(self.missed_coupons if self.coupon_type == "memory" else 0, self.knocked_in)

    def _check(self) -> None:
        times = self.observation_times
        require(self.initial_spot > 0.0, "initial_spot", "Write a price above 0.")
        require(all(early < late for early, late in itertools.pairwise(times)), "observation_times", "They must rise.")
        require(times[-1] >= 0.0, "observation_times", "The last has passed. Check it, and valuation_date.")
        require(
            len(self.autocall_level) in (1, len(times)),
            "autocall_level",
            f"Give one level, or one for each of the {len(times)} observations.",
        )
        require(self.coupon_type in COUPON_TYPES, "coupon_type", f"Write {', '.join(COUPON_TYPES[:-1])} or snowball.")
        require(
            self.coupon_type != "snowball" or not self.coupon_level,
            "coupon_level",
            "A snowball has none. Leave it empty.",
        )
        require(
            self.coupon_type != "plain" or not self.missed_coupons,
            "missed_coupons",
            "A plain coupon that is missed is lost. Leave it empty, or change coupon_type.",
        )
        require(self.strike_level > 0.0, "strike_level", "Write a level above 0.")
        watched = self.knock_in_times
        known = not isinstance(watched, str) or watched in ("maturity", "atmaturity", "always", "daily")
        require(known, "knock_in_times", "Write maturity, always or daily, or a list of times.")
        require(
            isinstance(watched, str) or max(watched) <= times[-1] + SAME_LOOK,
            "knock_in_times",
            "One is after maturity. Drop it.",
        )
        for name, given in (("knock_in_times", watched != "maturity"), ("knocked_in", self.knocked_in)):
            require(
                self.knock_in_level is not None or not given,
                name,
                "It needs a knock_in_level. Add one, or leave this empty.",
            )

    def _memory(self, knocked: bool) -> Iterator[Clause]:
        """Each observation adds one to the count of missed coupons, and at or above the level all of those are paid."""
        times, before = self.observation_times[self.passed :], self.missed_coupons
        totals = [0.0, *itertools.accumulate([*self.owed, *self.coupons[self.passed :]])]
        counts = range(1, before + len(times) + 1)
        for count in reversed(counts):
            yield Clause(
                on=times[max(count - before - 1, 0) :],
                state=self._name(count - 1, knocked),
                then=self._name(count, knocked),
            )
        for count in counts:
            first = max(count - before - 1, 0)
            cash = [totals[before + k + 1] - totals[before + k + 1 - count] for k in range(first, len(times))]
            level = self.coupon_level * self.initial_spot or None
            yield Clause(
                on=times[first:], state=self._name(count, knocked), above=level, cash=cash, then=self._name(0, knocked)
            )

    def _looks(self) -> list[float]:
        """The times at which the knock-in is watched, if it is watched on dates."""
        observed = np.array(self.observation_times)
        looks = np.array(self.knock_in_times if not isinstance(self.knock_in_times, str) else observed[-1:])
        if self.knock_in_times == "daily":
            looks = np.linspace(0.0, observed[-1], max(round(LOOKS_A_YEAR * observed[-1]), 1) + 1)[1:]
        nearest = observed[np.minimum(observed.searchsorted(looks - SAME_LOOK), len(observed) - 1)]
        looks = np.unique(np.where(np.abs(nearest - looks) <= SAME_LOOK, nearest, looks))
        return list(looks[looks >= 0.0].tolist())

    def _knock_in(self, level: float, counts: int) -> Iterator[Clause]:
        when = (
            {"during": (0.0, self.observation_times[-1])} if self.knock_in_times == "always" else {"on": self._looks()}
        )
        for count in range(counts if when != {"on": []} else 0):
            yield Clause(below=level, state=self._name(count, False), then=self._name(count, True), **when)

    def clauses(self) -> list[Clause]:
        self._check()
        times, spot, face, maturity = self.observation_times, self.initial_spot, self.face, self.observation_times[-1]
        snowball, memory, can_knock = (
            self.coupon_type == "snowball",
            self.coupon_type == "memory",
            self.knock_in_level is not None,
        )
        # A memory needs a second set of states only if the note can be knocked in before its last coupon.
        early = can_knock and (self.knocked_in or self.knock_in_times not in ("maturity", "atmaturity"))
        counts = self.missed_coupons + len(times) - self.passed + 1 if memory else 1
        clauses: list[Clause] = []
        if memory:
            for knocked in [self.knocked_in] + [True] * (early and not self.knocked_in):
                clauses += self._memory(knocked)
        elif not snowball and self.coupon:
            clauses.append(
                Clause(
                    on=times[self.passed :], above=self.coupon_level * spot or None, cash=self.coupons[self.passed :]
                )
            )
        unlisted = sum(self.owed[: max(self.missed_coupons - self.passed, 0)]) if snowball else 0.0
        rolled = [face + snowball * (unlisted + total) for total in itertools.accumulate(self.coupons)]
        levels = self.autocall_level * (len(times) // len(self.autocall_level))
        if called := [k for k, time in enumerate(times) if time >= max(self.first_autocall - SAME_LOOK, 0.0)]:
            clauses.append(
                Clause(
                    on=[times[k] for k in called],
                    above=[levels[k] * spot for k in called],
                    cash=[rolled[k] for k in called],
                    then="end",
                )
            )
        if self.knock_in_level is not None and not self.knocked_in:
            level = self.knock_in_level * spot
            clauses += self._knock_in(level, counts) if early else [Clause(on=maturity, below=level, then="knocked")]
        if hit := sorted(
            {self.state(), *(str(clause.then) for clause in clauses)}
            & {self._name(count, True) for count in range(counts)}
        ):
            strike = self.strike_level * spot
            clauses.append(Clause(on=maturity, state=hit, below=strike, shares=face / strike, then="end"))
            clauses += [Clause(on=maturity, state=hit, cash=face, then="end")] * snowball
        return [*clauses, Clause(on=maturity, cash=rolled[-1], then="end")]
