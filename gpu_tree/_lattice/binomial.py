"""The paper's binomial scheme (section 2.2): a random walk on x + k sqrt(h) that remembers its last move."""

import math

from gpu_tree._lattice.bounds import paper_bounds
from gpu_tree._lattice.storage import DOWN, NODE, STAY, UP, column
from gpu_tree._models import defined, drift, volatility
from gpu_tree._portable import Floats, portable
from gpu_tree._records import OPEN, TOO_FEW_STEPS, UNDEFINED, Contract, Lattice


@portable
def excess_variance(c: Contract, table: Floats, x: float) -> float:
    """The paper's alpha."""
    sigma = volatility(c, table, x)
    return 0.5 * (sigma * sigma - 1.0)


@portable
def up_probability(c: Contract, table: Floats, x: float, last_move: float, root_step: float) -> float:
    """The chance of a move up from `x`, having arrived by `last_move`, which is +1 or -1."""
    memory = last_move * excess_variance(c, table, x - last_move * root_step)
    return 0.5 * (1.0 + (memory + root_step * drift(c, table, x)) / (1.0 + excess_variance(c, table, x)))


@portable
def lay_out_binomial(c: Contract, table: Floats, lattice: Lattice) -> None:
    """The walk stops at the last node that is h^(1/3) inside an absorbing level: B_n and C_n."""
    low, high = paper_bounds(c, table)
    lattice.outcome = OPEN if defined(c, table, low) and defined(c, table, high) else UNDEFINED
    margin = math.pow(lattice.step, 1.0 / 3.0)
    low += margin if low == c.absorb_lower else 0.0
    high -= margin if high == c.absorb_upper else 0.0
    lattice.cell = math.sqrt(lattice.step)
    below = math.ceil(min((c.spot - low) / lattice.cell, lattice.steps + 2.0)) - 1
    above = math.ceil(min((high - c.spot) / lattice.cell, lattice.steps + 2.0)) - 1
    lattice.anchor, lattice.below, lattice.cells = c.spot, below, below + above
    valid = min(below, above) > 0 and c.spot + lattice.cell > c.spot
    for i in range(2, 2 * lattice.cells):
        x = c.spot + (i // 2 - below) * lattice.cell
        valid = valid and 0.0 <= up_probability(c, table, x, 2.0 * (i % 2) - 1.0, lattice.cell) <= 1.0
    if not valid:
        lattice.outcome = TOO_FEW_STEPS


@portable
def weigh_binomial(c: Contract, table: Floats, lattice: Lattice, work: Floats) -> None:
    discount = math.exp(-c.rate * lattice.step)
    for i in range(lattice.width):
        x = c.spot + (i // 2 - lattice.below) * lattice.cell
        moves = 2 <= i < lattice.width - 2
        up = up_probability(c, table, x, 2.0 * (i % 2) - 1.0, lattice.cell) if moves else 0.0
        work[column(lattice, NODE) + i] = x
        work[column(lattice, UP) + i] = discount * up
        work[column(lattice, DOWN) + i] = discount * (1.0 - up) if moves else 0.0
        work[column(lattice, STAY) + i] = 0.0 if moves else discount
