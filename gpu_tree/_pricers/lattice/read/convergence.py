"""What the general lattice asks of a row besides the controller's estimate: enough cells, and settled greeks."""

import math

from gpu_tree._core.portable import inlined, portable
from gpu_tree._models import BACHELIER
from gpu_tree._pricers.accuracy.controller import FALL, REGULAR, History, error_of, with_lattice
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
from gpu_tree._pricers.lattice.records import Case, Estimate, Lattice, Reading, Row, Settings
from gpu_tree._pricers.packing.records import DELTA, GAMMA, THETA, VEGA

# Where the drift crosses a cell faster than the noise does, the error is first order and is not extrapolated.
UNRESOLVED_SAFETY = 4.0
# Between dense dates the first three lattices take only a few steps, whose rounding upsets the fall of their errors.
# Of 300 random barriers, some erred by up to this many times the usual estimate.
DENSE_SAFETY = 1.5
# A lattice that stops at two is taken to be this rough: see `plain.plan.coarseness_of`.
ROUGHNESS = 2.0
# The far cuts cost about this share of `tol`.
CUT_SHARE = 0.02
# For the greeks' tolerances, a Bachelier forward counts as at least this many deviations, as a spot does at 20%.
DEVIATIONS_IN_A_SPOT = 5.0
# A plain contract's greeks may settle on its first few lattices, and so must agree more closely there.
EARLY_TOLERANCE = 0.002
CELLS_BETWEEN_LEVELS, FINEST_FOR_LEVELS = 2.5, 16.0
# At a looser `tol`, that finest lattice coarsens with this power of it.
LEVELS_POWER = 0.3
# No greek is settled while the price still changes by this many times `tol`.
PRICE_GATE = 30.0


@inlined
def resolves(c: Case, lattice: Lattice) -> bool:
    """Lattices that all step over two close levels can agree and be wrong. What lies between the two fades as they
    get closer still, so there is a finest lattice that is asked for."""
    if lattice.resolution < lattice.plan.least_resolution:
        return False
    if lattice.resolution >= CELLS_BETWEEN_LEVELS * lattice.plan.resolving:
        return True
    return lattice.resolution >= FINEST_FOR_LEVELS * math.pow(USUAL_TOL / max(c.tol, USUAL_TOL), LEVELS_POWER)


@portable
def update_price(price: Estimate, lattice: Lattice, resolved: int, deviation: float) -> None:
    """Take in the present lattice's value. `resolved` lattices in a row were fine enough to extrapolate from."""
    before = History(float(price.lattices), price.last, price.change, price.best, price.shift)
    now, cells = (
        with_lattice(before, price.value, lattice.weight if resolved > 1 else 0.0),
        lattice.resolution * lattice.resolution,
    )
    price.error = error_of(before, now, float(lattice.plan.rule), ROUGHNESS * ROUGHNESS * deviation / cells / cells)
    if resolved < min(price.lattices + 1, 3):
        price.error = UNRESOLVED_SAFETY * max(abs(now.change), abs(before.change))
    price.lattices += 1
    price.last, price.change, price.shift, price.best = now.last, now.change, now.shift, now.best


@portable
def update_greek(greek: Estimate, rule: int, weight: float) -> None:
    greek.lattices += 1
    change = greek.value - greek.last if greek.lattices > 1 else 0.0
    regular = rule == REGULAR
    greek.error = abs(change) if regular else max(abs(change), FALL * abs(greek.change))
    greek.error = greek.error if greek.lattices > (1 if regular else 2) else math.inf
    greek.last, greek.change, greek.best = greek.value, change, greek.value + weight * change


@inlined
def absolute_tolerance(c: Case, row: Row, quantity: int, price: float) -> float:
    """Near a spot of 0, the price gives the scale. A row whose size is not its spot's keeps its own."""
    deviation = c.parameter0 if c.model == BACHELIER else 0.0  # See `simplify`.
    spot, has_own_size = max(abs(row.spot), DEVIATIONS_IN_A_SPOT * deviation), row.size != max(abs(row.spot), deviation)
    spot = spot if has_own_size and spot != 0.0 else max(spot, 0.1 * abs(price))
    scale = max(row.size, 0.1 * abs(price)) if has_own_size else spot
    if quantity == VEGA and c.model == BACHELIER:
        return VEGA_TOLERANCE * scale / spot
    if quantity == DELTA:
        return DELTA_TOLERANCE * scale / spot
    if quantity == GAMMA:
        return GAMMA_TOLERANCE * scale / spot / spot
    return scale * (THETA_TOLERANCE if quantity == THETA else VEGA_TOLERANCE if quantity == VEGA else RHO_TOLERANCE)


@inlined
def greek_settled(c: Case, row: Row, quantity: int, greek: Estimate, price: float, early: bool) -> bool:
    tolerance = (EARLY_TOLERANCE if early else RELATIVE_TOLERANCE) * abs(greek.best) + absolute_tolerance(
        c, row, quantity, price
    )
    return greek.error <= GREEK_SHARE * tolerance * math.sqrt(max(c.tol / USUAL_TOL, 0.1))


@inlined
def rounding_error(row: Row, reading: Reading, lattice: Lattice, settings: Settings, value: float) -> float:
    scale, steps = abs(reading.time_value) + 0.01 * max(row.size, value), lattice.rounded_steps
    return settings.rounding * (ROUNDING_WALK * math.sqrt(steps) + ROUNDING_DRIFT * steps) * scale
