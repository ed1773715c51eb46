"""Which back end runs."""

from gpu_tree._backends.cpu import NUMBA, NUMPY
from gpu_tree._backends.placement import Backend, Load, Placement
from gpu_tree._core.errors import BackendUnavailable, BackendWarning, NoDevice, warn

# Estimates, in seconds: importing CuPy and checking the kernels, compiling them if CuPy has not cached them, and
# the launches and copies of any call.
GPU_START, GPU_COMPILE, GPU_CALL = 2.0, {"rows": 5.0, "general": 16.0}, 0.005
# One GPU thread takes about this many times as long over a row as one core of a CPU, with its SIMD lanes.
THREAD_SLOWNESS = 300.0
# Fewer items than this leave most of a GPU idle.
FILLING = {"rows": 8192, "general": 256}
# A round lasts as long as its slowest row, however few it has. Once no more than this many are left, and no more than
# this share of the batch, a CPU core is done with them sooner.
STRAGGLERS, STRAGGLING_SHARE = 384, 1 / 12

# The CPU's estimated seconds in this process on work that a GPU could have had.
_forgone = dict.fromkeys(FILLING, 0.0)


def are_stragglers(backend: Backend, left: int, rows: int) -> bool:
    return backend.name == "cuda" and left <= min(STRAGGLERS, STRAGGLING_SHARE * rows)


def _is_worth_a_gpu(placement: Placement, load: Load) -> bool:
    """A GPU is started once the work that it could have had, this call's too, would have paid for that."""
    # A few wide lattices fill it as well as many narrow ones.
    fills = load.items >= FILLING[load.shape] or (load.shape == "general" and load.cpu_seconds >= GPU_START)
    if load.cpu_seconds < GPU_CALL + load.serial_seconds or not fills:
        return False
    _forgone[load.shape] += load.cpu_seconds
    from gpu_tree._backends.cuda import device

    if device.is_ready(load.part, placement.device):
        return True
    if _forgone[load.shape] >= GPU_START + GPU_COMPILE[load.shape]:
        return True
    return _forgone[load.shape] >= GPU_START and device.has_compiled(load.part, placement.device)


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
