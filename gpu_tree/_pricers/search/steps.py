"""What each row makes of a price at its trial sigma."""

import math
from typing import NamedTuple

from gpu_tree._core.limits import MAX_TOL, MIN_TOL
from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.named import Cells, Named
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, exp, larger, log, smaller, where
from gpu_tree._pricers.analytic.inverse import black_deviation
from gpu_tree._pricers.packing.batch import RowResult
from gpu_tree._pricers.packing.records import OPEN, PRICED, VEGA

# A row's phase. It has FOUND its sigma, or is LOST to this search.
COARSE, FINE, FOUND, LOST = range(4)
COARSE_PASSES, FINE_PASSES = 5, 3
# Coarse prices only have to find the neighbourhood.
ROUGH_TOL = 1e-3
# Where vega is small, prices are found closely enough for an error in sigma of this many times `tol`.
SIGMA_TOLERANCE = 50.0
# A coarse pass that moves sigma by less than this share is the last. None moves it by more than this factor.
COARSE_STEP, LONGEST_STEP = 0.01, 2.5
# The share by which a lattice's vega may be off, and by which a coarse secant's slope may.
VEGA_DOUBT, SECANT_DOUBT = 0.015, 0.05
# Where two coarse prices come from different lattices, their difference jumps by up to this many allowed errors.
COARSE_JUMP = 10.0
# The last step may leave this share of the error that is allowed.
LEFT_OVER = 0.3
# Greeks found before the last step stand if it moves sigma and the time value by less than these shares.
SIGMA_SHARE, TIME_VALUE_SHARE = 0.002, 0.02
# Near exercise, the time value to this power is nearly a line in sigma. It counts from this share of the quote's.
STRAIGHTENING_POWER, LEAST_TIME_SHARE = 0.6, 1e-3


class Quote(Named):
    price: Lanes
    time_value: Lanes  # over the price at a sigma of 0
    near_exercise: Lanes
    size: Lanes  # of which `tol` is a share
    unit: Lanes  # the sigma that stands for a lognormal one of 1
    high: Lanes  # no sigma is above this
    black: Lanes  # the sigma at which Black's formula gives the price. That formula has these four terms:
    distance: Lanes  # of the forward from the strike, in logs
    bound: Lanes  # on its time value
    forward_value: Lanes  # its price at a sigma of 0
    root_time: Lanes
    # The rest change.
    phase: Lanes
    passes: Lanes  # in that phase
    declined: Lanes  # whether its price needs a pricer that does not work in place
    allowed: Lanes  # the error in its price
    sigma: Lanes  # the next to try,
    tol: Lanes  # and how closely
    slope: Lanes  # of the price in sigma,
    doubt: Lanes  # and the share by which that may be off
    last_sigma: Lanes  # see `Trial`
    last_gap: Lanes
    last_black: Lanes
    has_greeks: Lanes  # whether those of its last price stand


class Pass(NamedTuple):
    """Some rows' quotes, and their results at the trial sigmas. Each field of those is a column."""

    quotes: Floats
    results: Floats
    rows: int
    wanted: int  # see `Batch`
    tol: float  # the caller's


class Trial(NamedTuple):
    sigma: Lanes
    gap: Lanes  # its price less the market's
    black: Lanes  # the sigma at which Black's formula gives that price
    noise: Lanes  # the error that the price was allowed


@inlined
def as_black(quote: Quote, price: Lanes, wanted: Flags) -> Lanes:
    """NaN if no sigma gives that price."""
    share = (price - quote.forward_value) / quote.bound
    usable = wanted & (share > 0.0) & (share < 1.0)
    share = where(usable, share, 0.5)
    return where(usable, black_deviation(quote.distance, share, 1.0 - share, usable) / quote.root_time, math.nan)


@inlined
def straightened(time_value: Lanes, quoted: Lanes) -> Lanes:
    counts = time_value > LEAST_TIME_SHARE * quoted
    return where(counts, exp(STRAIGHTENING_POWER * log(where(counts, time_value, 1.0))), math.nan)


@inlined
def secant_near_exercise(now: Trial, last: Trial, time_value: Lanes) -> Lanes:
    """NaN where either price has no time value."""
    latest, earlier = straightened(time_value + now.gap, time_value), straightened(time_value + last.gap, time_value)
    return now.sigma + (straightened(time_value, time_value) - latest) * (now.sigma - last.sigma) / (latest - earlier)


