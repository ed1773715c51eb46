"""A sweep's work array: a column of numbers for each of several things, with node j at its place j + 1."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.named import Named
from gpu_tree._core.simd.rows import Work, whole_column
from gpu_tree._pricers.plain.option import Option
from gpu_tree._pricers.plain.state import EVEN, SPARE_NODES

# Every step uses the first so many columns, or twice as many if it carries slopes.
HOT_COLUMNS = 2


class WorkArray(NamedTuple):
    work: Work
    capacity: int  # the nodes in a column


@inlined
def find_column(array: WorkArray, which: int) -> Work:
    return whole_column(array.work, which, array.capacity, HOT_COLUMNS if which < HOT_COLUMNS else 2 * HOT_COLUMNS)


class Columns(Named, read=find_column):
    """A slope is a derivative in the rate. Nodes that are EVEN all have the same weights, and lack the last four."""

    values: Work  # the time value
    costs: Work  # what waiting a step loses in interest and dividends
    value_slopes: Work
    cost_slopes: Work
    money: Work  # what exercise would pay, were it forced
    spare: Work
    sources: Work  # on a move to new nodes, the first old one that each reads
    downs: Work  # the weights of a move down and up
    ups: Work
    down_slopes: Work
    up_slopes: Work


@inlined
def capacity_for(width: float, resolution: int) -> int:
    return int(width * resolution) + SPARE_NODES


def columns_for(spacing: int) -> int:
    return Columns.FIELDS.index("downs") if spacing == EVEN else len(Columns.FIELDS)


def work_words(width: float, resolution: int, spacing: int) -> int:
    return capacity_for(width, resolution) * columns_for(spacing)


class Sweep(NamedTuple):
    """What holds all through one sweep."""

    option: Option
    spacing: int
    columns: Columns
    slopes: bool  # whether it carries them
