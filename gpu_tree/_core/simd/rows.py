"""Rows side by side: code that is written for one row, and runs on many at once.

A `Lanes` value holds one number for each of some rows. Numba makes it a SIMD vector (`row_vectors`), a GPU gives each
row a thread (`cuda.translate`), and the bodies here work on NumPy or CuPy arrays. Whole numbers that differ from row to
row are floats too.

No row's result may depend on its neighbours. So whatever is done under `if any_lane(mask)`, or in a loop that goes on
for another row's sake, must leave the rows outside the mask as they were.
"""

from collections.abc import Iterable
from typing import Annotated, Any

import numpy as np

from gpu_tree._core.portable import Floats

Lanes = Annotated[Any, "float64 for each row"]
Flags = Annotated[Any, "a truth value for each row"]
# A sweep's numbers, which are float32 or float64 as its `Work` is. They mix with constants, and never with `Lanes`.
Narrow = Annotated[Any, "the work array's type for each row"]
Common = Annotated[Any, "an array of Narrow numbers that all of the rows read alike"]
Work = Annotated[Any, "a column of Narrow numbers for each row"]


def where(mask: Flags, yes: Any, no: Any) -> Any:
    return np.where(mask, yes, no)


def larger(first: Any, second: Any) -> Any:
    """`first`, if either is NaN."""
    return np.where(second > first, second, first)


def smaller(first: Any, second: Any) -> Any:
    return np.where(second < first, second, first)


def floor(x: Lanes) -> Lanes:
    return np.floor(x)


def exp(x: Lanes) -> Lanes:
    return np.exp(x)


def narrow_exp(x: Narrow) -> Narrow:
    """Back ends may differ in its last bit."""
    return np.exp(x)


def expm1(x: Lanes) -> Lanes:
    return np.expm1(x)


def log(x: Lanes) -> Lanes:
    """For 0 < x < infinity, and no smaller than the least normal number."""
    return np.log(x)


def log1p(x: Lanes) -> Lanes:
    return np.log1p(x)


def multiply_add(a: Any, b: Any, c: Any) -> Any:
    """a b + c, rounded once. In float32 nothing else is fused, so every back end gives the same bits."""
    if np.result_type(*(getattr(value, "dtype", value) for value in (a, b, c))) == np.float32:
        a, b, c = (np.float32(value) if type(value) is float else value for value in (a, b, c))
        return (np.multiply(a, b, dtype=np.float64) + c).astype(np.float32)
    return a * b + c


def polynomial(coefficients: tuple[float, ...], x: Lanes) -> Lanes:
    """The constant comes first."""
    total = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def filled(like: Lanes, number: float) -> Lanes:
    """One number for all of the rows."""
    return np.zeros_like(like) + number


def zeros(like: Lanes) -> Lanes:
    return np.zeros_like(like)


def nowhere(like: Lanes) -> Flags:
    """False for each of the rows. `~nowhere(rows)` is true for each."""
    return np.zeros_like(like) > 0.0


def any_lane(mask: Flags) -> bool:
    return bool(mask.any())


def least(whole: Lanes) -> int:
    """A lower bound for a loop that the rows share."""
    return int(whole.min())


def most(whole: Lanes) -> int:
    return int(whole.max())


def pick(numbers: Floats, at: Lanes) -> Lanes:
    return numbers[at.astype(np.int64)]


def place(numbers: Floats, at: Lanes, value: Lanes) -> None:
    numbers[at.astype(np.int64)] = value


# The work array is nodes by rows. Inside a loop over `nodes`, arrays take all of the nodes at once.


def nodes(begin: int, end: int) -> Iterable[Any]:
    return [np.arange(begin, end)] if begin < end else []


def after(node: Any) -> int:
    """The node that a loop would have come to next."""
    return int(node[-1]) + 1


def _span(node: Any, shift: int = 0) -> Any:
    return slice(int(node[0]) + shift, int(node[-1]) + shift + 1) if isinstance(node, np.ndarray) else node + shift


def number_of(work: Work, node: Any) -> Lanes:
    numbers = np.ones_like(work[_span(node), :1], np.float64).cumsum(0)
    return numbers + float(node[0] - 1)


def narrow_number_of(work: Work, node: Any) -> Narrow:
    return number_of(work, node).astype(work.dtype)


def column(work: Work, start: int) -> Work:
    return work[start:]


def whole_column(work: Work, which: int, capacity: int, hot: int) -> Work:
    """If it is among the first `hot`, which every step uses, a GPU keeps it in shared memory where those fit."""
    return work[which * capacity :]


def get(work: Work, node: Any) -> Narrow:
    return work[_span(node)].copy()


def put(work: Work, node: Any, value: Narrow) -> None:
    work[_span(node)] = value


def fetch(work: Work, node: Lanes) -> Narrow:
    """Each row's value at a node of its own."""
    rows = np.ones_like(work[0], np.int64).cumsum() - 1
    return work[node.astype(np.int64), rows]


def _places(at: Any) -> slice:
    """A loop's nodes have their records evenly spaced in a table."""
    return slice(int(at[0]), int(at[-1]) + 1, int(at[1] - at[0]) if len(at) > 1 else 1)


def common(table: Common, at: Any) -> Narrow:
    return table[_places(at)][..., None] if isinstance(at, np.ndarray) else table[at : at + 1]


def slide(work: Work, node: Any, here: Narrow, right: Narrow) -> tuple[Narrow, Narrow, Narrow]:
    """A node's value and its neighbours', as they were before the loop wrote to any. Pass on the last two."""
    before = here[-1:] if here.ndim > 1 else here[None]
    inner = work[_span(node)].copy()
    return np.concatenate([before, inner[:-1]]), inner, work[_span(node, 1)].copy()


def so_far(before: Flags, now: Flags) -> Flags:
    """Whether it has held at this node, or at any before it in the loop."""
    return before | (now.cumsum(0) > 0)


def narrow(work: Work, x: Lanes) -> Narrow:
    return x.astype(work.dtype)


def widen(x: Narrow) -> Lanes:
    return x.astype(np.float64)
