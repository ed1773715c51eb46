"""What successive lattices say of a price: the best value so far, and its error. Both lattices use this.

Each new value is extrapolated from the one before. The error is judged by three things, since any one can be small by
luck: how far the extrapolated value moved, how far the raw one did, and how far that did the time before.
"""

from typing import NamedTuple

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Flags, Lanes, larger, where

# The error falls as the resolution to these powers: the scheme's own, one measured with an exercise boundary, and one
# for models and contracts whose kinks leave a second-order error beside those.
SMOOTH_ORDER, BOUNDARY_ORDER, ROUGH_ORDER = 4.0, 2.65, 2.3

# REGULAR: the error falls steadily, so extrapolation removes at least half of the last change.
# DATED: dates, walls or curves disturb it. The error swings, and extrapolation may remove none of it.
# ROUGH: it swings with where some kink lies among the nodes. Two lattices say nothing, and extrapolated values must
# agree twice running.
REGULAR, DATED, ROUGH = range(3)
REGULAR_SHARE = 0.5
# A series whose terms fall by two thirds has twice its last term still to come.
SAFETY = 2.0
# From one lattice to the next, an error falls to no less than about this share.
FALL = 0.4
# Two lattices can agree and both be off by this share of their coarseness: see `python -m benchmarks.constants`.
UNSEEN_SHARE = 0.02
# Where exercise pays for a spell that is shorter than a step, every lattice overstates it alike, by up to this times
# the square of what it pays, over the deviation. If that matters, a lattice needs this many steps in the spell.
SPELL_BIAS, STEPS_A_SPELL = 10.0, 1.5


class History(NamedTuple):
    """Of one price, after some lattices."""

    lattices: Lanes
    last: Lanes  # its value on the latest,
    change: Lanes  # how far that was from the one before,
    best: Lanes  # their extrapolation,
    shift: Lanes  # and how far that moved


@inlined
def with_lattice(history: History, value: Lanes, weight: Lanes) -> History:
    """`weight` is how far the change is extrapolated."""
    compared = history.lattices > 0.0
    change = where(compared, value - history.last, 0.0)
    best = value + weight * change
    return History(history.lattices + 1.0, value, change, best, where(compared, abs(best - history.best), 0.0))


@inlined
def error_of(before: History, now: History, rule: Lanes, coarseness: Lanes) -> Lanes:
    """`coarseness` is the spot's deviation, times more for a strong drift, over the resolution to the fourth power."""
    changes = larger(abs(now.change), FALL * abs(before.change))
    error = larger(SAFETY * now.shift, where(rule == REGULAR, REGULAR_SHARE * changes, changes))
    error = where((rule == ROUGH) & (now.lattices > 3.0), larger(error, before.shift), error)
    return where(now.lattices > 2.0, error, SAFETY * abs(now.change) + UNSEEN_SHARE * coarseness)


@inlined
def may_stop(now: History, rule: Lanes) -> Flags:
    return now.lattices > where(rule == ROUGH, 2.0, 1.0)


@inlined
def spell_matters(pays: Lanes, deviation: Lanes, tol: Lanes) -> Flags:
    """`pays` is what exercise earns in the spell, as a share of the strike."""
    return SPELL_BIAS * pays * pays > tol * deviation
