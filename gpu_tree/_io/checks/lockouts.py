"""The `first_exercise` column. A lock-out is one more date in the schedule, after which periods are `unlocked`."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.lists import Listing, read_time
from gpu_tree._io.parse.spelling import Spelling, is_empty
from gpu_tree._market.building import Pillars
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._products.kinds import AMERICAN, EUROPEAN, LOCKED_OUT


def _read_cell(spelling: Spelling, cell: Any) -> Listing | None:
    return None if is_empty(cell) else Listing((read_time(spelling, cell, "0.25 or 2026-06-19"),), (1.0,))


def read_lockouts(inputs: Inputs, exercise: Ints) -> tuple[Ints, list[Listing | None]]:
    """A European has no use for one, and its cell is not read."""
    early = exercise != EUROPEAN
    inputs.read_only_in("first_exercise", early)
    codes, listings = inputs.each("first_exercise", partial(_read_cell, inputs.spelling_of("first_exercise")), None)
    return np.where(early, codes, len(listings)), [*listings, None]


def unlocking(ends: Floats) -> Pillars:
    """For `Period.unlocked`, given the end of each schedule's lock-out, or 0."""
    owners = np.flatnonzero(ends > 0.0)
    times = np.column_stack([ends[owners], ends[owners] + 1.0])
    return Pillars(np.repeat(owners, 2), times.ravel(), np.tile([0.0, 1.0], len(owners)))


def locked_exercise(inputs: Inputs, exercise: Ints, maturity: Floats, ends: Floats) -> Ints:
    """Each row's kind of exercise, given the end of its lock-out."""
    fix = "That is after maturity, so the option could never be exercised. Give an earlier time, or leave it empty."
    inputs.refuse(ends > maturity + SAME_TIME, "first_exercise", fix)
    locked = np.where(ends > maturity - SAME_TIME, EUROPEAN, LOCKED_OUT)
    return np.where((exercise == AMERICAN) & (ends > 0.0), locked, exercise)
