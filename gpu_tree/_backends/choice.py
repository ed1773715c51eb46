"""Which back end runs."""

from gpu_tree._backends.cpu import NUMBA, NUMPY
from gpu_tree._backends.placement import Backend, Load, Placement
from gpu_tree._core.errors import BackendUnavailable, BackendWarning, NoDevice, warn

# Estimates, in seconds: importing CuPy and checking the kernels, and the launches and copies of any call.
GPU_START, GPU_CALL = 2.0, 0.005
# A GPU takes about this many times as long over one row as one core of a CPU does, with its SIMD lanes: if it gives
# the row a thread, and if it gives it a warp.
THREAD_SLOWNESS, WARP_SLOWNESS = 300.0, 50.0
# The slowest row of a book takes about this many times the mean, over all its rounds.
SLOWEST_ROW = 8.0
# With fewer items than this most of a GPU is idle: if each has a thread, and if each has a warp or more.
FILLING_THREADS, FILLING_WARPS = 8192, 256

# A round lasts as long as its slowest row, however few it has. Once no more than this many are left, and no more than
# this share of the batch, a CPU core is done with them sooner.
STRAGGLERS, STRAGGLING_SHARE = 384, 1 / 12

# The estimated seconds of all the CPU's cores together, in this process, on work that a GPU would have done sooner.
_forgone = 0.0


def are_stragglers(backend: Backend, left: int, rows: int) -> bool:
    return backend.name == "cuda" and left <= min(STRAGGLERS, STRAGGLING_SHARE * rows)


def _a_warm_gpu_wins(placement: Placement, load: Load) -> bool:
    if load.shape == "general":  # A few wide lattices fill it as well as many narrow ones.
        return load.cpu_seconds >= (GPU_CALL if load.items >= FILLING_WARPS else GPU_START)
    filling, slowness = (FILLING_WARPS, WARP_SLOWNESS) if load.part.has_warps else (FILLING_THREADS, THREAD_SLOWNESS)
    if load.items < filling:
        return False
    row_seconds = load.cpu_seconds * placement.workers / load.items
    return load.cpu_seconds >= GPU_CALL + slowness * SLOWEST_ROW * row_seconds


def _is_worth_a_gpu(placement: Placement, load: Load) -> bool:
    """A GPU is started once the cores have worked, this call too, for as long as its start takes."""
    global _forgone
    if not _a_warm_gpu_wins(placement, load):
        return False
    _forgone += load.cpu_seconds * placement.workers
    from gpu_tree._backends.cuda import device

    return _forgone >= GPU_START or device.is_ready(load.part, placement.device)


def choose_backend(placement: Placement, load: Load) -> Backend:
    if placement.backend == "numpy":
        return NUMPY
    if placement.backend == "numba" or (placement.backend == "auto" and not _is_worth_a_gpu(placement, load)):
        return NUMBA
    from gpu_tree._backends.cuda import device

    try:
        return device.open_backend(placement, load.part)
    except BackendUnavailable as reason:
        if placement.backend != "auto":
            raise
        if not isinstance(reason, NoDevice) or placement.device is not None:
            warn(f"Using the numba back end. {reason}", BackendWarning)
        return NUMBA
