"""Pack a book's rows in the form that shares most widely, and bring their results back to their own units."""

import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled, portable, tail
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import BACHELIER, ESCROWED, is_geometric, lamperti, spacing_volatility
from gpu_tree._pricers.packing.process import process
from gpu_tree._pricers.packing.records import Packed, Result, Scale, blank_results
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._pricers.rewriting.escrow import escrow_today
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import BERMUDAN_TODAY, CASH
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.barriers import absorbed, has_levels, knocked_out, past_barrier
from gpu_tree._products.rules.dividends import pays
from gpu_tree._products.rules.exercise import within_bounds
from gpu_tree._products.rules.payoff import payoff

# Bands of maturity run from one power of 4 to the next. Bands of spot are this many deviations wide, at the longest.
SPOT_BAND = 12.0
# A row whose spot moves by less than this share of `tol` may follow one path: see `deterministic`.
STILL = 0.5
FOLLOWS_PATH = -(1 << 62)
# The power of a row's unit of price in each greek.
UNIT_POWERS = {"delta": 0, "gamma": -1, "theta": 1, "vega": 1, "rho": 1, "vanna": 0, "volga": 1, "charm": 0}


@portable
def survey_schedule(c: PackedRow, dates: Records[Period]) -> tuple[float, float, float, int]:
    """Up to maturity: the mean variance, the cash paid, the time of the first event, and the last date that counts."""
    k, time, variance, cash, first_event = c.schedule, 0.0, 0.0, 0.0, math.inf
    while True:
        date = dates[k]
        variance, time = variance + date.variance * (min(date.time, c.maturity) - time), date.time
        # Maturity is an exercise date anyway.
        matters = date.time < c.maturity - SAME_TIME or pays(date) or date.watch == 1
        if date.event == 1 and date.time < c.maturity + SAME_TIME and matters:
            cash, first_event = cash + date.cash, min(first_event, date.time)
        if date.time > c.maturity - SAME_TIME:
            return variance / c.maturity if c.maturity > 0.0 else date.variance, cash, first_event, k
        k += 1


@portable
def simplify(c: PackedRow, dates: Records[Period], rescale: bool) -> float:
    """Rewrite a contract in the form that shares most widely, and return the unit of its prices."""

    if c.knock_in == 1 and c.dated == 0 and past_barrier(c, c.spot):
        c.knock_in, c.rebate, c.lower_barrier, c.upper_barrier = 0, 0.0, -math.inf, math.inf
    cash = 0.0
    # These two models keep what they need of the schedule in a spare parameter.
    if c.model == BACHELIER:
        c.parameter0 = c.sigma * math.sqrt(survey_schedule(c, dates)[0] * c.maturity)
    if c.model == ESCROWED:
        c.parameter2 = escrow_today(c, dates).amount
    if c.schedule > 0:
        _, cash, first_event, last = survey_schedule(c, dates)
        date = dates[last]
        if last == c.schedule and first_event == math.inf and date.pace == 1.0:  # It expires before anything changes.
            c.rate, c.dividend_yield = c.rate + date.rate, c.dividend_yield + date.dividend_yield
            c.table_start += date.row * c.row_length
            c.sigma, c.schedule = c.sigma * math.sqrt(date.variance), 0
    scalable = (
        rescale
        and c.contract == 0
        and is_geometric(c.model)
        and not has_levels(c)
        and c.penalty == math.inf
        and cash == 0.0
    )
    unit = c.strike if scalable and c.payout != CASH and MIN_PRICE * c.spot < c.strike < c.spot / MIN_PRICE else 1.0
    c.spot, c.strike = c.spot / unit, c.strike / unit
    return unit


@compiled
def classify(
    contracts: Records[PackedRow],
    dates: Records[Period],
    table: Floats,
    adaptive: bool,
    scales: Records[Scale],
    bands: Ints,
) -> None:
    """Simplify each row and find its band, or mark it as one that may need no lattice."""
    for r in range(len(contracts)):
        c = contracts[r]
        scales[r].payoff = payoff(c, c.spot)
        scales[r].unit = simplify(c, dates, adaptive)
        variance, horizon, last = 1.0, c.maturity, 0
        if c.schedule > 0:
            variance, _, first_event, last = survey_schedule(c, dates)
            horizon = min(max(first_event, c.maturity / 64.0), c.maturity)
        p = process(c, tail(table, 0), c.sigma * math.sqrt(variance), 0.0, dates[last].row)
        still = not spacing_volatility(p, c.spot) * math.sqrt(c.maturity) > STILL * c.tol * abs(c.spot)
        if still or knocked_out(c, c.spot) or absorbed(c, c.spot):
            bands[r] = FOLLOWS_PATH
        else:
            band = (math.frexp(horizon)[1] - 1) // 2
            distance = lamperti(p, c.spot) * math.ldexp(1.0, -band - 1)
            bands[r] = band + 2048 * math.floor(min(max(distance / SPOT_BAND + 0.5, -1e14), 1e14))


@compiled
def restore_units(contracts: Records[PackedRow], scales: Records[Scale], results: Records[Result]) -> None:
    """Only the time value is scaled back, so that rounding never takes a price below the payoff.

    A lattice knows nothing of a Bermudan's date today.
    """
    for r in range(len(contracts)):
        c, scale, result = contracts[r], scales[r], results[r]
        if c.exercise == BERMUDAN_TODAY and result.price == result.price:
            result.price = within_bounds(c, result.price)
        if scale.unit != 1.0 and result.price > 0.0:
            time_value = result.price - payoff(c, c.spot)
            result.price = scale.payoff + time_value * scale.unit if time_value >= 0.0 else result.price * scale.unit
        result.error *= scale.unit


class Simplified(NamedTuple):
    """A book as records in their simplest form, with room for their results in each row's own unit."""

    packed: Packed
    scales: Table
    bands: Ints
    results: Table
    greeks: Floats

    @classmethod
    def of(cls, book: Book, options: Options, tol: Tolerance, rescale: bool = True) -> "Simplified":
        """`rescale` allows a row's strike to be its unit."""
        packed, count = pack(book, tol), len(book)
        scales, bands = np.empty(count, Scale.dtype), np.empty(count, np.int64)
        classify(packed.contracts, packed.dates, packed.table, rescale and options.scheme == "adaptive", scales, bands)
        return cls(packed, scales, bands, blank_results(count), np.zeros((count, len(options.quantities) - 1)))

    def prices(self, options: Options, backend: str) -> Prices:
        results, units = self.results, self.scales["unit"]
        restore_units(self.packed.contracts, self.scales, results)
        names = options.quantities[1:]
        greeks = {name: values * units ** UNIT_POWERS[name] for name, values in zip(names, self.greeks.T, strict=True)}
        error = results["error"].copy() if options.scheme == "adaptive" else np.full(len(results), np.nan)
        return Prices(results["price"].copy(), error, results["outcome"], greeks, backend)
