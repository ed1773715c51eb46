"""Compile the kernels for real GPUs, which needs none, and read what they use."""

import re

from gpu_tree._backends.cuda.kernels import OPTIONS
from gpu_tree._pricers.routing.on_gpu import MODULES

ARCHITECTURES = (75, 80, 89, 90, 120)
FUNCTION = (
    r"Function properties for (\S+)\s.*?(\d+) bytes stack frame, (\d+) bytes spill stores, (\d+) bytes spill loads"
)


def compile_module(module, architecture):
    """The cubin, and for each kernel its registers, shared bytes and spilled bytes.

    A function that takes steps, and is compiled apart, is listed too with its stack and spilled bytes.
    """
    from cupy.cuda import nvrtc

    program = nvrtc.createProgram(MODULES[module].source(), "module.cu", [], [])
    # CuPy adds -ftz=true. The cache is off because a hit has no log.
    options = [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v", "--no-cache"]
    try:
        nvrtc.compileProgram(program, options)
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    kernels = {}
    for report in nvrtc.getProgramLog(program).split("Compiling entry function '")[1:]:
        symbol, shared = report.partition("'")[0], re.search(r"(\d+) bytes smem", report)
        kernels[symbol] = {
            "registers": int(re.search(r"Used (\d+) registers", report)[1]),
            "shared": int(shared[1]) if shared else 0,
            "spilled": sum(map(int, re.findall(r"(\d+) bytes spill", report))),
        }
    for symbol, stack, stores, loads in re.findall(FUNCTION, nvrtc.getProgramLog(program)):
        if name := re.search(r"\d(take_steps|narrow_steps)", symbol):
            kernels[name[1]] = {"stack": int(stack), "stores": int(stores), "loads": int(loads)}
    cubin = nvrtc.getCUBIN(program) + b"\0"  # CuPy drops the last byte.
    nvrtc.destroyProgram(program)
    return cubin, kernels
