"""Portable Python, SIMD lanes, errors and limits."""
