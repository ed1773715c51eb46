"""What is kept for each row between kernels: a column of float64 for each of these, laid out as results are."""

import numpy as np

ROUNDOFFS = {np.float32: 2.0**-24, np.float64: 2.0**-53}
# No lattice has more cells than this at resolution 1.
MOST_WIDTH = 160.0
# How a lattice's nodes are spaced: evenly in the log of the spot, or in a power of it. A SURFACE is spaced by a power,
# and reads its volatilities from a table.
EVEN, POWER, SURFACE, KINDS = range(4)
# The cells in a deviation, on each lattice in turn.
RESOLUTIONS = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48)
RUNGS = len(RESOLUTIONS)
# A row's demand is 2 (kind RUNGS + rung), and 1 more if it wants no bumped sweeps there.
NO_DEMAND = 2 * KINDS * RUNGS
# An outcome: the price meets `tol`, and the general lattice is to find the greeks.
GREEKS_OPEN = -1

# How a row converges: with no exercise boundary, with one that moves steadily, or with one that dates disturb. On
# a surface the step and the cell are out of balance.
SMOOTH, STEADY, ERRATIC, UNBALANCED = range(4)

DEMAND = 0
ORDER = 1  # rows that are near in this make good neighbours, and those that can share a lattice are equal in it
SPOT_DISTANCE = 2
WINDOW = 3  # the distances that the lattice is read at start here,
WINDOW_WIDTH = 4  # and go on for this far
STRIKE_SIGMA = 5  # the row's sigma, as a lognormal one at the strike
CLOCK = 6  # the integral of the periods' variance up to maturity
LAST_PERIOD = 7
REACH = 8  # in deviations
RISE, FALL = 9, 10  # the most and the least that the drift adds to the log of the spot in a year
KEPT, PAID = 11, 12  # what all the dividends leave of the spot and take from it
LOW_CAP, HIGH_CAP = 13, 14  # no node is needed beyond these distances
WIDTH = 15  # a bound on the cells at resolution 1
MANNER = 16
COARSENESS = 17  # what two lattices may both miss, times the fourth power of the resolution
# The rest change from lattice to lattice.
LATTICES, PRICE_SETTLED, CHANGE, SHIFT, BEST = range(18, 23)
LAST = 23  # and on: each quantity on the lattice before

# The work array's columns. A slope is a derivative in the rate. Only nodes that are not EVEN have the last four.
VALUE, COST, VALUE_SLOPE, COST_SLOPE, MONEY, SPARE, DOWN, UP, DOWN_SLOPE, UP_SLOPE = range(10)
# A SURFACE carries no slopes, and has these in the place of two.
KNOT, LOCAL_VOLATILITY = DOWN_SLOPE, UP_SLOPE
# A column has room for a node beyond each end, and for rounding outwards.
SPARE_NODES = 12
