"""The adaptive scheme's step and weights."""

import math

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Real, inlined, portable, root
from gpu_tree._core.simd.rows import where
from gpu_tree._core.simd.team import blocks, each, largest, load, places, spread, store
from gpu_tree._models.motion import step_growth
from gpu_tree._pricers.lattice.layout.outline import is_absorbed
from gpu_tree._pricers.lattice.records import Case, Lattice
from gpu_tree._pricers.lattice.storage import (
    DOWN,
    DRIFT,
    NODE,
    PADDING,
    SLOPED,
    STAY,
    UP,
    VARIANCE,
    padded,
    part,
    part_of,
)

# A cell's squared length over a step's variance; the chance of moving is its inverse. At 3 a step has a normal's
# fourth moment, so that is the aim at the spot. Elsewhere it need only stay above 1.
BALANCED, STABLE = 3.0, 1.25
# The speed over the cell ahead is taken as at least this share of the node's own.
LEAST_SPEED_SHARE = 0.9


@inlined
def steps_needed(ratio: float, variance: Real, drift: Real, ahead: Real, below: Real, above: Real) -> Real:
    """Steps a year at a node. `ahead` is the drift at the neighbour that it points to."""
    scale = 1.0 / (below * above)
    diffusing = 0.5 * ratio * variance * scale
    # The mean speed over the cell ahead: with no volatility, each step then moves one whole cell.
    mean = 0.5 * (drift + ahead)
    crossing = (
        where(drift > 0.0, max(mean, LEAST_SPEED_SHARE * drift) * below, min(mean, LEAST_SPEED_SHARE * drift) * above)
        * scale
    )
    return diffusing + root(diffusing * diffusing + crossing * crossing)


@portable
def steps_a_year(lattice: Lattice, work: Floats, spot: float) -> tuple[float, float]:
    """The count that balances the step at `spot`, and the fewest for which no move outgrows its cells."""
    x, mu, variance = part(lattice, work, NODE), part(lattice, work, DRIFT), part(lattice, work, VARIANCE)
    last, most = lattice.nodes - 1, spread(0.0)
    at_ends = max(mu[0] / (x[1] - x[0]), -mu[last] / (x[last] - x[last - 1]))
    j = 1 if lattice.even == 1 else min(max(interval_holding(x, last + 1, spot), 1), last - 1)
    towards, below, above = mu[j + 1] if mu[j] > 0.0 else mu[j - 1], x[j] - x[j - 1], x[j + 1] - x[j]
    balanced = steps_needed(BALANCED, variance[j], mu[j], towards, below, above)
    if lattice.even == 1:
        return balanced, max(steps_needed(STABLE, variance[j], mu[j], towards, below, above), at_ends)
    for i in blocks(padded(lattice.nodes)):
        here, speed = load(x, i), load(mu, i)
        ahead = where(speed > 0.0, load(mu, i + 1), load(mu, i - 1))
        needed = steps_needed(STABLE, load(variance, i), speed, ahead, here - load(x, i - 1), load(x, i + 1) - here)
        inner = (places(i) > 0.0) & (places(i) < last)
        most = max(most, where(inner, where(needed < math.inf, needed, math.inf), 0.0))
    return balanced, max(largest(most), at_ends)


@portable
def set_weights(c: Case, lattice: Lattice, work: Floats, state: int, mu: Floats, rate: float, monotone: bool) -> None:
    """Discounted chances of a move down, none and up, with the mean and variance of a step of the diffusion.

    Where the drift is too strong for both, the mean is kept and the variance is the nearest possible. If not
    `monotone`, both are kept and one weight is a little below 0: that suits a quiet spell in a noisy life.
    """
    x, variances = part(lattice, work, NODE), part(lattice, work, VARIANCE)
    down, stay, up = (
        part_of(lattice, work, state, DOWN),
        part_of(lattice, work, state, STAY),
        part_of(lattice, work, state, UP),
    )
    h, last = lattice.step, lattice.nodes - 1
    discount = math.exp(-rate * h)
    for i in blocks(PADDING if lattice.even == 1 else padded(lattice.nodes)):
        inner, sloped = (places(i) > 0.0) & (places(i) < last), load(part(lattice, work, SLOPED), i)
        below, above, variance = load(x, i) - load(x, i - 1), load(x, i + 1) - load(x, i), load(variances, i)
        per_span, per_product = 1.0 / (below + above), 1.0 / (below * above)
        stretch = (load(mu, i + 1) - load(mu, i - 1)) * per_span * h * sloped
        mean = min(max(load(mu, i) * h * step_growth(stretch), -below), above)
        # Ito's formula for how the variance itself changes over the step.
        rise_below = (variance - load(variances, i - 1)) * per_product * above
        rise_above = (load(variances, i + 1) - variance) * per_product * below
        change = mean * (rise_below * above + rise_above * below) + variance * h * (rise_above - rise_below)
        change = 0.5 * change * per_span * sloped + stretch * variance
        square = (variance + min(max(change, -0.5 * variance), 0.5 * variance)) * h + mean * mean
        least = where(monotone, max(mean * above, -mean * below), 0.0)
        square = min(max(square, least), below * above + mean * (above - below))
        rising = (square + mean * below) * per_product * (below * per_span * discount)
        falling = (square - mean * above) * per_product * (above * per_span * discount)
        store(down, i, where(inner, falling, 0.0))
        store(stay, i, where(inner, max(discount - rising - falling, 0.0), 0.0))
        store(up, i, where(inner, rising, 0.0))
    if lattice.even == 1:
        all_down, all_stay, all_up = down[1], stay[1], up[1]
        for i in blocks(padded(lattice.nodes)):
            store(down, i, where(places(i) < last, all_down, 0.0))
            store(stay, i, where(places(i) < last, all_stay, 0.0))
            store(up, i, where(places(i) < last, all_up, 0.0))
    for k in each(0, 2):
        end, inward = k * last, last - 1 if k == 1 else 1
        cell = x[inward] - x[end]
        move = 0.0 if is_absorbed(c, x[end]) else mu[end] * h * step_growth((mu[inward] - mu[end]) / cell * h)
        # A move outwards has a chance below 0, which carries a straight line on.
        chance = min(max(move / cell, -1.0 * lattice.plan.straight), 1.0)
        down[end], stay[end], up[end] = k * discount * chance, discount * (1.0 - chance), (1 - k) * discount * chance
        grows = c.side > 0.0 and c.shares > 0.0 and x[end] > max(c.strike, 0.0)
        if k == 1 and move > 0.0 and grows and lattice.plan.straight == 0:
            stay[end] *= 1.0 + move / x[end]  # Far up, a call grows with the spot.


@portable
def copy_weights(lattice: Lattice, work: Floats, state: int) -> None:
    """From state 0."""
    for which in range(DOWN, UP + 1):
        own, first = part_of(lattice, work, state, which), part(lattice, work, which)
        for i in blocks(lattice.width):
            store(own, i, load(first, i))
