"""The local volatility that gives back an implied surface's vanillas, fitted row by row.

Dupire's formula cannot: it knows no cash dividend and no early exercise, and its errors add up from row to row.
"""

import functools
from typing import NamedTuple

import numpy as np

from gpu_tree._core.limits import MAX_MATURITY
from gpu_tree._core.portable import Floats
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Pricing
from gpu_tree._pricers.smile.forward import hats
from gpu_tree._pricers.smile.slices import (
    LEAST_VOLATILITY,
    MOST_VOLATILITY,
    POINTS,
    STRIKES_A_SPOT,
    Slice,
    black_calls,
    black_vegas,
    choose_points,
    equation_for,
    implied_deviations,
    row_ends,
)
from gpu_tree._pricers.smile.switching import on_local_volatilities
from gpu_tree._pricers.smile.underlying import Underlying
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, EUROPEAN

ITERATIONS, LONGEST_STEP, SETTLED_STEP = 12, 0.7, 2e-3
# Americans are priced on the fit this many times, and each time the Europeans that it aims at are corrected.
AMERICAN_PASSES, POINTS_A_CHECK = 2, 4
# The fit has failed if it misses a volatility by this share, within so many deviations of the money.
WORST_MISS, NEAR_DEVIATIONS = 0.03, 1.5
KEPT_FITS = 256
# The fit is the same on every back end.
FOR_TARGETS = Options(backend="numba", progress=False, tol=1e-6)
FOR_PASSES = Options(backend="numba", progress=False, resolution=12)


class Reading(NamedTuple):
    """A surface, and how a row reads it after any scenario."""

    surface: Smiles
    spot: float  # the one that a surface by moneyness is of
    exercise: str
    shift: float = 0.0
    age: float = 0.0
    scale: float = 1.0  # of a strike

    def __call__(self, strikes: Floats, maturities: Floats) -> Floats:
        strikes, maturities = np.broadcast_arrays(self.scale * strikes, maturities + self.age)
        found = self.surface._for_rows(strikes.ravel(), maturities.ravel(), np.full(strikes.size, self.spot))
        return (found + self.shift).reshape(strikes.shape).clip(LEAST_VOLATILITY, MOST_VOLATILITY)


class LocalFit(NamedTuple):
    model: LocalVolatility
    sound_until: float  # inf, or the start of the first row that no volatility can fit,
    failed_strike: float  # and where


