"""Refuse a result that would not fit in memory, before any work is spent on it."""

import contextlib
import math
import re
from pathlib import Path

from gpu_tree._core.errors import InputError

# Smaller results are not worth a look at the system.
SMALL_BYTES = 1 << 26


def _kilobytes(path: str, name: str) -> float:
    found = re.search(rf"^{name}:\s*(\d+)", Path(path).read_text(), re.MULTILINE)
    return 1024.0 * int(found[1]) if found else math.nan


def free_bytes() -> float:
    """The least of what the machine, the container and the process's own limits leave. Only Linux tells."""
    rooms = [math.inf]
    with contextlib.suppress(OSError):
        rooms.append(_kilobytes("/proc/meminfo", "MemAvailable") + _kilobytes("/proc/meminfo", "SwapFree"))
    for limit in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with contextlib.suppress(OSError, ValueError):
            rooms.append(int(Path(limit).read_text()) - _kilobytes("/proc/self/status", "VmRSS"))
    with contextlib.suppress(OSError, ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (most := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                rooms.append(most - _kilobytes("/proc/self/status", used))
    return min(rooms)


def check_room(points: int, bytes_wanted: float, fix: str) -> None:
    if bytes_wanted > SMALL_BYTES and bytes_wanted > (free := free_bytes()):
        raise InputError(
            f"Those {points:,} prices need about {bytes_wanted / 2**30:.1f} GB of memory, and "
            f"{max(free, 0) / 2**30:.1f} GB is free. {fix}"
        )
