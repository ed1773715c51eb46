"""Where compiled code is kept between processes, and the word that is said while it is made."""

import contextlib
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys

# A compile that takes this many seconds is long.
PATIENCE = 1.5
MESSAGE = "Compiling for this machine. This happens once for each kind of row: `gpu-tree compile` does them all."
_told = threading.Event()


def _is_watched() -> bool:
    """A terminal or a notebook, and not a pipe or a log."""
    stream = sys.stderr
    return stream is not None and (type(stream).__module__.startswith("ipykernel") or stream.isatty())


def _tell() -> None:
    with contextlib.suppress(OSError, ValueError, AttributeError):
        if not _told.is_set() and _is_watched():
            _told.set()
            print(MESSAGE, file=sys.stderr, flush=True)


def _reader_of(locator: Any) -> Any:
    """Numba's cache in one of its usual folders, without its test that the folder can be written."""
    unchecked = type(locator.__name__, (locator,), {"ensure_cache_path": lambda _self: None})
    finder = type("Finder", (CompileResultCacheImpl,), {"_locator_classes": [unchecked]})
    return type("Reader", (FunctionCache,), {"_impl_class": finder})


# NUMBA_CACHE_DIR, the package's own __pycache__, and the user's cache.
_READERS = [_reader_of(locator) for locator in CompileResultCacheImpl._locator_classes[:3]]


@contextlib.contextmanager
def _alone_in(folder: str | None) -> Iterator[None]:
    """Numba numbers a function's files in turn, so two processes that save at once could take the same number."""
    if folder is None or sys.platform == "win32":
        yield
        return
    import fcntl

    with open(os.path.join(folder, "gpu_tree.lock"), "a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        yield


class Caches(NullCache):
    """Reads from any of Numba's folders, and writes to the first that can be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._timer: threading.Timer | None = None

    @functools.cached_property
    def _writer(self) -> Any:
        try:
            return FunctionCache(self._function)
        except RuntimeError:  # No folder is writable.
            return NullCache()

    @property
    def cache_path(self) -> Any:
        return self._writer.cache_path

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        for reader in _READERS:
            with contextlib.suppress(OSError, RuntimeError):
                cache = reader(self._function)
                # Numba's public way takes a second to import a compiler, which a hit does not need.
                if found := getattr(cache, "_load_overload", cache.load_overload)(sig, target_context):
                    return found
        self._timer = threading.Timer(PATIENCE, _tell)
        self._timer.daemon = True
        self._timer.start()
        return None

    def save_overload(self, sig: Any, data: Any) -> None:
        if self._timer:
            self._timer.cancel()
        with contextlib.suppress(OSError), _alone_in(self.cache_path):  # A full disk costs only the next start.
            self._writer.save_overload(sig, data)
