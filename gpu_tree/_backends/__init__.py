"""Where a pricer runs: NumPy, Numba or a GPU, in chunks on threads."""
