"""Which back end runs."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass

from gpu_tree._engine.host import NumbaRounds, NumpyRounds
from gpu_tree._engine.options import Options
from gpu_tree._engine.plan import Chunk
from gpu_tree._engine.rounds import Rounds
from gpu_tree._errors import BackendUnavailable, BackendWarning, NoDevice, warn
from gpu_tree._portable import Ints, Table

HOST_CHUNK_ROWS = 2048
# An estimate of the fewest lattices, or steps in all, for which a GPU repays its launches and copies.
GPU_LATTICES = 2000
GPU_STEPS = 200_000


@dataclass(frozen=True)
class Backend:
    name: str
    rounds: Callable[[Chunk, Table, Ints], AbstractContextManager[Rounds]]
    chunk_rows: int = HOST_CHUNK_ROWS
    on_gpu: bool = False


NUMBA = Backend("numba", lambda *state: nullcontext(NumbaRounds(*state)))
NUMPY = Backend("numpy", lambda *state: nullcontext(NumpyRounds(*state)))


def choose_backend(options: Options, lattices: int) -> Backend:
    if options.backend == "numpy":
        return NUMPY
    large = lattices >= GPU_LATTICES or lattices * (options.steps or 0) >= GPU_STEPS
    if options.backend == "numba" or (options.backend == "auto" and not large):
        return NUMBA
    from gpu_tree._cuda.device import open_device

    try:
        device = open_device(options.device)
        if options.backend == "cupy":
            device.verify_arrays()
            return Backend("cupy", device.array_rounds, on_gpu=True, chunk_rows=1 << 15)
        device.verify(options.dtype)
        return Backend("cuda", device.kernel_rounds, on_gpu=True, chunk_rows=device.chunk_rows())
    except BackendUnavailable as reason:
        if options.backend != "auto":
            raise
        if not isinstance(reason, NoDevice) or options.device is not None:
            warn(f"Using the numba back end. {reason}", BackendWarning)
        return NUMBA
