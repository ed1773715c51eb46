"""A whole book: the choice of back end, threads, and the search for implied volatility."""
