"""The steps along the nodes of one lattice, which the general lattice, the paper's schemes and `solve` share."""
