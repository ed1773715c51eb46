"""Take lattices through ever finer resolutions, on each back end."""
