"""SIMD lanes over rows (`rows`), and over the nodes of one lattice (`team`)."""
