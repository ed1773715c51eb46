"""The paper's trinomial scheme (section 2.3), on a grid of spacing sigma-bar sqrt(h).

A step waits until the diffusion has moved a distance A, and then until it is back or at the next
node. A is chosen so that this takes a mean time of h.
"""

import math

from gpu_tree._core.portable import Floats, portable
from gpu_tree._models import Process, defined, drift, next_jump, volatility
from gpu_tree._models.motion import growth_factor
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.lattice.storage import DOWN, NODE, STAY, UP, part
from gpu_tree._pricers.packing.records import OPEN, TOO_FEW_STEPS, UNDEFINED
from gpu_tree._pricers.paper.bounds import CUT_TOLERANCE, coarsest_spacing, paper_bounds
from gpu_tree._products.records import PackedRow

LOOSEST_CUT = 1e-4
SUPREMUM_SAMPLES = 512
PANELS = 8
BISECTIONS = 64
# The paper assumes that sigma is bounded away from 0. This is the least, as a share of sigma-bar.
LEAST_VOLATILITY = 1e-6
# Against a drift this strong the chance of a move is 0 to rounding, and more would overflow.
MAX_EXPONENT = 40.0


@portable
def node_spacing(p: Process, low: float, high: float, step: float) -> float:
    """sigma-bar sqrt(h), where sigma-bar = sup sigma + sqrt(h) sup |mu|."""
    sigma, mu = 0.0, 0.0
    for k in range(SUPREMUM_SAMPLES + 1):
        x = low + (high - low) * k / SUPREMUM_SAMPLES
        sigma, mu = max(sigma, volatility(p, x)), max(mu, abs(drift(p, x)))
    jump = next_jump(p, low)
    while jump < high:
        nudge = 1e-9 * max(abs(jump), high - low)
        sigma = max(sigma, max(volatility(p, max(jump - nudge, low)), volatility(p, jump + nudge)))
        jump = next_jump(p, jump)
    return (sigma + math.sqrt(step) * mu) * math.sqrt(step)


@portable
def floored_variance(p: Process, lattice: Lattice, x: float) -> float:
    sigma = max(volatility(p, x), LEAST_VOLATILITY * lattice.cell / math.sqrt(lattice.step))
    return sigma * sigma


@portable
def scale_and_time(p: Process, lattice: Lattice, x: float, end: float) -> tuple[float, float]:
    """|p(end)| for the scale function p that starts at `x`, and the integral of 2 |p(end) - p| / (p' sigma^2)."""
    scale, time, slope, carried, at = 0.0, 0.0, 1.0, 0.0, x
    for k in range(PANELS):
        to = x + (end - x) * (k + 1) / PANELS
        if k % 2 == 0:  # A pair of panels is split at a jump, if it holds one.
            far = x + (end - x) * (k + 2) / PANELS
            jump = next_jump(p, min(at, far))
            to = jump if jump < max(at, far) else to
        length, middle = abs(to - at), 0.5 * (at + to)
        speed = 2.0 / floored_variance(p, lattice, middle)
        exponent = min(-speed * drift(p, middle) * (to - at), MAX_EXPONENT)
        mean = growth_factor(exponent)
        second = (mean - 1.0) / exponent if abs(exponent) > 1e-4 else 0.5 + exponent / 6.0
        scale += slope * length * mean
        time += length * (carried * mean + speed * length * second)
        carried = carried * math.exp(exponent) + speed * length * mean
        slope *= math.exp(exponent)
        at = to
    return scale, time


@portable
def leaving_rate(p: Process, lattice: Lattice, x: float, distance: float) -> float:
    """The chance of a move to a neighbour, times |p| there, if the first wait is for `distance`."""
    below, above = (
        scale_and_time(p, lattice, x, x - distance),
        scale_and_time(p, lattice, x, x + distance),
    )
    return 1.0 / (1.0 / below[0] + 1.0 / above[0])


