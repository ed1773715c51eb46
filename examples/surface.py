"""Price a surface of American puts under CEV, and show it. `make demo` runs this."""

import time

import gpu_tree

terms = {"spot": 100, "rate": 0.05, "sigma": 0.25, "model": "cev", "beta": -0.5, "option_type": "put"}
print("The first run compiles for this machine, which takes about half a minute.", flush=True)
gpu_tree.price(strike=100, maturity=1, **terms)

grid = gpu_tree.price_grid(strike=range(80, 125, 5), maturity=[0.25, 0.5, 1, 2, 5], **terms)
print(f"\nAmerican puts, {terms}\n\n{grid['price'].to_pandas().round(3)}")

start = time.perf_counter()
grid = gpu_tree.price_grid(strike=range(50, 150), maturity=[week / 52 for week in range(1, 105)], **terms)
seconds = time.perf_counter() - start
print(f"\n{grid['price'].size:,} of them took {seconds:.2f} s on {grid.attrs['backend']}.")
print(f"The largest estimated error is {float(grid['price_error'].max()):.4f}.")
