"""A pickle names the module that its class was in. These are those of earlier releases, whose pickles still load."""

import sys
import types

from gpu_tree._analytics.solve import rule, solution, tree
from gpu_tree._api.market import market
from gpu_tree._core import errors
from gpu_tree._market import curve, diffusion, surface
from gpu_tree._pricers import records

OLD_MODULES = {
    "gpu_tree._api.calibration": market,
    "gpu_tree._curve": curve,
    "gpu_tree._diffusion": diffusion,
    "gpu_tree._errors": errors,
    "gpu_tree._fit": types.ModuleType("gpu_tree._fit"),
    "gpu_tree._fit.calibration": market,
    "gpu_tree._records": records,
    "gpu_tree._solve": types.ModuleType("gpu_tree._solve"),
    "gpu_tree._solve.rule": rule,
    "gpu_tree._solve.solution": solution,
    "gpu_tree._solve.tree": tree,
    "gpu_tree._surface": surface,
}


def keep_old_names() -> None:
    sys.modules.update(OLD_MODULES)
