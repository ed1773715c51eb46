"""Print the kernels' figures in docs/kernels.md, from NVRTC's log and the SASS: `python -m benchmarks.kernels`."""

import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

from gpu_tree._pricers.lattice.run import cuda_source as source
from gpu_tree._pricers.routing.on_gpu import MODULES
from tests import nvrtc

ARCHITECTURE = 80


def disassemble(cubin):
    """Each function's instructions and labels."""
    tool = next(Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/nvdisasm"), None) or shutil.which("nvdisasm")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        file.write(cubin)
        file.flush()
        text = subprocess.check_output([tool, "-c", file.name], text=True)
    parts = re.split(r"\n\.text\.(\S+):", text)[1:]
    return {
        name: [a or b for a, b in re.findall(r"^(\.L_\w+):|/\*[0-9a-f]{4,}\*/\s+(.*?) ;", body, re.MULTILINE)]
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }


def step_loops(lines):
    """Each loop that takes steps in a warp's registers: its nodes a thread, and its instructions in a step with no node
    at the exercise boundary and with one."""
    place = {line: k for k, line in enumerate(lines) if line.startswith(".L")}
    jumps = {k: place[m[1]] for k, line in enumerate(lines) if (m := re.search(r"BRA.*\((\.L_\w+)\)", line))}
    loops = {start: k for k, start in jumps.items() if start < k}
    for start, end in loops.items():
        body = "\n".join(lines[start:end])
        if "SHFL.UP" in body and not any(
            start < other and loops[other] < end and "SHFL.UP" in "".join(lines[other : loops[other]])
            for other in loops
        ):
            # The boundary's paths are those that take a root. A penalty's and a link's come after the last of them.
            roots = [k for k in range(start, end) if "MUFU.RSQ" in lines[k]]
            skips = [max(k for k in jumps if start <= k < root < jumps[k]) for root in roots]
            leaves = min((k for k in jumps if jumps[skips[-1]] <= k <= end), default=end)
            sizes = [sum(not line.startswith(".L") for line in lines[k + 1 : jumps[k]]) for k in skips]
            plain = sum(not line.startswith(".L") for line in lines[start : leaves + 1]) - sum(sizes)
            if len(roots) <= source.NODES_A_THREAD:  # More are in a loop around several of these.
                yield len(roots), plain, plain + max(sizes)


def main():
    for module in MODULES:
        cubin, kernels = nvrtc.compile_module(module, ARCHITECTURE)
        print(module, kernels)
        if module in source.C_TYPES:
            # Of each width's two loops, the shorter is a plain American's.
            loops = sorted(step_loops(disassemble(cubin)["walk"]), reverse=True)
            for nodes, plain, boundary in sorted({loop[0]: loop for loop in loops}.values()):
                print(f"  {nodes} nodes a thread: {plain} instructions a step, and {boundary} with the boundary")


if __name__ == "__main__":
    main()
