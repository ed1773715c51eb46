"""Loops over a lattice's nodes, written once for a CPU's SIMD lanes and for a block of GPU threads.

A *team* works on one lattice. On the CPU it is one thread, whose `Real` values are SIMD vectors. On a GPU it is a
block of threads, whose `Real` values are numbers. All members run the code between the loops alike, so a column
is written only inside `each` or `blocks`, which wait for the whole team before and after.

A column of *values* has a number at each node, or on a CPU's mesh a vector of rows. Code that loops with `blocks_of`,
and reads the lattice's other columns with `load_for`, serves both: it goes along the nodes, or across the rows.

`team_vectors` compiles these for Numba, and `cuda.translate` for a GPU. The bodies here say what they mean for a team
of one with one lane.
"""

from gpu_tree._core.portable import Floats, Real


def each(begin: int, end: int) -> range:
    """These whole numbers, dealt out among the team."""
    return range(begin, end)


def blocks(count: int) -> range:
    """Where each `Real` starts, in the first `count` places of a column. `count` is a multiple of 8."""
    return range(count)


def rank() -> int:
    """This member's number."""
    return 0


def members() -> int:
    return 1


def load(column: Floats, at: int) -> Real:
    return column[at]


def store(column: Floats, at: int, value: Real) -> None:
    column[at] = value


def places(at: int) -> Real:
    """The places that `load(column, at)` reads."""
    return float(at)


def spread(number: float) -> Real:
    return number


def largest(value: Real) -> float:
    """Over all lanes and members."""
    return value


def anywhere(value: Real) -> bool:
    """Whether it is above 0 in any lane of any member."""
    return value > 0.0


def blocks_of(values: Floats, begin: int, end: int) -> range:
    """Where each `Real` of some values starts. The first and the last may reach beyond these two places."""
    return range(begin, end)


def load_for(values: Floats, column: Floats, at: int) -> Real:
    """Of a column that all rows share: its numbers at the nodes that `load(values, at)` reads."""
    return column[at]


def places_for(values: Floats, at: int) -> Real:
    return float(at)


def gather(column: Floats, at: Real) -> Real:
    """From a place of its own for each node."""
    return column[int(at)]


def rows_in(values: Floats) -> int:
    return 1


def numbers_of(values: Floats) -> Floats:
    """One by one, with the rows of each node together."""
    return values
