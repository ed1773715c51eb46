"""Random Europeans, for the formulas."""

import numpy as np
import pandas as pd

from tests import mixed

TYPES = ["call", "put", "digital_call", "digital_put", "asset_call", "asset_put"]
MINUTE = 1 / 365 / 24 / 60
EUROPEAN = {"exercise": "european"}


def wide(count, seed, types=TYPES):
    """From a minute to 30 years, 0.1% to 500%, and 8 deviations either way."""
    random = np.random.default_rng(seed)
    maturity, sigma = (np.exp(random.uniform(*np.log(ends), count)) for ends in ((MINUTE, 30), (0.001, 5)))
    rate, income = random.uniform(-0.02, 0.1, (2, count))
    spot, score = 10 ** random.uniform(-2, 4, count), random.uniform(-8, 8, count)
    strike = spot * np.exp((rate - income) * maturity + np.clip(score * sigma * maturity**0.5, -150, 150))
    columns = {"option_type": random.choice(types, count), "spot": spot, "strike": strike, "maturity": maturity}
    return pd.DataFrame(columns | {"rate": rate, "dividend_yield": income, "sigma": sigma})


def ordinary(count, seed):
    random = np.random.default_rng(seed)
    ranges = {"strike": (70, 130), "maturity": (0.05, 3), "rate": (0, 0.08), "dividend_yield": (0, 0.05)}
    columns = {name: random.uniform(*ends, count) for name, ends in (ranges | {"sigma": (0.08, 0.7)}).items()}
    return pd.DataFrame({"option_type": random.choice(TYPES, count), "spot": 100.0} | columns)


def with_barriers(rows, seed):
    random = np.random.default_rng(seed)
    reach = rows["sigma"] * rows["maturity"] ** 0.5 + (rows["rate"] - rows["dividend_yield"]).abs() * rows["maturity"]
    barrier = rows["spot"] * np.exp(random.uniform(-2, 2, len(rows)) * reach)
    rebate = random.choice([0, 0.03], len(rows)) * np.where(rows["option_type"].str[0] == "d", 10, rows["spot"])
    return rows.assign(barrier=barrier, knock=random.choice(["in", "out"], len(rows)), rebate=rebate)


def as_contracts(rows):
    if "barrier" not in rows:
        return rows.assign(**EUROPEAN)
    down = rows["barrier"] < rows["spot"]
    levels = {"lower_barrier": rows["barrier"].where(down), "upper_barrier": rows["barrier"].mask(down)}
    return rows.drop(columns="barrier").assign(**levels, **EUROPEAN)


def on_curves(count, seed):
    random = np.random.default_rng(seed)
    kind = {"exercise": "european", "watched": "none", "curve": "curves", "game": "no"}
    kinds = [
        kind | {"dynamics": model, "payments": payments, "pays": pays}
        for model, payments in (("gbm", "none"), ("gbm", "proportional"), ("black", "none"))
        for pays in mixed.FEATURES["pays"]
    ]
    return pd.DataFrame([mixed.draw(random, kinds[k % len(kinds)]) for k in range(count)])
