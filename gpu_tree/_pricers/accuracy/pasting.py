"""A node's value beside the exercise boundary."""

from gpu_tree._core.portable import Real, inlined, root


@inlined
def pasted(z: Real, cost: Real, moving: Real, scale: Real) -> Real:
    """The time value at a node that is less than a cell from the exercise boundary.

    There it is a parabola that touches 0 at the boundary. `z`, the value of waiting a step, tells
    where between the nodes the boundary lies, and this is the parabola's height at the node.
    It rises from 0 at z = -cost / 2 and joins z smoothly at z = cost / moving, the node's band.
    `moving` is down + up, and `scale` is 1 / (2 - moving)^2.
    """
    # Arranged so that little waits for z, or for the root: their latency sets the pace of a small lattice.
    rest, factor = 2.0 - moving, (8.0 * scale * scale) * (moving * cost)
    return ((2.0 * scale * rest) * z + scale * (2.0 + moving) * cost) - root((factor * rest) * z + factor * cost)


@inlined
def most_pasted(z: Real, cost: Real, before: Real, behind: Real) -> Real:
    """A bound on `pasted` that a true parabola never reaches. Before the step, the node had `before`, and the lower of
    its neighbours had `behind`.

    Where waiting suddenly costs more, a time value that is small and flat would be taken for a parabola at every node,
    and on every lattice alike. So the lift is at most what the node gained from its neighbours, less `behind`.
    """
    lift = (z - before + cost) - behind
    return 0.5 * ((z + abs(z)) + (lift + abs(lift)))
