"""The command line: memory and time on large files."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from tests.support import ROOT

# A child's peak memory starts from its parent's, so a small process stands between.
MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def run(source, target):
    """Seconds, and peak megabytes."""
    command = [
        sys.executable,
        "-c",
        MEASURE,
        sys.executable,
        "-m",
        "gpu_tree",
        "price",
        source,
        "-o",
        target,
        "--backend=numba",
    ]
    start = time.perf_counter()
    done = subprocess.run(command, cwd=ROOT, check=True, capture_output=True)
    return time.perf_counter() - start, int(done.stdout) / (2**20 if sys.platform == "darwin" else 2**10)


def chains(first, count):
    """500 contracts for each of `count` underlyings, each with its own spot and volatility."""
    random = np.random.default_rng(first)
    spot, sigma = np.repeat(random.uniform(20, 500, count), 500), np.repeat(random.uniform(0.1, 0.6, count), 500)
    place = np.arange(500 * count)
    columns = {"id": place + 500 * first, "spot": spot, "strike": spot * (0.75 + place % 25 / 50), "sigma": sigma}
    columns |= {
        "maturity": (1 + place // 25 % 10) / 12,
        "rate": 0.04,
        "option_type": np.where(place // 250 % 2, "call", "put"),
    }
    return pd.DataFrame(columns).round(4)


def large_files():
    with tempfile.TemporaryDirectory() as name:
        book, written = Path(name) / "book.csv", 0
        for rows in (500_000, 1_500_000, 5_000_000):
            while written < rows:
                chains(written // 500, 1000).to_csv(book, mode="a", header=written == 0, index=False)
                written += 500_000
            seconds, megabytes = run(book, book.with_name("out.csv"))
            yield f"command, {rows:,} rows: microseconds a row", 1e6 * seconds / rows
            yield f"command, {rows:,} rows: peak megabytes", megabytes
