"""The formulas that a model may leave out."""

import math

from gpu_tree._core.portable import inlined


@inlined
def drift(x: float, carry: float) -> float:
    return carry * x


@inlined
def reversion_speed() -> float:
    return 0.0


@inlined
def next_jump() -> float:
    return math.inf


@inlined
def domain() -> tuple[float, float]:
    return 0.0, math.inf


@inlined
def defined() -> bool:
    return True


@inlined
def has_kinks() -> bool:
    return False
