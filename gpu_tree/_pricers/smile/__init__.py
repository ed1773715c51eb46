"""Rows whose price depends on the smile: a local volatility for an implied surface, and greeks that hold that."""
