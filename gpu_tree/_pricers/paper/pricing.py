"""Price rows on one of the paper's schemes. The host builds each row's lattice, and a back end takes its steps."""

import math
from collections.abc import Callable

import numpy as np

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.limits import MAX_LATTICE_WORDS, MAX_NODES, MAX_PAPER_WORK
from gpu_tree._core.portable import Floats, Records, Table, compiled, inlined, portable, tail
from gpu_tree._models import BLACK, Process, drifts_with_carry
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.roll.windows import TRICKLE
from gpu_tree._pricers.lattice.run.work import aligned_zeros, parts
from gpu_tree._pricers.lattice.storage import (
    BAND,
    COST,
    DOWN,
    FLOOR,
    NODE,
    STAY,
    STEPPED_COLUMNS,
    UP,
    VALUE,
    left_of,
    padded,
    part,
    right_of,
    stride_for,
    words_in,
)
from gpu_tree._pricers.packing.process import process
from gpu_tree._pricers.packing.records import OPEN, OVERFLOW, PRICED, TOO_LARGE, Result, blank_results
from gpu_tree._pricers.paper.binomial import lay_out_binomial, weigh_binomial
from gpu_tree._pricers.paper.trinomial import lay_out_trinomial, weigh_trinomial
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.barriers import has_levels, knocked_out
from gpu_tree._products.rules.exercise import acts_any_time, barrier_value, within_bounds
from gpu_tree._products.rules.payoff import payoff

# Takes the pending steps of lattices that lie in a work array. The flag says that they are binomial.
Sweep = Callable[[Table, Floats, bool], None]


@inlined
def constant_process(c: PackedRow, table: Floats) -> Process:
    return process(c, tail(table, 0), c.sigma, c.rate - c.dividend_yield, 0)


@compiled
def _lay_out(
    contracts: Records[PackedRow], table: Floats, steps: int, binomial: bool, lattices: Records[Lattice]
) -> None:
    for r in range(len(contracts)):
        c, lattice = contracts[r], lattices[r]
        lattice.steps, lattice.step, lattice.ceiling = steps, c.maturity / steps, c.penalty
        if binomial:
            lay_out_binomial(c, constant_process(c, table), lattice)
        else:
            lay_out_trinomial(c, constant_process(c, table), lattice)
        lattice.nodes, lattice.states = lattice.paper.cells + 1, 1
        lattice.width = padded(lattice.nodes * (2 if binomial else 1))
        lattice.stride = stride_for(lattice.width)
        fits = lattice.width <= MAX_NODES and words_in(STEPPED_COLUMNS, lattice.width) <= MAX_LATTICE_WORDS
        if lattice.outcome == OPEN and not (fits and lattice.width * steps <= MAX_PAPER_WORK):
            lattice.outcome = TOO_LARGE


def lay_out_paper(contracts: Table, table: Floats, steps: int, binomial: bool) -> Table:
    lattices = np.zeros(len(contracts), Lattice.dtype)
    _lay_out(contracts, table, steps, binomial, lattices)
    return lattices


@compiled
def weigh_paper(
    contracts: Records[PackedRow], table: Floats, binomial: bool, lattices: Records[Lattice], memory: Floats
) -> None:
    """`memory` must hold zeros."""
    work = tail(memory, 0)
    for r in range(len(contracts)):
        c, lattice = contracts[r], lattices[r]
        if binomial:
            weigh_binomial(c, constant_process(c, table), lattice, work)
        else:
            weigh_trinomial(c, constant_process(c, table), lattice, work)
        x, pay, u = part(lattice, work, NODE), part(lattice, work, FLOOR), part(lattice, work, VALUE)
        down, stay, up = part(lattice, work, DOWN), part(lattice, work, STAY), part(lattice, work, UP)
        cost, band, last = (
            part(lattice, work, COST),
            part(lattice, work, BAND),
            lattice.nodes * (2 if binomial else 1) - 1,
        )
        for i in range(last + 1):
            pay[i] = payoff(c, x[i])
        for i in range(last + 1):
            waited = down[i] * pay[left_of(i, binomial)] + stay[i] * pay[i] + up[i] * pay[right_of(i, binomial)]
            cost[i] = pay[i] - waited - TRICKLE
            band[i] = 0.0 if acts_any_time(c) and cost[i] > 0.0 else -math.inf
            if (i == 0 or i == last) and knocked_out(c, x[i]):
                u[i] = barrier_value(c, x[i], acts_any_time(c))
                down[i], stay[i], up[i], cost[i], band[i] = 0.0, 0.0, 0.0, -u[i], -math.inf
        lattice.pending, lattice.acts = lattice.steps, acts_any_time(c)


@portable
def within_no_arbitrage(c: PackedRow, value: float) -> float:
    """Where the spot is a traded asset, a coarse tree's price is kept to what a static hedge allows."""
    if has_levels(c) or not drifts_with_carry(c.model):
        return value
    asset = c.spot * math.exp(-(c.rate if c.model == BLACK else c.dividend_yield) * c.maturity)
    cash = c.strike * math.exp(-c.rate * c.maturity)
    early = acts_any_time(c) or c.penalty < math.inf
    most = max(asset, c.spot * early) if c.side > 0.0 else max(cash, c.strike * early)
    return min(max(value, c.side * (asset - cash) if c.penalty == math.inf else 0.0), most)


@compiled
def _read(
    contracts: Records[PackedRow], binomial: bool, lattices: Records[Lattice], memory: Floats, results: Records[Result]
) -> None:
    """The value at the spot's node, or on a line between two where a barrier has set the grid."""
    work = tail(memory, 0)
    for r in range(len(contracts)):
        c, lattice = contracts[r], lattices[r]
        x, pay, u = part(lattice, work, NODE), part(lattice, work, FLOOR), part(lattice, work, VALUE)
        if binomial:  # It starts as if it had just moved up.
            value = u[2 * lattice.paper.below + 1] + payoff(c, c.spot)
        else:
            i = interval_holding(x, lattice.nodes, c.spot)
            value = u[i] + pay[i]
            value += (c.spot - x[i]) / (x[i + 1] - x[i]) * (u[i + 1] + pay[i + 1] - value)
        finite = abs(value) < math.inf
        results[r].price = within_bounds(c, within_no_arbitrage(c, value)) if finite else math.nan
        results[r].outcome = PRICED if finite else OVERFLOW


def price_on_paper(contracts: Table, table: Floats, steps: int, binomial: bool, sweep: Sweep, budget: int) -> Table:
    """`budget` is how many numbers of lattices to hold at once."""
    lattices, results = lay_out_paper(contracts, table, steps, binomial), blank_results(len(contracts))
    results["outcome"] = lattices["outcome"]
    wanted = np.flatnonzero(lattices["outcome"] == OPEN)
    words = words_in(STEPPED_COLUMNS, lattices["width"][wanted])
    for some in parts(words.cumsum(), budget):
        rows = wanted[some]
        own, built, found = contracts[rows], lattices[rows], results[rows]
        built["start"], work = words[some].cumsum() - words[some], aligned_zeros(int(words[some].sum()))
        weigh_paper(own, table, binomial, built, work)
        sweep(built, work, binomial)
        _read(own, binomial, built, work, found)
        results[rows] = found
    return results
