"""The steps between two events, in SIMD lanes and as array operations."""
