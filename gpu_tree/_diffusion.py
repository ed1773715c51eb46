"""A user's own drift and volatility, and the table of them that every back end reads."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._errors import InputError
from gpu_tree._limits import MAX_JUMPS
from gpu_tree._portable import Floats, Mask

Coefficient = Callable[[Floats], Any]

# The table reaches this factor beyond the contracts' spots on either side, if the functions do.
SPAN = 1e12
KNOTS_AN_E_FOLD = 64
MAX_KNOTS = 1 << 19
# Halving an interval this often narrows an unlisted jump to rounding.
MAX_HALVINGS = 44
# Where the volatility vanishes, nodes are spaced as if it were this share of that at the spot.
LEAST_SHARE = 0.03


@dataclass(frozen=True, eq=False)
class Diffusion:
    """dS = drift(S) dt + volatility(S) dW, for the `model` column.

    Both functions take a NumPy array of spots and return an array or a number. `jumps` lists the
    spots at which either is discontinuous. The drift is used as it is: `rate` only discounts.
    The spot can fall below 0 only if the volatility at 0 is positive.
    """

    drift: Coefficient
    volatility: Coefficient
    jumps: Iterable[float] = ()

    def __post_init__(self) -> None:
        for name in ("drift", "volatility"):
            if not callable(getattr(self, name)):
                raise InputError(
                    f"Diffusion's {name} is {getattr(self, name)!r}. Give a function, such as lambda s: 0.2 * s."
                )
        try:
            jumps = np.unique(np.array(list(self.jumps) if isinstance(self.jumps, Iterable) else self.jumps, float))
        except (TypeError, ValueError):
            jumps = np.array([np.nan])
        if len(jumps) > MAX_JUMPS or not np.isfinite(jumps).all():
            raise InputError(f"Diffusion's jumps must be a list of at most {MAX_JUMPS:,} finite spots.")
        object.__setattr__(self, "jumps", tuple(jumps.tolist()))


def _evaluate(model: Diffusion, spots: Floats) -> Floats:
    """The drift and the size of the volatility, as two rows."""
    values = np.empty((2, len(spots)))
    for row, name in enumerate(("drift", "volatility")):
        try:
            with np.errstate(all="ignore"):
                values[row] = getattr(model, name)(spots.copy())
        except Exception as error:
            raise InputError(
                f"Diffusion's {name} failed on an array of spots ({type(error).__name__}: {error}). "
                "Write it with NumPy operations, such as np.where in place of if."
            ) from error
    values[1] = np.abs(values[1])
    return values


def _usable(values: Floats) -> Mask:
    return np.maximum(np.abs(values[0]), np.abs(values[1])) < 1e140


def _first_knots(model: Diffusion, low: float, high: float) -> Floats:
    folds = np.arange(np.floor(np.log(low / SPAN)), np.ceil(np.log(high * SPAN)), 1 / KNOTS_AN_E_FOLD)
    jumps = np.array(model.jumps, float)
    knots = np.concatenate([[0.0], np.exp(folds)])
    at_zero = _evaluate(model, np.zeros(1))
    if _usable(at_zero)[0] and at_zero[1, 0] > 0.0:
        knots = np.concatenate([-knots, knots])
    sides = np.concatenate([jumps, np.nextafter(jumps, -np.inf), np.nextafter(jumps, np.inf)])
    return np.unique(np.concatenate([knots, sides[sides >= knots.min()]]))


def _refine(model: Diffusion, knots: Floats, accuracy: float, size: float) -> tuple[Floats, Floats]:
    """Halve each interval until a straight line fits both functions, or until it is next to nothing."""
    values = _evaluate(model, knots)
    suspect = np.ones(len(knots) - 1, bool)
    for _ in range(MAX_HALVINGS):
        at = np.flatnonzero(suspect & (np.diff(knots) > 1e-13 * np.abs(knots[1:])))
        if not len(at):
            break
        middles = 0.5 * (knots[at] + knots[at + 1])
        found, left, right = _evaluate(model, middles), values[:, at], values[:, at + 1]
        # Far from the contracts' spots, less is needed.
        remote = np.maximum(np.abs(np.log(np.abs(middles) / size + 1e-300)) / 3, 1.0) ** 4
        with np.errstate(all="ignore"):
            off = (np.abs(found - 0.5 * (left + right)) > accuracy * remote * np.abs(found).sum(axis=0)).any(axis=0)
        split = (off & _usable(left) & _usable(right)) | (_usable(left) != _usable(right))
        at = at[split]
        if len(knots) + len(at) > MAX_KNOTS:
            raise InputError("A Diffusion's functions are too rough to tabulate. Smooth them, or raise tol.")
        knots, values = np.insert(knots, at + 1, middles[split]), np.insert(values, at + 1, found[:, split], axis=1)
        suspect = np.zeros(len(knots) - 1, bool)
        suspect[at + np.arange(len(at))] = suspect[at + np.arange(len(at)) + 1] = True
    return knots, values


def _all_jumps(model: Diffusion, knots: Floats, values: Floats) -> Floats:
    """The listed jumps, and any that refining the table has found."""
    narrow = np.diff(knots) <= 1e-12 * np.abs(knots[1:])
    steep = (np.abs(np.diff(values)) > 1e-4 * np.abs(values[:, 1:]).sum(axis=0)).any(axis=0)
    jumps = list(model.jumps)
    for found in knots[1:][narrow & steep][: MAX_JUMPS + 1]:
        if not np.isclose(found, jumps, rtol=1e-10, atol=0.0).any():
            jumps.append(found)
    if len(jumps) > MAX_JUMPS:
        raise InputError(f"A Diffusion has more than {MAX_JUMPS:,} jumps. Smooth its functions.")
    return np.sort(jumps)


def tabulate(model: Diffusion, spots: Floats, tol: float) -> tuple[Floats, int, int, int]:
    """The table that `_models.tabulated` describes, with its counts of knots and jumps, and its open ends."""
    positive = spots[spots > 0.0] if (spots > 0.0).any() else np.ones(1)
    size = float(np.exp(np.round(np.log(np.median(positive)))))
    accuracy = max(0.03 * tol * (positive.min() / positive.max()) ** 0.25, 1e-9)
    knots, values = _refine(model, _first_knots(model, positive.min(), positive.max()), accuracy, size)
    # Keep the stretch around the spots on which the functions hold.
    usable = _usable(values)
    centre = int(np.searchsorted(knots, np.sort(positive)[len(positive) // 2]))
    if not usable[centre - 1 : centre + 1].all():
        raise InputError(
            f"A Diffusion's drift or volatility is not finite at the spot {knots[centre]:.6g}. Mend the function."
        )
    gaps = np.flatnonzero(~usable)
    begin, end = gaps[gaps < centre].max(initial=-1) + 1, gaps[gaps > centre].min(initial=len(knots))
    # An end is open if the process could pass it: not where its volatility has died away, nor at 0.
    typical = values[1, centre]
    lower_open = begin > 0 and abs(knots[begin]) > size / SPAN and values[1, begin] > 1e-5 * typical
    upper_open = end < len(knots) and values[1, end - 1] > 1e-5 * typical
    knots, values, centre = knots[begin:end], values[:, begin:end], centre - begin

    sigma = 0.5 * (values[1, 1:] + values[1, :-1])
    share = np.minimum(0.5 * np.abs(knots[1:] + knots[:-1]) / knots[centre], 1.0)
    floor = LEAST_SHARE * share * (values[1, np.abs(knots - knots[centre]) <= knots[centre]].mean() or 1e-3 * size)
    lengths = np.diff(knots) / np.maximum(sigma, floor)
    unit = np.concatenate([-np.cumsum(lengths[:centre][::-1])[::-1], [0.0], np.cumsum(lengths[centre:])])
    jumps = _all_jumps(model, knots, values)
    table = np.concatenate([knots, unit, values[0], values[1], jumps, [np.inf]])
    return table, len(knots), len(jumps), int(lower_open) + 2 * int(upper_open)
