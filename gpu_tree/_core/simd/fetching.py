"""Each row's values at six nodes running, from a node of its own."""

from gpu_tree._core.portable import compiled_as, inlined
from gpu_tree._core.simd.rows import Flags, Lanes, Narrow, Work, any_lane, column, fetch, get, least, where

# On the CPU, the work array must go on for this many more nodes, whatever they hold.
READ_BEYOND = 3
Six = tuple[Narrow, Narrow, Narrow, Narrow, Narrow, Narrow]


def fetch_six(work: Work, first: Lanes) -> Six:
    return _one_by_one(work, first)


@inlined
def _one_by_one(work: Work, first: Lanes) -> Six:
    y0, y1, y2 = fetch(work, first), fetch(column(work, 1), first), fetch(column(work, 2), first)
    return y0, y1, y2, fetch(column(work, 3), first), fetch(column(work, 4), first), fetch(column(work, 5), first)


@inlined
def _either(work: Work, node: int, two_on: Flags) -> Narrow:
    return where(two_on, get(work, node + 2), get(work, node))


@compiled_as(fetch_six)
def _by_blending(work: Work, first: Lanes) -> Six:
    """Neighbouring rows mostly want nodes within three of each other. Whole vectors are then far quicker to load."""
    low = least(first)
    if any_lane(first > low + READ_BEYOND):
        return _one_by_one(work, first)
    two_on = first > low + 1
    odd = first > where(two_on, 2.0, 0.0) + low
    y0, y1, y2 = _either(work, low, two_on), _either(work, low + 1, two_on), _either(work, low + 2, two_on)
    y3, y4, y5 = _either(work, low + 3, two_on), _either(work, low + 4, two_on), _either(work, low + 5, two_on)
    return (
        where(odd, y1, y0),
        where(odd, y2, y1),
        where(odd, y3, y2),
        where(odd, y4, y3),
        where(odd, y5, y4),
        where(odd, _either(work, low + 6, two_on), y5),
    )
