"""A local-volatility surface, and the table of it that every back end reads."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import (
    MAX_LIST_LENGTH,
    MAX_LOGNORMAL_SIGMA,
    MAX_MATURITY,
    MAX_PRICE,
    MAX_SURFACE_POINTS,
    MIN_PRICE,
)
from gpu_tree._core.portable import Floats
from gpu_tree._market.curve import is_being_assigned, numbers_to_read_at
from gpu_tree._models.local import LEAST_VOLATILITY

# Where the volatility vanishes, nodes are spaced as if it were this share of its median over the knots.
LEAST_SHARE = 0.03
# Nodes suit the time that they serve, and so leave out this first share of it, which finer ones take over.
FORGOTTEN = 0.25


@dataclass(frozen=True, eq=False, init=False, repr=False)
class LocalVolatility:
    """dS = (r - q) S dt + v(t, S) S dW, for the `model` column. `volatilities[i][j]` is v at `times[i]` and `spots[j]`.

    Row i holds up to `times[i]` years from the time before, and the last row for ever. Between `spots` v is linear
    in S, and beyond them flat.

    Examples:
        >>> put = dict(spot=100, strike=100, maturity=1, option_type="put")
        >>> flat = gpu_tree.LocalVolatility(times=[1], spots=[50, 150], volatilities=[[0.2, 0.2]])
        >>> round(gpu_tree.price(model=flat, rate=0.05, **put), 2)
        6.09
    """

    times: Floats
    spots: Floats
    volatilities: Floats

    def __init__(self, times: Any, spots: Any, volatilities: Any) -> None:
        times, spots = _axis("times", times, "years", MAX_MATURITY), _axis("spots", spots, "prices", MAX_PRICE)
        if len(times) * len(spots) > MAX_SURFACE_POINTS:
            raise InputError(
                f"A LocalVolatility has {len(times):,} times by {len(spots):,} spots, and the limit is "
                f"{MAX_SURFACE_POINTS:,} points. Thin it out."
            )
        volatilities = _array("volatilities", volatilities)
        if volatilities.shape != (len(times), len(spots)):
            turned = " Transpose them." * (volatilities.shape == (len(spots), len(times)))
            raise InputError(
                f"A LocalVolatility's volatilities have the shape {volatilities.shape}. Give a row for each time and "
                f"a column for each spot: {(len(times), len(spots))}.{turned}"
            )
        if len(bad := np.argwhere(~((volatilities >= 0) & (volatilities <= MAX_LOGNORMAL_SIGMA)))):
            i, j = bad[0]
            raise InputError(
                f"A LocalVolatility's volatilities[{i}][{j}], at time {times[i]:g} and spot {spots[j]:g}, is "
                f"{volatilities[i, j]:g}. Give a decimal from 0 to {MAX_LOGNORMAL_SIGMA:g}: 20% is 0.2."
            )
        vars(self).update(times=times, spots=spots, volatilities=volatilities)

    def __call__(self, time: Any, spot: Any = None) -> Any:
        """v there. The two broadcast."""
        if is_being_assigned(time):
            return self
        times, spots = numbers_to_read_at(time=time, spot=spot)
        rows, found = np.searchsorted(self.times, times).clip(max=len(self.times) - 1), np.full(times.shape, np.nan)
        for row in np.unique(rows):
            own = (rows == row) & ~np.isnan(times)
            found[own] = np.interp(spots[own], self.spots, self.volatilities[row])
        return found[()]

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, LocalVolatility) and all(map(np.array_equal, vars(self).values(), vars(other).values()))
        )

    def __hash__(self) -> int:
        return hash((self.volatilities.shape, self.volatilities.item(self.volatilities.size // 2)))

    def __repr__(self) -> str:
        return f"LocalVolatility({len(self.times)} times by {len(self.spots)} spots)"


def _array(name: str, values: Any) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"A LocalVolatility's {name} must be numbers, in rows of one length. Times are years."
        ) from None
    array.flags.writeable = False
    return array


def _axis(name: str, values: Any, unit: str, most: float) -> Floats:
    axis = _array(name, values)
    if axis.ndim != 1 or not 0 < len(axis) <= MAX_LIST_LENGTH:
        raise InputError(
            f"A LocalVolatility's {name} have the shape {axis.shape}. Give 1 to {MAX_LIST_LENGTH:,} {unit}."
        )
    if len(bad := np.flatnonzero(~((axis >= MIN_PRICE) & (axis <= most)))):
        raise InputError(
            f"A LocalVolatility's {name}[{bad[0]}] is {axis[bad[0]]:g}. Give {unit} above 0, up to {most:g}."
        )
    if len(bad := np.flatnonzero(np.diff(axis) <= 0) + 1):
        here, before = axis[bad[0]], axis[bad[0] - 1]
        fix = "which is repeated. Drop one" if here == before else f"after {before:g}. Sort them"
        raise InputError(f"A LocalVolatility's {name}[{bad[0]}] is {here:g}, {fix}, with the volatilities.")
    return axis


def tabulate_surface(times: Floats, spots: Floats, v: Floats, spaced_for: Floats | None = None) -> Floats:
    """The rows that `_models.local` describes. The nodes may be those of some other volatilities."""
    times = times[:, None]
    if len(spots) == 1:
        spots, v = spots * [1.0, 2.0], np.repeat(v, 2, axis=1)
    usual = v if spaced_for is None else spaced_for
    totals = np.cumsum(usual * usual * np.diff(times, axis=0, prepend=0.0), axis=0)
    start = np.searchsorted(times[:, 0], FORGOTTEN * times[:, 0])
    early = totals[start] - usual[start] ** 2 * (times[start] - FORGOTTEN * times)
    recent = np.maximum(totals - early, 0.0) / ((1.0 - FORGOTTEN) * times)
    return np.hstack([_row_table(spots, v, np.sqrt(squares), usual[-1]) for squares in (recent, totals / times)])


def _row_table(spots: Floats, v: Floats, mean: Floats, last: Floats) -> Floats:
    """`mean` is a root mean square at each row's end. Within the row it moves from the one before towards the row."""
    most = np.maximum(mean, np.vstack([mean[:1], mean[:-1]]))
    most[-1] = np.maximum(most[-1], last)
    spacing = spots * np.maximum(
        most, np.maximum(LEAST_SHARE * np.median(most, axis=1, keepdims=True), 1e-3 * most.max() + 1e-12)
    )
    rise = np.diff(spacing) / spacing[:, :-1]
    rise[np.abs(rise) < 1e-30] = 1e-30
    floored = np.maximum(v, LEAST_VOLATILITY)
    slowness, unit = (
        np.pad(np.cumsum(np.diff(spots) * each, axis=1), ((0, 0), (1, 0)))
        for each in (1.0 / (floored[:, 1:] * floored[:, :-1]), np.log1p(rise) / rise / spacing[:, :-1])
    )
    return np.hstack([np.full((len(v), 1), len(spots)), np.broadcast_to(spots, v.shape), v, slowness, spacing, unit])
