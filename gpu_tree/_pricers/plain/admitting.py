"""The rows that the plain pricer gives back, and why."""

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Flags, Lanes, larger, smaller, where, zeros
from gpu_tree._models import CIR
from gpu_tree._pricers.packing.batch import Inputs
from gpu_tree._pricers.plain.extent import Extent
from gpu_tree._pricers.plain.option import Option
from gpu_tree._pricers.plain.survey import Scales, Survey

LEAST_TOL = 1e-7
LEAST_DEVIATION, MOST_DEVIATION = 1e-4, 2.5
MOST_LOG_MONEYNESS = 8.0
MOST_GROWTH = 2.0  # a rate, a carry or a speed of reversion, times the maturity
MOST_DRIFT = 4.5  # in deviations
MOST_PAID = 0.3  # as a share of the spot
NEAREST_EVENT = 1e-5  # the variance up to the first, as a share of it all
NEAREST_ZERO = 0.7  # the distance of a spot of 0 from the strike and from the spot, in deviations

REASONS = (
    "the strike is too far from the spot",
    "tol is under 1e-7",
    "the volatility is very low or very high",
    "a period has no variance",
    "the rate or the drift is too strong",
    "there are two exercise boundaries",
    "the dividends are too large",
    "a date is too close to today",
    "the spot can get too near 0 or infinity",
    "the price did not settle",
    "the greeks did not settle",
)
ADMITTED, FAR_STRIKE, TIGHT_TOL, EXTREME_DEVIATION, NO_VARIANCE, STRONG_DRIFT = range(6)
TWO_BOUNDARIES, LARGE_DIVIDENDS, EARLY_EVENT, NEAR_AN_END, UNSETTLED, UNSETTLED_GREEKS = range(6, 12)


@inlined
def unless(fine: Flags, reason: int, so_far: Lanes) -> Lanes:
    """The first reason is kept. Each test says what is fine, so that a NaN fails it."""
    return where(fine | (so_far != ADMITTED), so_far, reason)


@inlined
def stays_clear_of_the_ends(inputs: Inputs, option: Option, scales: Scales, extent: Extent) -> Flags:
    """Only CEV's absorbing 0 may be in reach, and not CIR's, nor the infinity that a beta above 0 brings near."""
    out_of_reach = extent.reach + 2.0 + (extent.inward + extent.outward) / scales.deviation
    clearance = where((inputs.model == CIR) | (option.beta > 0.0), out_of_reach, NEAREST_ZERO)
    to_the_end = where(clearance > 1.0, scales.slope, smaller(scales.slope, 1.0))
    return (option.beta == 0.0) | (abs(option.beta) * clearance * scales.deviation < to_the_end)


@inlined
def reason_to_decline(
    inputs: Inputs, option: Option, survey: Survey, scales: Scales, extent: Extent, near: Flags
) -> Lanes:
    """`near` says that the strike is within MOST_LOG_MONEYNESS of the spot."""
    rates, events, deviation, slope = survey.rates, survey.events, scales.deviation, scales.slope
    growth = larger(larger(larger(rates.rise, -rates.fall), rates.dearest), option.reversion) * inputs.maturity
    reason = unless(near, FAR_STRIKE, zeros(deviation))
    reason = unless(inputs.tol >= LEAST_TOL, TIGHT_TOL, reason)
    reason = unless(
        (deviation > LEAST_DEVIATION * slope) & (deviation < MOST_DEVIATION * slope), EXTREME_DEVIATION, reason
    )
    reason = unless(rates.quietest > 0.0, NO_VARIANCE, reason)
    reason = unless((growth < MOST_GROWTH) & (scales.drift < MOST_DRIFT), STRONG_DRIFT, reason)
    reason = unless(~(rates.two_boundaries & option.american), TWO_BOUNDARIES, reason)
    reason = unless((events.paid < MOST_PAID * scales.ratio) & (events.kept > 1.0 - MOST_PAID), LARGE_DIVIDENDS, reason)
    reason = unless(events.first > NEAREST_EVENT * survey.variance, EARLY_EVENT, reason)
    return unless(stays_clear_of_the_ends(inputs, option, scales, extent), NEAR_AN_END, reason)
