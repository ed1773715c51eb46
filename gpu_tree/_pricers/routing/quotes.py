"""What can become of a quote whose implied volatility is wanted."""

SOLVED, NO_QUOTE, BELOW_PAYOFF, BELOW_LEAST, ABOVE_BOUND, NO_INFORMATION, SEVERAL, UNPRICED, CROSSED = range(9)
ROUGH_GREEKS, SEARCHING = 9, -1
# A time value under this tells nothing if it is also within `tol`. It is less than half of the smallest tick.
LEAST_TIME_VALUE = 0.004
# A quote may be under the payoff by this share of the spot, which is rounding.
PAYOFF_ROUNDING = 1e-12
