"""The arguments that say how to price, checked."""

import numbers
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from gpu_tree._backends.placement import BACKENDS, Placement
from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_STEPS, MAX_THREADS, MAX_TOL, MIN_TOL
from gpu_tree._pricers.packing.records import QUANTITIES, RHO, SCHEMES, VANNA

DTYPES = ("float64", "float32")
# From this `tol` up, rows that go side by side are swept in float32 unless float64 is asked for.
SINGLE_TOL = 1e-6


def check_choice(name: str, value: Any, choices: Collection[Any]) -> None:
    if not (value in choices if isinstance(value, str) else any(value is choice for choice in choices)):
        raise InputError(f"{name} is {value!r}. Use one of: {', '.join(map(repr, choices))}.")


def check_count(name: str, value: Any, least: int, most: int) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not (
        isinstance(value, numbers.Real) and least <= float(value) <= most and value % 1 == 0
    ):
        raise InputError(f"{name} is {value!r}. Use a whole number from {least} to {most:,}.")


def greeks_named(given: Any) -> tuple[str, ...]:
    """The names, in the order of QUANTITIES."""
    every = QUANTITIES[1:]
    if isinstance(given, bool | np.bool_):
        return every[:RHO] if given else ()
    if isinstance(given, str) and given == "all":
        return every
    names = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
    if not all(isinstance(name, str) and name in every for name in names):
        raise InputError(f"greeks is {given!r}. Use True, False, 'all', or a list of some of: {', '.join(every)}.")
    return tuple(name for name in every if name in names)


@dataclass(frozen=True)
class Options(Placement):
    scheme: str = "adaptive"
    tol: float = 1e-5
    steps: int | None = None
    greeks: bool | str | Sequence[str] = False
    dtype: str = "auto"
    closed_form: bool = True
    # Users do not give these two. What the greeks of a row on a local volatility hold: see `smile.greeks`.
    sticky: str = "local"
    # If it is above 0, the general lattice stops at this resolution, whatever its error.
    resolution: int = 0

    def __post_init__(self) -> None:
        check_choice("scheme", self.scheme, SCHEMES)
        check_choice("backend", self.backend, BACKENDS)
        check_choice("dtype", self.dtype, ("auto", *DTYPES))
        object.__setattr__(self, "greeks", greeks_named(self.greeks))
        closed_form = bool(self.closed_form) if isinstance(self.closed_form, np.bool_) else self.closed_form
        check_choice("closed_form", closed_form, (True, False))
        check_choice("progress", self.progress, (None, False, True))
        check_count("steps", self.steps, 1, MAX_STEPS)
        check_count("threads", self.threads, 1, MAX_THREADS)
        check_count("device", self.device, 0, 1023)
        if not (isinstance(self.tol, numbers.Real) and MIN_TOL <= self.tol <= MAX_TOL):
            raise InputError(f"tol is {self.tol!r}. It is a share of the spot: use {MIN_TOL:g} to {MAX_TOL:g}.")
        if self.scheme != "adaptive" and self.steps is None:
            raise InputError(f"The {self.scheme} scheme needs steps: add steps=2000, say.")
        if self.scheme != "adaptive" and self.greeks:
            raise InputError(f'The {self.scheme} scheme gives no greeks. Use scheme="adaptive".')
        if self.dtype == "float32" and self.backend != "cuda":
            raise InputError('dtype="float32" is for the CUDA kernels. Add backend="cuda", or leave dtype out.')
        if self.dtype == "float32" and self.greeks:
            raise InputError('greeks need dtype="float64": float32 rounding would swamp vega and rho.')
        if self.device is not None and self.backend in ("numba", "numpy"):
            raise InputError(f"device chooses a GPU, and backend={self.backend!r} uses none. Leave one of them out.")

    @property
    def uses_formulas(self) -> bool:
        return bool(self.closed_form) and self.steps is None

    @property
    def uses_row_pricers(self) -> bool:
        return self.steps is None

    @property
    def row_precision(self) -> str:
        single = self.dtype == "float32" or (self.dtype == "auto" and self.tol >= SINGLE_TOL)
        return "float32" if single else "float64"

    @property
    def general_precision(self) -> str:
        return "float32" if self.dtype == "float32" else "float64"

    @property
    def quantities(self) -> tuple[str, ...]:
        """Those that the results have room for. One that is not wanted holds a number that means nothing."""
        return QUANTITIES if self.asked[-1] in QUANTITIES[VANNA:] else QUANTITIES[: RHO + 1 if self.greeks else 1]

    @property
    def asked(self) -> tuple[str, ...]:
        return ("price", *cast(tuple[str, ...], self.greeks))

    @property
    def wanted(self) -> int:
        """A bit for each quantity that must be right. The second-order greeks are found together, and from vega."""
        names = self.quantities if len(self.quantities) > VANNA else self.asked
        return sum(1 << QUANTITIES.index(name) for name in names)

    def only_asked(self, greeks: dict[str, Any]) -> dict[str, Any]:
        return {name: greeks[name] for name in self.asked[1:]}
