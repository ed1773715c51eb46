"""The exceptions and warnings that users see."""

import sys
import warnings


class InputError(ValueError):
    """A contract, file or argument cannot be used. The message says where, and how to mend it."""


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


def warn(message: str, category: type[Warning]) -> None:
    """Warn at the line of the user's code that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_globals.get("__name__", "").startswith("gpu_tree."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
