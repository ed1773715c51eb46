"""The kinds of exercise and of payout, and the levels that a contract can have."""

# BERMUDAN_TODAY is a Bermudan with a date at time 0.
AMERICAN, EUROPEAN, BERMUDAN, BERMUDAN_TODAY = range(4)
# What an option in the money pays: the spot's distance from the strike, 1, or the spot.
VANILLA, CASH, ASSET = range(3)
LEVELS = ("lower_barrier", "upper_barrier", "absorb_lower", "absorb_upper")
