"""Far from its strike, a plain option's value is a straight line in the spot, and a lattice's ends can follow one.

So a path that passes a cut does harm only if it then comes back to where the value bends. That journey is about
twice as long as the one to the cut, and a grid half as wide will do.
"""

import math

from gpu_tree._core.portable import Floats, Records, inlined, portable
from gpu_tree._market.periods import Period
from gpu_tree._models import BLACK, GBM, has_linear_tails, inverse_lamperti, lamperti
from gpu_tree._pricers.lattice.layout.grid import MIN_CELLS, most_cells, unit_at
from gpu_tree._pricers.lattice.layout.reach import cut_tolerance, deviations_for
from gpu_tree._pricers.lattice.records import Case, Group, LatticePlan, Segment
from gpu_tree._pricers.packing.process import process
from gpu_tree._products.rules.dividends import before_dividend, dividend_of, pays

# Under a drift that stretches the spot's reach by more than this, paths are no longer nearly symmetric.
MILD_REACH = 1.5
# Cells that are kept on each side of the spots, for a row's stencil.
READING_ROOM = 1.0


@inlined
def acts_early(c: Case) -> bool:
    return c.has_boundary == 1 or c.clauses > 1


@portable
def bends_at_maturity(
    c: Case, dates: Records[Period], segments: Records[Segment], first: int, count: int
) -> tuple[float, float]:
    """The lowest and highest spots at which the value bends: the strike, and where waiting starts to pay.

    That is where the yield on the spot equals the interest on the strike. With no yield, the best time to exercise
    deep in the money does not depend on the spot. With a yield and dividends too, it may change anywhere.
    """
    low, high, yields, known = math.inf, 0.0, False, True
    for k in range(first, first + count):
        rate, paid_out, date = segments[k].rate, segments[k].rate - segments[k].carry, dates[segments[k].date]
        turn = c.strike * rate / paid_out if rate * paid_out > 0.0 else c.strike
        low, high, yields = min(low, turn), max(high, turn), yields or paid_out != 0.0 or date.share > 0.0
        known = known and not pays(date) and (count == 1 or min(rate, paid_out) > 0.0)
    if not acts_early(c) or c.model == BLACK or not yields:
        return c.strike, c.strike
    if not known:
        low, high = 0.0, math.inf
    if high < segments[first].low or low > segments[first].high:
        return c.strike, c.strike
    return c.strike if c.side > 0.0 else min(low, c.strike), max(high, c.strike) if c.side > 0.0 else c.strike


@portable
def bend_near_zero(c: Case, dates: Records[Period], segments: Records[Segment], first: int, end: int) -> float:
    """The lowest spot at which cash dividends bend the value, or inf if there are none.

    A spot under the next dividend is bound for 0, so a put waits for that, unless the spot is worth less than the
    interest on the strike until then.
    """
    least, interest = math.inf, math.inf
    for k in range(first, end):
        cash = dates[segments[k].date].cash
        least = min(least, cash) if cash > 0.0 else least
        if least < math.inf and c.side < 0.0 and acts_early(c):
            interest = min(interest, c.strike * segments[k].rate * segments[k].duration)
    return min(least, interest)


@portable
def narrow_grids(
    c: Case, dates: Records[Period], table: Floats, group: Group, segments: Records[Segment], plan: LatticePlan
) -> None:
    """Draw the cuts in, from where the spot can get to where it can get and still matter."""
    if not (c.plain == 1 and has_linear_tails(c.model)):
        return
    first, end = group.first_segment, group.first_segment + plan.segments
    grid, p = segments[first], process(c, table, plan.sigma, 0.0, 0)
    spot_low = lamperti(p, group.spot_low)
    spot_high = lamperti(p, group.spot_high) if group.spot_high > group.spot_low else spot_low
    life, journey = grid.clock, max(grid.unit_high - spot_high, spot_low - grid.unit_low)
    near_zero = bend_near_zero(c, dates, segments, first, end)
    # Cash dividends can take the spot to 0 at one stroke, which shortens the way there but not the way back.
    ruined = grid.low_is_cut == 0 and c.model == GBM and near_zero < math.inf
    if ruined:
        journey = grid.unit_high - spot_high - 2.0 * grid.fall / plan.sigma
    if grid.high_is_cut == 0 or not journey < MILD_REACH * deviations_for(cut_tolerance(c)) * math.sqrt(life):
        return
    plan.straight, plan.cells = 1, 0
    low, high = bends_at_maturity(c, dates, segments, first, plan.segments)
    far_below = -math.inf
    if ruined:
        lowest = min(min(low, near_zero), group.spot_low)
        way_there = max(spot_low - lamperti(p, (grid.paid + max(lowest, 0.0)) / grid.kept), 0.0)
        far_below = unit_at(p, grid, lowest) - max(journey - way_there, 0.5 * journey)
    if grid.low_is_cut == 0 and c.schedule > 0:
        low = 0.0
    rise, fall = 0.0, 0.0
    for k in range(first, end):
        segment, is_last = segments[k], k + 1 == end
        grid = segment if segment.cell > 0.0 else grid
        # Going back in time, each dividend and the carry move the bends.
        high = before_dividend(dividend_of(dates[segment.date]), high)
        growth = 0.0 if c.model == BLACK else segment.carry * segment.duration
        rise, fall = rise + max(growth, 0.0), fall + max(-growth, 0.0)
        if not is_last and segments[k + 1].cell == 0.0:
            continue
        # `journey` allows for the carry already, unless the way back must be made in a part of the life.
        bend_low = unit_at(p, grid, low if is_last else low * math.exp(-rise))
        bend_high = unit_at(p, grid, high if is_last else high * math.exp(fall))
        bottom, top = 0.5 * (spot_low - journey + bend_low), 0.5 * (spot_high + journey + bend_high)
        if is_last:
            bottom, top = (
                min(bottom, spot_low - READING_ROOM * grid.cell),
                max(top, spot_high + READING_ROOM * grid.cell),
            )
        else:
            way_back = journey * math.sqrt(max(1.0 - segments[k + 1].clock / life, 0.0))
            way_back = max(way_back + grid.cell, MIN_CELLS * grid.cell)
            bottom, top = max(bottom, bend_low - way_back), min(top, bend_high + way_back)
        bottom = far_below if ruined else bottom
        if bottom > grid.unit_low + (1 - grid.low_is_cut) * grid.cell:
            grid.low, grid.unit_low, grid.low_is_cut = inverse_lamperti(p, bottom), bottom, 1
        if top < grid.unit_high:
            grid.high, grid.unit_high = inverse_lamperti(p, top), top
        plan.cells = max(plan.cells, most_cells(grid, 2))
