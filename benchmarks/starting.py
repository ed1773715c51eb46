"""How long a new process takes, with no compiled code and with it."""

import compileall
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from gpu_tree._cli.books import unrelated
from tests.support import PUT, ROOT

JOBS = {
    "one plain American": ["-c", f"import gpu_tree; gpu_tree.price(**{PUT})"],
    "one with a dividend": ["-c", f"import gpu_tree; gpu_tree.price(**{PUT}, dividends='0.5:1')"],
    "gpu-tree price on 100 rows": ["-m", "gpu_tree", "price", "small.csv", "-o", "out.csv"],
}


def seconds(arguments, folder):
    caches = {"NUMBA_CACHE_DIR": str(folder / "cache"), "XDG_CACHE_HOME": str(folder / "user")}
    start = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, env=os.environ | caches, check=True, capture_output=True)
    return time.perf_counter() - start


def waits():
    for name, arguments in JOBS.items():
        with tempfile.TemporaryDirectory() as temporary:
            # A copy, since any compiled code beside the package would be read.
            folder = Path(temporary)
            shutil.copytree(ROOT / "gpu_tree", folder / "gpu_tree", ignore=shutil.ignore_patterns("__pycache__"))
            compileall.compile_dir(folder / "gpu_tree", quiet=1)  # as an installer does
            unrelated(100, seed=1).to_csv(folder / "small.csv", index=False)
            cold, *warm = (seconds(arguments, folder) for _ in range(4))
        yield f"{name}, first run: seconds", cold
        yield f"{name}, warm: seconds", np.median(warm)
