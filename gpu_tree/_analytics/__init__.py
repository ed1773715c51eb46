"""What is built on prices: implied volatility, fits, scenarios and one contract in depth."""
