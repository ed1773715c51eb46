"""Which rows share a lattice.

Rows share if they differ only in spot and maturity, and lie in one band of each. The bands are
fixed, so the families do not depend on the order of the rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled, portable, tail
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import BACHELIER, ESCROWED, is_geometric, lamperti, spacing_volatility
from gpu_tree._pricers.escrow import escrow_today
from gpu_tree._pricers.process import process
from gpu_tree._pricers.records import CONTRACT_FIELDS, SHARED_FIELDS, Contract, Result, Scale
from gpu_tree._pricers.rules.barriers import absorbed, has_levels, knocked_out, past_barrier
from gpu_tree._pricers.rules.dividends import pays
from gpu_tree._pricers.rules.payoff import payoff
from gpu_tree._products.kinds import CASH

# Bands of maturity run from one power of 4 to the next. Bands of spot are this many deviations wide, at the longest.
SPOT_BAND = 12.0
MAX_MATURITIES = 512  # in a family; each takes two slices of memory
# A row whose spot moves by less than this share of `tol` may follow one path: see `path`.
STILL = 0.5
FOLLOWS_PATH = -(1 << 62)
_SCHEDULE = CONTRACT_FIELDS.index("schedule")
_MIXER = -0x61C8864680B583EB  # odd, with well-mixed bits


@portable
def survey_schedule(c: Contract, dates: Records[Period]) -> tuple[float, float, float, int]:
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
def simplify(c: Contract, dates: Records[Period], rescale: bool) -> float:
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
    scalable = rescale and is_geometric(c.model) and not has_levels(c) and c.penalty == math.inf and cash == 0.0
    unit = c.strike if scalable and c.payout != CASH and MIN_PRICE * c.spot < c.strike < c.spot / MIN_PRICE else 1.0
    c.spot, c.strike = c.spot / unit, c.strike / unit
    return unit


@compiled
def classify(
    contracts: Records[Contract],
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
def restore_units(contracts: Records[Contract], scales: Records[Scale], results: Records[Result]) -> None:
    """Only the time value is scaled back, so that rounding never takes a price below the payoff."""
    for r in range(len(contracts)):
        c, scale, result = contracts[r], scales[r], results[r]
        if scale.unit != 1.0 and result.price > 0.0:
            time_value = result.price - payoff(c, c.spot)
            result.price = scale.payoff + time_value * scale.unit if time_value >= 0.0 else result.price * scale.unit
        result.error *= scale.unit


@compiled
def label_groups(words: Ints, bands: Ints, candidates: Ints, slots: Ints, labels: Ints) -> int:
    """Number the groups of equal rows, with a hash table. `words` is the contracts as whole numbers."""
    for k in range(len(candidates)):
        r = candidates[k]
        # Rows with a schedule share only at one maturity, which is the last field.
        code = bands[r] * _MIXER + (words[r, -1] if words[r, _SCHEDULE] > 0 else 0)
        for field in range(SHARED_FIELDS):
            code += (words[r, field] ^ (words[r, field] >> 29)) * (_MIXER * (2 * field * field + 3))
        labels[k] = (code ^ (code >> 32)) * _MIXER
    groups, mask = 0, len(slots) - 1
    for k in range(len(candidates)):  # In a short loop of their own, the table's cache misses overlap.
        r, code = candidates[k], labels[k]
        at = (code >> 30) & mask
        while True:
            other = (slots[at] & 0xFFFFFFFF) - 1
            if other < 0:
                slots[at], labels[k] = (code << 32) | (k + 1), groups
                groups += 1
                break
            if slots[at] >> 32 == (code << 32) >> 32:
                twin = candidates[other]
                same = bands[r] == bands[twin] and (words[r, _SCHEDULE] == 0 or words[r, -1] == words[twin, -1])
                for field in range(SHARED_FIELDS):
                    same = same and words[r, field] == words[twin, field]
                if same:
                    labels[k] = labels[other]
                    break
            at = (at + 1) & mask
    return groups


@dataclass
class Plan:
    order: Ints  # the rows that need a lattice, family by family
    starts: Ints  # where each family starts in `order`, and where the last ends
    in_order: bool = False  # `order` is 0, 1, 2, ..., so nothing has to be gathered


def make_plan(contracts: Table, bands: Ints, candidates: Ints, share: bool) -> Plan:
    count = len(candidates)
    if share and count > 1:
        slots, labels = np.zeros(1 << (count + count // 2).bit_length(), np.int64), np.empty(count, np.int64)
        if label_groups(contracts.view(np.int64).reshape(len(contracts), -1), bands, candidates, slots, labels) < count:
            return _sort_into_families(contracts["maturity"][candidates], candidates, labels)
    return Plan(candidates, np.arange(count + 1), count == len(contracts))


def _sort_into_families(maturities: Floats, candidates: Ints, labels: Ints) -> Plan:
    by_maturity = np.argsort(maturities)
    keys = np.sort((labels[by_maturity] << 32) | np.arange(len(labels)))
    order = by_maturity[keys & 0xFFFFFFFF]
    new_group = np.diff(keys >> 32, prepend=-1) != 0
    new_time = new_group | (np.diff(maturities[order], prepend=-1.0) != 0)
    times = np.cumsum(new_time)
    rank = times - np.maximum.accumulate(times * new_group)
    return Plan(candidates[order], np.append(np.flatnonzero(new_time & (rank % MAX_MATURITIES == 0)), len(order)))
