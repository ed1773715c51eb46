"""A user's own drift and volatility, and the table of them that every back end reads."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_JUMPS
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._models import tabulated

Coefficient = Callable[[Floats], Any]

# The table reaches this factor beyond the contracts' spots on either side, if the functions do.
SPAN = 1e12
KNOTS_AN_E_FOLD = 64
MAX_KNOTS = 1 << 19
# Halving an interval this often narrows an unlisted jump to rounding.
MAX_HALVINGS = 44
# Where the volatility vanishes, nodes are spaced as if it were this share of that at the spot.
LEAST_SHARE = 0.03
# A change of the volatility's slope at one knot, over volatility / spot, that no gentle function shows.
KINK = 0.003


@dataclass(frozen=True, eq=False)
class Diffusion:
    """dS = drift(S) dt + volatility(S) dW, for the `model` column.

    Both functions take a NumPy array of spots and return an array or a number. `jumps` lists the
    spots at which either is discontinuous. The drift is used as it is: `rate` only discounts.
    The spot can fall below 0 only if the volatility at 0 is positive, or it starts there.

    Examples:
        >>> put = dict(spot=100, strike=100, maturity=1, option_type="put")
        >>> gbm = gpu_tree.Diffusion(drift=lambda s: 0.05 * s, volatility=lambda s: 0.2 * s)
        >>> round(gpu_tree.price(model=gbm, rate=0.05, **put), 2)
        6.09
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


def _first_knots(model: Diffusion, low: float, high: float, signed: bool) -> Floats:
    folds = np.arange(np.floor(np.log(low / SPAN)), np.ceil(np.log(high * SPAN)), 1 / KNOTS_AN_E_FOLD)
    jumps = np.array(model.jumps, float)
    knots = np.concatenate([[0.0], np.exp(folds)])
    at_zero = _evaluate(model, np.zeros(1))
    if signed or (_usable(at_zero)[0] and at_zero[1, 0] > 0.0):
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


def _has_kinks(knots: Floats, sigma: Floats, size: float) -> bool:
    wide = np.append(True, np.diff(knots) > 1e-9 * np.abs(knots[1:]))  # Jumps are dealt with apart.
    knots, sigma = knots[wide], sigma[wide]
    bends = np.abs(np.diff(np.diff(sigma) / np.diff(knots))) * np.maximum(np.abs(knots[1:-1]), 1e-3 * size)
    near = (np.abs(knots[1:-1]) < 1e3 * size) & (sigma[1:-1] > 0.05 * np.interp(size, knots, sigma))
    steps = np.diff(knots)
    fine = np.minimum(steps[1:], steps[:-1]) < 0.2 * np.abs(knots[1:-1]) / KNOTS_AN_E_FOLD
    return bool((near & fine & (bends > KINK * sigma[1:-1])).any())


def tabulate(model: Diffusion, spots: Floats, tol: float) -> Floats:
    """The table that `_models.tabulated` describes."""
    spots = np.sort(spots[spots != 0.0]) if spots.any() else np.ones(1)
    sizes = np.abs(spots)
    size = float(np.exp(np.round(np.log(np.median(sizes)))))
    accuracy = max(0.03 * tol * (sizes.min() / sizes.max()) ** 0.25, 1e-9)
    knots, values = _refine(model, _first_knots(model, sizes.min(), sizes.max(), spots[0] < 0), accuracy, size)
    # Keep the stretch around the spots on which the functions hold.
    usable = _usable(values)
    centre = int(np.searchsorted(knots, spots[len(spots) // 2]))
    if not usable[centre - 1 : centre + 1].all():
        raise InputError(
            f"A Diffusion's drift or volatility is not finite at the spot {knots[centre]:.6g}. Fix the function."
        )
    gaps = np.flatnonzero(~usable)
    begin, end = int(gaps[gaps < centre].max(initial=-1)) + 1, int(gaps[gaps > centre].min(initial=len(knots)))

    def is_open(last: int, outward: int, beyond: Mask) -> bool:
        """An end is closed if the process cannot pass it, and the functions do not go on past a hole."""
        passes = values[1, last] > 1e-5 * values[1, centre] or outward * values[0, last] > 1e-5 * abs(values[0, centre])
        return len(beyond) > 0 and abs(knots[last]) > size / SPAN and bool(passes or beyond.any())

    header = np.zeros(tabulated.HEADER)
    header[tabulated.LOWER_OPEN] = is_open(begin, -1, usable[:begin] & (knots[:begin] * knots[centre] > 0))
    header[tabulated.UPPER_OPEN] = is_open(end - 1, 1, usable[end:])
    knots, values, centre = knots[begin:end], values[:, begin:end], centre - begin

    sigma, scale = 0.5 * (values[1, 1:] + values[1, :-1]), abs(knots[centre])
    share = np.minimum(0.5 * np.abs(knots[1:] + knots[:-1]) / scale, 1.0)
    floor = LEAST_SHARE * share * (values[1, np.abs(knots - knots[centre]) <= scale].mean() or 1e-3 * size)
    lengths = np.diff(knots) / np.maximum(sigma, floor)
    unit = np.concatenate([-np.cumsum(lengths[:centre][::-1])[::-1], [0.0], np.cumsum(lengths[centre:])])
    jumps = _all_jumps(model, knots, values)
    header[[tabulated.KNOTS, tabulated.JUMP_COUNT]] = len(knots), len(jumps)
    header[tabulated.HAS_KINKS] = _has_kinks(knots, values[1], size)
    return np.concatenate([header, knots, unit, values[0], values[1], jumps, [np.inf]])


def extent(table: Floats) -> tuple[float, float]:
    """The lowest and highest spot in a table that starts here."""
    return table[tabulated.HEADER], table[tabulated.HEADER + int(table[tabulated.KNOTS]) - 1]
