"""Compare a row's readings on successive lattices: extrapolate, estimate the error, and decide whether to stop."""

import math

from gpu_tree._lattice.terms import payoff
from gpu_tree._models import next_jump
from gpu_tree._portable import Floats, portable
from gpu_tree._records import (
    AMERICAN,
    BERMUDAN_TODAY,
    OVERFLOW,
    PRICED,
    ROUNDING,
    Contract,
    Greeks,
    Lattice,
    Quote,
    Settings,
    Tally,
)

# The error falls as the resolution to these powers. The first is measured; the others are the scheme's.
AMERICAN_ORDER, SMOOTH_ORDER, ROUGH_ORDER = 2.65, 4.0, 2.0
# The estimate is this many times the last move of the extrapolated value,
SAFETY = 1.5
# and, since that can be small by luck, no less than this share of the last raw change,
LEAST_OF_CHANGE = 0.2
# or than these shares of the move before. A dividend that can cross a barrier leaves kinks between nodes.
MEMORY, LONG_MEMORY = 0.7, 2.0
# No memory is needed on a smooth lattice whose boundary keeps moving, so that its errors average out. These limit
# the rate or yield times maturity, the drift in standard deviations, and the ratio of the highest node to the lowest.
MODERATE_CARRY, MODERATE_PULL, MODERATE_RANGE = 0.2, 1.2, 1e5
# Where the drift crosses a cell faster than the noise does, the error is first order and is not extrapolated.
UNRESOLVED_SAFETY = 4.0
# The far cuts cost about this share of `tol`.
CUT_SHARE = 0.02
# Rounding costs this many unit roundoffs of the time value, times the root of the step count, and times the count.
ROUNDING_WALK, ROUNDING_DRIFT = 2.0, 0.05


@portable
def within_bounds(c: Contract, value: float) -> float:
    """Clip to what either party can have at once."""
    intrinsic = payoff(c, c.spot)
    at_once = c.knock_in == 0 and (c.exercise == AMERICAN or c.exercise == BERMUDAN_TODAY)
    return min(max(value, intrinsic if at_once else 0.0), intrinsic + c.penalty)


@portable
def rounding_error(c: Contract, lattice: Lattice, settings: Settings, value: float) -> float:
    size = abs(value - payoff(c, c.spot)) + 0.01 * max(c.spot, value)
    return settings.rounding * (ROUNDING_WALK * math.sqrt(lattice.steps) + ROUNDING_DRIFT * lattice.steps) * size


@portable
def appraise(c: Contract, table: Floats, lattice: Lattice, coarser: int) -> None:
    """Set how far a change since the `coarser` resolution is extrapolated, and how much of the past is distrusted."""
    inside = max(c.lower_barrier, c.absorb_lower) < lattice.low and lattice.high < min(c.upper_barrier, c.absorb_upper)
    smooth = inside and c.events == 0 and c.penalty == math.inf and not next_jump(c, table, lattice.low) < lattice.high
    order = ROUGH_ORDER
    if smooth:
        order = AMERICAN_ORDER if lattice.exercises == 1 else SMOOTH_ORDER
    ratio = lattice.resolution / coarser
    lattice.weight = 1.0 / (math.pow(ratio, order) - 1.0)
    # A bump in sigma upsets the balance of step and cell that cancels the second-order error.
    lattice.vega_weight = 1.0 / (ratio * ratio - 1.0)
    carry = max(abs(c.rate), abs(c.dividend_yield)) * c.maturity
    moderate = carry < MODERATE_CARRY and lattice.pull * math.sqrt(c.maturity) < MODERATE_PULL
    lattice.memory = 0.0 if smooth and moderate and lattice.high < MODERATE_RANGE * lattice.low else MEMORY
    if c.events > 0 and not inside:
        lattice.memory = LONG_MEMORY


@portable
def judge(c: Contract, lattice: Lattice, settings: Settings, tally: Tally, quote: Quote, greeks: Greeks) -> None:
    """Write the best figures so far, and set `quote.outcome` if they will do."""
    tally.lattices += 1
    tally.resolved = tally.resolved + 1 if lattice.pull * lattice.cell < lattice.resolution else 0
    change = tally.value - tally.last_value if tally.lattices > 1 else 0.0
    weight = lattice.weight if tally.resolved > 1 else 0.0
    correction = weight * change
    shift = abs(change + correction - tally.last_correction)
    error = max(max(SAFETY * shift, LEAST_OF_CHANGE * abs(change)), lattice.memory * tally.last_shift)
    if tally.resolved < 3:
        error = UNRESOLVED_SAFETY * max(abs(change), abs(tally.last_change))

    quote.price = within_bounds(c, tally.value + correction)
    allowed = settings.tol * max(c.spot, quote.price)
    rounding = rounding_error(c, lattice, settings, quote.price)
    quote.error = error + tally.doubt + CUT_SHARE * allowed + rounding if tally.lattices > 1 else math.inf
    if not abs(tally.value) < math.inf:
        quote.price, quote.outcome = math.nan, OVERFLOW
    elif settings.steps > 0:
        if tally.lattices > 1 and lattice.steps >= settings.steps:
            quote.outcome = PRICED
    elif tally.lattices > 2 and quote.error <= allowed:
        quote.outcome = PRICED
    elif tally.lattices > 2 and rounding > allowed:
        quote.outcome = ROUNDING

    # A greek jumps at the exercise boundary, so only two readings on the same side of it are extrapolated.
    weight = weight if tally.count > 0 and tally.last_gamma != 0.0 else 0.0
    greeks.delta = tally.delta + weight * (tally.delta - tally.last_delta)
    greeks.gamma = tally.gamma + weight * (tally.gamma - tally.last_gamma)
    greeks.theta = tally.theta + weight * (tally.theta - tally.last_theta)
    greeks.vega = tally.vega + (lattice.vega_weight if weight > 0.0 else 0.0) * (tally.vega - tally.last_vega)
    greeks.rho = tally.rho + weight * (tally.rho - tally.last_rho)
    tally.last_value, tally.last_delta, tally.last_gamma = tally.value, tally.delta, tally.gamma
    tally.last_theta, tally.last_vega, tally.last_rho = tally.theta, tally.vega, tally.rho
    tally.last_change, tally.last_correction, tally.last_shift = change, correction, shift
