"""The contracts' terms, as columns."""
