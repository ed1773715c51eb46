"""The adaptive scheme's step length and weights."""

import math

from gpu_tree._lattice.grid import place_nodes
from gpu_tree._lattice.process import step_growth, time_near
from gpu_tree._lattice.storage import BAND, COST, DOWN, NODE, SECOND_SPARE, SPARE, STAY, UP, VALUE, claim, column, part
from gpu_tree._lattice.terms import absorbed, apply_terms, kink_correction, past_barrier, payoff
from gpu_tree._lattice.timetable import schedule
from gpu_tree._limits import MAX_ADAPTIVE_WORK
from gpu_tree._models import drift, next_jump, volatility
from gpu_tree._portable import Floats, Records, inlined, portable
from gpu_tree._records import (
    AMERICAN,
    BUMP,
    BUMP_RATE,
    BUMP_SIGMA,
    NO_BUMP,
    OVERFLOW,
    WORK_LIMIT,
    Contract,
    Family,
    Lattice,
    Stop,
)

# A cell's squared length over a step's variance. The chance of moving is its inverse.
SPREAD = 3.0
# A step on a narrow lattice costs as much as updating this many nodes.
STEP_OVERHEAD = 64
# See `apply_terms`.
SMOOTH_WITHIN = 0.6
LEAST_STEPS = 4  # at resolution 1
# Columns that are free until the sweep starts.
DRIFT, VARIANCE, SLOPED = SPARE, SECOND_SPARE, BAND


@inlined
def width_at(cells: int, resolution: int, knock_in: int) -> int:
    return (cells * resolution + 1) * (1 + knock_in)


@portable
def sample_coefficients(c: Contract, table: Floats, lattice: Lattice, work: Floats) -> None:
    """Put each node's drift in DRIFT and its variance a year in VARIANCE.

    Beside a jump they are averages over the time that the process spends in the node's two cells,
    and SLOPED is 0, since their slopes mean nothing there.
    """
    x, mu, variance = part(lattice, work, NODE), part(lattice, work, DRIFT), part(lattice, work, VARIANCE)
    sloped, last = part(lattice, work, SLOPED), lattice.nodes - 1
    for i in range(lattice.nodes):
        sigma = volatility(c, table, x[i])
        mu[i], variance[i], sloped[i] = drift(c, table, x[i]), sigma * sigma, 1.0
    jump = next_jump(c, table, x[0])
    if jump < lattice.high:
        for i in range(1, last):
            if jump <= x[i - 1]:
                jump = next_jump(c, table, x[i - 1])
            if jump < x[i + 1]:
                time_below, pushed_below = time_near(c, table, x[i], x[i - 1])
                time_above, pushed_above = time_near(c, table, x[i], x[i + 1])
                variance[i] = 0.5 * (x[i + 1] - x[i - 1]) / (time_below + time_above)
                mu[i] = (pushed_below + pushed_above) / (time_below + time_above)
                sloped[i - 1], sloped[i], sloped[i + 1] = 0.0, 0.0, 0.0


@portable
def steps_a_year(lattice: Lattice, work: Floats) -> float:
    """The fewest for which no node's move outgrows its cells. NaN if the nodes are not distinct numbers."""
    x, mu, variance = part(lattice, work, NODE), part(lattice, work, DRIFT), part(lattice, work, VARIANCE)
    needed, last = part(lattice, work, STAY), lattice.nodes - 1
    for i in range(1, last):
        below, above = x[i] - x[i - 1], x[i + 1] - x[i]
        scale = 1.0 / (below * above)
        diffusing = 0.5 * SPREAD * variance[i] * scale
        # The mean speed over the cell ahead: with no volatility, each step then moves one whole cell.
        rising = max(0.5 * (mu[i] + mu[i + 1]), 0.9 * mu[i]) * below
        falling = min(0.5 * (mu[i] + mu[i - 1]), 0.9 * mu[i]) * above
        crossing = (rising if mu[i] > 0.0 else falling) * scale
        needed[i] = diffusing + math.sqrt(diffusing * diffusing + crossing * crossing)
    most = max(max(mu[0] / (x[1] - x[0]), -mu[last] / (x[last] - x[last - 1])), 0.0)
    total = most
    for i in range(1, last):
        most, total = max(most, needed[i]), total + needed[i]
    return most if total < math.inf else math.nan


@portable
def build_adaptive(
    c: Contract, table: Floats, family: Family, stops: Records[Stop], lattice: Lattice, work: Floats, start: int, m: int
) -> None:
    """Place the nodes at resolution `m` and choose the step."""
    lattice.resolution = m
    claim(lattice, work, start, lattice.cells * m + 1, width_at(lattice.cells, m, c.knock_in))
    place_nodes(c, table, lattice, part(lattice, work, NODE))
    sample_coefficients(c, table, lattice, work)
    steps = lattice.horizon * steps_a_year(lattice, work)
    if not steps < math.inf:
        lattice.outcome = OVERFLOW
    elif steps * max(lattice.width, STEP_OVERHEAD) > MAX_ADAPTIVE_WORK:
        lattice.outcome = WORK_LIMIT
    else:
        lattice.steps = max(math.ceil(steps - 1e-6), LEAST_STEPS * m)
        lattice.step = lattice.horizon / lattice.steps
        schedule(family, stops, lattice)


