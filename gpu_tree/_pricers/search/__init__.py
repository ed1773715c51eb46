"""The quick way to a plain implied volatility: a few coarse prices, and one fine one that gives the greeks too.

A coarse lattice errs smoothly in sigma, so a secant on coarse prices comes within a few `tol` of the quote. A step of
Newton's method from the fine price then leaves almost nothing.

`steps` is that arithmetic, for rows side by side. `driver` takes turns at pricing and stepping where the rows are, so
that a GPU's rows stay on it. `_analytics.inversion` screens the quotes first, and brackets any that this leaves.
"""
