"""The order in which rows are packed into SIMD vectors and warps. It changes the time taken, and never a price.

The rows of one vector take their steps together, so they do best if they have the same dates, and their exercise
boundaries on the same nodes. Rows with the very same lattice must be next to each other, in order to share it.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined
from gpu_tree._core.simd.rows import Lanes, floor, larger, log, smaller, where
from gpu_tree._pricers.plain.extent import Extent
from gpu_tree._pricers.plain.option import Option
from gpu_tree._pricers.plain.survey import Scales, Survey

# Multiplied by this, numbers that differ at all have unrelated fractions.
SPREADER = 7919.123456789


class SortKeys(NamedTuple):
    """From the one that matters most. Each is a number from 0 up, of which only the whole part counts."""

    periods: Lanes  # how many the life has
    exercised_on_dates: Lanes
    first_event: Lanes  # how soon it is
    dates: Lanes  # a fingerprint of them
    zero_spot: Lanes  # how the cell was changed to put a spot of 0 on a node
    moneyness: Lanes
    boundary: Lanes  # how deep in the money it starts,
    incentive: Lanes  # and what exercise earns, which says how far it moves
    lattice: Lanes  # a fingerprint of it


@inlined
def fingerprint(value: Lanes) -> Lanes:
    """From 0 up to 1. Equal values have the same, and others seldom have one that is close."""
    spread = value * SPREADER
    return spread - floor(spread)


@inlined
def keys_of(option: Option, maturity: Lanes, survey: Survey, scales: Scales, extent: Extent) -> SortKeys:
    scheduled, deviation, band = option.first_period > 0.0, scales.deviation, floor(scales.distance / scales.deviation)
    incentive = where(option.side > 0.0, option.dividend_yield, option.rate) * maturity / deviation
    to_zero = larger(-1.0 / (option.beta * deviation), 1.0)
    return SortKeys(
        where(scheduled, 1.0 + survey.last_period - option.first_period, 0.0),
        where(option.side > 0.0, survey.events.count, 0.0),
        -8.0 * log(larger(smaller(survey.events.first / survey.variance, 1.0), 1e-9)),
        where(scheduled, 64.0 * fingerprint(maturity * (1.0 + option.first_period)), 0.0),
        where((option.beta != 0.0) & (to_zero < extent.reach + 2.0), 12.0 * floor(to_zero + 0.5) / to_zero - 6.0, 6.0),
        band + 8.0,
        where(extent.unreached, 7.0, smaller(-2.0 * extent.boundary / deviation, 6.0)),
        48.0 + 6.0 * log(larger(incentive, 1e-9)),
        4096.0 * fingerprint(deviation + incentive + band * math.pi),
    )


@inlined
def then_by(so_far: Lanes, key: Lanes, grades: float) -> Lanes:
    return so_far * grades + smaller(larger(floor(key), 0.0), grades - 1.0)


@inlined
def as_one_key(keys: SortKeys) -> Lanes:
    """One sort is several times quicker than a sort on nine keys. Their 48 bits fit a float exactly."""
    key = then_by(smaller(keys.periods, 63.0), keys.exercised_on_dates, 2.0)
    key = then_by(then_by(key, keys.first_event, 64.0), keys.dates, 64.0)
    key = then_by(then_by(key, keys.zero_spot, 16.0), keys.moneyness, 16.0)
    key = then_by(then_by(key, keys.boundary, 8.0), keys.incentive, 64.0)
    return then_by(key, keys.lattice, 4096.0)
