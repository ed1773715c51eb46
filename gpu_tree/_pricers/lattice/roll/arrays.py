"""The sweep as array operations, one time slice of many lattices at once. NumPy and CuPy both run it."""

from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Real, Table
from gpu_tree._pricers.accuracy.pasting import most_pasted, pasted
from gpu_tree._pricers.lattice.storage import (
    BAND,
    COST,
    DOWN,
    PADDING,
    SCALE,
    STAY,
    UP,
    VALUE,
    left_of,
    right_of,
    state_shift,
)


def step(xp: Any, left: Real, here: Real, right: Real, terms: list[Real]) -> Real:
    """One step back. This is the definition that the other sweeps are tested against."""
    down, stay, up, cost, band, scale, ceiling = terms
    waiting = down * left + stay * here + up * right - cost
    near_boundary = (band > 0.0) & (waiting > -0.5 * cost)
    most = most_pasted(waiting, cost, here, xp.minimum(left, right))
    exercised = xp.where(near_boundary, xp.minimum(pasted(waiting, cost, down + up, scale), most), 0.0)
    return xp.minimum(xp.where(waiting < band, exercised, waiting), ceiling)


def sweep_arrays(xp: Any, lattices: Table, work: Floats, binomial: bool, halt: Ints) -> None:
    """Take each lattice's pending steps. The slices go to `xp`, and their values come back."""
    # With the longest first, the lattices still running are always a leading slice.
    running = lattices[np.argsort(-lattices["pending"], kind="stable")[: np.count_nonzero(lattices["pending"])]]
    lattices["pending"], states = 0, running["states"]
    running = np.repeat(running, states)
    running["start"] += (
        state_shift(np.arange(len(running)) - np.repeat(states.cumsum() - states, states)) * running["stride"]
    )
    width, ends = running["width"], np.cumsum(running["width"])
    first, owner = ends - width, np.repeat(np.arange(len(running)), width)
    i = np.arange(len(owner)) - first[owner]
    origin, stride = running["start"][owner] + PADDING + i, running["stride"][owner]
    u, *terms = (xp.asarray(work[origin + which * stride]) for which in (VALUE, DOWN, STAY, UP, COST, BAND, SCALE))
    terms.append(xp.asarray(running["ceiling"][owner]))
    left, right = (
        xp.asarray(first[owner] + np.clip(side(i, binomial), 0, width[owner] - 1)) for side in (left_of, right_of)
    )

    done = 0
    for due in np.unique(running["pending"]):
        live = int(ends[np.count_nonzero(running["pending"] >= due) - 1])
        live_terms = [term[:live] for term in terms]
        while done < due and not halt[0]:
            with np.errstate(invalid="ignore", over="ignore"):
                u[:live] = step(xp, u[left[:live]], u[:live], u[right[:live]], live_terms)
            done += 1
    work[origin + VALUE * stride] = u if xp is np else xp.asnumpy(u)
