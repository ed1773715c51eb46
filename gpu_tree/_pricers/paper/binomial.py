"""The paper's binomial scheme (section 2.2): a random walk on x + k sqrt(h) that remembers its last move."""

import math

from gpu_tree._core.portable import Floats, portable
from gpu_tree._models import Process, defined, drift, drifts_with_carry, volatility
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.storage import DOWN, NODE, STAY, UP, part
from gpu_tree._pricers.packing.records import OPEN, TOO_FEW_STEPS, UNDEFINED
from gpu_tree._pricers.paper.bounds import CUT_TOLERANCE, coarsest_spacing, has_own_ends, paper_bounds
from gpu_tree._products.records import PackedRow

# In deviations. Where the volatility is large in price units, such as 20 at a spot of 100, it takes very many steps.
MOST_HEAD_START = 0.05


@portable
def excess_variance(p: Process, x: float) -> float:
    """The paper's alpha."""
    sigma = volatility(p, x)
    return 0.5 * (sigma * sigma - 1.0)


@portable
def up_probability(p: Process, x: float, last_move: float, root_step: float) -> float:
    """The chance of a move up from `x`, having arrived by `last_move`, which is +1 or -1."""
    memory = last_move * excess_variance(p, x - last_move * root_step)
    return 0.5 * (1.0 + (memory + root_step * drift(p, x)) / (1.0 + excess_variance(p, x)))


@portable
def forgets_its_start(c: PackedRow, p: Process, cell: float) -> bool:
    """The walk starts as if it had just moved up, and its memory carries it alpha cells further that way."""
    return excess_variance(p, c.spot) * cell <= MOST_HEAD_START * volatility(p, c.spot) * math.sqrt(c.maturity)


@portable
def lay_out_binomial(c: PackedRow, p: Process, lattice: Lattice) -> None:
    """The walk stops at the last node that is h^(1/3) inside an absorbing level: B_n and C_n."""
    low, high = paper_bounds(c, p, CUT_TOLERANCE)
    lattice.outcome = OPEN if defined(p, low) and defined(p, high) else UNDEFINED
    margin = math.pow(lattice.step, 1.0 / 3.0)
    low += margin if low == c.absorb_lower else 0.0
    high -= margin if high == c.absorb_upper else 0.0
    lattice.cell = math.sqrt(lattice.step)
    below = math.ceil(min((c.spot - low) / lattice.cell, lattice.steps + 2.0)) - 1
    above = math.ceil(min((high - c.spot) / lattice.cell, lattice.steps + 2.0)) - 1
    lattice.paper.anchor, lattice.paper.below, lattice.paper.cells = c.spot, below, below + above
    is_a_study = has_own_ends(c) or not drifts_with_carry(c.model)  # The paper's start from very few steps.
    valid = (
        min(below, above) > 0
        and lattice.cell <= coarsest_spacing(c, p, lattice.steps)
        and c.spot + lattice.cell > c.spot
        and (is_a_study or forgets_its_start(c, p, lattice.cell))
    )
    for i in range(2, 2 * lattice.paper.cells):
        x = c.spot + (i // 2 - below) * lattice.cell
        valid = valid and 0.0 <= up_probability(p, x, 2.0 * (i % 2) - 1.0, lattice.cell) <= 1.0
    if not valid:
        lattice.outcome = TOO_FEW_STEPS


@portable
def weigh_binomial(c: PackedRow, p: Process, lattice: Lattice, work: Floats) -> None:
    discount = math.exp(-c.rate * lattice.step)
    for i in range(2 * lattice.nodes):
        x = c.spot + (i // 2 - lattice.paper.below) * lattice.cell
        moves = 2 <= i < 2 * lattice.nodes - 2
        up = up_probability(p, x, 2.0 * (i % 2) - 1.0, lattice.cell) if moves else 0.0
        part(lattice, work, NODE)[i] = x
        part(lattice, work, UP)[i] = discount * up
        part(lattice, work, DOWN)[i] = discount * (1.0 - up) if moves else 0.0
        part(lattice, work, STAY)[i] = 0.0 if moves else discount
