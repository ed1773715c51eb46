"""Print the table of kernels in docs/gpu.md, from NVRTC's log and the SASS: `python -m benchmarks.kernels`."""

import re
import shutil
import subprocess
import sysconfig
import tempfile
from pathlib import Path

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
        name: [a or b for a, b in re.findall(r"^(\.L_\w+):|/\*[0-9a-f]{4}\*/\s+(.*?) ;", body, re.MULTILINE)]
        for name, body in zip(parts[::2], parts[1::2], strict=True)
    }


def inner_loop(lines):
    """The instructions that the innermost loop with a node update runs when no node is at the exercise boundary."""
    place = {line: k for k, line in enumerate(lines) if line.startswith(".L")}
    jumps = {k: place[m[1]] for k, line in enumerate(lines) if (m := re.search(r"BRA.*\((\.L_\w+)\)", line))}
    loops = [(start, k) for k, start in jumps.items() if start < k and any("CALL" in line for line in lines[start:k])]
    start, end = min(
        (loop for loop in loops if any("FMA" in x for x in lines[slice(*loop)])), key=lambda loop: loop[1] - loop[0]
    )
    k, count = start, 0
    while k <= end:
        count += not lines[k].startswith(".L")
        skips_a_call = k < jumps.get(k, 0) <= end and any("CALL" in line for line in lines[k : jumps[k]])
        k = jumps[k] if skips_a_call else k + 1
    return count


def main():
    print("| kernel | registers | shared bytes | instructions a node update |\n| --- | --- | --- | --- |")
    for code, names in nvrtc.modules().values():
        cubin, kernels = nvrtc.compile_module(code, names, ARCHITECTURE)
        listings = disassemble(cubin) if names else {}
        for name in names or kernels:
            uses, count = kernels[name], re.search(r", (\d+),", name)
            each = f"{inner_loop(listings[uses['symbol']]) / int(count[1] if count else 1):.1f}" if names else ""
            print(f"| `{name}` | {uses['registers']} | {uses['shared']} | {each} |")


if __name__ == "__main__":
    main()
