"""From swept lattices to prices, greeks and error estimates."""
