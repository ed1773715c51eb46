"""`Market` and `Calibration`: how they are made, and their files."""

# A pickle of 0.2.0 looks for it here.
from gpu_tree._api.market.market import Market as Market
