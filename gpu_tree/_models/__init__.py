"""The models, behind one set of formulas that choose by `Process.model`."""

import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask, inlined, portable
from gpu_tree._models import capped, cev, cir, gbm, local, tabulated, two_regime

MODELS = (gbm.MODEL, gbm.FUTURE, cev.MODEL, cir.MODEL, two_regime.MODEL, capped.MODEL, tabulated.MODEL, local.MODEL)
GBM, BLACK, CEV, CIR, TWO_REGIME, CAPPED, TABULATED, LOCAL = range(len(MODELS))


def models_with(trait: str, codes: Ints) -> Mask:
    """Which of these models have one of the flags of `Model` set."""
    return np.array([getattr(model, trait) for model in MODELS])[codes]


class Process(NamedTuple):
    """A contract's diffusion over a stretch of time in which it does not change."""

    model: int
    sigma: float  # under LOCAL, 1 plus the surface's shift
    carry: float
    own0: float
    own1: float
    own2: float
    own3: float
    table: Floats


@inlined
def is_geometric(model: int) -> bool:
    """Whether the drift and the volatility are both in proportion to the spot."""
    return model <= BLACK


@inlined
def drifts_with_carry(model: int) -> bool:
    """Whether the spot is a traded asset's, with the drift (r - q) S."""
    return model != CIR and model != CAPPED and model != TABULATED


@inlined
def has_kinks(p: Process) -> bool:
    """Whether the volatility may bend sharply between nodes."""
    return p.model == CAPPED or p.model == LOCAL or (p.model == TABULATED and p.table[tabulated.HAS_KINKS] > 0.0)


@portable
def drift(p: Process, x: float) -> float:
    if p.model == CIR:
        return cir.drift(x, p.own0, p.own1)
    if p.model == CAPPED:
        return capped.clip(x, p.own0, p.own1)
    if p.model == TABULATED:
        return tabulated.look_up(p.table, tabulated.SPOT, tabulated.DRIFT, x)
    return p.carry * x


@portable
def volatility(p: Process, x: float) -> float:
    if is_geometric(p.model):
        return p.sigma * x
    if p.model == CEV:
        return cev.volatility(x, p.sigma, p.own0, p.own1)
    if p.model == CIR:
        return cir.volatility(x, p.sigma)
    if p.model == TWO_REGIME:
        return two_regime.volatility(x, p.sigma, p.own0, p.own1)
    if p.model == CAPPED:
        return capped.clip(x, p.own2, p.own3)
    if p.model == TABULATED:
        return tabulated.look_up(p.table, tabulated.SPOT, tabulated.VOLATILITY, x)
    return local.volatility(x, p.table, p.sigma - 1.0)


@portable
def spacing_volatility(p: Process, x: float) -> float:
    """The volatility that the nodes and the cuts go by. A surface's takes in its earlier rows."""
    return local.spacing_volatility(x, p.table) if p.model == LOCAL else volatility(p, x)


@portable
def to_unit(p: Process, x: float) -> float:
    """The integral of dS / spacing_volatility(S): a distance in which the process has unit volatility."""
    if is_geometric(p.model):
        return gbm.to_unit(x, p.sigma)
    if p.model == CEV:
        return cev.to_unit(x, p.sigma, p.own0, p.own1)
    if p.model == CIR:
        return cir.to_unit(x, p.sigma)
    if p.model == TWO_REGIME:
        return two_regime.to_unit(x, p.sigma, p.own0, p.own1)
    if p.model == CAPPED:
        return capped.to_unit(x, p.own2, p.own3)
    if p.model == TABULATED:
        return tabulated.look_up(p.table, tabulated.SPOT, tabulated.UNIT, x)
    return local.to_unit(x, p.table)


@portable
def from_unit(p: Process, y: float) -> float:
    if is_geometric(p.model):
        return gbm.from_unit(y, p.sigma)
    if p.model == CEV:
        return cev.from_unit(y, p.sigma, p.own0, p.own1)
    if p.model == CIR:
        return cir.from_unit(y, p.sigma)
    if p.model == TWO_REGIME:
        return two_regime.from_unit(y, p.sigma, p.own0, p.own1)
    if p.model == CAPPED:
        return capped.from_unit(y, p.own2, p.own3)
    if p.model == TABULATED:
        return tabulated.look_up(p.table, tabulated.UNIT, tabulated.SPOT, y)
    return local.from_unit(y, p.table)


@portable
def next_jump(p: Process, x: float) -> float:
    """The lowest level above `x` at which a coefficient is discontinuous."""
    if p.model == TABULATED:
        return tabulated.next_jump(x, p.table)
    return p.own1 if p.model == TWO_REGIME and x < p.own1 else math.inf


@portable
def domain(p: Process) -> tuple[float, float]:
    """The process cannot pass these. It leaves one again only if the drift there points inwards."""
    if p.model == TABULATED:
        spots = tabulated.column(p.table, tabulated.SPOT)
        return spots[0], spots[int(p.table[tabulated.KNOTS]) - 1]
    return -math.inf if p.model == CAPPED else 0.0, math.inf


@portable
def defined(p: Process, x: float) -> bool:
    """False if reaching `x` means that the coefficients have given out."""
    if p.model != TABULATED:
        return True
    lowest, highest = domain(p)
    return (x > lowest or p.table[tabulated.LOWER_OPEN] == 0.0) and (
        x < highest or p.table[tabulated.UPPER_OPEN] == 0.0
    )