@portable
def set_weights(c: Contract, lattice: Lattice, work: Floats) -> None:
    """Discounted chances of a move down, none and up, with the mean and variance of a step of the diffusion.

    Where the drift is too strong for both, the mean is kept and the variance is the nearest possible.
    """
    x, mu, variance = part(lattice, work, NODE), part(lattice, work, DRIFT), part(lattice, work, VARIANCE)
    down, stay, up = part(lattice, work, DOWN), part(lattice, work, STAY), part(lattice, work, UP)
    sloped, h, last = part(lattice, work, SLOPED), lattice.step, lattice.nodes - 1
    discount = math.exp(-c.rate * h)
    for i in range(1, last):
        below, above = x[i] - x[i - 1], x[i + 1] - x[i]
        per_span, per_product = 1.0 / (below + above), 1.0 / (below * above)
        stretch = (mu[i + 1] - mu[i - 1]) * per_span * h * sloped[i]
        mean = min(max(mu[i] * h * step_growth(stretch), -below), above)
        # Ito's formula for how the variance itself changes over the step.
        rise_below = (variance[i] - variance[i - 1]) * per_product * above
        rise_above = (variance[i + 1] - variance[i]) * per_product * below
        change = mean * (rise_below * above + rise_above * below) + variance[i] * h * (rise_above - rise_below)
        change = 0.5 * change * per_span * sloped[i] + stretch * variance[i]
        square = (variance[i] + min(max(change, -0.5 * variance[i]), 0.5 * variance[i])) * h + mean * mean
        square = min(max(square, max(mean * above, -mean * below)), below * above + mean * (above - below))
        rising = (square + mean * below) * per_product * (below * per_span * discount)
        falling = (square - mean * above) * per_product * (above * per_span * discount)
        down[i], stay[i], up[i] = falling, max(discount - rising - falling, 0.0), rising
    for k in range(2):
        i = k * last
        inward = last - 1 if k == 1 else 1
        cell = x[inward] - x[i]
        mean = 0.0 if absorbed(c, x[i]) else mu[i] * h * step_growth((mu[inward] - mu[i]) / cell * h)
        chance = min(max(mean / cell, 0.0), 1.0)
        down[i], stay[i], up[i] = k * discount * chance, discount * (1.0 - chance), (1 - k) * discount * chance
        if k == 1 and mean > 0.0 and c.side > 0.0 and x[i] > c.strike:  # Far up, a call grows with the spot.
            stay[i] *= 1.0 + mean / x[i]


@portable
def add_waiting_layer(c: Contract, lattice: Lattice, work: Floats) -> None:
    """A knock-in is a second lattice, with no exercise, that takes the plain option's value at a barrier."""
    n = lattice.nodes
    for which in range(NODE, BAND):
        for i in range(column(lattice, which), column(lattice, which) + n):
            work[i + n] = work[i]
    x, u = part(lattice, work, NODE), part(lattice, work, VALUE)
    for i in range(n):
        work[column(lattice, BAND) + n + i] = -math.inf
        u[n + i] = c.rebate - payoff(c, x[i])
        if past_barrier(c, x[i]):
            u[n + i] = 0.0
            for which in range(DOWN, COST + 1):
                work[column(lattice, which) + n + i] = 0.0
        if x[i] == c.lower_barrier:
            lattice.lower_link = i
        if x[i] == c.upper_barrier:
            lattice.upper_link = i


@portable
def weigh_adaptive(c: Contract, table: Floats, lattice: Lattice, work: Floats, bump: int) -> None:
    """Make the lattice ready to sweep. A bump changes the weights, and neither the nodes nor the step."""
    sigma, rate, width = c.sigma, c.rate, lattice.width
    if bump != NO_BUMP:
        c.sigma += BUMP * sigma if bump == BUMP_SIGMA else 0.0
        c.rate += BUMP if bump == BUMP_RATE else 0.0
        sample_coefficients(c, table, lattice, work)
    set_weights(c, lattice, work)
    c.sigma, c.rate = sigma, rate
    lattice.width = lattice.nodes
    apply_terms(c, lattice, work, False, SMOOTH_WITHIN)
    lattice.width = width
    x, u = part(lattice, work, NODE), part(lattice, work, VALUE)
    for i in range(1, lattice.nodes - 1):
        if x[i - 1] <= c.strike <= x[i + 1]:
            before, here, after = (
                c.side * (x[i - 1] - c.strike),
                c.side * (x[i] - c.strike),
                c.side * (x[i + 1] - c.strike),
            )
            u[i] = min(kink_correction(before, here, after, c.exercise == AMERICAN), c.penalty)
    if c.knock_in == 1:
        add_waiting_layer(c, lattice, work)
