"""The models, a file each, behind one set of formulas that choose by `Process.model`."""

from collections.abc import Callable
from importlib import import_module

import numpy as np

from gpu_tree._core.portable import Ints, Mask, Real, inlined
from gpu_tree._models.dispatch import Process as Process
from gpu_tree._models.dispatch import dispatcher
from gpu_tree._models.spec import Model

# A model's code is its place here. The first is the default.
FILES = (
    "gbm",
    "black",
    "bachelier",
    "cev",
    "cir",
    "two_regime",
    "capped",
    "escrowed",
    "tabulated",
    "local",
)
_MODULES = [import_module(f"{__name__}.{file}") for file in FILES]
MODELS: tuple[Model, ...] = tuple(module.MODEL for module in _MODULES)
GBM, BLACK, CEV, CIR, TABULATED, LOCAL = map(FILES.index, ("gbm", "black", "cev", "cir", "tabulated", "local"))
BACHELIER, ESCROWED = map(FILES.index, ("bachelier", "escrowed"))
_TRAITS = {trait: np.array([bool(getattr(model, trait)) for model in MODELS]) for trait in vars(MODELS[0])}

AtSpot = Callable[[Process, float], float]
drift: AtSpot = dispatcher(_MODULES, "drift", "float", True)
volatility: AtSpot = dispatcher(_MODULES, "volatility", "float", True)
# The volatility that the nodes and the cuts go by.
spacing_volatility: AtSpot = dispatcher(_MODULES, "spacing_volatility", "float", True, "volatility")
# The integral of dS / spacing_volatility(S): a distance in which the process has unit volatility.
lamperti: AtSpot = dispatcher(_MODULES, "lamperti", "float", True)
inverse_lamperti: AtSpot = dispatcher(_MODULES, "inverse_lamperti", "float", True)
# The lowest level above a spot at which a coefficient is discontinuous.
next_jump: AtSpot = dispatcher(_MODULES, "next_jump", "float", True)
# False if reaching the spot means that the coefficients have given out.
defined: Callable[[Process, float], bool] = dispatcher(_MODULES, "defined", "bool", True)
# The process cannot pass these two. It leaves one again only if the drift there points inwards.
domain: Callable[[Process], tuple[float, float]] = dispatcher(_MODULES, "domain", "tuple[float, float]", False)
# Whether the volatility may bend sharply between nodes.
has_kinks: Callable[[Process], bool] = dispatcher(_MODULES, "has_kinks", "bool", False)
reversion_speed: Callable[[Process], float] = dispatcher(_MODULES, "reversion_speed", "float", False)


def models_with(trait: str, codes: Ints) -> Mask:
    """Which of these models have one of the traits of `Model`."""
    return _TRAITS[trait][codes]


def one_of(*codes: int) -> Mask:
    """By each model's code: whether it is one of these."""
    return np.isin(np.arange(len(MODELS)), codes)


def _as_bits(trait: str) -> int:
    return sum(1 << code for code, model in enumerate(MODELS) if getattr(model, trait))


_GEOMETRIC, _TRADED, _LINEAR_TAILS, _JUMPING = map(_as_bits, ("geometric", "traded", "linear_tails", "has_jumps"))


@inlined
def is_geometric(model: int) -> bool:
    return (_GEOMETRIC >> model) & 1 == 1


@inlined
def yield_follows_rate(model: Real, parameter0: Real) -> Real:
    """A local volatility on a future has a yield that equals the rate, and moves with it. A spare parameter says so."""
    return (model == LOCAL) & (parameter0 == 1.0)


@inlined
def drifts_with_carry(model: int) -> bool:
    return (_TRADED >> model) & 1 == 1


@inlined
def has_linear_tails(model: int) -> bool:
    return (_LINEAR_TAILS >> model) & 1 == 1


@inlined
def has_jumps(model: int) -> bool:
    return (_JUMPING >> model) & 1 == 1
