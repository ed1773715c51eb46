"""The integral pricer's kernels: which stage each row starts at, and one stage from its inputs to its results."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import Floats, Ints, compiled, inlined, root, tail
from gpu_tree._core.simd import row_loops  # noqa: F401  It gives compiled code its exponentials.
from gpu_tree._core.simd.row_vectors import WIDTH, numbered
from gpu_tree._core.simd.rows import (
    Flags,
    Lanes,
    Work,
    any_lane,
    column,
    exp,
    larger,
    log,
    nowhere,
    pick,
    place,
    smaller,
    where,
    zeros,
)
from gpu_tree._pricers.integral.boundary import Boundary, GapColumns, columns_of, find_boundary
from gpu_tree._pricers.integral.premium import Value, joined_deviations, todays_edge, value_at
from gpu_tree._pricers.integral.put import Nudge, Put, differ, is_on_constants, put_of, steepness
from gpu_tree._pricers.integral.rules import SIZES_A_STAGE, STAGES, Rule, RuleTables, next_rule, rule_at
from gpu_tree._pricers.packing.batch import Batch, Inputs, RowResult, inputs_of, result_of, wants
from gpu_tree._pricers.packing.records import GREEKS_OPEN, OPEN, PRICED, RHO, VEGA

REASONS = (
    "there are two exercise boundaries",
    "the strike is too far from the spot",
    "the volatility is very low or very high",
    "the rate or the drift is too strong",
    "the price did not settle",
    "the exercise boundary is too deep for the greeks",
)
ADMITTED, TWO_BOUNDARIES, FAR_STRIKE, EXTREME_DEVIATION, STRONG_DRIFT, UNSETTLED, DEEP_BOUNDARY = range(7)
MOST_RATIO = 1e12  # of the spot and the strike
# `python -m benchmarks.constants` shows that the error estimate holds up to this deviation. From 3 on it does not.
LEAST_DEVIATION, MOST_DEVIATION = 1e-5, 2.5
LEAST_GAIN, MOST_GROWTH = 1e-12, 20.0  # of the interest and the income

# A batch's state is the stage that each row waits for, or this.
NO_STAGE = len(STAGES)
STEEPNESSES, STAGE_NODES = tuple(size.most_steepness for size in STAGES), tuple(float(size.nodes) for size in STAGES)
# `python -m benchmarks.constants` measures the next three. A rule's error alternates from node to node, so it is under
# this times the bound on what the rule changed, over its nodes.
CHANGE_SHARE = 1.2
# That is usually this times the interest, over the fifth power of the nodes. It only saves stages that would fail.
USUAL_ERROR = 0.3
# The error of the price's own integral is under this times the interest, over the fourth power of its points.
QUADRATURE_ERROR = 0.3
# The sums lose this many roundoffs of the interest, and N is no better than this.
ROUNDOFFS, NORMAL_ERROR = 4.0, 5e-11
# Gamma jumps at the boundary, and vega and rho are in proportion to the distance from it. So a spot must be this many
# times further from the boundary than the last rule moved that.
CLEARANCE = 5.0
# That move can be small by luck, so it counts as this many deviations at least, over the fourth power of the nodes.
LEAST_MOVE = 0.1
# Where the value is joined to the boundary, greeks need the join to span no more than this over the steepness.
WIDEST_JOIN = 0.17
# Under an income below 0, what exercise earns falls with the boundary. Once that is under this share of what it earns
# at the strike, the boundary's slope in the rate varies too much from node to node to give rho.
LEAST_EARNING_SHARE = 0.02
HERMITE_ERROR = 1.0 / (math.factorial(6) * 2**6)


class Stage(NamedTuple):
    number: int
    rows: Floats  # those that wait for it
    tables: RuleTables
    roundoff: float  # of the boundary's numbers
    nudge: Nudge


@inlined
def reason_to_decline(inputs: Inputs, option: Put) -> Lanes:
    """Each test says what is fine, so that a NaN fails it."""
    ratio, deviation = inputs.spot / inputs.strike, option.deviation
    gentle = (steepness(option) <= STEEPNESSES[NO_STAGE - 1]) & (option.interest + abs(option.income) < MOST_GROWTH)
    reason = where(gentle, ADMITTED, STRONG_DRIFT)
    reason = where((deviation > LEAST_DEVIATION) & (deviation < MOST_DEVIATION), reason, EXTREME_DEVIATION)
    reason = where((ratio < MOST_RATIO) & (ratio > 1.0 / MOST_RATIO), reason, FAR_STRIKE)
    return where(option.interest >= 0.0, reason, TWO_BOUNDARIES)


@inlined
def plan_stages(row: Lanes, batch: Batch) -> None:
    """For the rows that are OPEN."""
    inputs, result = inputs_of(batch, row), result_of(batch, row)
    option = put_of(inputs, batch.periods, Nudge(1.0, 1.0))
    tempted = larger(option.interest, option.interest - option.income) > LEAST_GAIN
    offered = (result.outcome == OPEN) & is_on_constants(inputs, batch.periods) & tempted
    reason = reason_to_decline(inputs, option)
    steep, wanted, stage = steepness(option), USUAL_ERROR * option.interest / inputs.tol, zeros(row)
    for number in range(NO_STAGE - 1):
        nodes = STAGE_NODES[number]
        too_coarse = (steep > STEEPNESSES[number]) | (wanted > nodes * nodes * nodes * nodes * nodes)
        if not any_lane(too_coarse):
            break
        stage = where(too_coarse, number + 1.0, stage)
    result.declined = where(offered, reason, ADMITTED)
    place(tail(batch.state, 0), row, where(offered & (reason == ADMITTED), stage, NO_STAGE))


@inlined
def price_rule(stage: Stage) -> Rule:
    rule = rule_at(stage.tables, 0)
    for _ in range(SIZES_A_STAGE):
        rule = next_rule(rule)
    return rule


@inlined
def report_greeks(inputs: Inputs, result: RowResult, option: Put, value: Value, held: Flags) -> None:
    """A call's put has the call's spot for its strike, which moves the other way."""
    call, per_spot = inputs.side > 0.0, 1.0 / inputs.spot
    size = where(held, where(call, inputs.spot, inputs.strike), 0.0)
    bend = larger(value.bend, 0.0)
    ageing = option.interest * value.price - (option.interest - option.income) * value.slope
    result.delta = where(held, size * per_spot * where(call, value.price - value.slope, value.slope), inputs.side)
    result.gamma = size * per_spot * per_spot * bend
    result.theta = size * (ageing - 0.5 * option.deviation * option.deviation * bend) / inputs.maturity
    result.vega = size * value.by_sigma * root(inputs.maturity) / option.deviation
    result.rho = size * value.by_rate * inputs.maturity


@inlined
def error_of(option: Put, boundary: Boundary, rule: Rule, roundoff: float) -> Lanes:
    """As a share of the put's strike. It is the same at every spot, so no bump of the spot changes a row's stage."""
    points = float(rule.points * rule.points)
    gain = larger(option.interest, option.interest - option.income)
    of_sums = gain * (QUADRATURE_ERROR / (points * points) + ROUNDOFFS * roundoff + NORMAL_ERROR) + NORMAL_ERROR
    # Each derivative of the time value is at most twice the steepness times the last.
    steep = larger(steepness(option), 1.0)
    span = 2.0 * steep * joined_deviations(rule)
    of_join = HERMITE_ERROR * (span * span * span) * (span * span * span) * gain / (steep * steep)
    return CHANGE_SHARE / rule.nodes * boundary.price_change + of_sums + of_join


@inlined
def greeks_are_clear(option: Put, boundary: Boundary, rule: Rule, distance: Lanes) -> Flags:
    """Of the boundary, which is at that `distance` below the spot."""
    nodes, joined = float(rule.nodes * rule.nodes), joined_deviations(rule)
    blur = CLEARANCE * larger(boundary.gap_change, option.deviation * (LEAST_MOVE / (nodes * nodes)))
    coarse = larger(steepness(option), 1.0) * joined > WIDEST_JOIN
    return (distance < -blur) | (distance > larger(blur, where(coarse, joined * option.deviation, 0.0)))


@inlined
def read_rows(row: Lanes, batch: Batch, stage: Stage, option: Put, boundary: Boundary, columns: GapColumns) -> None:
    """Each is then priced, or waits for the next stage."""
    inputs, result, rule = inputs_of(batch, row), result_of(batch, row), price_rule(stage)
    side, spot, strike, greeks = inputs.side, inputs.spot, inputs.strike, batch.quantities > 1
    log_spot, edge = -side * log(spot / strike), todays_edge(boundary, rule, columns)
    value, held = value_at(option, boundary, rule, columns, log_spot, greeks), log_spot > edge
    size, payoff = where(side > 0.0, spot, strike), larger(side * (spot - strike), 0.0)
    error = error_of(option, boundary, rule, stage.roundoff)
    # A put that is held is worth more than 1 less its spot, and that spot is above the boundary.
    least_scale = where(side > 0.0, 1.0, larger(exp(edge), 0.5))
    # A price that will do is kept, however far the greeks go on.
    kept = result.outcome == GREEKS_OPEN
    sound = (error <= inputs.tol * least_scale) & (abs(value.price) < math.inf)
    settled = kept | sound
    result.price = where(kept, result.price, where(held, larger(size * value.price, payoff), payoff))
    # That bound is for the spots that are held. Further in, the payoff is ever surer.
    error = where(held | ~sound, size * error, smaller(size * error, inputs.tol * larger(spot, payoff)))
    result.error = where(kept, result.error, error)
    done, given_up = settled, nowhere(row)
    if greeks:
        report_greeks(inputs, result, option, value, held)
        if not moves_the_boundary(batch):
            result.vega, result.rho = zeros(row), zeros(row)
        earning = option.interest - option.income * exp(edge)
        given_up = settled & (option.income < 0.0) & (earning < LEAST_EARNING_SHARE * (option.interest - option.income))
        done = (
            sound
            & ~given_up
            & (greeks_are_clear(option, boundary, rule, log_spot - edge) | (stage.number == NO_STAGE - 1))
        )
    result.outcome = where(done, PRICED, where(settled, GREEKS_OPEN, OPEN))
    result.declined = where(done, ADMITTED, where(given_up, DEEP_BOUNDARY, UNSETTLED))
    place(tail(batch.state, 0), row, where(done | given_up, NO_STAGE, stage.number + 1.0))


@inlined
def moves_the_boundary(batch: Batch) -> bool:
    """Only vega and rho need its slopes."""
    return wants(batch, VEGA) or wants(batch, RHO)


@inlined
def run_stage(entry: Lanes, batch: Batch, stage: Stage, first: int, work: Work) -> None:
    row = pick(stage.rows, entry + first)
    option = put_of(inputs_of(batch, row), batch.periods, stage.nudge)
    columns = columns_of(work, price_rule(stage).nodes)
    read_rows(
        row, batch, stage, option, find_boundary(option, stage.tables, columns, moves_the_boundary(batch)), columns
    )


@compiled
def run_stage_in_vectors(count: int, batch: Batch, stage: Stage, work: Work, halt: Ints) -> None:
    """A vector keeps the boundaries of the one before if it has the same puts, as strikes of one maturity do."""
    columns, zero = columns_of(column(work, 0), price_rule(stage).nodes), zeros(numbered(0, count))
    solved, boundary = Put(zero, zero, zero, zero, zero), Boundary(zero, zero, zero, zero)
    for first in range(0, count, WIDTH):
        if halt[0] != 0:
            return
        row = pick(stage.rows, numbered(first, count))
        option = put_of(inputs_of(batch, row), batch.periods, stage.nudge)
        if any_lane(differ(option, solved)):
            solved, boundary = option, find_boundary(option, stage.tables, columns, moves_the_boundary(batch))
        read_rows(row, batch, stage, option, boundary, columns)
