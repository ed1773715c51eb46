"""Compare a row's readings on successive lattices: extrapolate, estimate the error, and decide whether to stop.

`python -m benchmarks --only mixed` measures what these constants buy.
"""

import math

from gpu_tree._core.portable import inlined, portable
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.accuracy.extrapolation import ROUNDING_DRIFT, ROUNDING_WALK
from gpu_tree._pricers.accuracy.greeks import (
    DELTA_TOLERANCE,
    GAMMA_TOLERANCE,
    GREEK_SHARE,
    RELATIVE_TOLERANCE,
    RHO_TOLERANCE,
    THETA_TOLERANCE,
    USUAL_TOL,
    VEGA_TOLERANCE,
)
from gpu_tree._pricers.records import DELTA, GAMMA, THETA, VEGA, Contract, Estimate, Lattice, Settings
from gpu_tree._pricers.rules.payoff import payoff, size, spot_scale
from gpu_tree._products.kinds import CASH

# The error falls as the resolution to these powers: the scheme's own, one measured with an exercise boundary, and one
# for contracts whose levels leave a second-order error beside those.
SMOOTH_ORDER, AMERICAN_ORDER, ROUGH_ORDER = 4.0, 2.65, 2.3
# Where the drift crosses a cell faster than the noise does, the error is first order and is not extrapolated.
UNRESOLVED_SAFETY = 4.0
# Extrapolated from resolutions 2 and 3, a steady lattice's price is within this share of the spot's deviation.
TWO_LATTICE_SHARE = 1e-3
# The far cuts cost about this share of `tol`.
CUT_SHARE = 0.02
# For the greeks' tolerances, a Bachelier forward counts as at least this many deviations, as a spot does at 20%.
DEVIATIONS_IN_A_SPOT = 5.0
# A plain contract's greeks may settle on its first few lattices, and so must agree more closely there.
EARLY_TOLERANCE = 0.002
CELLS_BETWEEN_LEVELS, FINEST_FOR_LEVELS = 2.5, 16.0
# At a looser `tol`, that finest lattice coarsens with this power of it.
LEVELS_POWER = 0.3
# The shares of the last two shifts and changes that make an error estimate, fitted to random contracts whose lattices
# converge steadily, and to the others.
STEADY_CHANGE, STEADY_EARLIER_SHIFT, STEADY_EARLIER_CHANGE = 0.3, 0.3, 0.05
ROUGH_SHIFT, ROUGH_EARLIER_CHANGE, GREEK_EARLIER_CHANGE = 2.0, 0.4, 0.3
# No greek is settled while the price still changes by this many times `tol`.
PRICE_GATE = 30.0


@inlined
def resolves(c: Contract, lattice: Lattice) -> bool:
    """Lattices that all step over two close levels can agree and be wrong. What lies between the two fades as they
    get closer still, so there is a finest lattice that is asked for."""
    if lattice.plan.resolving == 0.0:
        return True
    return lattice.resolution >= min(
        CELLS_BETWEEN_LEVELS * lattice.plan.resolving,
        FINEST_FOR_LEVELS * math.pow(USUAL_TOL / max(c.tol, USUAL_TOL), LEVELS_POWER),
    )


@portable
def update_price(price: Estimate, lattice: Lattice, resolved: int) -> None:
    """Take in the present lattice's value. `resolved` lattices in a row were fine enough to extrapolate from."""
    price.lattices += 1
    change = price.value - price.last if price.lattices > 1 else 0.0
    best = price.value + (lattice.weight * change if resolved > 1 else 0.0)
    shift = abs(best - price.best) if price.lattices > 1 else 0.0
    # Any one of these four can be small by luck.
    earlier_shift, earlier_change = price.shift if price.lattices > 3 else 0.0, abs(price.change)
    if lattice.plan.steady == 1:
        earlier = max(STEADY_EARLIER_SHIFT * earlier_shift, STEADY_EARLIER_CHANGE * earlier_change)
        price.error = max(max(shift, STEADY_CHANGE * abs(change)), earlier)
    else:
        price.error = max(
            max(ROUGH_SHIFT * shift, abs(change)), max(earlier_shift, ROUGH_EARLIER_CHANGE * earlier_change)
        )
    if resolved < 3:
        price.error = UNRESOLVED_SAFETY * max(abs(change), abs(price.change))
    price.last, price.change, price.shift, price.best = price.value, change, shift, best


@portable
def update_greek(greek: Estimate, lattice: Lattice, weight: float) -> None:
    greek.lattices += 1
    change = greek.value - greek.last if greek.lattices > 1 else 0.0
    greek.error = (
        abs(change) if lattice.plan.steady == 1 else max(abs(change), GREEK_EARLIER_CHANGE * abs(greek.change))
    )
    greek.error = greek.error if greek.lattices > 2 - lattice.plan.steady else math.inf
    greek.last, greek.change, greek.best = greek.value, change, greek.value + weight * change


@inlined
def absolute_tolerance(c: Contract, quantity: int, price: float) -> float:
    """Near a spot of 0, the price gives the scale."""
    spot = spot_scale(c, DEVIATIONS_IN_A_SPOT)
    spot = spot if c.payout == CASH and spot != 0.0 else max(spot, 0.1 * abs(price))
    scale = size(c) if c.payout == CASH else spot
    if quantity == VEGA and c.model == BACHELIER:
        return VEGA_TOLERANCE * scale / spot
    if quantity == DELTA:
        return DELTA_TOLERANCE * scale / spot
    if quantity == GAMMA:
        return GAMMA_TOLERANCE * scale / spot / spot
    return scale * (THETA_TOLERANCE if quantity == THETA else VEGA_TOLERANCE if quantity == VEGA else RHO_TOLERANCE)


@inlined
def greek_settled(c: Contract, quantity: int, greek: Estimate, price: float, early: bool) -> bool:
    tolerance = (EARLY_TOLERANCE if early else RELATIVE_TOLERANCE) * abs(greek.best) + absolute_tolerance(
        c, quantity, price
    )
    return greek.error <= GREEK_SHARE * tolerance * math.sqrt(max(c.tol / USUAL_TOL, 0.1))


@inlined
def rounding_error(c: Contract, lattice: Lattice, settings: Settings, value: float) -> float:
    scale = abs(value - payoff(c, c.spot)) + 0.01 * max(size(c), value)
    steps = lattice.total_steps
    return settings.rounding * (ROUNDING_WALK * math.sqrt(steps) + ROUNDING_DRIFT * steps) * scale
