"""How close a greek must be: within a share of its size, plus a figure of its own."""

# The tolerances are for this `tol`, and go with its root.
USUAL_TOL = 1e-5
RELATIVE_TOLERANCE = 0.02
# At a spot of 1. At a spot of 100 they are 0.001, 0.0005, 0.03, 0.05 and 0.1.
DELTA_TOLERANCE, GAMMA_TOLERANCE, THETA_TOLERANCE, VEGA_TOLERANCE, RHO_TOLERANCE = 1e-3, 0.05, 3e-4, 5e-4, 1e-3
# A greek is settled when its last change is under this share of its tolerance.
GREEK_SHARE = 0.5
# A bump in sigma upsets the balance of step and cell that cancels the second-order error.
BUMPED_ORDER = 2.0
