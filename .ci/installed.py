"""Price with an installed gpu_tree, on any system, with none of its extras. Run it as `python -I .ci/installed.py`."""

import math
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from statistics import NormalDist

import pandas as pd

import gpu_tree

# QuantLib's QdFp engine at high precision, and Black and Scholes.
AMERICAN = 6.0903706
EUROPEAN = 100 * math.exp(-0.05) * NormalDist().cdf(-0.15) - 100 * NormalDist().cdf(-0.35)

assert Path(gpu_tree.__file__).is_relative_to(sys.prefix), f"{gpu_tree.__file__} is not the installed package"
# These take the lanes, the formula and the general lattice.
book = pd.DataFrame({"exercise": ["american", "european", "american"], "upper_barrier": [None, None, 1000]})
book = book.assign(spot=100, strike=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
expected = [AMERICAN, EUROPEAN, AMERICAN]
assert (gpu_tree.batch_price(book)["price"] - expected).abs().max() < 1e-3

command = Path(sysconfig.get_path("scripts")) / "gpu-tree"
with tempfile.TemporaryDirectory() as folder:
    book.to_csv(Path(folder) / "book.csv", index=False)
    subprocess.run([command, "price", "book.csv", "-o", "prices.csv"], cwd=folder, check=True)
    assert (pd.read_csv(Path(folder) / "prices.csv")["price"] - expected).abs().max() < 1e-3
    assert b"__global__" in subprocess.check_output([command, "info", "--cuda-source"], cwd=folder)
print(f"gpu_tree {gpu_tree.__version__} prices correctly on {sysconfig.get_platform()}.")
