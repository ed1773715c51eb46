"""The back ends, and which of them runs."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from gpu_tree._backends.runners import ArrayRunner, Runner, SimdRunner
from gpu_tree._core.errors import BackendUnavailable, BackendWarning, NoDevice, warn
from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.host import KEPT_WORDS, refine_with_numba
from gpu_tree._pricers.general.rounds import ArrayRounds
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.records import Packed
from gpu_tree._pricers.stepper.arrays import sweep_arrays
from gpu_tree._pricers.stepper.simd import sweep_simd

# Estimates, in seconds: importing CuPy and checking the kernels, compiling them if CuPy has not cached them, and
# the launches and copies of any call.
GPU_START, GPU_COMPILE, GPU_CALL = 2.0, {"rows": 5.0, "general": 16.0}, 0.005
# Fewer lattices than this leave most of a GPU idle: they get a thread each, or a warp or more.
FILLING = {"rows": 8192, "general": 256}
# The CPU's estimated seconds in this process on work that a GPU could have had.
_forgone = dict.fromkeys(FILLING, 0.0)


@dataclass(frozen=True)
class Load:
    """What a call would give a GPU."""

    pricer: str = "rows"
    lattices: int = 0
    cpu_seconds: float = 0.0


def _part(options: Options, load: Load) -> str:
    return (
        f"{load.pricer}_{np.dtype(options.lane_precision).name if load.pricer == 'rows' else options.general_precision}"
    )


def _is_worth_a_gpu(options: Options, load: Load) -> bool:
    """A GPU is started once the work that it could have had, this call's too, would have paid for that."""
    # A few wide lattices fill it as well as many narrow ones.
    fills = load.lattices >= FILLING[load.pricer] or (load.pricer == "general" and load.cpu_seconds >= GPU_START)
    if load.cpu_seconds < GPU_CALL or not fills:
        return False
    _forgone[load.pricer] += load.cpu_seconds
    from gpu_tree._backends.cuda import device

    if device.is_ready(_part(options, load), options.device):
        return True
    if _forgone[load.pricer] >= GPU_START + GPU_COMPILE[load.pricer]:
        return True
    return _forgone[load.pricer] >= GPU_START and device.has_compiled(_part(options, load), options.device)


class Backend(Protocol):
    name: str
    on_gpu: bool
    chunk_rows: int  # on the general lattice,
    run_rows: int  # and side by side
    runner: Runner

    def device(self) -> AbstractContextManager[None]:
        """The runner is used inside this."""

    def budget(self) -> int:
        """How many numbers of lattices to hold at once."""

    def refine(
        self, book: Packed, order: Ints | None, starts: Ints, settings: Table, halt: Ints
    ) -> tuple[Table, Floats]:
        """The results and the greeks of some families, on the adaptive scheme. See `make_chunk`."""

    def sweep(self, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
        """Take the pending steps of lattices that the host has built."""


class Numba:
    name, on_gpu, chunk_rows, run_rows = "numba", False, 1024, 1 << 14
    runner: Runner = SimdRunner()

    def device(self) -> AbstractContextManager[None]:
        return nullcontext()

    def budget(self) -> int:
        return KEPT_WORDS

    def refine(
        self, book: Packed, order: Ints | None, starts: Ints, settings: Table, halt: Ints
    ) -> tuple[Table, Floats]:
        chunk = make_chunk(book, order, starts, settings)
        refine_with_numba(chunk, halt)
        return np.asarray(chunk.results), chunk.greeks

    def sweep(self, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
        sweep_simd(lattices, work, binomial, halt)


class Numpy:
    name, on_gpu, chunk_rows, run_rows = "numpy", False, 2048, 1 << 12
    runner: Runner = ArrayRunner(np)
    xp = np

    def device(self) -> AbstractContextManager[None]:
        return nullcontext()

    def budget(self) -> int:
        return 1 << 22

    def refine(
        self, book: Packed, order: Ints | None, starts: Ints, settings: Table, halt: Ints
    ) -> tuple[Table, Floats]:
        chunk = make_chunk(book, order, starts, settings)
        ArrayRounds(self.xp, chunk, self.budget(), halt).refine()
        return np.asarray(chunk.results), chunk.greeks

    def sweep(self, halt: Ints, lattices: Table, work: Floats, binomial: bool) -> None:
        sweep_arrays(self.xp, lattices, work, binomial, halt)


NUMBA, NUMPY = Numba(), Numpy()


def choose_backend(options: Options, load: Load) -> Backend:
    if options.backend == "numpy":
        return NUMPY
    if options.backend == "numba" or (options.backend == "auto" and not _is_worth_a_gpu(options, load)):
        return NUMBA
    from gpu_tree._backends.cuda import device

    try:
        return device.open_backend(options, _part(options, load))
    except BackendUnavailable as reason:
        if options.backend != "auto":
            raise
        if not isinstance(reason, NoDevice) or options.device is not None:
            warn(f"Using the numba back end. {reason}", BackendWarning)
        return NUMBA
