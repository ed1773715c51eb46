"""Implied volatilities at points of maturity and strike, and what lies between and beyond them."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats

# Far beyond its points, a smile's total variance is a line in the log of the strike. Lee's bound on its slope is 2.
STEEPEST_WING = 1.0
# A strike or a maturity of 0 is read at this.
TINY = 1e-30


class Smile(NamedTuple):
    """Of one maturity. A place is the log of the strike over the forward."""

    points: slice
    places: Floats
    variances: Floats  # total
    spline: Any  # of their logarithm


def _wing(edge: float, slope: float, distance: Floats) -> Floats:
    """It leaves the last point with that outward slope, and soon turns to one that neither falls nor is too steep."""
    final = min(max(slope, 0.0), STEEPEST_WING)
    length = min(np.sqrt(edge), 0.5 * edge / max(abs(slope - final), TINY))
    wing: Floats = edge + final * distance - (slope - final) * length * np.expm1(-distance / length)
    return wing


def variance_on(smile: Smile, places: Floats) -> Floats:
    low, high = smile.places[[0, -1]]
    variances: Floats = np.exp(smile.spline(np.clip(places, low, high)))
    for edge, variance, outwards in ((low, smile.variances[0], -1.0), (high, smile.variances[-1], 1.0)):
        if (beyond := outwards * (places - edge) > 0.0).any():
            slope = outwards * variance * float(smile.spline(edge, 1))
            variances[beyond] = _wing(variance, slope, np.abs(places[beyond] - edge))
    return variances


@dataclass(frozen=True, eq=False, repr=False)
class Smiles:
    """What a `VolatilitySurface` holds: sound points, in the order of maturity and then of strike."""

    maturities: Floats
    strikes: Floats
    volatilities: Floats
    forwards: Floats | None

    def _points(self) -> tuple[Any, ...]:
        return self.maturities, self.strikes, self.volatilities, self.forwards

    def __eq__(self, other: object) -> bool:
        return self is other or (
            isinstance(other, Smiles) and all(map(np.array_equal, self._points(), other._points()))
        )

    def __hash__(self) -> int:
        return hash((len(self.strikes), self.volatilities.item(len(self.strikes) // 2)))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    @functools.cached_property
    def _times(self) -> Floats:
        return np.unique(self.maturities)

    @functools.cached_property
    def _smiles(self) -> list[Smile]:
        from scipy.interpolate import CubicSpline  # SciPy is slow to import.

        smiles, ends = [], np.searchsorted(self.maturities, self._times, "right")
        for time, begin, end in zip(self._times, [0, *ends], ends, strict=False):
            points = slice(begin, end)
            places = np.log(self.strikes[points]) - self._log_forward(time)
            variances = self.volatilities[points] ** 2 * time
            knots, logs = (
                (places, np.log(variances)) if end - begin > 1 else (places + [0, 1], np.log(variances) + [0, 0])
            )
            smiles.append(Smile(points, places, variances, CubicSpline(knots, logs, bc_type="natural")))
        return smiles

    def _log_forward(self, maturity: Any) -> Any:
        """Level before the first maturity, and at its mean rate after the last. With no forwards it is 0."""
        if self.forwards is None:
            return np.zeros_like(maturity)
        times, logs = self._times, np.log(self.forwards[np.searchsorted(self.maturities, self._times)])
        growth = (logs[-1] - logs[0]) / max(times[-1] - times[0], TINY)
        return np.interp(maturity, times, logs) + growth * np.maximum(maturity - times[-1], 0.0)

    def _uncrossed(self, places: Floats) -> Floats:
        """Every smile at these places. A wing stays above the smile before it, and under any later one's points."""
        variances = np.array([variance_on(smile, places) for smile in self._smiles])
        inside = np.array([(places >= smile.places[0]) & (places <= smile.places[-1]) for smile in self._smiles])
        ceiling = np.minimum.accumulate(np.where(inside, variances, np.inf)[::-1])[::-1]
        for k in range(len(variances)):
            floor = variances[k - 1] if k else 0.0
            variances[k] = np.where(inside[k], variances[k], np.maximum(np.minimum(variances[k], ceiling[k]), floor))
        return variances

    def _variance_at(self, numbers: Any, places: Floats) -> Floats:
        """Each place on the smile of that number."""
        variances, beyond = np.empty(len(places)), np.zeros(len(places), bool)
        for number in np.unique(numbers):
            own, smile = np.flatnonzero(numbers == number), self._smiles[number]
            variances[own] = variance_on(smile, places[own])
            beyond[own] = (places[own] < smile.places[0]) | (places[own] > smile.places[-1])
        wings = np.flatnonzero(beyond)
        for some in np.array_split(wings, len(wings) * len(self._times) // (1 << 22) + 1) if len(wings) else ():
            variances[some] = self._uncrossed(places[some])[numbers[some], np.arange(len(some))]
        return variances

    def _read(self, strikes: Floats, maturities: Floats) -> Floats:
        """Flat arrays of one length."""
        times, within = self._times, np.clip(maturities, self._times[0], self._times[-1])
        places = np.log(np.maximum(strikes, TINY)) - self._log_forward(maturities)
        later = np.searchsorted(times, np.nan_to_num(within)).clip(max=len(times) - 1)
        variances = self._variance_at(later, places)
        if len(between := np.flatnonzero(within < times[later])):
            earlier = later[between] - 1
            share = (within[between] - times[earlier]) / np.diff(times)[earlier]
            variances[between] = share * variances[between] + (1.0 - share) * self._variance_at(
                earlier, places[between]
            )
        return np.sqrt(variances / within)
