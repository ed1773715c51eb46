"""Contracts and assertions that many tests share."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from gpu_tree import LocalVolatility

ROOT = Path(__file__).parents[1]
PUT = {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.05, "sigma": 0.2, "option_type": "put"}
# QuantLib's QdFp engine at high precision.
PUT_PRICE = 6.0903706
CASES = pd.read_csv(ROOT / "tests" / "data" / "cases.csv")


def frame(**columns):
    """The standard put, with some columns changed. A list makes several rows, and None drops a column."""
    columns = {name: value for name, value in (PUT | columns).items() if value is not None}
    rows = max([len(value) for value in columns.values() if isinstance(value, list | np.ndarray)], default=1)
    return pd.DataFrame(columns, index=range(rows))


def assert_meets_tol(out, expected, tol=1e-5, reference_error=0.0):
    """The promise: 99% of rows within the tolerance, and all within three times it."""
    assert (out["status"] == "ok").all(), out[out["status"] != "ok"].to_string()
    misses = (np.abs(out["price"] - np.asarray(expected)) - reference_error) / (
        tol * np.maximum(out["spot"], out["price"]) + 1e-300
    )
    worst = out.assign(expected=np.asarray(expected), misses=misses).nlargest(5, "misses").to_string()
    assert (misses <= 3).all() and (misses <= 1).mean() >= 0.99, worst


def surface_named(name):
    return LocalVolatility(**json.loads((ROOT / "tests" / "data" / "surfaces" / f"{name}.json").read_text()))
