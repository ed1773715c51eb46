"""Rounds on a GPU: `cuda`, where every stage is a kernel, and `cupy`, where the sweep is array operations."""

from typing import Any

import numpy as np

from gpu_tree._cuda import source
from gpu_tree._engine.host import NumpyRounds
from gpu_tree._engine.plan import Chunk
from gpu_tree._engine.rounds import Rounds, Stage, argument_names
from gpu_tree._portable import Ints, Table

# Lattices may take this share of the free memory. The widest kernel needs as much again.
MEMORY_SHARE = 0.3
MAX_WORDS = 1 << 28
_CAPACITIES = np.array([variant.capacity for variant in source.VARIANTS[:-1]])


def free_bytes(cupy: Any) -> int:
    return int(cupy.cuda.runtime.memGetInfo()[0] + cupy.get_default_memory_pool().free_bytes())


class Kernels:
    """Compiles each module on first use. CuPy keeps the result on disk."""

    def __init__(self, cupy: Any) -> None:
        self.cupy = cupy
        self._modules: dict[Any, Any] = {}

    def stage(self, stage: Stage) -> Any:
        if stage not in self._modules:
            self._modules[stage] = self.cupy.RawModule(code=source.stage_source(stage), options=source.OPTIONS)
        return self._modules[stage].get_function(source.stage_name(stage))

    def sweep(self, variant: source.Variant, dtype: str, binomial: bool) -> Any:
        if dtype not in self._modules:
            self._modules[dtype] = self.cupy.RawModule(
                code=source.sweep_source(), options=source.OPTIONS, name_expressions=source.sweep_names(dtype)
            )
        return self._modules[dtype].get_function(variant.name(dtype, binomial))


class KernelRounds(Rounds):
    event_shares = source.WARP

    def __init__(self, kernels: Kernels, chunk: Chunk, settings: Table, halt: Ints) -> None:
        self.kernels, self.cupy = kernels, kernels.cupy
        self.dtype = "float32" if settings["rounding"][0] > 0 else "float64"
        super().__init__(chunk, settings, halt)
        self.budget = min(int(MEMORY_SHARE * free_bytes(self.cupy)) // 8, MAX_WORDS)
        knock_in = chunk.contracts["knock_in"]
        self.linked = knock_in[chunk.families["first_row"]] == 1 if knock_in.any() else None

    def put(self, array: Table) -> Any:
        # CuPy has no arrays of records, so they travel as their 8-byte words.
        return self.cupy.asarray(array.view(np.int64) if array.dtype.names else array)

    def zeros(self, count: int, dtype: np.dtype[Any]) -> Any:
        return self.cupy.zeros(count * dtype.itemsize // 8, np.int64)

    def fetch(self, name: str, dtype: np.dtype[Any]) -> Table:
        array: Table = self.cupy.asnumpy(self.state[name]).view(dtype)
        return array

    def word_budget(self) -> int:
        return self.budget

    def reserve(self, words: int) -> None:
        self.words = words
        self._hold("work", "float64")

    def _hold(self, name: str, dtype: str) -> Any:
        if name not in self.state or self.state[name].size < self.words:
            self.state.pop(name, None)
            self.state[name] = self.cupy.empty(self.words, dtype)
        return self.state[name]

    def run(self, stage: Stage, begin: int, end: int) -> None:
        arguments = (begin, end, *(self.state[name] for name in argument_names(stage)))
        _launch(self.kernels.stage(stage), end - begin, source.STAGE_THREADS, arguments)

    def sweep(self, chosen: Ints, widths: Ints, segment: int) -> None:
        kinds = _CAPACITIES.searchsorted(widths)
        if self.linked is not None:
            kinds[self.linked[chosen]] = len(_CAPACITIES)
        shared = [self.state[name] for name in ("contracts", "families", "stops", "lattices", "work")]
        for kind in np.flatnonzero(np.bincount(kinds)):
            variant, some = source.VARIANTS[kind], chosen[kinds == kind]
            kernel, arguments = self.kernels.sweep(variant, self.dtype, self.binomial), (*shared, self.put(some))
            if variant.kind == "warp":
                _launch(kernel, len(some) * source.WARP, variant.threads, (*arguments, len(some), segment))
            else:
                scratch = [self._hold("scratch", self.dtype)] if variant.kind == "wide" else []
                _launch(kernel, len(some) * variant.threads, variant.threads, (*arguments, segment, *scratch))


def _launch(kernel: Any, threads: int, block: int, arguments: tuple[Any, ...]) -> None:
    """CuPy checks no argument against the kernel, so every whole number is given its exact type."""
    typed = tuple(np.int64(argument) if isinstance(argument, int) else argument for argument in arguments)
    kernel((-(-threads // block),), (block,), typed)


class CupyRounds(NumpyRounds):
    def __init__(self, cupy: Any, chunk: Chunk, settings: Table, halt: Ints) -> None:
        self.cupy = cupy
        super().__init__(chunk, settings, halt)

    def word_budget(self) -> int:
        # A step's temporary arrays come to about twice the lattices themselves.
        return min(int(0.5 * MEMORY_SHARE * free_bytes(self.cupy)) // 8, 1 << 25)

    def sweep(self, chosen: Ints, widths: Ints, segment: int) -> None:
        work = self.cupy.asarray(self.state["work"])
        self.sweep_with(self.cupy, work, chosen, segment)
        self.state["work"][:] = self.cupy.asnumpy(work)
