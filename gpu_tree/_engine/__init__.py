"""From checked contracts to results: which rows share a lattice, and the rounds of refinement."""
