"""Solve a few linear equations for each row."""

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Work, column, get, multiply_add, put


@inlined
def eliminate(matrix: Work, count: int, sides: int) -> None:
    """Each equation has `count` coefficients and then some right-hand `sides`, which become the solutions.

    A node's equation depends mostly on itself and on the nodes before it, so Gauss and Jordan need no pivots.
    """
    width = count + sides
    for unknown in range(count):
        own = column(matrix, unknown * width)
        inverse = 1.0 / get(own, unknown)
        for place in range(unknown + 1, width):
            put(own, place, get(own, place) * inverse)
        for equation in range(count):
            if equation != unknown:
                other = column(matrix, equation * width)
                factor = -get(other, unknown)
                for place in range(unknown + 1, width):
                    put(other, place, multiply_add(factor, get(own, place), get(other, place)))
