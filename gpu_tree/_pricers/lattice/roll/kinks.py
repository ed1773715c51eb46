"""Kinks and jumps at a known level.

Today's price is a sum, over the nodes, of each value times a smooth weight. Where the values have a kink or a
jump, that sum misses its integral by an amount that swings with the place in the cell, which would spoil
extrapolation. The Euler-Maclaurin formula gives the amount in Bernoulli polynomials, and the four nearest nodes
take it back. For a kink, what each gets is continuous in the place, so a bump that moves it past a node is harmless.
"""

from typing import NamedTuple

from gpu_tree._core.portable import Floats, inlined, portable
from gpu_tree._core.simd.team import each
from gpu_tree._models import Process, next_jump, volatility
from gpu_tree._models.motion import TINY

# A function's value, slope and curvature, or the jumps in them.
Jet = tuple[float, float, float]
# A node with next to no weight is not asked to make up for that.
MOST_SHARE = 4.0
# The grid's second difference counts for at most this share of a cell.
MOST_BEND = 0.3
# A spacing that is off its trend by more than this many squared bends has met a pin.
SMOOTH_BENDS = 10.0


class Span(NamedTuple):
    """Nodes from `first` to `last`, whose two ends are fixed."""

    x: Floats
    values: Floats
    first: int
    last: int
    even: bool  # no pin changes their spacing


@inlined
def grid_bend(x: Floats, first: int) -> float:
    """The second difference of four nodes. If a pin spoils one of the two, it is the smaller."""
    left, right = x[first + 2] - 2.0 * x[first + 1] + x[first], x[first + 3] - 2.0 * x[first + 2] + x[first + 1]
    if abs(left - right) < 0.5 * abs(left + right):
        return 0.5 * (left + right)
    return 0.0 if left * right <= 0.0 else left if abs(left) < abs(right) else right


@portable
def weight_share(p: Process, x: Floats, cell: int, i: int, bend: float) -> float:
    """Node i's weight if the cell's spacing and volatility went on smoothly, over its real one. 1 but near a pin."""
    width, below, above = x[cell + 1] - x[cell], x[i] - x[i - 1], x[i + 1] - x[i]
    smooth = width + (i - cell - 0.5) * bend
    if next_jump(p, x[min(i - 1, cell)]) < x[max(i + 1, cell + 1)]:
        here = max(volatility(p, x[cell] + 0.5 * width), TINY)
        left = here / max(volatility(p, x[i] - 0.5 * below), TINY)
        right = here / max(volatility(p, x[i] + 0.5 * above), TINY)
        return min(2.0 * smooth / (below * left * left + above * right * right), MOST_SHARE)
    off = abs(2.0 * smooth - below - above)
    return (
        min(2.0 * smooth / (below + above), MOST_SHARE)
        if off * width > SMOOTH_BENDS * bend * bend + 1e-4 * width * width
        else 1.0
    )


@portable
def correct_break(p: Process, run: Span, cell: int, level: float, jump: Jet, unit: float, bounded: bool) -> None:
    """Allow for a `jump` at `level`, which has node `cell` on its left. Its slopes are per `unit` of the spot.

    The terms for a jump in the value overshoot, which a party's choice would cut off. So if the values are `bounded`,
    a jump is just shared between the cell's two nodes. That leaves an error of second order, which does not swing.
    """
    x, u, low, high = run.x, run.values, run.first, run.last
    if high - low < 3:
        return
    first, width = min(max(cell - 1, low), high - 3), x[cell + 1] - x[cell]
    # From here on, distances are counted in nodes.
    bend, per_width = min(max(grid_bend(x, first), -MOST_BEND * width), MOST_BEND * width), 1.0 / width
    share = min(max((level - x[cell]) * per_width, 0.0), 1.0)
    share += 0.5 * share * (1.0 - share) * bend * per_width
    width += (share - 0.5) * bend
    width /= unit
    value, slope, curvature = jump[0], jump[1] * width, jump[2] * (width * width) + jump[1] * (bend / unit)
    ahead = 1.0 - share
    first_term, second_term = ahead - 0.5, 0.5 * (1.0 / 6.0 - ahead * share)
    third_term = ahead * share * first_term * (-1.0 / 6.0)
    # The missing amount is these multiples of the weight, its slope and its curvature at the level.
    on_weight = first_term * value + second_term * slope + third_term * curvature
    on_slope = second_term * value + 2.0 * third_term * slope
    on_curvature = third_term * value
    if bounded:
        on_slope, on_curvature = on_slope - second_term * value, 0.0 * value
        on_weight -= first_term * value
    at = cell - first + share
    for k in each(0, 4):
        a, b, c = at - ((k + 1) & 3), at - ((k + 2) & 3), at - ((k + 3) & 3)
        cubic = on_weight * a * b * c + on_slope * (a * b + b * c + c * a) + on_curvature * 2.0 * (a + b + c)
        if low < first + k < high:
            cubic *= -1.0 / 6.0 if k == 0 else 0.5 if k == 1 else -0.5 if k == 2 else 1.0 / 6.0
            if bounded and cell <= first + k <= cell + 1:
                cubic += 0.5 * value * (ahead * ahead if first + k == cell else -share * share)
            u[first + k] = u[first + k] + cubic * (1.0 if run.even else weight_share(p, x, cell, first + k, bend))
