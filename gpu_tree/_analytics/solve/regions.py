"""Where each party stops, as intervals of spots."""

import numpy as np

from gpu_tree._analytics.solve.tree import Slice, Tree
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.lattice.storage import COST, NODE
from gpu_tree._products.rules.barriers import knocked_out
from gpu_tree._products.rules.exercise import acts_any_time

# A gain from exercise that is below this share of the payoff is rounding.
ROUNDING = 1e-13


def runs(mask: Mask) -> Ints:
    """The start of each run of True, and the place after its end, in turn."""
    padded = np.zeros(len(mask) + 2, bool)
    padded[1:-1] = mask
    return np.flatnonzero(padded[1:] != padded[:-1])


def exercised(tree: Tree, now: Slice, general: bool) -> Mask:
    """The nodes at which stopping beats waiting."""
    c, x = tree.contract, tree.column(NODE)
    if general:
        assert now.continuation is not None
        return (now.continuation < -ROUNDING * np.abs(now.payoff)) & (acts_any_time(c))
    if now.continuation is not None:
        stops = (now.continuation < -ROUNDING * now.payoff) & (now.payoff > 0.0)
    elif tree.exercisable:
        stops = (
            (now.time_value <= 0.0) & (tree.column(COST, tree.live_state) > ROUNDING * now.payoff) & (now.payoff > 0.0)
        )
    else:
        return np.zeros(len(x), bool)
    for end in (0, -1):
        if knocked_out(c, x[end]):  # An American holder acts just before that.
            stops[end] = tree.exercisable and now.payoff[end] > c.rebate
    return stops


def cancelled(tree: Tree, now: Slice) -> Mask:
    return now.time_value >= tree.contract.penalty * (1.0 - ROUNDING)


def intervals(x: Floats, mask: Mask, height: Floats | None, power: float) -> list[tuple[float, float]]:
    """The runs of `mask` as spots. Given `height`, an end moves out to where that power of it would reach 0."""

    def edge(last: int, outward: int) -> float:
        near, far = last + outward, last + 2 * outward
        if height is None or not 0 <= far < len(x) or not 0.0 <= height[near] < height[far]:
            return float(x[last])
        first, second = height[near] ** power, height[far] ** power
        root = x[near] - first * (x[far] - x[near]) / max(second - first, 1e-300)
        return float(np.clip(root, *sorted((x[last], x[near]))))

    return [(edge(begin, -1), edge(end - 1, 1)) for begin, end in runs(mask).reshape(-1, 2)]
