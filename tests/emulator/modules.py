"""RawModule, built by g++."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
import threading
from pathlib import Path

import numpy as np

from tests.emulator.arrays import DeviceArray

HEADER = Path(__file__).with_name("cuda.h")
BUILD = Path(__file__).parents[2] / "build" / "emulator"
# NVRTC fuses a product and a sum into one rounding wherever it can, and so does g++ with these.
FUSING = ["-fexpensive-optimizations", "-ffp-contract=fast", *["-mfma"] * (platform.machine() == "x86_64")]
# The modules whose threads wait for one another have one of these in their text.
COOPERATING = ("sweep_wide", "NODES_AT_ONCE = WARP", "order_rows")
_one_launch = threading.Lock()


class CompileException(Exception):
    pass


class LaunchFailure(Exception):
    pass


def build(code, flags):
    text = HEADER.read_text() + code.replace("extern __shared__ double shared_memory[];", "")
    library = BUILD / f"{hashlib.sha1((text + str([*FUSING, *flags])).encode()).hexdigest()}.so"
    if not library.exists():
        BUILD.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = [
            "g++",
            "-std=c++17",
            "-O1",
            *FUSING,
            "-shared",
            "-fPIC",
            "-fno-gnu-unique",
            *flags,
            "-xc++",
            "-",
            "-o",
            partial,
        ]
        done = subprocess.run(command, input=text, text=True, capture_output=True)
        if done.returncode:
            raise CompileException(done.stderr[:3000])
        partial.replace(library)
    return ctypes.CDLL(str(library))


class Module:
    def __init__(self, gpu, code, name_expressions):
        self.gpu, self.code, self.library = gpu, gpu.edit(code), None
        self.names = list(name_expressions or re.findall(r'extern "C" __global__ void \S+\(.*?\)\s(\w+)\(', code))

    def get_function(self, name):
        if name not in self.names:
            raise ValueError(f"The kernel {name} is not in name_expressions")
        if self.library is None:
            cooperates = str(any(mark in self.code for mark in COOPERATING)).lower()
            entries = "".join(
                f'extern "C" const char *signature{k}() {{ return emulator::signature({kernel}); }}\n'
                f'extern "C" const char *launch{k}(unsigned blocks, unsigned threads, void **values) {{ return '
                f"emulator::launch([](void **v) {{ emulator::call({kernel}, v); }}, "
                f"blocks, threads, values, {cooperates}); }}\n"
                for k, kernel in enumerate(self.names)
            )
            self.library = build(self.code + entries, self.gpu.flags)
        return Kernel(self, name)


class Kernel:
    def __init__(self, module, name):
        self.gpu, self.name = module.gpu, name
        signature, self.launch = (
            module.library[f"{entry}{module.names.index(name)}"] for entry in ("signature", "launch")
        )
        signature.restype = self.launch.restype = ctypes.c_char_p
        self.parameters = signature().decode().split()
        bound = re.search(rf"__launch_bounds__\((\w+)[^)]*\)\s+{name.partition('<')[0]}\(", module.code)[1]
        self.most_threads = int(bound if bound.isdigit() else re.search(rf"\b{bound} = (\d+)", module.code)[1])

    def __call__(self, grid, block, args, *, shared_mem=0):
        ((blocks,), (threads,)) = grid, block
        if not 0 <= shared_mem <= 48 * 1024:
            raise LaunchFailure(f"{self.name} cannot have {shared_mem} bytes of shared memory without asking")
        if not (0 < blocks < 2**31 and 0 < threads <= min(self.most_threads, 1024) and threads % 32 == 0):
            raise LaunchFailure(f"{self.name} cannot be launched as {grid} x {block}")
        if type(args) is not tuple or len(args) != len(self.parameters):
            raise TypeError(f"{self.name} takes a tuple of {len(self.parameters)} arguments")
        cells = [self.cell(value, kind) for value, kind in zip(args, self.parameters, strict=True)]
        self.gpu.before_launch(self.name, args)
        self.gpu.launches[self.name, threads] += 1
        with _one_launch:
            fault = self.launch(blocks, threads, (ctypes.c_void_p * len(cells))(*(cell.ctypes.data for cell in cells)))
        if fault:
            raise LaunchFailure(f"{self.name}: {fault.decode()}")

    def cell(self, value, kind):
        wanted = DeviceArray if kind.startswith("*") else np.generic
        if not isinstance(value, wanted) or value.dtype != np.dtype(kind.lstrip("*")):
            raise TypeError(f"{self.name} wants {kind}, not {type(value).__name__} {getattr(value, 'dtype', '')}")
        if wanted is np.generic:
            return np.array([value])
        if not value.values.flags.c_contiguous:
            raise TypeError(f"{self.name} would ignore this array's strides")
        return np.array([value.values.ctypes.data], np.uintp)
