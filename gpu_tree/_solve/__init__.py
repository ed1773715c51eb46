"""One contract in depth."""
