"""The drift and the variance that stand for each node's two cells."""

import math

from gpu_tree._core.portable import Floats, portable, root
from gpu_tree._core.simd.rows import where
from gpu_tree._core.simd.team import blocks, each, load, places, store
from gpu_tree._models import (
    LOCAL,
    Process,
    drift,
    drifts_with_carry,
    has_kinks,
    is_geometric,
    local,
    next_jump,
    volatility,
)
from gpu_tree._models.motion import TINY, time_near
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.storage import (
    DRIFT,
    MEAN_VOLATILITY,
    NODE,
    SLOPED,
    SLOWNESS,
    VARIANCE,
    padded,
    part,
)

SAMPLES_A_CELL = 4
# The bias that is taken off a mean is at most this share of it.
MOST_BIAS = 0.2


@portable
def sample_coefficients(p: Process, lattice: Lattice, work: Floats) -> None:
    """Fill in DRIFT, VARIANCE (a year) and SLOPED."""
    x, mu, variance = part(lattice, work, NODE), part(lattice, work, DRIFT), part(lattice, work, VARIANCE)
    sloped, last = part(lattice, work, SLOPED), lattice.nodes - 1
    for i in blocks(padded(lattice.nodes)):
        spot = load(x, i)
        store(mu, i, p.carry * spot)
        store(variance, i, (p.sigma * spot) * (p.sigma * spot))
        store(sloped, i, 1.0)
    if is_geometric(p.model):
        return
    if has_kinks(p):
        average_over_kinks(p, lattice, work)
    if not drifts_with_carry(p.model):
        for i in each(0, last + 1):
            mu[i] = drift(p, x[i])
    stride = last if has_kinks(p) else 1
    for k in each(0, 2 if has_kinks(p) else last + 1):
        sigma = volatility(p, x[k * stride])
        variance[k * stride] = sigma * sigma
    if next_jump(p, x[0]) >= x[last]:
        return
    # Beside a jump, both are averages over the time that the process spends in the node's two cells.
    for i in each(0, last + 1):
        if next_jump(p, x[max(i - 2, 0)]) < x[min(i + 2, last)]:
            sloped[i] = 0.0
            sigma = volatility(p, x[i])
            variance[i] = sigma * sigma
        if 0 < i < last and next_jump(p, x[i - 1]) < x[i + 1]:
            time_below, pushed_below = time_near(p, x[i], x[i - 1])
            time_above, pushed_above = time_near(p, x[i], x[i + 1])
            variance[i] = 0.5 * (x[i + 1] - x[i - 1]) / (time_below + time_above)
            mu[i] = (pushed_below + pushed_above) / (time_below + time_above)


@portable
def average_over_kinks(p: Process, lattice: Lattice, work: Floats) -> None:
    """A kink that is sampled at the nodes makes an error that swings with its place among them.

    So each inner node takes the harmonic mean of the variance between the middles of its cells, which is the one that
    keeps the time to cross, less the bias that this puts on a smooth function. A surface's is that of v.
    """
    x, variance, mean = part(lattice, work, NODE), part(lattice, work, VARIANCE), part(lattice, work, MEAN_VOLATILITY)
    last, surface, knot = lattice.nodes - 1, p.model == LOCAL, 0
    if surface:
        slowness = part(lattice, work, SLOWNESS)
        for i in each(0, last):
            knot = local.knot_below(0.5 * (x[i] + x[i + 1]), p.table, knot)
            slowness[i] = local.slowness_to(0.5 * (x[i] + x[i + 1]), p.table, knot)
        for i in blocks(padded(lattice.nodes)):
            width, crossing = 0.5 * (load(x, i + 1) - load(x, i - 1)), load(slowness, i) - load(slowness, i - 1)
            store(mean, i, max(root(width / max(crossing, TINY)) + (p.sigma - 1.0), 0.0))
    else:
        for i in each(1, last):
            start, spacing, total = 0.5 * (x[i - 1] + x[i]), 0.5 * (x[i + 1] - x[i - 1]) / SAMPLES_A_CELL, 0.0
            for k in range(SAMPLES_A_CELL):
                sigma = max(volatility(p, start + (k + 0.5) * spacing), TINY)
                total += 1.0 / (sigma * sigma)
            mean[i] = math.sqrt(SAMPLES_A_CELL / total)
    share = (1.0 if surface else 1.0 - 1.0 / (SAMPLES_A_CELL * SAMPLES_A_CELL)) / 24.0
    for i in blocks(padded(lattice.nodes)):
        spot, here, left, right = load(x, i), load(mean, i), load(mean, i - 1), load(mean, i + 1)
        # Differences are taken in nodes. The middle of the averaged stretch is a little off the node.
        skew = (load(x, i + 1) - 2.0 * spot + load(x, i - 1)) / (load(x, i + 1) - load(x, i - 1))
        slope = 0.5 * (right - left)
        bend = right - 2.0 * here + left - 2.0 * skew * slope
        bias = 0.5 * skew * slope + share * (bend - 3.0 * slope * slope / max(here, TINY))
        inner = (places(i) > 1.0) & (places(i) < last - 1)
        value = (here - where(inner, min(max(bias, -MOST_BIAS * here), MOST_BIAS * here), 0.0)) * where(
            surface, spot, 1.0
        )
        store(variance, i, value * value)
