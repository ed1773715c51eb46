"""Which pricer takes a row, and finishing its results."""
