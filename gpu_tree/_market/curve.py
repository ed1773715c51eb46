"""A term structure, for the `rate`, `dividend_yield` and `sigma` columns."""

import datetime as dt
import math
import numbers
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LIST_LENGTH, MAX_MATURITY

DURATIONS = (dt.timedelta, np.timedelta64)
# A unit may be spelt in any way, but the name of a month is none, and nor are minutes.
_TENOR = re.compile(r"(\d+(?:\.\d+)?) ?(?!mar|may|dec|min)([dwmy])[a-z]*", re.IGNORECASE)
_IN_A_YEAR = {"d": 365.0, "w": 365 / 7, "m": 12.0, "y": 1.0}


def years_of(duration: Any) -> float:
    """Act/365, and twelve months to a year."""
    if isinstance(duration, np.timedelta64) and np.datetime_data(duration.dtype)[0] in ("Y", "M"):
        return float(duration / np.timedelta64(1, "Y"))
    return float(duration / (np.timedelta64(365, "D") if isinstance(duration, np.timedelta64) else dt.timedelta(365)))


def tenor_in_years(cell: Any) -> float | None:
    """Of text such as 3M."""
    tenor = _TENOR.fullmatch(cell.strip()) if isinstance(cell, str) else None
    return float(tenor[1]) / _IN_A_YEAR[tenor[2].lower()] if tenor else None


def as_years(time: Any) -> Any:
    """A duration or a tenor. Anything else stays as it is."""
    if isinstance(time, DURATIONS):
        return years_of(time)
    return time if (years := tenor_in_years(time)) is None else years


def with_tenors_read(times: Any) -> Any:
    if np.asarray(times).dtype.kind not in "UO":
        return times
    return np.frompyfunc(as_years, 1, 1)(np.asarray(times, object))


def is_being_assigned(argument: Any) -> bool:
    """`df.assign(rate=curve)` calls whatever can be called with the frame, and takes what comes back as the cell."""
    return hasattr(argument, "assign") and hasattr(argument, "columns")


def numbers_to_read_at(**given: Any) -> list[Any]:
    """The arguments of a call to a curve or a surface, as arrays of one shape."""
    arrays = []
    for name, values in given.items():
        try:
            values = with_tenors_read(values) if name in ("maturity", "time", "times") else values
            arrays.append(np.asarray(values, np.float64) if np.asarray(values).dtype.kind not in "mM" else None)
        except (TypeError, ValueError):
            arrays.append(None)
        if values is None or (array := arrays[-1]) is None or (array < 0.0).any():
            raise InputError(f"{name} is {str(values)[:60]}. Give numbers of 0 or more. Times are years.")
    try:
        return list(np.broadcast_arrays(*arrays))  # type: ignore[arg-type]
    except ValueError:
        raise InputError(
            f"The shapes of {' and '.join(given)} do not broadcast. Give each an axis: x[:, None]."
        ) from None


