"""The paper's tables and slopes beside ours.

tables.csv holds each printed price with its contract, and `converged`, from finite differences or a closed form.
"""

from pathlib import Path
from typing import Any

import pandas as pd

from gpu_tree._api.pricing import batch_price
from gpu_tree._api.solving import Convergence, convergence

_SMALL_PUT = {"option_type": "put", "spot": 4, "strike": 4, "maturity": 0.5, "rate": 0.1}
_CALL = {"option_type": "call", "maturity": 0.5, "rate": 0.1}
EXAMPLES: dict[str, dict[str, Any]] = {
    "capped": {**_SMALL_PUT, "model": "capped", "drift_floor": 2, "drift_cap": 10, "vol_floor": 2, "vol_cap": 10},
    "absorbed_gbm": {**_SMALL_PUT, "dividend_yield": -0.9, "sigma": 1, "absorb_lower": 2, "absorb_upper": 10},
    "cev": {
        **{"option_type": "put", "spot": 100, "strike": 90, "maturity": 0.5, "rate": 0.05},
        **{"model": "cev", "sigma": 0.2, "beta": -1 / 3, "absorb_lower": 0.01, "absorb_upper": 200},
    },
    "double_barrier": {
        **{**_CALL, "spot": 100, "strike": 100, "lower_barrier": 90, "upper_barrier": 120},
        **{"model": "cev", "sigma": 0.25, "beta": -0.5},
    },
    "two_regime": {
        **{**_CALL, "spot": 8, "strike": 8, "lower_barrier": 2, "upper_barrier": 10},
        **{"model": "two_regime", "sigma": 0.7, "sigma_above": 0.3, "switch_level": 8},
    },
}
# The example, the scheme, the paper's step counts, the count that it measures errors from, and its slope.
STUDIES = (
    ("capped", "binomial", (40, 400, 4000), 30_000, -0.69981),
    ("capped", "trinomial", (40, 400, 4000), 30_000, -0.97422),
    ("absorbed_gbm", "binomial", (40, 400, 4000), 30_000, -0.74513),
    ("absorbed_gbm", "trinomial", (40, 400, 4000), 30_000, -0.98927),
    ("double_barrier", "trinomial", (400, 1000, 3000, 8000, 20_000), 40_000, -0.47178),
    ("two_regime", "trinomial", (70, 700, 7000), 40_000, -0.39499),
)


def printed_prices() -> pd.DataFrame:
    return pd.read_csv(Path(__file__).with_name("tables.csv"))


def price_table() -> pd.DataFrame:
    """Each printed price beside ours in the same scheme, ours by default, and the converged price."""
    rows = printed_prices()
    rows["adaptive"] = batch_price(rows)["price"]
    for scheme, steps in rows[["scheme", "steps"]].drop_duplicates().itertuples(index=False):
        same = (rows["scheme"] == scheme) & (rows["steps"] == steps)
        rows.loc[same, "ours"] = batch_price(rows[same], scheme=scheme, steps=steps)["price"]
    contract = ["table", "exercise", "spot", "strike", "beta", "scheme", "steps"]
    return rows[[*contract, "printed", "ours", "adaptive", "converged"]]


def studies() -> dict[tuple[str, str], Convergence]:
    return {
        (name, scheme): convergence(steps=steps, scheme=scheme, reference_steps=finest, **EXAMPLES[name])
        for name, scheme, steps, finest, _ in STUDIES
    }


def slope_table(found: dict[tuple[str, str], Convergence]) -> pd.DataFrame:
    rows = [(name, scheme, printed, found[name, scheme].slope) for name, scheme, _, _, printed in STUDIES]
    return pd.DataFrame(rows, columns=["example", "scheme", "printed", "ours"])
