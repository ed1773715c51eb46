"""A second method for every contract and model. It imports nothing from gpu_tree."""
