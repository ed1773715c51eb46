"""Rows with clauses and no randomness in the spot: see `deterministic`. Each is rolled back along its one path."""

import math
from typing import Any

import numpy as np

from gpu_tree._core.portable import Floats, Mask, Records, compiled, portable, tail
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._models import BLACK, drifts_with_carry, yield_follows_rate
from gpu_tree._models.motion import flow
from gpu_tree._pricers.lattice.chunks import Grouped, make_chunk, settings_for
from gpu_tree._pricers.lattice.clauses import Run, accrued, holds, sign_of, windows_of
from gpu_tree._pricers.lattice.layout.outline import is_absorbed
from gpu_tree._pricers.lattice.records import Chunk
from gpu_tree._pricers.packing.process import process_on
from gpu_tree._pricers.packing.records import DELTA, PRICED, RATE_BUMP, RHO, THETA
from gpu_tree._pricers.rewriting.simplifying import FOLLOWS_PATH, Simplified
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import EVERY_ROW, Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.records import END, NOBODY, PackedClause
from gpu_tree._products.rules.dividends import after_dividend, dividend_of

# A window is looked at after each step, and a step lasts `tol` years over this, but a life has at most so many.
PACE, MOST_STEPS = 0.1, 200_000
SPOT_BUMP = 1e-6
# Each point of a path has its time, the spot before and after any dividend, the discount over the step to it, and
# its moment.
TIME, BEFORE, AFTER, DISCOUNT, MOMENT, POINT_WORDS = range(6)


@portable
def lay_path(chunk: Chunk, spot: float, rise: float, step: float, path: Floats) -> int:
    """With the rate raised by `rise`. Returns the count of points."""
    c, k, moment, count = chunk.cases[0], chunk.cases[0].schedule, 0, 1
    follows_rate = drifts_with_carry(c.model) and c.model != BLACK and not yield_follows_rate(c.model, c.parameter0)
    path[0, TIME], path[0, BEFORE], path[0, AFTER] = 0.0, spot, spot
    while path[count - 1, TIME] < c.maturity:
        date, time, x = chunk.dates[k], path[count - 1, TIME], path[count - 1, AFTER]
        due = c.maturity if date.time > c.maturity - SAME_TIME else date.time
        end = due if time + 1.5 * step > due else time + step
        growth = chunk.moments[moment].push + (rise if follows_rate else 0.0)
        if not is_absorbed(c, x):
            x = flow(process_on(c, tail(chunk.table, 0), date, False), x, end - time) * math.exp(growth * (end - time))
        point, count = path[count], count + 1
        point[TIME], point[BEFORE], point[MOMENT] = end, min(max(x, c.absorb_lower), c.absorb_upper), moment
        point[AFTER], point[DISCOUNT] = point[BEFORE], math.exp(-(c.rate + date.rate + rise) * (end - time))
        if date.time < end + SAME_TIME:
            point[AFTER], k = after_dividend(c, dividend_of(date), point[BEFORE]), k + 1
        moment += chunk.moments[moment].time < end + SAME_TIME
    return count


@portable
def apply_at(clauses: Records[PackedClause], run: Run, time: float, spot: float, step: float, values: Floats) -> None:
    """`step` is the time in which events may come at random."""
    for k in range(run.end - 1, run.first - 1, -1):
        clause = clauses[k]
        if holds(clause, spot):
            amount = clause.cash + accrued(clause, time) + clause.shares * spot * (1.0 - clause.drop)
            gain = amount + (0.0 if clause.then == END else values[clause.then]) - values[clause.state]
            if clause.intensity > 0.0:
                values[clause.state] -= gain * math.expm1(-clause.intensity * step)
            elif clause.by == NOBODY or sign_of(clause) * gain > 0.0:
                values[clause.state] += gain


@compiled
def roll_path(chunk: Chunk, spot: float, rise: float, step: float, path: Floats, values: Floats) -> tuple[float, float]:
    """The value today, and how fast it changes along the path."""
    clauses, later = chunk.clauses, 0.0
    for state in range(len(values)):
        values[state] = 0.0
    for at in range(lay_path(chunk, spot, rise, step, path) - 1, 0, -1):
        point, start = path[at], path[at - 1]
        moment, time, half = chunk.moments[int(point[MOMENT])], point[TIME], 0.5 * (point[TIME] - start[TIME])
        acts = moment.time < time + SAME_TIME
        if acts:
            apply_at(clauses, Run(moment.first_dated, moment.end_dated), time, point[AFTER], 0.0, values)
            apply_at(clauses, Run(moment.first_early, moment.end_early), time, point[BEFORE], 0.0, values)
        apply_at(clauses, windows_of(moment), time, point[BEFORE], half, values)
        later = values[0]
        for state in range(len(values)):
            values[state] *= point[DISCOUNT]
        apply_at(clauses, windows_of(moment), start[TIME], start[AFTER], half, values)
    return values[0], (later - values[0]) / path[1, TIME]


class StillContracts:
    name = "deterministic"

    def takes(self, book: Book, options: Options) -> Mask:
        return EVERY_ROW

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        rows = Simplified.of(book, options, tol)
        for row in np.flatnonzero(rows.bands == FOLLOWS_PATH).tolist():
            chunk: Any = make_chunk(Grouped(rows.packed, np.array([row]), np.arange(2)), settings_for(options))
            c = chunk.cases.view(np.recarray)[0]
            step = max(c.tol / PACE, c.maturity / MOST_STEPS)
            room = np.empty((int(c.maturity / step) + len(chunk.dates) + 2, POINT_WORDS)), np.empty(c.states)
            price, growth = roll_path(chunk, c.spot, 0.0, step, *room)
            rows.results[row] = (price, c.tol * c.size, PRICED)
            if options.greeks:
                speed, bump = (room[0][1, BEFORE] - c.spot) / room[0][1, TIME], SPOT_BUMP * (abs(c.spot) or 1.0)
                delta = (
                    (not is_absorbed(c, c.spot)) * (roll_path(chunk, c.spot + bump, 0.0, step, *room)[0] - price) / bump
                )
                rows.greeks[row, RHO - 1] = (roll_path(chunk, c.spot, RATE_BUMP, step, *room)[0] - price) / RATE_BUMP
                rows.greeks[row, DELTA - 1], rows.greeks[row, THETA - 1] = delta, growth - speed * delta
        return rows.prices(options, "")
