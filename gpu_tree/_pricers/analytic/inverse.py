"""The volatility at which Black's formula gives a call's or a put's quote, to rounding.

The log of the time value is concave in the deviation, and so is the log of what it lacks of its bound. Halley's method
works on whichever is smaller, from a start that a bound on the normal's tail puts on the safe side.
"""

import math

from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA
from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.normal import LOG_ROOT_TWO_PI, mills, mills_gap
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, filled, larger, log, smaller, where
from gpu_tree._pricers.analytic.forward import forward_of, has_formula
from gpu_tree._pricers.packing.batch import Batch, Inputs, inputs_of, result_of
from gpu_tree._pricers.packing.life import Life, life_of
from gpu_tree._pricers.routing.quotes import (
    ABOVE_BOUND,
    BELOW_LEAST,
    BELOW_PAYOFF,
    LEAST_TIME_VALUE,
    NO_INFORMATION,
    NO_QUOTE,
    PAYOFF_ROUNDING,
    SEARCHING,
    SOLVED,
)
from gpu_tree._products.kinds import AMERICAN, VANILLA

ROOT_TWO_PI, LOG_FOUR = math.sqrt(2.0 * math.pi), math.log(4.0)
# A step's error is about its cube, so after one this small nothing is left.
LAST_STEP = 2e-6
MOST_STEPS = 60
LEAST_SHARE = 1e-300


@inlined
def deviation_at(distance: Lanes, near: Lanes) -> Lanes:
    """The deviation at which distance / deviation - deviation / 2 is `near`."""
    width = root(near * near + 2.0 * distance)
    return where(near > 0.0, 2.0 * distance / (width + near), width - near)


@inlined
def black_deviation(distance: Lanes, share: Lanes, lacking: Lanes, going: Flags) -> Lanes:
    """Invert `time_value_share` in the rows that are `going`. `lacking` is 1 less the share."""
    high = lacking < share
    wanted = log(larger(smaller(share, lacking), LEAST_SHARE))
    score = root(larger(-2.0 * wanted - where(high, 0.0, LOG_FOUR), 0.0))
    start = deviation_at(distance, where(high, -score, score))
    deviation = where(high, start, larger(start, ROOT_TWO_PI * share))
    # A share of one half lies between these two.
    limit = deviation_at(distance, where(high, 0.0, -0.7))
    for _ in range(MOST_STEPS):
        if not any_lane(going):
            break
        middle = distance / deviation
        near, far = middle - 0.5 * deviation, middle + 0.5 * deviation
        near_ratio, far_ratio = mills(where(high, -near, near)), mills(far)
        # The log's slope is 1 over this.
        run = where(high, -(near_ratio + far_ratio), mills_gap(middle, deviation, near_ratio, far_ratio))
        miss = wanted - (log(abs(run)) - 0.5 * near * near - LOG_ROOT_TWO_PI)
        newton = miss * run
        step = newton / larger(1.0 + 0.5 * (newton * near * far / deviation - miss), 0.25)
        following = larger(deviation + step, 0.25 * deviation)
        following = where(high, larger(following, limit), smaller(following, limit))
        deviation = where(going, following, deviation)
        going = going & (abs(step) > LAST_STEP * deviation)
    return deviation


@inlined
def screened(inputs: Inputs, life: Life, least: Lanes, greatest: Lanes, nothing: Lanes) -> Lanes:
    """SOLVED, or why no volatility gives the quote. A time value of `nothing` or less cannot be inverted."""
    spot, quote = inputs.spot, inputs.quote
    money = inputs.side * (spot - inputs.strike)
    payoff = where(inputs.exercise == AMERICAN, larger(money, 0.0), 0.0)
    allowed = inputs.tol * larger(abs(spot), abs(quote))
    # In the money, a tiny time value is only what is left of rounding the quote. Out of it, it is the quote.
    telling = where(least > 0.0, smaller(allowed, LEAST_TIME_VALUE), nothing)
    # Of several reasons, the last one here is given.
    outcome = where(quote >= greatest, ABOVE_BOUND, SOLVED)
    outcome = where(quote <= least + telling, NO_INFORMATION, outcome)
    outcome = where(quote < least - allowed, BELOW_LEAST, outcome)
    outcome = where(life.variance == 0.0, NO_INFORMATION, outcome)
    outcome = where(quote == math.inf, ABOVE_BOUND, outcome)
    outcome = where(quote < payoff - PAYOFF_ROUNDING * abs(spot), BELOW_PAYOFF, outcome)
    return where(quote != quote, NO_QUOTE, outcome)


@inlined
def invert_formula(row: Lanes, batch: Batch) -> None:
    """Every row gets one of the outcomes in `quotes`: SEARCHING if it is no call or put with a formula."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    life = life_of(inputs, batch.periods)
    taken = has_formula(inputs, life) & (inputs.payout == VANILLA)
    if not any_lane(taken):
        result.outcome = filled(row, SEARCHING)
        result.price = filled(row, math.nan)
        return
    side, quote, forward = inputs.side, inputs.quote, forward_of(inputs, life)
    least = larger(side * (forward.asset - forward.cash), 0.0)
    greatest, bound = where(side > 0.0, forward.asset, forward.cash), smaller(forward.asset, forward.cash)
    outcome = where(taken, screened(inputs, life, least, greatest, LEAST_SHARE * bound), SEARCHING)

    share, lacking = (quote - least) / bound, (greatest - quote) / bound
    sigma = black_deviation(abs(forward.moneyness), share, lacking, outcome == SOLVED) / root(life.variance)
    outcome = where((outcome == SOLVED) & ~(sigma <= MAX_LOGNORMAL_SIGMA), ABOVE_BOUND, outcome)
    result.outcome = outcome
    result.price = where(outcome == SOLVED, sigma, math.nan)
