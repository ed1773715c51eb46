"""The forward equation from one row of a local volatility to the next, and the calls that each row answers for."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._pricers.search.black import black_deviations
from gpu_tree._pricers.smile.forward import ForwardEquation, Period, hats

# The first row ends by this time, and each of the others at most so many times as late as it starts.
FIRST_ROW, ROW_GROWTH = 0.02, 1.5
# The forward moves across the smile, so a row also lasts at most so many years, or else this share of its start.
LONGEST_ROW, LATE_GROWTH = 0.5, 0.08
STRIKES, STRIKES_A_SPOT = 801, 4
# Calls are matched at this many strikes, out to where their time value is this share of that at the money.
POINTS, POINTS_A_KNOT, FAINTEST = 57, 2, 5e-5
# The outermost strikes feel the equation's ends.
MARGIN = 20
# A miss counts in volatility, as if no vega were under this share of the largest.
LEAST_VEGA = 0.01
# Against such misses, the weights of the second differences of a row's log, and of its distance from the first guess.
SMOOTHING, ANCHORING = 1e-3, 1e-4
LEAST_VOLATILITY, MOST_VOLATILITY = 0.005, 5.0


def row_ends(times: Floats, until: float) -> Floats:
    """Each of the times is one, and the last is at or after `until`."""
    marks = np.unique([min(times[0], FIRST_ROW), *times])
    marks = marks[np.append(True, np.diff(marks) > SAME_TIME)]
    # Rows are even on a scale that counts the longest rows that could follow each other.
    scale = [marks[0]]
    while len(scale) < 3 or scale[-3] < max(until, marks[-1]):
        scale.append(min(ROW_GROWTH * scale[-1], scale[-1] + max(LONGEST_ROW, LATE_GROWTH * scale[-1])))
    counts = np.arange(len(scale))
    *places, last = np.interp([*marks, until], scale, counts)
    within = [
        np.linspace(low, high, math.ceil(high - low - 1e-9) + 1)[1:-1] for low, high in itertools.pairwise(places)
    ]
    beyond = places[-1] + np.arange(1, math.ceil(last - places[-1] - 1e-9) + 1)
    return np.sort(np.append(marks, np.interp(np.concatenate([*within, beyond]), counts, scale)))


def equation_for(spot: float, forwards: Floats, deviations: Floats) -> ForwardEquation:
    """Its strikes crowd near the spot, which is one of them, and reach past all the paths."""
    width, reach = deviations[0], 6.0 * deviations.max() + np.abs(np.log(forwards / spot)).max()
    low, high = np.arcsinh(np.array([-1.5, 1.0]) * reach / width)
    spacing = (high - low) / (STRIKES - 1)
    return ForwardEquation(spot * np.exp(width * np.sinh(spacing * (np.arange(STRIKES) + round(low / spacing)))))


def black_calls(forward: Floats | float, strikes: Floats, deviations: Floats) -> Floats:
    """Undiscounted."""
    from scipy.special import ndtr  # SciPy is slow to import.

    upper = np.log(forward / strikes) / deviations + 0.5 * deviations
    calls: Floats = forward * ndtr(upper) - strikes * ndtr(upper - deviations)
    return calls


def black_vegas(forward: Floats | float, strikes: Floats, deviations: Floats) -> Floats:
    """Undiscounted, and for 1 of the deviation."""
    upper = np.log(forward / strikes) / deviations + 0.5 * deviations
    vegas: Floats = forward * np.exp(-0.5 * upper * upper) / math.sqrt(2.0 * math.pi)
    return vegas


def implied_deviations(forward: Floats | float, strikes: Floats, time_values: Floats) -> Floats:
    """The three are all undiscounted, or all discounted."""
    found = np.empty(strikes.size)
    shares = time_values / np.minimum(forward, strikes)
    black_deviations(np.abs(np.log(forward / strikes)).ravel(), shares.ravel(), found)
    return found.reshape(strikes.shape)


def choose_points(forward: float, strikes: Floats, deviations: Floats) -> Ints:
    """Places among the strikes, evenly many of their own deviations apart. Some may be the same."""
    values = black_calls(forward, strikes, deviations) - np.maximum(forward - strikes, 0.0)
    money = int(strikes.searchsorted(forward).clip(MARGIN + 1, STRIKES - MARGIN - 2))
    faint = ~(values > FAINTEST * values[money])
    faint[:MARGIN], faint[-MARGIN:], faint[money] = True, True, False
    low, high = money - faint[money::-1].argmax() + 1, money + faint[money:].argmax()
    distances = np.maximum.accumulate(np.nan_to_num(np.log(strikes / forward) / deviations)[low:high])
    points: Ints = low + distances.searchsorted(np.linspace(distances[0], distances[-1], POINTS)).clip(
        max=high - low - 1
    )
    return points


class Slice(NamedTuple):
    """One row. It is moved by a factor whose log is linear between some knots."""

    equation: ForwardEquation
    spots: Floats
    points: Ints
    onto_spots: Floats  # from those logs
    onto_strikes: Floats
    weights: Floats  # from a call's miss to one in volatility
    penalty: Floats  # the logs' share of the normal equations

    @classmethod
    def at(cls, equation: ForwardEquation, spots: Floats, points: Ints, vegas: Floats) -> "Slice":
        knots = np.log(
            spots[np.unique(spots.searchsorted(equation.strikes[points[::POINTS_A_KNOT]]).clip(max=len(spots) - 1))]
        )
        bends = SMOOTHING * np.diff(np.eye(len(knots)), 2, axis=0)
        penalty = bends.T @ bends + ANCHORING**2 * np.eye(len(knots))
        weights = 1.0 / (vegas + LEAST_VEGA * vegas.max())
        return cls(
            equation, spots, points, hats(knots, np.log(spots)), hats(knots, np.log(equation.strikes)), weights, penalty
        )

    def variances(self, row: Floats) -> Floats:
        return np.interp(self.equation.strikes, self.spots, row) ** 2

    def slopes(self, calls: Floats, periods: list[Period], row: Floats) -> Floats:
        """Of the calls at the row's end, by strike and knot."""
        variances = self.variances(row)
        return self.equation.slopes(calls, periods, variances, 2.0 * variances[:, None] * self.onto_strikes)

    def gains(self, slopes: Floats) -> Floats:
        """A step of Gauss and Newton is this times the calls' misses and the logs so far, end to end."""
        weighed = slopes[self.points] * self.weights[:, None]
        return np.linalg.solve(weighed.T @ weighed + self.penalty, -np.hstack([weighed.T * self.weights, self.penalty]))
