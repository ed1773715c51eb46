"""From a chain file to volatilities, a fit, a barrier priced on it, and a risk table."""

from pathlib import Path

import pandas as pd

import gpu_tree

quotes = gpu_tree.read_contracts(Path(__file__).with_name("quotes.csv"))
market = {"spot": 100.0, "rate": 0.045, "dividends": [(0.2, 0.8)]}

volatilities = gpu_tree.implied_volatility(quotes, greeks=True, **market)
print(volatilities[["maturity", "strike", "option_type", "implied_volatility", "delta", "status"]].head(8))

fit = gpu_tree.calibrate(quotes, **market)
print(f"{fit.quotes['inside'].mean():.0%} of the quotes are repriced inside their bid and ask.")

book = pd.DataFrame({"option_type": ["put", "call"], "lower_barrier": [85, None], "quantity": [1000, -200]})
book = book.assign(strike=100, maturity=0.5, exercise="european")
priced = gpu_tree.batch_price(book, greeks=True, **market, **fit.parameters)
print(priced)

moves = {"spot_move": [-0.1, -0.05, 0, 0.05, 0.1], "sigma_move": [-0.03, 0, 0.03]}
table = gpu_tree.scenarios(book, **moves, **market, **fit.parameters)["total_profit"].to_pandas()
print(table.round(0))
