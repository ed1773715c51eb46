"""Which rows on a local-volatility surface can go side by side, and the CEV model that spaces their nodes.

The rest have a smile too sharp for one set of nodes. The general lattice gives each stretch of time its own.
"""

import math

import numpy as np

from gpu_tree._core.portable import Floats, Records, compiled, portable, tail
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import LOCAL, local
from gpu_tree._pricers.packing import pack
from gpu_tree._pricers.records import Contract
from gpu_tree._products.book import Book

# The CEV model meets the life's mean volatility at the spot, and its slope over this many deviations each way.
SLOPE_REACH = 1.5
STEEPEST_BETA = -1.2
# At each time, and out to this many deviations, the surface must be within these multiples of that model.
CONE, LEAST_RATIO, MOST_RATIO = 3.0, 0.5, 1.6
SAMPLES_A_SIDE = 4
# Nor may it bend by more than this share between three neighbouring samples.
MOST_BEND = 0.2


@portable
def _volatility(c: Contract, date: Period, table: Floats, spot: float) -> float:
    return local.between_knots(spot, tail(table, c.table_start + date.row * c.row_length), local.VOLATILITY)


@portable
def _mean_volatility(c: Contract, dates: Records[Period], table: Floats, spot: float) -> float:
    k, time, total = c.schedule, 0.0, 0.0
    while time < c.maturity:
        volatility = _volatility(c, dates[k], table, spot)
        total += volatility * volatility * (min(dates[k].time, c.maturity) - time)
        k, time = k + 1, dates[k].time
    return math.sqrt(total / c.maturity)


@portable
def _stays_near(c: Contract, dates: Records[Period], table: Floats, sigma: float, beta: float) -> bool:
    k, time, near = c.schedule, 0.0, True
    while near and time < c.maturity - SAME_TIME:
        step = CONE * sigma * math.sqrt(min(dates[k].time, c.maturity)) / SAMPLES_A_SIDE
        before, last = 0.0, 0.0
        for sample in range(-SAMPLES_A_SIDE, SAMPLES_A_SIDE + 1):
            ratio = _volatility(c, dates[k], table, c.spot * math.exp(sample * step)) / sigma
            ratio *= math.exp(-beta * sample * step)
            near = near and LEAST_RATIO < ratio < MOST_RATIO
            near = near and (before == 0.0 or abs(ratio - 2.0 * last + before) < MOST_BEND * last)
            before, last = last, ratio
        k, time = k + 1, dates[k].time
    return near


@compiled
def _fit_spacing(
    contracts: Records[Contract], dates: Records[Period], memory: Floats, sigmas: Floats, betas: Floats
) -> None:
    table = tail(memory, 0)
    for r in range(len(contracts)):
        c, last = contracts[r], contracts[max(r - 1, 0)]
        same_market = c.table_start == last.table_start and c.schedule == last.schedule
        if r > 0 and same_market and c.spot == last.spot and c.maturity == last.maturity:
            sigmas[r], betas[r] = sigmas[r - 1], betas[r - 1]
            continue
        sigma = _mean_volatility(c, dates, table, c.spot)
        reach = SLOPE_REACH * sigma * math.sqrt(c.maturity)
        above = _mean_volatility(c, dates, table, c.spot * math.exp(reach))
        below = _mean_volatility(c, dates, table, c.spot * math.exp(-reach))
        beta = min(max(0.5 * math.log(above / below) / reach, STEEPEST_BETA), 0.0)
        fits = sigma > 0.0 and abs(beta) < math.inf and _stays_near(c, dates, table, sigma, beta)
        sigmas[r], betas[r] = sigma if fits else 0.0, beta if fits else 0.0


def with_spacing(book: Book) -> Book:
    """Rows on a surface get that model's columns, or a sigma of 0 if they do not fit."""
    market, rows = book.market, np.flatnonzero(book.market.model == LOCAL)
    packed, sigma, beta = pack(book.take(rows)), np.empty(len(rows)), np.empty(len(rows))
    _fit_spacing(packed.contracts, packed.dates, packed.table, sigma, beta)
    columns = {name: getattr(market, name).copy() for name in ("sigma", "parameter0", "parameter1")}
    columns["sigma"][rows], columns["parameter0"][rows], columns["parameter1"][rows] = sigma, beta, market.spot[rows]
    return book.with_market(**columns)
