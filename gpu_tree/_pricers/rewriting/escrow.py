"""Escrowed dividends: what they are worth today, and the plain row that an escrowed one can be restated as.

The escrow D grows with the carry, and falls at each dividend as the spot S does. X = S - D follows GBM or CEV with no
cash dividends, so a European is a plain option on X. For early exercise, W = V - side D has the payoff of a plain
option on X too. With no yield D grows at the rate, so W follows the usual equation, and jumps by the cash at each date.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Records, compiled, portable
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._products.book import Book
from gpu_tree._products.records import PackedRow, Setting


class Escrow(NamedTuple):
    amount: float
    slope: float  # in the rate
    swing: float  # the integral of the carry's size
    variance: float  # and of the variance


class Escrows(NamedTuple):
    amount: Floats
    slope: Floats
    simple: Floats  # 1 where `is_simple`


@portable
def escrow_today(c: Setting, dates: Records[Period]) -> Escrow:
    k, time, growth = c.schedule, 0.0, 1.0
    amount, slope, swing, variance = 0.0, 0.0, 0.0, 0.0
    while True:
        date = dates[k]
        span, carry = min(date.time, c.maturity) - time, c.rate + date.rate - c.dividend_yield - date.dividend_yield
        growth *= math.exp(carry * span) * (1.0 - date.share)
        swing += abs(carry) * span
        variance += c.sigma * c.sigma * date.variance * span
        if date.time < c.maturity + SAME_TIME:
            amount += date.cash / growth
            slope -= date.time * date.cash / growth
        if date.time > c.maturity - SAME_TIME:
            return Escrow(amount, slope, swing, variance)
        k, time = k + 1, date.time


@portable
def is_simple(c: PackedRow, dates: Records[Period]) -> bool:
    """Whether W can go side by side: there, nobody exercises between dates where X is out of the money."""
    k = c.schedule
    while True:
        date = dates[k]
        if c.dividend_yield + date.dividend_yield != 0.0 or (c.side > 0.0 and c.rate + date.rate < 0.0):
            return False
        if date.time > c.maturity - SAME_TIME:
            return date.time >= c.maturity + SAME_TIME or date.cash + date.share == 0.0
        if date.share > 0.0:
            return False
        k += 1


@compiled
def _fill_escrows(contracts: Records[PackedRow], dates: Records[Period], found: Floats) -> None:
    for r in range(len(contracts)):
        escrow = escrow_today(contracts[r], dates)
        found[0, r], found[1, r], found[2, r] = escrow.amount, escrow.slope, is_simple(contracts[r], dates)


def escrows(book: Book) -> Escrows:
    """They are 0 for any other model's rows."""
    rows, found = np.flatnonzero(book.market.model == ESCROWED), np.zeros((3, len(book)))
    if len(rows):
        packed, some = pack(book.take(rows)), np.empty((3, len(rows)))
        _fill_escrows(packed.contracts, packed.dates, some)
        found[:, rows] = some
    return Escrows(*found)
