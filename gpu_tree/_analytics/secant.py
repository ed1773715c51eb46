"""One step of the search for an implied volatility.

Prices are compared through Black's formula: the Black volatility of our price is nearly proportional to sigma, so a
secant on it needs two or three passes. Near exercise the time value rises from 0 more as a parabola does.
"""

from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Mask
from gpu_tree._pricers.search.steps import Trial, secant_near_exercise

# A last step is taken unchecked if the price is within this many tolerances and the slope is known.
CLOSE = 6.0
# Sigma and its Black volatility move as one if their slope is this near to 1.
ALIKE = 0.03
# A flatter slope than this is noise,
LEAST_SLOPE = 0.2
# and so is a steeper one than this.
MOST_SLOPE = 5.0
# A short secant needs no check if it leaves this share of the error that is allowed.
SECANT_SHARE = 0.1


class Step(NamedTuple):
    sigma: Floats  # NaN if there is no telling
    trusted: Mask  # it is better than the trial's
    final: Mask  # and needs no check


def next_step(now: Trial, last: Trial, target: Floats, time_value: Floats, near_exercise: Mask, attempt: int) -> Step:
    """`target` and `time_value` are the Black volatility and the time value of the market's price."""
    gap, moved, run = np.abs(now.gap), np.abs(now.gap - last.gap), now.sigma - last.sigma
    close, apart = gap <= CLOSE * now.noise, moved > np.maximum(CLOSE * now.noise, last.noise)
    # Over a short way, the slope from a rough price will do for a step that is checked, but no more.
    sloped = apart | (attempt > 1) | (~close & (moved > 3.0 * CLOSE * now.noise))
    slope = np.where(sloped, (now.black - last.black) / run, np.nan)
    sigma = now.sigma + (target - now.black) / np.where(slope > 0, slope, np.where(apart, np.nan, 1.0))
    sigma = np.where(np.isnan(sigma), now.sigma - now.gap * run / (now.gap - last.gap), sigma)
    if (near_exercise := near_exercise & sloped).any():
        sigma = np.where(near_exercise, secant_near_exercise(now, last, time_value), sigma)

    sensible = apart & (slope > LEAST_SLOPE) & (slope < MOST_SLOPE)
    # The Black vega is within a few percent if sigma and its Black volatility move as one.
    alike = np.abs(np.where(sensible, slope, now.black / now.sigma) - 1.0) < ALIKE
    # What a short secant leaves comes from the curve's bend, and from the error in the last price.
    exact = apart & (moved < time_value) & (gap * (gap + last.noise) <= SECANT_SHARE * now.noise * moved)
    return Step(sigma, alike | sensible | exact, close & ((alike & ~near_exercise) | exact))
