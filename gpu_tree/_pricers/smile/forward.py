"""Dupire's forward equation: one pass in time prices the European calls at every strike.

Its prices allow no arbitrage, whatever the volatilities. The pricers give every price that a user sees.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._pricers.smile.tridiagonal import step_calls, step_slopes

# Steps from one expiry to the next: for prices, and for their slopes, which need be only roughly right.
STEPS, SLOPE_STEPS = 12, 4


@dataclass
class Period:
    """A time with constant rates, and the dividend at its end."""

    duration: float
    rate: float
    carry: float
    share: float
    cash: float


def hats(knots: Floats, at: Floats) -> Floats:
    """The matrix of linear interpolation, flat beyond the knots."""
    return np.column_stack([np.interp(at, knots, unit) for unit in np.eye(len(knots))])


class ForwardEquation:
    def __init__(self, strikes: Floats) -> None:
        self.strikes = strikes
        self._payments: dict[tuple[float, float], Any] = {}
        left, right, inner = np.diff(strikes)[:-1], np.diff(strikes)[1:], strikes[1:-1]
        # The three diagonals of K^2 C'' / 2, and of K C'.
        self.bend = np.array([right, -left - right, left]) * inner**2 / (left * right * (left + right))
        self.slope = (
            np.array([-right * right, right * right - left * left, left * left])
            * inner
            / (left * right * (left + right))
        )

    def calls_at(self, spot: float) -> Floats:
        """Of no maturity, at a spot that is one of the strikes."""
        calls, at = np.maximum(spot - self.strikes, 0.0), np.abs(self.strikes - spot).argmin()
        calls[at] = (self.strikes[at + 1] - self.strikes[at - 1]) / 24.0  # The kink's own correction.
        return calls

    def _operator(self, variance: Floats, period: Period) -> Floats:
        diagonals = np.zeros((3, len(self.strikes)))
        diagonals[:, 1:-1] = variance[1:-1] * self.bend - period.carry * self.slope
        lowest = period.carry * self.strikes[0] / (self.strikes[1] - self.strikes[0])  # There a call is linear.
        diagonals[1, 0], diagonals[2, 0] = lowest, -lowest
        diagonals[1] += period.carry - period.rate
        return diagonals

    def reader(self, at: Floats) -> Any:
        """The sparse matrix that takes values at the strikes to cubics' values at these."""
        from scipy.sparse import csr_array  # SciPy is slow to import.

        near = np.clip(np.searchsorted(self.strikes, at) - 2, 0, len(self.strikes) - 4)[:, None] + np.arange(4)
        weights, nodes = np.ones(near.shape), self.strikes[near]
        for k, other in itertools.permutations(range(4), 2):
            weights[:, k] *= (at - nodes[:, other]) / (nodes[:, k] - nodes[:, other])
        return csr_array((weights.ravel(), near.ravel(), 4 * np.arange(len(at) + 1)), (len(at), len(self.strikes)))

    def _pay(self, values: Floats, period: Period) -> Floats:
        if (dividend := (period.share, period.cash)) == (0.0, 0.0):
            return values
        if dividend not in self._payments:
            before = np.minimum((self.strikes + period.cash) / (1.0 - period.share), self.strikes[-1])
            self._payments[dividend] = (1.0 - period.share) * self.reader(before)
        paid: Floats = self._payments[dividend] @ values
        return paid

    def _steps(self, periods: list[Period], variance: Floats, count: int) -> Iterator[tuple[Period, Floats, int]]:
        whole = sum(period.duration for period in periods)
        for period in periods:
            yield period, self._operator(variance, period), int(np.ceil(count * period.duration / whole))

    def advance(self, calls: Floats, periods: list[Period], variance: Floats) -> Floats:
        calls = calls.copy()
        for period, diagonals, steps in self._steps(periods, variance, STEPS):
            step_calls(diagonals, period.duration / steps, steps, calls, np.empty_like(diagonals), np.empty_like(calls))
            calls = self._pay(calls, period)
        return calls

    def slopes(self, calls: Floats, periods: list[Period], variance: Floats, moves: Floats) -> Floats:
        """How `advance` changes as the variance moves along each column of `moves`."""
        calls, found = calls.copy(), np.zeros(moves.shape)
        for period, diagonals, steps in self._steps(periods, variance, SLOPE_STEPS):
            step = period.duration / steps
            step_slopes(diagonals, self.bend, moves, step, steps, calls, found, np.empty_like(diagonals))
            calls, found = self._pay(calls, period), self._pay(found, period)
        return found
