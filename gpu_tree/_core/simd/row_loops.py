"""Run code for rows side by side on the CPU, with an exponential and a logarithm that stay in the SIMD lanes."""

import functools
import math
from collections.abc import Callable
from typing import Any

from gpu_tree._core.digest import source_digest
from gpu_tree._core.portable import compiled, compiled_as, inlined
from gpu_tree._core.simd.row_vectors import WIDTH, exponent_of, is_single, numbered, power_of_two
from gpu_tree._core.simd.rows import (
    Lanes,
    Narrow,
    exp,
    expm1,
    floor,
    larger,
    log,
    log1p,
    multiply_add,
    narrow_exp,
    polynomial,
    smaller,
    where,
)

# log(2) in two parts. The first has so few bits that its multiples are exact.
LOG_TWO_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2.0), 32)), -32)
LOG_TWO_LOW = 1.9082149292705877e-10
# (e^r - 1 - r) / r^2 for |r| <= log(2) / 2, and (atanh(t) - t) / t^3 in powers of t^2 for |t| <= 0.172.
EXP_SERIES = tuple(1.0 / math.factorial(power) for power in range(2, 14))
ATANH_SERIES = tuple(1.0 / power for power in range(3, 23, 2))
# Beyond these the exponential is 0 or infinite.
LEAST_EXPONENT, MOST_EXPONENT = -709.0, 709.7
# In float32 fewer terms do. It stops well short of the denormal numbers, which are slow.
SINGLE_EXP_SERIES, SINGLE_EXPONENT = EXP_SERIES[:6], 45.0
LOG2_OF_E, ROOT_TWO = 1.0 / math.log(2.0), math.sqrt(2.0)


@inlined
def _exponential_parts(x: Lanes) -> tuple[Lanes, Lanes]:
    """e^x is the first times one more than the second."""
    x = smaller(larger(x, LEAST_EXPONENT), MOST_EXPONENT)
    twos = floor(multiply_add(x, LOG2_OF_E, 0.5))
    rest = multiply_add(twos, -LOG_TWO_LOW, multiply_add(twos, -LOG_TWO_HIGH, x))
    return power_of_two(twos), multiply_add(rest * rest, polynomial(EXP_SERIES, rest), rest)


@compiled_as(exp)
def _exp(x: Lanes) -> Lanes:
    scale, excess = _exponential_parts(x)
    return scale * (1.0 + excess)


@compiled_as(narrow_exp)
def _narrow_exp(x: Narrow) -> Narrow:
    if not is_single(x):
        scale, excess = _exponential_parts(x)
        return scale * (1.0 + excess)
    x = smaller(larger(x, -SINGLE_EXPONENT), SINGLE_EXPONENT)
    twos = floor(multiply_add(x, LOG2_OF_E, 0.5))
    rest = multiply_add(twos, -LOG_TWO_HIGH, x)
    return power_of_two(twos) * multiply_add(rest * rest, polynomial(SINGLE_EXP_SERIES, rest), 1.0 + rest)


@compiled_as(expm1)
def _expm1(x: Lanes) -> Lanes:
    scale, excess = _exponential_parts(x)
    return multiply_add(scale, excess, scale - 1.0)


@compiled_as(log)
def _log(x: Lanes) -> Lanes:
    twos = exponent_of(x * ROOT_TWO)
    near_one = x * power_of_two(-twos)
    t = (near_one - 1.0) / (near_one + 1.0)
    atanh = multiply_add(t * t * t, polynomial(ATANH_SERIES, t * t), t)
    return multiply_add(twos, LOG_TWO_HIGH, multiply_add(twos, LOG_TWO_LOW, atanh + atanh))


@compiled_as(log1p)
def _log1p(x: Lanes) -> Lanes:
    rounded = 1.0 + x
    return log(rounded) + where(x < 1.0, (x - (rounded - 1.0)) / rounded, 0.0)


@functools.cache
def over_rows(kernel: Callable[..., None]) -> Callable[..., None]:
    """An entry point that takes a count of rows, and then the kernel's arguments after its first, the row."""

    def entry_point(count: int, *arguments: Any) -> None:
        for first in range(0, count, WIDTH):
            kernel(numbered(first, count), *arguments)

    entry_point.__qualname__ = f"{kernel.__name__}_{source_digest(kernel.__module__)}"
    return compiled(entry_point)
