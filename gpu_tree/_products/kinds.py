"""The kinds of exercise and of payout, and the levels that a contract can have."""

# LOCKED_OUT is an American whose first exercise is still to come. BERMUDAN_TODAY is a Bermudan with a date at time 0.
AMERICAN, LOCKED_OUT, EUROPEAN, BERMUDAN, BERMUDAN_TODAY = range(5)
# What an option in the money pays: the spot's distance from the strike, 1, or the spot. Any other row has clauses.
VANILLA, CASH, ASSET, CLAUSES = range(4)
LEVELS = ("lower_barrier", "upper_barrier", "absorb_lower", "absorb_upper")
# The terms that make up a barrier, a pair of absorbing levels, and a game.
BARRIER_TERMS = ("lower_barrier", "upper_barrier", "knock_in", "dated", "rebate")
ABSORBING_TERMS, GAME_TERMS = ("absorb_lower", "absorb_upper"), ("penalty",)
WINDOW_TERMS, CONTRACT_TERMS = ("barrier_start", "barrier_end"), ("contract", "state")
# `dated` is 1 where a barrier is watched on dates, and this where it is watched all through a window.
IN_A_WINDOW = 2
