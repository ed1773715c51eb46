"""Compile modules of CUDA text, and launch their kernels."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

OPTIONS = ("--std=c++17",)
# Early releases of Python 3.11 and 3.12 cannot parse source on two threads at once.
_translating = threading.Lock()


class Module(NamedTuple):
    name: str
    kernels: tuple[str, ...]
    source: Callable[[], str]


def _typed(argument: Any) -> list[Any]:
    """CuPy checks no argument against the kernel, so every number gets its exact type. A record goes field by field."""
    if isinstance(argument, tuple):
        return [part for field in argument for part in _typed(field)]
    exact = {int: np.int64, float: np.float64}.get(type(argument))
    return [exact(argument) if exact else argument]


class Kernels:
    """Compiles each module on first use. CuPy keeps the result on disk."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        self._modules: dict[str, Any] = {}
        self._compiling: dict[str, threading.Lock] = {}
        self._idle_streams: list[Any] = []
        self._borrowers = threading.local()

    @contextmanager
    def borrowed_stream(self) -> Iterator[None]:
        """With a stream each, one thread's copies overlap another's kernels.

        CuPy's pool keeps free memory apart for each stream. So streams outlive our threads, or it would only grow.
        """
        if getattr(self._borrowers, "has_one", False):
            yield
            return
        try:
            stream = self._idle_streams.pop()
        except IndexError:
            stream = self.cupy.cuda.Stream(non_blocking=True)
        self._borrowers.has_one = True
        try:
            with stream:
                yield
        finally:
            self._borrowers.has_one = False
            self._idle_streams.append(stream)

    def get(self, module: Module, name: str) -> Any:
        """Threads compile different modules side by side, since NVRTC lets go of the GIL."""
        with self._compiling.setdefault(module.name, threading.Lock()):
            if module.name not in self._modules:
                with _translating:
                    code = module.source()
                self._modules[module.name] = self.cupy.RawModule(code=code, options=OPTIONS)
            return self._modules[module.name].get_function(name)

    def launch(self, module: Module, name: str, blocks: int, threads: int, *arguments: Any, shared: int = 0) -> None:
        self.get(module, name)((blocks,), (threads,), tuple(_typed(arguments)), shared_mem=shared)

    def put(self, array: Any) -> Any:
        # CuPy has no arrays of records, so they travel as their 8-byte words.
        return self.cupy.asarray(array.view(np.int64) if array.dtype.names else array)

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self.cupy.zeros(count * dtype.itemsize // 8, np.int64 if dtype.names else dtype)
