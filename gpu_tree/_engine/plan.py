"""Which rows share a lattice.

Rows share if they differ only in spot and maturity, and lie in one band of each. The bands are
fixed, so the families do not depend on the order of the rows.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_tree._lattice.terms import absorbed, knocked_out, past_barrier, payoff
from gpu_tree._limits import MIN_PRICE
from gpu_tree._models import CEV, GBM, to_unit, volatility
from gpu_tree._portable import Floats, Ints, Records, Table, compiled, portable, tail
from gpu_tree._records import CONTRACT_FIELDS, SHARED_FIELDS, Contract, Event, Family, Quote, Row, Scale, Stop

# Bands of maturity run from one power of 4 to the next. Bands of spot are this many deviations wide, at the longest.
SPOT_BAND = 12.0
MAX_READ_OUTS = 512  # each takes three slices of memory
# A row whose spot moves by less than this share of `tol` may follow one path: see `path`.
STILL = 0.5
FOLLOWS_PATH = -(1 << 62)
_EVENTS = CONTRACT_FIELDS.index("events")
_MIXER = -0x61C8864680B583EB  # odd, with well-mixed bits


@portable
def simplify(c: Contract, rescale: bool) -> float:
    """Rewrite a contract in the form that shares most widely, and return the unit of its prices."""
    if c.model == CEV and c.own0 == 0.0:
        c.model, c.own1 = GBM, 0.0
    if c.knock_in == 1 and past_barrier(c, c.spot):
        c.knock_in, c.rebate, c.lower_barrier, c.upper_barrier = 0, 0.0, -math.inf, math.inf
    no_levels = max(c.lower_barrier, c.absorb_lower) == -math.inf and min(c.upper_barrier, c.absorb_upper) == math.inf
    scalable = rescale and c.model == GBM and no_levels and c.penalty == math.inf and c.events == 0
    unit = c.strike if scalable and MIN_PRICE * c.spot < c.strike < c.spot / MIN_PRICE else 1.0
    c.spot, c.strike = c.spot / unit, c.strike / unit
    return unit


@compiled
def classify(
    contracts: Records[Contract], table: Floats, tol: float, adaptive: bool, scales: Records[Scale], bands: Ints
) -> None:
    """Simplify each row and find its band, or mark it as one that may need no lattice."""
    for r in range(len(contracts)):
        c = contracts[r]
        scales[r].payoff = payoff(c, c.spot)
        scales[r].unit = simplify(c, adaptive)
        still = not volatility(c, tail(table, 0), c.spot) * math.sqrt(c.maturity) > STILL * tol * abs(c.spot)
        if still or knocked_out(c, c.spot) or absorbed(c, c.spot):
            bands[r] = FOLLOWS_PATH
        else:
            band = (math.frexp(c.maturity)[1] - 1) // 2
            distance = to_unit(c, tail(table, 0), c.spot) * 0.5 ** (band + 1)
            bands[r] = band + 2048 * math.floor(min(max(distance / SPOT_BAND + 0.5, -1e14), 1e14))


@compiled
def restore_units(contracts: Records[Contract], scales: Records[Scale], quotes: Records[Quote]) -> None:
    """Only the time value is scaled back, so that rounding never takes a price below the payoff."""
    for r in range(len(contracts)):
        c, scale, quote = contracts[r], scales[r], quotes[r]
        if scale.unit != 1.0 and quote.price > 0.0:
            time_value = quote.price - payoff(c, c.spot)
            quote.price = scale.payoff + time_value * scale.unit if time_value >= 0.0 else quote.price * scale.unit
        quote.error *= scale.unit


@compiled
def label_groups(words: Ints, bands: Ints, candidates: Ints, slots: Ints, labels: Ints) -> int:
    """Number the groups of equal rows, with a hash table. `words` is the contracts as whole numbers."""
    groups, mask = 0, len(slots) - 1
    for k in range(len(candidates)):
        r = candidates[k]
        # Rows with events share only at one maturity, which is the last field.
        timed = 1 if words[r, _EVENTS] > 0 else 0
        code = bands[r] * _MIXER + timed * words[r, -1]
        for field in range(SHARED_FIELDS):
            code += (words[r, field] ^ (words[r, field] >> 29)) * (_MIXER * (2 * field * field + 3))
        code = (code ^ (code >> 32)) * _MIXER
        at = (code >> 30) & mask
        while True:
            other = (slots[at] & 0xFFFFFFFF) - 1
            if other < 0:
                slots[at], labels[k] = (code << 32) | (k + 1), groups
                groups += 1
                break
            if slots[at] >> 32 == (code << 32) >> 32:
                twin = candidates[other]
                same = bands[r] == bands[twin] and (timed == 0 or words[r, -1] == words[twin, -1])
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
    return Plan(candidates[order], np.append(np.flatnonzero(new_time & (rank % MAX_READ_OUTS == 0)), len(order)))


@compiled
def describe_families(
    contracts: Records[Contract],
    events: Records[Event],
    starts: Ints,
    families: Records[Family],
    rows: Records[Row],
    stops: Records[Stop],
) -> int:
    """Fill in the families, rows and stops of a chunk, and return the number of stops."""
    count = 0
    for f in range(len(families)):
        family, first = families[f], starts[f] - starts[0]
        c = contracts[first]
        family.first_row, family.rows, family.first_stop, family.events = (
            first,
            starts[f + 1] - starts[f],
            count,
            c.events,
        )
        family.spot_low, family.spot_high = c.spot, c.spot
        for back in range(c.events):
            event, stop = events[c.first_event + c.events - 1 - back], stops[count]
            stop.time, stop.dividend, stop.exercise = max(c.maturity - event.time, 0.0), event.dividend, event.exercise
            count += 1
        for r in range(first, first + family.rows):
            if r == first or contracts[r].maturity != contracts[r - 1].maturity:
                stops[count].time = contracts[r].maturity
                count += 1
            rows[r].family, rows[r].stop = f, count - 1
            family.spot_low = min(family.spot_low, contracts[r].spot)
            family.spot_high = max(family.spot_high, contracts[r].spot)
        family.stops = count - family.first_stop
    return count


@dataclass
class Chunk:
    """Some whole families, with everything that pricing them needs."""

    contracts: Table
    table: Floats
    families: Table
    rows: Table
    stops: Table


def make_chunk(contracts: Table, events: Table, table: Floats, order: Ints | None, starts: Ints) -> Chunk:
    """With no `order`, the contracts are in order already."""
    own = contracts[starts[0] : starts[-1]] if order is None else contracts.take(order[starts[0] : starts[-1]])
    families, rows = np.empty(len(starts) - 1, Family.dtype), np.empty(len(own), Row.dtype)
    timed = int(own["events"][starts[:-1] - starts[0]].sum()) if len(events) else 0
    stops = np.zeros(len(own) + timed, Stop.dtype)
    return Chunk(own, table, families, rows, stops[: describe_families(own, events, starts, families, rows, stops)])