@dataclass(frozen=True, init=False, repr=False)
class Curve:
    """Averages from today to each time: continuously compounded zero rates, or term volatilities.

    Times are years or dates, and rise. Between two of them the forward rate, or the forward variance, is
    constant. The first holds from today, and the last for ever.

    Examples:
        >>> put = dict(spot=100, strike=100, maturity=1, option_type="put")
        >>> rate = gpu_tree.Curve.from_discount_factors([0.5, 1], np.exp([-0.025, -0.05]))
        >>> sigma = gpu_tree.Curve([0.25, 1], [0.3, 0.2])
        >>> round(gpu_tree.price(rate=rate, sigma=sigma, exercise="european", **put), 2)
        5.57
    """

    times: tuple[Any, ...]
    values: tuple[float, ...]
    # Factors at dates become rates only once the valuation date is known.
    holds_discount_factors: bool
    _hash: int = field(compare=False)

    def __init__(self, times: Iterable[Any], values: Iterable[float]) -> None:
        self._fill(_listed("times", times), _numbers("values", values), False)

    def _fill(self, times: list[Any], values: list[float], discounts: bool) -> None:
        times = [as_years(time) for time in times]
        times = [
            float(time) if isinstance(time, numbers.Real) and not 1e7 < float(time) < 1e8 else time for time in times
        ]
        check_pillars(times, values)
        vars(self).update(times=tuple(times), values=tuple(values), holds_discount_factors=discounts)
        vars(self)["_hash"] = hash((len(times), *values))

    @classmethod
    def from_discount_factors(cls, times: Iterable[Any], factors: Iterable[float]) -> "Curve":
        """The rate curve on which 1 paid at each time is worth its factor today."""
        curve = cls.__new__(cls)
        curve._fill(_listed("times", times), _numbers("factors", factors), True)
        pillars = list(zip(curve.times, curve.values, strict=True))
        for place, (time, factor) in enumerate(pillars, 1):
            if not 0.0 < factor < 10.0 or (time == 0.0 and abs(factor - 1.0) > 1e-9):
                raise InputError(
                    f"A Curve's discount factor {place} is {factor:g}. Give today's worth of 1, such as 0.95."
                )
        if not all(isinstance(time, float) for time in curve.times):
            return curve
        ahead = [(time, factor) for time, factor in pillars if time > 0.0]
        return cls([time for time, _ in ahead], [-math.log(factor) / time for time, factor in ahead])

    def __call__(self, times: Any, *, volatility: bool = False) -> Any:
        """The averages from today to these times, in years: zero rates, or if `volatility` term volatilities."""
        if is_being_assigned(times):
            return self
        if not all(isinstance(time, float) for time in self.times):
            raise InputError("This Curve's times are dates, which need a valuation date. Give it years to call it.")
        (wanted,), power = numbers_to_read_at(times=times), 2 if volatility else 1
        pillars = [(time, value) for time, value in zip(self.times, self.values, strict=True) if time > 0.0]
        knots, values = np.array([(0.0, 0.0), *(pillars or [(1.0, self.values[0])])]).T
        totals, ahead = knots * values**power, np.maximum(wanted, knots[1])
        last = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
        means = (np.interp(ahead, knots, totals) + last * np.maximum(ahead - knots[-1], 0.0)) / ahead
        return (np.sqrt(means) if volatility else means)[()]

    def __hash__(self) -> int:
        return self._hash

    def __repr__(self) -> str:
        maker = "Curve.from_discount_factors" if self.holds_discount_factors else "Curve"
        return f"{maker}({list(self.times)}, {list(self.values)})"

    def __str__(self) -> str:
        """The text that a cell of a file can hold."""
        if self.holds_discount_factors:
            return repr(self)
        return ";".join(f"{time}:{value!r}" for time, value in zip(self.times, self.values, strict=True))


def is_curve(value: Any) -> bool:
    return isinstance(value, Curve) or (isinstance(value, str) and ":" in value)


def _listed(name: str, items: Any) -> list[Any]:
    if isinstance(items, str) or not isinstance(items, Iterable) or getattr(items, "ndim", 1) != 1:
        raise InputError(f"A Curve's {name} must be a flat sequence, as in Curve([0.25, 1], [0.0547, 0.0535]).")
    return list(np.asarray(items) if hasattr(items, "dims") else items)  # A DataArray's items are DataArrays.


def _numbers(name: str, items: Any) -> list[float]:
    listed = _listed(name, items)
    for place, item in enumerate(listed, 1):
        if isinstance(item, (bool, *DURATIONS)) or not isinstance(item, numbers.Real):
            raise InputError(f"A Curve's {name} have {item!r} at place {place}. Give numbers, as decimals.")
    return [float(item) for item in listed]


def check_pillars(times: Sequence[Any], values: Sequence[float]) -> None:
    """The order of dates is checked later, with the valuation date."""
    if len(times) != len(values) or not 0 < len(times) <= MAX_LIST_LENGTH:
        raise InputError(
            f"A curve has {len(times):,} times and {len(values):,} values. "
            f"Give one value for each time, and 1 to {MAX_LIST_LENGTH:,} of them."
        )
    earlier = -math.inf
    for place, (time, value) in enumerate(zip(times, values, strict=True), 1):
        if not math.isfinite(value):
            raise InputError(f"A curve's value at pillar {place} is {value}. Give a number, or drop that pillar.")
        if not isinstance(time, float):
            if not isinstance(time, str | tuple | dt.date | np.datetime64 | numbers.Real):
                raise InputError(f"A curve's time at pillar {place} is {time!r}. Give years or a date.")
        elif not 0.0 <= time <= MAX_MATURITY:
            raise InputError(
                f"A curve's time at pillar {place} is {time:g}. Give 0 to {MAX_MATURITY:g} years, or a date."
            )
        elif time <= earlier:
            raise InputError(out_of_order(place, time, earlier))
        else:
            earlier = time


def out_of_order(place: int, time: float, earlier: float) -> str:
    if time == earlier:
        return f"A curve's time {time:g} is repeated at pillar {place}. Drop one of the two."
    return f"A curve's time at pillar {place} is {time:g}, after {earlier:g}. Sort the pillars by time."