@inlined
def rows_to_step(quote: Quote, result: RowResult, phase: int) -> Flags:
    """Those of the phase that have been priced. The others of it are marked as declined."""
    posed = (quote.phase == phase) & (quote.declined == 0.0)
    quote.declined = where(posed & (result.outcome <= OPEN), 1.0, quote.declined)
    return posed & (result.outcome > OPEN)


@inlined
def pose_finely(quote: Quote, rows: Flags, tol: float) -> None:
    # Near exercise, vega is far above that of a European with the same time value.
    by_vega = tol * smaller(0.5 * SIGMA_TOLERANCE * quote.slope * quote.unit, quote.size)
    quote.allowed = where(rows, larger(quote.allowed, by_vega), quote.allowed)
    quote.tol = where(rows, smaller(larger(quote.allowed / quote.size, MIN_TOL), MAX_TOL), quote.tol)
    quote.phase = where(rows, where(quote.sigma < quote.high, FINE, LOST), quote.phase)
    quote.passes = where(rows, 0.0, quote.passes)


@inlined
def step_coarsely(row: Lanes, found: Pass) -> None:
    """Move each sigma towards where the coarse price meets its quote, and find the slope there."""
    quote = Quote(Cells(tail(found.quotes, 0), found.rows, row))
    result = RowResult(Cells(tail(found.results, 0), found.rows, row))
    going, first, sigma = rows_to_step(quote, result, COARSE), quote.passes == 0.0, quote.sigma
    if not any_lane(going):
        return
    now = Trial(sigma, result.price - quote.price, as_black(quote, result.price, going), quote.allowed)
    last = Trial(quote.last_sigma, quote.last_gap, quote.last_black, quote.allowed)
    # Black's volatility of our price is nearly proportional to sigma.
    pace = where(first, 1.0, (now.black - last.black) / (sigma - last.sigma))
    following = sigma + (quote.black - now.black) / where(pace > 0.0, pace, 1.0)
    rooted = secant_near_exercise(now, last, quote.time_value)
    following = where(~first & (quote.near_exercise > 0.0) & (rooted > 0.0), rooted, following)
    following = smaller(larger(sigma * (1.0 / LONGEST_STEP), following), LONGEST_STEP * sigma)
    # A short secant is to be trusted only as far as it agrees with Black's slope.
    disagreement, jump = abs(pace - 1.0), COARSE_JUMP * quote.allowed / abs(now.gap - last.gap)
    doubt = SECANT_DOUBT + where(first, 0.0, where(pace == pace, smaller(disagreement, jump), jump))

    quote.sigma, quote.passes = where(going, following, sigma), quote.passes + where(going, 1.0, 0.0)
    quote.slope, quote.doubt = (
        where(going, now.gap / (sigma - following), quote.slope),
        where(going, doubt, quote.doubt),
    )
    quote.last_sigma, quote.last_gap = where(going, sigma, last.sigma), where(going, now.gap, last.gap)
    quote.last_black = where(going, now.black, last.black)
    again = (abs(following - sigma) > COARSE_STEP * sigma * where(first, 0.1, 1.0)) & (quote.passes < COARSE_PASSES)
    pose_finely(quote, going & ~again, found.tol)


@inlined
def step_finely(row: Lanes, found: Pass) -> None:
    """A step of Newton's method, which ends the search if it is short enough to need no check."""
    quote = Quote(Cells(tail(found.quotes, 0), found.rows, row))
    result = RowResult(Cells(tail(found.results, 0), found.rows, row))
    going, sigma, slope, doubt = rows_to_step(quote, result, FINE), quote.sigma, quote.slope, quote.doubt
    if (found.wanted >> VEGA) & 1 == 1:
        slope, doubt = result.vega, 0.0 * sigma + VEGA_DOUBT
    step, gap = (quote.price - result.price) / slope, abs(quote.price - result.price)
    doubt = doubt + gap / quote.time_value + abs(step) / sigma
    sound = going & (result.outcome == PRICED) & (slope > 0.0) & (abs(step) < 0.5 * sigma) & (sigma + step < quote.high)
    solved = sound & (gap * doubt <= LEFT_OVER * quote.allowed)
    stand = solved & (abs(step) <= SIGMA_SHARE * sigma) & (gap <= TIME_VALUE_SHARE * quote.time_value)
    quote.sigma, quote.passes = where(sound, sigma + step, sigma), quote.passes + where(going, 1.0, 0.0)
    quote.has_greeks = where(stand, 1.0, quote.has_greeks)
    quote.phase = where(solved, FOUND, where(going & ~(sound & (quote.passes < FINE_PASSES)), LOST, quote.phase))
