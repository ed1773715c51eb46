"""Dupire's forward equation: one pass in time prices the European calls at every strike.

It only steers the fit of a surface. The tree corrects it, and gives every price that a user sees.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from gpu_tree._core.portable import Floats

# Steps from one expiry to the next: for prices, and for their slopes, which need be only roughly right.
STEPS, SLOPE_STEPS = 12, 4
STAGE = 2.0 - np.sqrt(2.0)  # of TR-BDF2, whose two stages then share one matrix


@dataclass
class Period:
    """A time with constant rates, and the dividend at its end."""

    duration: float
    rate: float
    carry: float
    share: float
    cash: float


class ForwardEquation:
    def __init__(self, strikes: Floats) -> None:
        self.strikes = strikes
        left, right, inner = np.diff(strikes)[:-1], np.diff(strikes)[1:], strikes[1:-1]
        # The three diagonals of K^2 C'' / 2, and of K C'.
        self.bend = np.array([right, -left - right, left]) * inner**2 / (left * right * (left + right))
        self.slope = (
            np.array([-right * right, right * right - left * left, left * left])
            * inner
            / (left * right * (left + right))
        )

    def _operator(self, variance: Floats, period: Period) -> Floats:
        diagonals = np.zeros((3, len(self.strikes)))
        diagonals[:, 1:-1] = variance[1:-1] * self.bend - period.carry * self.slope
        lowest = period.carry * self.strikes[0] / (self.strikes[1] - self.strikes[0])  # There a call is linear.
        diagonals[1, 0], diagonals[2, 0] = lowest, -lowest
        diagonals[1] += period.carry - period.rate
        return diagonals

    def _solver(self, diagonals: Floats, weight: float) -> tuple[Floats, ...]:
        return tuple(
            lapack.dgttrf(-weight * diagonals[0, 1:], 1.0 - weight * diagonals[1], -weight * diagonals[2, :-1])[:5]
        )

    def _pay(self, values: Floats, period: Period) -> Floats:
        if period.share == period.cash == 0.0:
            return values
        before = np.minimum((self.strikes + period.cash) / (1.0 - period.share), self.strikes[-1])
        return (1.0 - period.share) * CubicSpline(self.strikes, values)(before)

    def _steps(self, periods: list[Period], variance: Floats, count: int) -> Iterator[tuple[Period, Floats, int]]:
        whole = sum(period.duration for period in periods)
        for period in periods:
            yield period, self._operator(variance, period), int(np.ceil(count * period.duration / whole))

    def advance(self, calls: Floats, periods: list[Period], variance: Floats) -> Floats:
        for period, diagonals, steps in self._steps(periods, variance, STEPS):
            factors = self._solver(diagonals, 0.5 * STAGE * period.duration / steps)
            for _ in range(steps):
                middle = 2.0 * lapack.dgttrs(*factors, calls)[0] - calls
                calls = lapack.dgttrs(*factors, (middle - (1.0 - STAGE) ** 2 * calls) / (STAGE * (2.0 - STAGE)))[0]
            calls = self._pay(calls, period)
        return calls

    def slopes(self, calls: Floats, periods: list[Period], variance: Floats, moves: Floats) -> Floats:
        """How `advance` changes as the variance moves along each column of `moves`."""
        found = np.zeros(moves.shape, order="F")
        for period, diagonals, steps in self._steps(periods, variance, SLOPE_STEPS):
            factors = self._solver(diagonals, step := period.duration / steps)
            for _ in range(steps):
                calls = lapack.dgttrs(*factors, calls)[0]
                bent = self.bend[0] * calls[:-2] + self.bend[1] * calls[1:-1] + self.bend[2] * calls[2:]
                found[1:-1] += step * bent[:, None] * moves[1:-1]
                found = lapack.dgttrs(*factors, found, overwrite_b=True)[0]
            calls, found = self._pay(calls, period), np.asfortranarray(self._pay(found, period))
        return found
