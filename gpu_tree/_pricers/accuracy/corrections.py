"""The Euler-Maclaurin correction of a kink between two nodes, from the values at the nodes beside it."""

from gpu_tree._core.portable import Real, inlined, portable
from gpu_tree._core.simd.rows import Flags, larger, smaller, where


@inlined
def kink_correction(here: Real, other: Real, far: Real, rises: Flags) -> Real:
    """A node's share of the correction of max(g, 0), where g changes sign on the way to `other`.

    `far` is g on the node's other side. The two nodes' shares give the kink its mass and its first moment.
    """
    bend, rise = other - 2.0 * here + far, other - here
    straight = -here / rise
    # One step of Newton's method on the parabola, kept about inside the cell.
    crossing = straight + 0.5 * bend * straight * (1.0 - straight) / (rise + bend * (straight - 0.5))
    crossing = smaller(larger(crossing, -0.1), 1.1)
    slope = abs(rise + bend * (crossing - 0.5))
    kept = where(rises, 1.0 - crossing, crossing)  # how far the kink is from the node above 0
    second = kept * (kept - 1.0) + 1.0 / 6.0
    third = kept * (kept - 0.5) * (kept - 1.0)
    mass = 0.5 * second * slope + third * bend * (1.0 / 6.0)
    return mass * (1.0 - crossing) + where(rises, -third, third) * slope * (1.0 / 3.0)


@portable
def corrections(left: Real, here: Real, right: Real, to_left: Flags, to_right: Flags, rises: Flags) -> Real:
    from_left = where(to_left, kink_correction(here, left, right, rises), 0.0)
    return from_left + where(to_right, kink_correction(here, right, left, rises), 0.0)


@inlined
def differ(first: Real, second: Real) -> Flags:
    return ((first > 0.0) & (second <= 0.0)) | ((first <= 0.0) & (second > 0.0))