class Fitting:
    """Arrays are by row and point."""

    def __init__(self, reading: Reading, underlying: Underlying) -> None:
        times = reading.surface._times - reading.age
        times = times[times > 1e-6] if times[-1] > 1e-6 else np.ones(1)
        # Beyond its last maturity a surface keeps each strike's volatility, and the rows follow that for a long time.
        self.ends = row_ends(times, min(max(5.0 * times[-1], times[-1] + 10.0), 0.5 * MAX_MATURITY))
        self.underlying, self.last_maturity, self.roots = underlying, times[-1], np.sqrt(self.ends)[:, None]
        self.forward, self.discount, self.leverage = (part[:, None] for part in underlying.forwards(self.ends))
        at_the_money = reading(self.forward, self.ends[:, None]) * self.roots
        self.equation = equation_for(underlying.spot, self.forward, at_the_money.ravel())
        strikes, self.spots = self.equation.strikes, self.equation.strikes[::STRIKES_A_SPOT]
        sigmas = reading(strikes, self.ends[:, None])
        points = np.array(
            [
                choose_points(*own)
                for own in zip(self.forward.ravel(), [strikes] * len(sigmas), sigmas * self.roots, strict=True)
            ]
        )
        self.strikes, self.sigmas = strikes[points], np.take_along_axis(sigmas, points, axis=1)
        self.vegas = self.discount * self.roots * black_vegas(self.forward, self.strikes, self.sigmas * self.roots)
        self.slices = [Slice.at(self.equation, self.spots, *own) for own in zip(points, self.vegas, strict=True)]
        # The first guess is each strike's forward volatility.
        squares = sigmas[:, ::STRIKES_A_SPOT] ** 2
        gained = np.diff(squares * self.ends[:, None], axis=0, prepend=0.0) / np.diff(self.ends, prepend=0.0)[:, None]
        self.guesses = np.sqrt(np.clip(gained, 0.25 * squares, 4.0 * squares))
        self.logs = [np.zeros(len(own.penalty)) for own in self.slices]

    def vanillas(self, exercise: int, chosen: tuple[slice, slice] = (slice(None), slice(None))) -> Book:
        """On the surface, and out of the money."""
        money = self.underlying.spot if exercise == AMERICAN else self.forward
        sides, maturities = np.where(self.strikes < money, -1.0, 1.0), np.tile(self.ends[:, None], POINTS)
        columns = {"strike": self.strikes, "maturity": maturities, "side": sides, "sigma": self.sigmas}
        return self.underlying.vanillas(exercise=exercise, **{name: own[chosen] for name, own in columns.items()})

    def american_misses(self, price: Pricing, model: LocalVolatility) -> Floats:
        """The surface's prices less the model's. In volatility they are smooth, so only some are priced."""
        chosen = (slice(self.ends.searchsorted(self.last_maturity) + 1), slice(None, None, POINTS_A_CHECK))
        book = self.vanillas(AMERICAN, chosen)
        local = on_local_volatilities(book, np.zeros(len(book), np.int64), [model])
        misses = price(book, FOR_TARGETS, FOR_TARGETS.tol).price - price(local, FOR_PASSES, FOR_PASSES.tol).price
        weights = np.array([own.weights for own in self.slices])
        misses = np.nan_to_num(misses.reshape(weights[chosen].shape)) * weights[chosen]
        places = np.arange(POINTS, dtype=np.float64)
        everywhere: Floats = misses @ hats(places[chosen[1]], places).T
        return np.pad(everywhere, ((0, len(self.ends) - len(misses)), (0, 0)), "edge") / weights

    def european_calls(self, price: Pricing) -> Floats:
        deviations = self.sigmas * self.leverage * self.roots
        if any(span.cash for span in self.underlying.spans):
            values = price(self.vanillas(EUROPEAN), FOR_TARGETS, FOR_TARGETS.tol).price.reshape(self.strikes.shape)
            exact = implied_deviations(self.forward, self.strikes, values / self.discount)
            deviations = np.where(exact > 0.0, exact, deviations)
        return self.discount * black_calls(self.forward, self.strikes, deviations)

    def run(self, wanted: Floats) -> LocalFit:
        """From where the last run ended."""
        calls, rows, failure = self.equation.calls_at(self.underlying.spot), [], (np.inf, np.nan)
        for k, (own, begin, end) in enumerate(zip(self.slices, [0.0, *self.ends], self.ends, strict=False)):
            periods, step = self.underlying.periods(begin, end), np.full(1, np.inf)
            for iteration in range(ITERATIONS + 1):
                row = (self.guesses[k] * np.exp(own.onto_spots @ self.logs[k])).clip(LEAST_VOLATILITY, MOST_VOLATILITY)
                later = self.equation.advance(calls, periods, own.variances(row))
                misses = later[own.points] - wanted[k]
                if iteration == ITERATIONS or np.abs(step).max() < SETTLED_STEP:
                    break
                step = own.gains(own.slopes(calls, periods, row)) @ np.append(misses, self.logs[k])
                self.logs[k] = self.logs[k] + step * min(1.0, LONGEST_STEP / (np.abs(step).max() + 1e-300))
            near = np.abs(np.log(self.strikes[k] / self.forward[k])) < NEAR_DEVIATIONS * self.sigmas[k] * self.roots[k]
            shares = np.abs(misses) * own.weights / self.sigmas[k] * near
            if not shares.max() < WORST_MISS and begin < failure[0]:
                failure = (begin, self.strikes[k, shares.argmax()])
            calls = later
            rows.append(row)
        return LocalFit(LocalVolatility(self.ends, self.spots, rows), *failure)


@functools.lru_cache(KEPT_FITS)
def fit_local_volatility(reading: Reading, underlying: Underlying, price: Pricing) -> LocalFit:
    fitting = Fitting(reading, underlying)
    wanted = fitting.european_calls(price)
    fit = fitting.run(wanted)
    for _ in range(AMERICAN_PASSES if reading.exercise == "american" else 0):
        wanted = wanted + fitting.american_misses(price, fit.model)
        fit = fit._replace(model=fitting.run(wanted).model)
    return fit
