"""Fit GBM or CEV, straight through the tree."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from gpu_tree._analytics.fit.carry import SETTLED, Carry
from gpu_tree._analytics.fit.chain import Chain, softened
from gpu_tree._core.portable import Floats, Mask

# Two numbers need no more quotes than this, spread evenly through the chain.
MOST_QUOTES = 500
BETAS = (-8.0, 1.0)
# Far above the tree's own ripples.
DIFFERENCE = 0.01
MOST_PASSES = 12


def fit_parametric(name: str, chain: Chain, carry: Carry, used: Mask, tick: Callable[[], object]) -> dict[str, Any]:
    rows = np.flatnonzero(used)
    rows = rows[np.lexsort((chain.strike[rows], chain.maturity[rows]))][:: len(rows) // MOST_QUOTES + 1]
    scales = chain.scales()[rows]

    def model(x: Floats) -> dict[str, Any]:
        own = {"beta": float(x[1]), "reference_spot": chain.spot} if name == "cev" else {}
        return {"model": name, "sigma": float(np.exp(x[0])), **own}

    def misses(x: Floats) -> Floats:
        tick()
        return np.nan_to_num((chain.price(rows, model(x) | carry.parameters()) - chain.mid[rows]) / scales)

    def jacobian(x: Floats) -> Floats:
        here, steps = misses(x), DIFFERENCE * np.diag([1.0, 3.0])[: len(x), : len(x)]
        return softened(here, chain.unbid[rows])[1][:, None] * np.column_stack(
            [(misses(x + step) - here) / step.sum() for step in steps]
        )

    near = rows[
        np.argsort(np.abs(np.log(chain.asset / chain.cash)[rows]) / np.sqrt(chain.maturity[rows]))[: len(rows) // 4 + 3]
    ]
    count = 2 if name == "cev" else 1
    x = np.array(
        [np.log(np.nan_to_num(np.nanmedian(chain.black_volatility(chain.mid)[near]), nan=0.3).clip(2e-3, 8)), -0.3]
    )[:count]
    bounds = np.array([(np.log(1e-3), np.log(9.0)), BETAS])[:count].T
    settled = not len(carry.times)
    for _ in range(MOST_PASSES):
        x = least_squares(
            lambda x: softened(misses(x), chain.unbid[rows])[0],
            x,
            jacobian,
            tuple(bounds),
            ftol=1e-4,
            xtol=1e-5,
            max_nfev=15,
        ).x
        if settled:
            break
        settled = carry.improve(model(x)) < SETTLED
    return model(x)
