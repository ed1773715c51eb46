"""GBM or CEV with escrowed dividends: only the spot less the `escrow`, what they are worth today, is at risk.

The spot has the same drift as ever, and drops at each dividend. So barriers and the strike stay where they are, and
the nodes are spaced as if there were no escrow. The pricers work it out: see `_pricers.escrow`.
"""

import math

from gpu_tree._core.portable import inlined
from gpu_tree._models import cev, gbm
from gpu_tree._models.spec import Model, Parameter

MODEL = Model("escrowed", (*cev.MODEL.columns, Parameter("escrow")), named=False)


@inlined
def volatility(x: float, sigma: float, beta: float, reference_spot: float, escrow: float) -> float:
    if x <= escrow:
        return 0.0
    return sigma * (x - escrow) * (1.0 if beta == 0.0 else math.pow((x - escrow) / reference_spot, beta))


@inlined
def spacing_volatility(x: float, sigma: float, beta: float, reference_spot: float) -> float:
    return gbm.volatility(x, sigma) if beta == 0.0 else cev.volatility(x, sigma, beta, reference_spot)


@inlined
def lamperti(x: float, sigma: float, beta: float, reference_spot: float) -> float:
    return gbm.lamperti(x, sigma) if beta == 0.0 else cev.lamperti(x, sigma, beta, reference_spot)


@inlined
def inverse_lamperti(y: float, sigma: float, beta: float, reference_spot: float) -> float:
    return gbm.inverse_lamperti(y, sigma) if beta == 0.0 else cev.inverse_lamperti(y, sigma, beta, reference_spot)
