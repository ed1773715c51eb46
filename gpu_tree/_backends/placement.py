"""The arguments that say where work runs, and what a back end offers."""

import os
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

BACKENDS = ("auto", "cuda", "cupy", "numba", "numpy")

# Portable code for rows side by side, whose first argument is the row. See `_core.simd.rows`.
Kernel = Callable[..., None]


@dataclass(frozen=True)
class Placement:
    backend: str = "auto"
    threads: int | None = None
    progress: bool | None = None
    device: int | None = None

    @property
    def workers(self) -> int:
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return int(self.threads or cores)


@dataclass(frozen=True)
class RowModule:
    """Kernels that a GPU compiles together, and runs with a thread or a warp to each row."""

    name: str
    kernels: tuple[Kernel, ...]
    precision: str = "float64"  # of their `Narrow` numbers
    called: tuple[str, ...] = ()  # the functions that are not inlined,
    unrolled: tuple[str, ...] = ()  # and those whose loops are unrolled
    warp_a_row: bool = False


@dataclass(frozen=True)
class Room:
    """What each row of a launch needs of a work array."""

    capacity: int  # the nodes in a column
    words: int
    hot_words: int  # those that every step uses, and that it finds with `whole_column`


@dataclass(frozen=True)
class GpuPart:
    """What a GPU compiles and checks in one go, before its first use."""

    name: str
    # Given the CUDA back end, it says where that disagrees with the CPU, or returns None.
    check: Callable[[Any], str | None]
    has_warps: bool = False  # whether it gives a warp to each row where they are few


@dataclass(frozen=True)
class Load:
    """What a call would give a GPU."""

    part: GpuPart
    shape: str = "rows"  # "rows" gives each item a thread, and "general" a warp or more
    items: int = 0
    cpu_seconds: float = 0.0
    brief: bool = False  # whether on the CPU no compiled call is likely to keep Ctrl-C waiting


class Backend(Protocol):
    name: str
    on_gpu: bool
    chunk_rows: int  # in a chunk of lattices that each have a team,
    run_rows: int  # and of rows side by side
    xp: Any  # NumPy or CuPy: where the kernels' arrays live

    def device(self) -> AbstractContextManager[None]:
        """Arrays and kernels are used inside this."""

    def budget(self) -> int:
        """How many numbers of lattices to hold at once."""

    def run(self, module: RowModule, kernel: Kernel, count: int, *arguments: Any) -> None:
        """Call one of the module's kernels on the rows from 0 up to `count`."""

    def to_host(self, array: Any) -> Any: ...
