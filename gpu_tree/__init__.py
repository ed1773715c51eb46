"""Batch option pricing on recombining trees, under any one-dimensional diffusion."""

from gpu_tree import plot
from gpu_tree._analytics.solve.solution import Solution
from gpu_tree._api.arrays import price_arrays
from gpu_tree._api.contracts import Contract
from gpu_tree._api.explain import explain
from gpu_tree._api.grid import price_grid
from gpu_tree._api.implied import implied_volatility
from gpu_tree._api.live import LiveBook
from gpu_tree._api.market.market import Calibration, Market, calibrate
from gpu_tree._api.positions import read_positions
from gpu_tree._api.pricing import batch_price, price
from gpu_tree._api.read import read_contracts
from gpu_tree._api.risk import risk
from gpu_tree._api.scenarios import scenarios
from gpu_tree._api.sensitivities import sensitivities
from gpu_tree._api.solving import Convergence, convergence, solve
from gpu_tree._api.strikes import strike_from_delta
from gpu_tree._api.volatility_surface import VolatilitySurface
from gpu_tree._core.errors import AccuracyWarning, BackendUnavailable, BackendWarning, InputError, InputWarning
from gpu_tree._market.curve import Curve
from gpu_tree._market.diffusion import Diffusion
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._products.clause import Clause

__version__ = "0.4.0"
__all__ = [
    "AccuracyWarning",
    "BackendUnavailable",
    "BackendWarning",
    "Calibration",
    "Clause",
    "Contract",
    "Convergence",
    "Curve",
    "Diffusion",
    "InputError",
    "InputWarning",
    "LiveBook",
    "LocalVolatility",
    "Market",
    "Solution",
    "VolatilitySurface",
    "batch_price",
    "calibrate",
    "convergence",
    "explain",
    "implied_volatility",
    "plot",
    "price",
    "price_arrays",
    "price_grid",
    "read_contracts",
    "read_positions",
    "risk",
    "scenarios",
    "sensitivities",
    "solve",
    "strike_from_delta",
]
