"""A book as records and flat arrays, for the kernels."""
