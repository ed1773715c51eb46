"""Batch option pricing on recombining trees, under any one-dimensional diffusion."""

from gpu_tree._api.pricing import batch_price, price, price_grid
from gpu_tree._diffusion import Diffusion
from gpu_tree._errors import AccuracyWarning, BackendUnavailable, BackendWarning, InputError, InputWarning
