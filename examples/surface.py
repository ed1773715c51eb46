"""Price the surfaces of American calls and puts for a whole market, and show one. `make demo` runs this."""

import time
from pathlib import Path

import numpy as np

import gpu_tree

market = gpu_tree.Market(gpu_tree.read_contracts(Path(__file__).with_name("market.csv")), rate=0.05)
print("The first run compiles for this machine, which takes about half a minute.", flush=True)

grid = gpu_tree.price_grid(
    market=market, moneyness=[0.8, 0.9, 1.0, 1.1, 1.2], maturity=["1M", "3M", "1Y"], option_type=["call", "put"]
)
print(f"\nAmerican puts\n\n{grid['price'].sel(option_type='put').to_series().unstack().round(2)}")

start = time.perf_counter()
grid = gpu_tree.price_grid(
    market=market, moneyness=np.linspace(0.7, 1.3, 61), maturity=np.arange(1, 53) / 52, option_type=["call", "put"]
)
seconds = time.perf_counter() - start
print(f"\n{grid['price'].size:,} calls and puts took {seconds:.2f} s on {grid.attrs['backend']}.")
print(f"The largest estimated error is {float(grid['price_error'].max()):.4f}.")
