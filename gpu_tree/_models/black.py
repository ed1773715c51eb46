"""Black's model of a future: dS = sigma S dW. It is GBM with no carry."""

from gpu_tree._models.gbm import inverse_lamperti, lamperti, volatility
from gpu_tree._models.spec import Model

__all__ = ["MODEL", "inverse_lamperti", "lamperti", "volatility"]

MODEL = Model("black", has_yield=False, future=True, geometric=True, linear_tails=True)
