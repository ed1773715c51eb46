"""The `numba` back end: each group goes through all its lattices while they are in the processor's cache."""

import threading

from gpu_tree._backends.cpu import CACHED_WORDS
from gpu_tree._core.portable import Floats, Ints, compiled, tail
from gpu_tree._pricers.accuracy.extrapolation import next_resolution
from gpu_tree._pricers.general.rollback import next_run
from gpu_tree._pricers.general.stages import last_bump, lay_out, longest, read, start_sweep, tables_of, words_for
from gpu_tree._pricers.records import Chunk
from gpu_tree._pricers.stepper.simd import take_pending
from gpu_tree._pricers.stepper.storage import working_words
from gpu_tree._pricers.stepper.work import aligned_zeros

# Each thread keeps a work array, which serves all but very large lattices.
_kept = threading.local()


@compiled
def lay_out_groups(chunk: Chunk) -> None:
    for f in range(len(chunk.groups)):
        lay_out(chunk, f)


@compiled
def refine_groups(chunk: Chunk, begin: int, memory: Floats, halt: Ints) -> tuple[int, int]:
    """Settle the groups from `begin` on. Returns the first that needs more memory, and how much; or else zeros."""
    work, tables, settings = tail(memory, 0), tables_of(chunk), chunk.settings[0]
    for f in range(begin, len(chunk.groups)):
        c, group, lattice = longest(chunk, f), chunk.groups[f], chunk.lattices[f]
        while chunk.demand[f] > 0:
            if words_for(chunk.demand[f], group) > len(memory):
                return f, words_for(chunk.demand[f], group)
            resolution = next_resolution(lattice.resolution) if lattice.sweeps > 0 else settings.first_resolution
            lattice.saved, chunk.demand[f] = working_words(chunk.demand[f]), 0
            for bump in range(last_bump(settings, resolution) + 1):
                if start_sweep(c, group, lattice, resolution, bump):
                    while next_run(c, group, tables, lattice, work, work) > 0:
                        take_pending(lattice, work, False, halt)
                if halt[0] != 0:
                    return 0, 0
                for r in range(group.first_row, group.first_row + group.rows):
                    read(chunk, work, r)
    return 0, 0


def refine_with_numba(chunk: Chunk, halt: Ints) -> None:
    if not hasattr(_kept, "work"):
        _kept.work = aligned_zeros(CACHED_WORDS)
    lay_out_groups(chunk)
    group, words = refine_groups(chunk, 0, _kept.work, halt)
    while words:
        group, words = refine_groups(chunk, group, aligned_zeros(2 * words), halt)