@portable
def first_distance(p: Process, lattice: Lattice, left: float, x: float, right: float) -> float:
    """The paper's A at node `x`: sigma^2 sqrt(h) / sigma-bar, or by bisection where sigma has jumps."""
    low, high = 0.0, min(x - left, right - x)
    if not next_jump(p, lattice.paper.low) < lattice.paper.high:
        return min(2.0 * floored_variance(p, lattice, x) * lattice.step / (right - left), high)
    below, above = scale_and_time(p, lattice, x, left), scale_and_time(p, lattice, x, right)
    for _ in range(BISECTIONS):
        middle = 0.5 * (low + high)
        if leaving_rate(p, lattice, x, middle) * (below[1] / below[0] + above[1] / above[0]) < lattice.step:
            low = middle
        else:
            high = middle
    return high


@portable
def lay_out_trinomial(c: PackedRow, p: Process, lattice: Lattice) -> None:
    """The grid starts from a knock-out barrier, or else from the spot. The node nearest B or C moves onto it."""
    low, high = paper_bounds(c, p, CUT_TOLERANCE)
    spacing, coarsest = node_spacing(p, low, high, lattice.step), coarsest_spacing(c, p, lattice.steps)
    tolerance = CUT_TOLERANCE
    while spacing > coarsest and tolerance < 0.5 * LOOSEST_CUT:  # The largest volatility mostly lies at a far cut.
        tolerance *= 10.0
        low, high = paper_bounds(c, p, tolerance)
        spacing = node_spacing(p, low, high, lattice.step)
    lattice.outcome = OPEN if defined(p, low) and defined(p, high) else UNDEFINED
    if not (high - low >= 2.0 * spacing and c.spot + spacing > c.spot and spacing <= coarsest):
        lattice.outcome = TOO_FEW_STEPS
        return
    origin = c.spot
    if high == c.upper_barrier:
        origin = high
    if low == c.lower_barrier:
        if origin == high:
            spacing = (high - low) / math.floor(min((high - low) / spacing, 1e15))
        origin = low
    lattice.paper.anchor = origin + math.floor((c.spot - origin) / spacing) * spacing
    # No path gets further than `steps` nodes from the spot's cell.
    far = lattice.steps + 2.0
    below = math.floor(min((lattice.paper.anchor - low) / spacing + 0.5, far))
    above = math.floor(min((high - lattice.paper.anchor) / spacing + 0.5, far))
    lattice.paper.low = low if below < far else lattice.paper.anchor - far * spacing
    lattice.paper.high = high if above < far else lattice.paper.anchor + far * spacing
    lattice.cell, lattice.paper.below, lattice.paper.cells = spacing, below, below + above
    if lattice.paper.cells < 2:
        lattice.outcome = TOO_FEW_STEPS


@portable
def weigh_trinomial(c: PackedRow, p: Process, lattice: Lattice, work: Floats) -> None:
    x, last = part(lattice, work, NODE), lattice.nodes - 1
    for i in range(1, last):
        x[i] = lattice.paper.anchor + (i - lattice.paper.below) * lattice.cell
    x[0], x[last] = lattice.paper.low, lattice.paper.high
    discount = math.exp(-c.rate * lattice.step)
    for i in range(lattice.nodes):
        down, up = 0.0, 0.0
        if 0 < i < last:
            rate = leaving_rate(p, lattice, x[i], first_distance(p, lattice, x[i - 1], x[i], x[i + 1]))
            down = rate / scale_and_time(p, lattice, x[i], x[i - 1])[0]
            up = rate / scale_and_time(p, lattice, x[i], x[i + 1])[0]
        elif i == 0 and x[0] > c.absorb_lower:  # CIR leaves 0 again.
            up = min(max(drift(p, x[0]) * lattice.step / (x[1] - x[0]), 0.0), 1.0)
        part(lattice, work, DOWN)[i], part(lattice, work, UP)[i] = discount * down, discount * up
        part(lattice, work, STAY)[i] = discount * max(1.0 - down - up, 0.0)
