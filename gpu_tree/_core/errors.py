"""The exceptions and warnings that users see."""

import contextlib
import sys
import warnings
from collections.abc import Iterator
from contextvars import ContextVar


class InputError(ValueError):
    """A contract, file or argument cannot be used. The message says where, and how to fix it."""


class BackendUnavailable(RuntimeError):
    """A back end that was asked for by name cannot run here."""


class NoDevice(BackendUnavailable):
    """There is no GPU, or no CuPy: nothing for `backend="auto"` to warn of."""


class MissingExtra(ImportError):
    """A feature needs a package that comes with one of the extras."""


class InputWarning(UserWarning):
    """The input was used, but may not mean what its author intended."""


class AccuracyWarning(UserWarning):
    """Some rows did not reach `tol`. Their `status` says which."""


class BackendWarning(UserWarning):
    """A GPU is present, but `backend="auto"` could not use it."""


Held = list[tuple[str, type[Warning]]]
_held: ContextVar[Held | None] = ContextVar("held", default=None)


@contextlib.contextmanager
def holding_warnings() -> Iterator[Held]:
    """Collect this thread's warnings instead of giving them. `warnings.catch_warnings` would affect every thread."""
    held: Held = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into the package."""
    if (held := _held.get()) is not None and category is not BackendWarning:
        held.append((message, category))
        return
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("gpu_tree."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
