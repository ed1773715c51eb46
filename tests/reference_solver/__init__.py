"""A second method for every contract and model. It shares no code with the package."""
