"""Work arrays for lattices."""

import bisect
from collections.abc import Iterator

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._pricers.routing.options import Options

# In words: the widest vector's.
ALIGNMENT = 16
# For one node on one core.
UPDATE_SECONDS = 1e-9


def aligned_zeros(words: int) -> Floats:
    spare = np.zeros(words + ALIGNMENT)
    return spare[-(spare.ctypes.data // spare.itemsize) % ALIGNMENT :][:words]


def parts(ends: Ints, budget: int) -> Iterator[slice]:
    """Runs of lattices that fit the budget. One that is larger than the budget goes alone."""
    begin = 0
    while begin < len(ends):
        end = max(bisect.bisect(ends, int(ends[begin - 1] if begin else 0) + budget, begin), begin + 1)
        yield slice(begin, end)
        begin = end


def seconds_for_steps(lattices: int, options: Options) -> float:
    """A rough estimate for the CPU, where `steps` is given."""
    return lattices * UPDATE_SECONDS * 20.0 * (options.steps or 0) ** 1.5 / min(options.workers, lattices)
