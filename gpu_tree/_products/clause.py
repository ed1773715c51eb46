"""One promise of a contract."""

import dataclasses
import datetime as dt
import math
import numbers
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_CLAUSE_TIMES, MAX_INTENSITY, MAX_MATURITY, MAX_PRICE
from gpu_tree._market.curve import Curve, as_years

START, ENDED = "start", "end"
PARTIES = (None, "holder", "issuer")
# With `on`, each of these may have a value for each time.
LEVELS = ("above", "below")
BY_TIME = (*LEVELS, "cash", "shares")

# Years from today, or a date as text. A date becomes years once a row gives the valuation date.
Time = float | str


def _refuse(name: str, value: Any, fix: str) -> InputError:
    return InputError(f"A Clause's {name} is {str(value)[:60]}. {fix}")


def _is_listed(value: Any) -> bool:
    if type(value) in (tuple, list, float, str):
        return type(value) in (tuple, list)
    return not isinstance(value, str) and isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _items(value: Any) -> list[Any]:
    plain = hasattr(value, "dtype") and getattr(value.dtype, "kind", "") in ("i", "u", "f")
    return np.asarray(value, float).tolist() if plain else list(value)


def _is_number(value: Any) -> bool:
    return type(value) is float or (isinstance(value, numbers.Real) and not isinstance(value, bool))


def _time(name: str, value: Any) -> Time:
    if type(value) is float and 0.0 <= value <= MAX_MATURITY:
        return value
    if type(value) is not float:
        value = as_years(value)
        if isinstance(value, dt.date | np.datetime64) and value == value:
            return (
                str(value)
                .replace(" ", "T")
                .removesuffix(".000000000")
                .removesuffix(".000000")
                .removesuffix("T00:00:00")
            )
        if isinstance(value, str):
            try:
                value = float(value)
            except ValueError:
                if any(map(str.isdigit, value)):
                    return value.strip()
    if _is_number(value) and 0.0 <= value <= MAX_MATURITY:
        return float(value)
    raise _refuse(name, value, f"Give 0 to {MAX_MATURITY:g} years, a duration or a date.")


def _number(name: str, value: Any) -> float:
    if _is_number(value) and (abs(value) <= MAX_PRICE or value == {"above": -math.inf, "below": math.inf}.get(name)):
        return float(value)
    raise _refuse(name, value, "Give a finite number.")


def _one_or_many(name: str, value: Any, read: Callable[[str, Any], Any]) -> Any:
    """A list of one is that one."""
    if not _is_listed(value):
        return read(name, value)
    if not 0 < len(items := _items(value)) <= MAX_CLAUSE_TIMES:
        raise _refuse(name, f"a list of {len(items):,}", f"Give 1 to {MAX_CLAUSE_TIMES:,} values.")
    # Most lists hold floats that are in range, which one look at their sum and their ends shows.
    plain = (
        read is not _name
        and {*map(type, items)} == {float}
        and 0.0 <= min(items)
        and sum(items) >= 0.0
        and max(items) <= MAX_MATURITY
    )
    values = tuple(items) if plain else tuple(read(name, item) for item in items)
    return values[0] if len(values) == 1 else values


def _name(name: str, value: Any) -> str:
    if not isinstance(value, str) or not value:
        raise _refuse(name, value, 'Give the name of a state, such as "knocked".')
    return str(value)


