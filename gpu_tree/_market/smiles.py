"""Implied volatilities at points of maturity and strike, and what lies between and beyond them."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask

# Far beyond its points, a smile's total variance is a line in the log of the strike. Lee's bound on its slope is 2.
STEEPEST_WING = 1.0
# A wing has at most this share of the slope at which its options' prices would stop falling.
SHARE_OF_STEEPEST = 0.9
# Among more places than this in the wings, only so many are compared with every smile.
PROBES, AT_ONCE = 2048, 1 << 23
# A strike or a maturity of 0 is read at this.
TINY = 1e-30


class Smile(NamedTuple):
    """Of one maturity. A place is the log of the strike over the forward."""

    points: slice
    places: Floats
    variances: Floats  # total
    spline: Any  # of their logarithm
    slopes: tuple[float, float]  # with which the two wings start, outwards


def _wing(edge: float, slope: float, distance: Floats) -> Floats:
    """It leaves the last point with that outward slope, and soon turns to one that neither falls nor is too steep."""
    final = min(max(slope, 0.0), STEEPEST_WING)
    length = min(np.sqrt(edge), 0.5 * edge / max(abs(slope - final), TINY))
    wing: Floats = edge + final * distance - (slope - final) * length * np.expm1(-distance / length)
    return wing


def _steepest_slopes(places: Floats, variances: Floats, forwards: tuple[float, float]) -> tuple[float, float]:
    """Of the total variance, outwards at each end. Any steeper, and options would get dearer out of the money.

    The two `forwards` are the places at which each end takes the forward to be.
    """
    from scipy.special import erfcx

    deviations, outwards = np.sqrt(variances[[0, -1]]), np.array([-1.0, 1.0])
    scores = outwards * ((places[[0, -1]] - forwards) / deviations + 0.5 * deviations)
    mills = np.sqrt(0.5 * np.pi) * erfcx(scores / np.sqrt(2.0))
    low, high = 2.0 * SHARE_OF_STEEPEST * deviations * mills
    return low, high


def variance_on(smile: Smile, places: Floats) -> Floats:
    variances, (low, high) = np.empty(len(places)), smile.places[[0, -1]]
    below, above = places < low, places > high
    inside = ~(below | above)
    variances[inside] = np.exp(smile.spline(places[inside]))
    variances[below] = _wing(smile.variances[0], smile.slopes[0], low - places[below])
    variances[above] = _wing(smile.variances[-1], smile.slopes[1], places[above] - high)
    return variances


@dataclass(frozen=True, eq=False, repr=False)
class Smiles:
    """What a `VolatilitySurface` holds: sound points, in the order of maturity and then of strike."""

    maturities: Floats
    strikes: Floats
    volatilities: Floats
    forwards: Floats | None
    exercise: str = "european"  # of the quotes that it was fitted to

    def _points(self) -> tuple[Any, ...]:
        return self.maturities, self.strikes, self.volatilities, self.forwards

    def __eq__(self, other: object) -> bool:
        return self is other or (
            type(other) is type(self) and all(map(np.array_equal, self._points(), other._points()))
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
        ends = np.searchsorted(self.maturities, self._times, "right")
        return [self._smile_through(slice(begin, end)) for begin, end in zip([0, *ends], ends, strict=False)]

    def _smile_through(self, points: slice) -> Smile:
        from scipy.interpolate import CubicSpline  # SciPy is slow to import.

        time = self.maturities[points.start]
        places = np.log(self.strikes[points]) - self._log_forward(time)
        variances = self.volatilities[points] ** 2 * time
        knots, logs = (places, np.log(variances)) if len(places) > 1 else (places + [0, 1], np.log(variances) + [0, 0])
        spline = CubicSpline(knots, logs, bc_type="natural")
        # With no forward given, each wing allows for one that is well towards the other end.
        forwards = (0.0, 0.0) if self.forwards is not None else tuple(np.quantile(places, [0.7, 0.3]))
        slopes = spline(places[[0, -1]], 1) * variances[[0, -1]] * [-1.0, 1.0]
        low, high = np.minimum(slopes, _steepest_slopes(places, variances, forwards))
        return Smile(points, places, variances, spline, (low, high))

    def _log_forward(self, maturity: Any) -> Any:
        """Level before the first maturity, and at its mean rate after the last. With no forwards it is 0."""
        if self.forwards is None:
            return np.zeros_like(maturity)
        times, logs = self._times, np.log(self.forwards[np.searchsorted(self.maturities, self._times)])
        growth = (logs[-1] - logs[0]) / max(times[-1] - times[0], TINY)
        return np.interp(maturity, times, logs) + growth * np.maximum(maturity - times[-1], 0.0)

    def _deciding_smiles(self, places: Floats) -> Ints:
        """For every smile at these places, the one whose own variance it has there.

        A wing stays above the smile before it, and under any later one's points.
        """
        variances = np.array([variance_on(smile, places) for smile in self._smiles])
        inside = np.array([(places >= smile.places[0]) & (places <= smile.places[-1]) for smile in self._smiles])
        deciding, each = np.empty(variances.shape, np.int64), np.arange(len(places))
        ceiling, capping = np.full(len(places), np.inf), np.zeros(len(places), np.int64)
        for k in reversed(range(len(variances))):
            lower = variances[k] < ceiling
            deciding[k] = np.where(lower | inside[k], k, capping)
            ceiling, capping = np.where(lower & inside[k], [variances[k], deciding[k]], [ceiling, capping])
        for k in range(1, len(variances)):
            floored = ~inside[k] & (variances[deciding[k - 1], each] > variances[deciding[k], each])
            deciding[k] = np.where(floored, deciding[k - 1], deciding[k])
        return deciding

    def _deciding_in_wings(self, numbers: Ints, places: Floats) -> Ints:
        """Each place is on the smile of that number. Between two probes that agree, no other smile is looked at."""
        deciding, unsure = np.empty(len(places), np.int64), np.arange(len(places))
        if len(places) > PROBES and len(self._times) * PROBES <= AT_ONCE:
            probes = np.quantile(places, np.linspace(0.0, 1.0, PROBES))
            probed, after = self._deciding_smiles(probes), probes.searchsorted(places).clip(1, PROBES - 1)
            deciding = probed[numbers, after]
            unsure = np.flatnonzero(deciding != probed[numbers, after - 1])
        for some in np.array_split(unsure, len(unsure) * len(self._times) // AT_ONCE + 1) if len(unsure) else ():
            deciding[some] = self._deciding_smiles(places[some])[numbers[some], np.arange(len(some))]
        return deciding

    def _variance_at(self, numbers: Ints, places: Floats) -> Floats:
        """Each place on the smile of that number."""
        low, high = np.array([smile.places[[0, -1]] for smile in self._smiles]).T
        wings, numbers = np.flatnonzero((places < low[numbers]) | (places > high[numbers])), numbers.copy()
        numbers[wings] = self._deciding_in_wings(numbers[wings], places[wings])
        variances, order = np.empty(len(places)), np.argsort(numbers, kind="stable")
        for own in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1) if len(order) else ():
            variances[own] = variance_on(self._smiles[numbers[own[0]]], places[own])
        return variances

    def _for_rows(self, strikes: Floats, maturities: Floats, spots: Floats) -> Floats:
        """The volatilities of rows that have these spots."""
        return self._read(strikes, maturities)

    def _moneyness(self, spot: float) -> Floats:
        """Of its points."""
        return self.strikes / spot

    def _with_volatilities(self, volatilities: Floats) -> "Smiles":
        other = type(self).__new__(type(self))
        vars(other).update(self.__getstate__(), volatilities=volatilities)
        changed = volatilities != self.volatilities
        vars(other)["_smiles"] = [
            other._smile_through(smile.points) if changed[smile.points].any() else smile for smile in self._smiles
        ]
        return other

    def _is_doubtful_at(self, spots: Floats) -> Mask:
        """Whether a row with such a spot shows that the strikes may be none."""
        return np.zeros(len(spots), bool)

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
