"""How a local volatility must change as the market moves a little, if its implied volatilities are to stay as given."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._pricers.smile.slices import (
    LEAST_VOLATILITY,
    STRIKES_A_SPOT,
    Slice,
    black_calls,
    black_vegas,
    choose_points,
    equation_for,
    implied_deviations,
    row_ends,
)
from gpu_tree._pricers.smile.underlying import Underlying

# The spot moves by about this share of the first row's deviation, since a fitted model is rough on that scale.
SPOT_MOVE = 0.05
# The steps reuse one set of rough slopes. Gamma is a second difference, so a move of the spot takes more of them.
STEPS, STEPS_FOR_SPOT, LONGEST_STEP = 2, 6, 0.5
# A smile's slope and bend are taken over so many strikes on each side.
SMILE_REACH = 4
# A model with fewer spots gets more, so that it can bend.
ENOUGH_SPOTS = 100
KEPT_RESPONSES = 32


class Move(NamedTuple):
    spot: int = 0  # 1 or -1, for one of `Response.spots`
    sigma: Floats | float = 0.0  # of the implied volatility, or of that at each of the `strikes`
    years: float = 0.0  # that pass
    underlying: Underlying | None = None  # with other curves or dividends
    by_moneyness: bool = False  # whether the smile moves with the spot


class Response:
    """`model` is the given one with more rows and spots. Arrays are by row and point."""

    def __init__(self, given: LocalVolatility, underlying: Underlying, until: float) -> None:
        ends, spot = row_ends(given.times, until), underlying.spot
        self.underlying, self.ends = underlying, ends[: ends.searchsorted(until) + 1]
        self.today, starts = underlying.forwards(self.ends), np.append(0.0, self.ends[:-1])
        levels = np.maximum(given(0.5 * (starts + self.ends), self.today.forward), LEAST_VOLATILITY)
        deviations = np.sqrt(np.cumsum(levels**2 * (self.ends - starts)))
        self.equation = equation_for(spot, self.today.forward, deviations)
        strikes, spots = self.equation.strikes, given.spots
        if len(spots) < ENOUGH_SPOTS:
            spots = np.union1d(spots, strikes[::STRIKES_A_SPOT])
        self.model = LocalVolatility(self.ends, spots, given(0.5 * (starts + self.ends)[:, None], spots))
        here = strikes.searchsorted(spot)
        nodes = max(strikes.searchsorted(spot * (1.0 + SPOT_MOVE * deviations[0])) - here, 1)
        self.spots = {side: float(strikes[here + side * nodes]) for side in (-1, 0, 1)}
        self._follow_rows(starts)

    def _follow_rows(self, starts: Floats) -> None:
        strikes, calls = self.equation.strikes, self.equation.calls_at(self.underlying.spot)
        self.slices, self.slopes, self.gains, around = [], [], [], []
        for row, begin, end, forward, discount, _ in zip(
            self.model.volatilities, starts, self.ends, *self.today, strict=True
        ):
            periods = self.underlying.periods(begin, end)
            later = self.equation.advance(calls, periods, np.interp(strikes, self.model.spots, row) ** 2)
            implied = implied_deviations(forward, strikes, later / discount - np.maximum(forward - strikes, 0.0))
            implied = np.fmax(implied, 1e-9)
            points = choose_points(forward, strikes, implied)
            vegas = discount * np.sqrt(end) * black_vegas(forward, strikes[points], implied[points])
            self.slices.append(own := Slice.at(self.equation, self.model.spots, points, vegas))
            self.slopes.append(own.slopes(calls, periods, row))
            self.gains.append(own.gains(self.slopes[-1]))
            near = points + SMILE_REACH * np.arange(-1, 2)[:, None]
            around.append((strikes[near], implied[near] / np.sqrt(end)))
            calls = later
        places, sigmas = np.transpose(around, (1, 2, 0, 3))
        self.strikes, self.sigmas = places[1], sigmas[1]
        gaps = np.diff(np.log(places), axis=0)
        rises = np.diff(sigmas, axis=0) / gaps
        self.skew, self.bend = (
            (rises * gaps[::-1]).sum(axis=0) / gaps.sum(axis=0),
            2.0 * (rises[1] - rises[0]) / gaps.sum(axis=0),
        )

    def volatilities(self, move: Move, until: float) -> Floats:
        """The model's, after the move. Rows that start after `until` are left as they are."""
        underlying = dataclasses.replace(move.underlying or self.underlying, spot=self.spots[move.spot])
        forward, discount, leverage = (part[:, None] for part in underlying.forwards(self.ends, move.years))
        slid = np.log(self.underlying.spot / underlying.spot) * move.by_moneyness
        sigmas = (self.sigmas + slid * (self.skew + 0.5 * slid * self.bend)) / self.today.leverage[:, None] + move.sigma
        deviations = np.maximum(sigmas, 1e-9) * leverage * np.sqrt(self.ends - move.years)[:, None]
        wanted = discount * black_calls(forward, self.strikes, deviations)
        calls, rows = self.equation.calls_at(underlying.spot), self.model.volatilities.copy()
        for k, (own, begin, end) in enumerate(zip(self.slices, [move.years, *self.ends], self.ends, strict=False)):
            if begin > until:
                break
            periods, logs, before = underlying.periods(begin, end), np.zeros(len(own.penalty)), calls
            for _ in range(STEPS_FOR_SPOT if move.spot else STEPS):
                calls = self.equation.advance(before, periods, own.variances(rows[k]))
                step = (self.gains[k] @ np.append(calls[own.points] - wanted[k], logs)).clip(
                    -LONGEST_STEP, LONGEST_STEP
                )
                logs, calls = logs + step, calls + self.slopes[k] @ step
                rows[k] *= np.exp(own.onto_spots @ step)
        return rows


response_of = functools.lru_cache(KEPT_RESPONSES)(Response)