def as_tuple(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else () if value is None else (value,)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Clause:
    """When something happens to a contract, what the holder then gets, and the state that follows.

    Args:
        on: A time, or a list of them: years, durations or dates.
        during: Or else (from, to): at every moment of that window, ends included. It needs a `then`.
        above: Only while the spot is at or above this.
        below: Only while the spot is at or below this.
        state: Only in this state, or in one of a list. By default, in any.
        by: "holder" or "issuer" may choose whether it happens. By default it must.
        cash: The holder gets `cash + shares * spot`. Either may be negative.
        shares: See `cash`. With `on`, these two and the levels may each have a value for each time.
        accrual: With `during`: `cash` grows by this much a year from the window's start.
        then: The state that follows, or "end". By default the state stays.
        intensity: With `during`: it comes at random, at this yearly rate or `Curve` of average rates.
        drop: The share of the spot that such an event takes away, before `shares` are paid. It needs `then="end"`.

    Examples:
        >>> gpu_tree.Clause(during=(0, "1Y"), by="holder", cash=100, shares=-1, then="end")
        Clause(during=(0.0, 1.0), by='holder', cash=100.0, shares=-1.0, then='end')
    """

    on: Any = None
    during: Any = None
    above: Any = None
    below: Any = None
    state: Any = None
    by: str | None = None
    cash: Any = 0.0
    shares: Any = 0.0
    accrual: float = 0.0
    then: str | None = None
    intensity: float | Curve | None = None
    drop: float = 0.0

    def __post_init__(self) -> None:
        fields = vars(self)
        if (self.on is None) == (self.during is None):
            raise InputError("A Clause needs one of on and during. Give a time or a list of them, or (from, to).")
        for name in (*BY_TIME, "accrual", "drop"):
            value = fields[name]
            if not ((type(value) is float and abs(value) <= MAX_PRICE) or (value is None and name in LEVELS)):
                value = _one_or_many(name, value, _number) if name in BY_TIME else _number(name, value)
                fields[name] = None if value in (math.inf, -math.inf) else value
        if self.state is not None:
            fields["state"] = _one_or_many("state", self.state, _name)
        if self.then is not None:
            _name("then", self.then)
        if not (self.by is None or (isinstance(self.by, str) and self.by in PARTIES)):
            raise _refuse("by", self.by, 'Give "holder" or "issuer", or leave it out.')
        if self.on is None:
            self._check_window()
        else:
            self._check_times()
        if self.above is not None and self.below is not None and np.any(np.greater(self.above, self.below)):
            raise _refuse(
                "above",
                self.above,
                "That is over its below, so it could never act. For either side, write two clauses.",
            )

    def _check_times(self) -> None:
        vars(self)["on"] = _one_or_many("on", self.on, _time)
        count = len(times := as_tuple(self.on))
        if len(set(times)) < count:
            raise _refuse(
                "on", next(time for time in times if times.count(time) > 1), "That time is listed twice. Drop one."
            )
        for name in BY_TIME:
            if isinstance(values := getattr(self, name), tuple) and len(values) != count:
                raise _refuse(
                    name, f"a list of {len(values):,}", f"Give one value, or one for each of its {count:,} times."
                )
        if self.accrual or self.drop or self.intensity is not None:
            name = "accrual" if self.accrual else "drop" if self.drop else "intensity"
            raise _refuse(name, getattr(self, name), "Only a clause with during has one. Leave it out.")

    def _check_window(self) -> None:
        if not _is_listed(self.during) or len(ends := _items(self.during)) != 2:
            raise _refuse("during", self.during, "Give (from, to), as in during=(0, 1).")
        start, end = vars(self)["during"] = (_time("during", ends[0]), _time("during", ends[1]))
        if isinstance(start, float) and isinstance(end, float) and start > end:
            raise _refuse("during", self.during, "It ends before it starts. Give (from, to).")
        for name in BY_TIME:
            if isinstance(getattr(self, name), tuple):
                raise _refuse(
                    name, getattr(self, name), "With during it is one number. Write a clause for each window."
                )
        if self.then is None or self.then in as_tuple(self.state):
            fix = 'A clause with during must leave its state, or it would act for ever. Give another state, or "end".'
            raise _refuse("then", self.then, fix)
        if self.intensity is not None:
            if not isinstance(self.intensity, Curve):
                vars(self)["intensity"] = _number("intensity", self.intensity)
                if not 0.0 <= self.intensity <= MAX_INTENSITY:
                    raise _refuse(
                        "intensity", self.intensity, f"Give a yearly rate from 0 to {MAX_INTENSITY:g}, or a Curve."
                    )
            if self.by is not None:
                raise _refuse(
                    "by", self.by, "Nobody chooses what comes at random. Say with above or below when it pays."
                )
        if self.drop and (self.intensity is None or self.then != ENDED or not 0.0 <= self.drop <= 1.0):
            raise _refuse("drop", self.drop, 'It is a share from 0 to 1, and needs an intensity and then="end".')

    @property
    def _times(self) -> tuple[Time, ...]:
        return as_tuple(self.during if self.on is None else self.on)

    def _given(self) -> dict[str, Any]:
        """The arguments that differ from their defaults."""
        return {
            field.name: getattr(self, field.name)
            for field in dataclasses.fields(self)
            if getattr(self, field.name) != field.default
        }

    def __repr__(self) -> str:
        return f"Clause({', '.join(f'{name}={value!r}' for name, value in self._given().items())})"
