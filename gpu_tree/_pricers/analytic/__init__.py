"""The rows that have a closed form: their prices, greeks and implied volatilities. Rows go side by side."""
