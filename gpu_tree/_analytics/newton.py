"""The quick way to a plain implied volatility: a few coarse prices, and one fine one that gives the greeks too.

A coarse lattice errs smoothly in sigma, so a secant on coarse prices comes within a few `tol` of the quote.
A step of Newton's method from the fine price then leaves almost nothing.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_tree._analytics.secant import Trial, secant_near_exercise
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.prices import Prices
from gpu_tree._pricers.records import PRICED

COARSE_PASSES, FINE_PASSES = 5, 3
# A coarse pass that moves sigma by less than this share is the last.
COARSE_STEP = 0.01
# The share by which a lattice's vega may be off, and by which a coarse secant's slope may.
VEGA_DOUBT, SECANT_DOUBT = 0.015, 0.05
# Where two coarse prices come from different lattices, their difference jumps by up to this many allowed errors.
COARSE_JUMP = 10.0
# The last step may leave this share of the error that is allowed.
LEFT_OVER = 0.3
# Greeks found before the last step stand if it moves sigma and the time value by less than these shares.
SIGMA_SHARE, TIME_VALUE_SHARE = 0.002, 0.02


@dataclass
class Quotes:
    """A place for each row that is still being solved."""

    rows: Ints
    price: Floats
    time_value: Floats  # over the price at a sigma of 0
    near_exercise: Mask
    allowed: Floats
    black: Floats  # the sigma at which Black's formula gives the price
    sigma: Floats
    slope: Floats  # of the price in sigma, or NaN
    doubt: Floats  # the share by which that may be off

    def where(self, kept: Mask | Ints) -> "Quotes":
        return Quotes(*(getattr(self, field.name)[kept] for field in dataclasses.fields(self)))


def approach(
    quotes: Quotes, price: Callable[[Ints, Floats], Floats], as_black: Callable[[Ints, Floats], Floats]
) -> None:
    """Move each sigma to where the coarse `price` meets its quote, and find the slope there."""
    going, last = np.arange(len(quotes.rows)), None
    for _ in range(COARSE_PASSES):
        some = quotes.where(going)
        found = price(some.rows, some.sigma)
        now = Trial(some.sigma, found - some.price, as_black(some.rows, found), some.allowed)
        # Black's volatility of our price is nearly proportional to sigma.
        pace = np.ones(len(going)) if last is None else (now.black - last.black) / (now.sigma - last.sigma)
        following = some.sigma + (some.black - now.black) / np.where(pace > 0.0, pace, 1.0)
        if last is not None:
            rooted = secant_near_exercise(now, last, some.time_value)
            following = np.where(some.near_exercise & (rooted > 0.0), rooted, following)
        following = np.clip(np.nan_to_num(following, nan=0.0), 0.4 * some.sigma, 2.5 * some.sigma)
        quotes.sigma[going], quotes.slope[going] = following, now.gap / (some.sigma - following)
        quotes.doubt[going] = SECANT_DOUBT
        if last is not None:
            # A short secant is to be trusted only as far as it agrees with Black's slope.
            jump = COARSE_JUMP * some.allowed / np.abs(now.gap - last.gap)
            quotes.doubt[going] += np.fmin(np.abs(pace - 1.0), jump)
        again = np.abs(following - some.sigma) > COARSE_STEP * some.sigma * (0.1 if last is None else 1.0)
        going, last = going[again], Trial(*(array[again] for array in now))
        if not len(going):
            return


def finish(quotes: Quotes, found: Prices) -> tuple[Mask, Mask]:
    """Take a step from these fine prices. Returns the rows that it solves, and those of them whose greeks stand."""
    gap, slope = found.price - quotes.price, found.greeks.get("vega", quotes.slope)
    step, size = -gap / slope, np.abs(gap)
    doubt = (VEGA_DOUBT if found.greeks else quotes.doubt) + size / quotes.time_value + np.abs(step) / quotes.sigma
    sound = (found.outcome == PRICED) & (slope > 0.0) & (np.abs(step) < 0.5 * quotes.sigma)
    solved = sound & (size * doubt <= LEFT_OVER * quotes.allowed)
    stand = (np.abs(step) <= SIGMA_SHARE * quotes.sigma) & (size <= TIME_VALUE_SHARE * quotes.time_value)
    quotes.sigma = np.where(sound, quotes.sigma + step, np.nan)
    return solved, solved & stand
