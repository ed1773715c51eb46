"""Find a put's exercise boundary.

On the boundary, delta is -1. With a the interest, b the income, v the deviation and B the boundary, that says of each
time left T:

    exp(-b T) N(d(T, B(T))) + integral over s up to T of
        exp(-b s) [b N(d) - n(d) (a / B(T - s) - b) / (v sqrt(s))] = 0,

where d(s, x) is Black's d1 for a time s and a ratio x, here B(T) / B(T - s). Newton's method solves it at the nodes.
The same matrix then gives the boundary's slopes in sigma and in the rate.
"""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable, root
from gpu_tree._core.simd.normal import LOG_ROOT_TWO_PI, short_mills
from gpu_tree._core.simd.rows import (
    Common,
    Flags,
    Lanes,
    Narrow,
    Work,
    any_lane,
    column,
    common,
    exp,
    get,
    larger,
    log,
    multiply_add,
    narrow,
    narrow_exp,
    nowhere,
    put,
    smaller,
    where,
    widen,
    zeros,
)
from gpu_tree._pricers.integral.elimination import eliminate
from gpu_tree._pricers.integral.put import Put, log_limit, perpetual_power, steepness
from gpu_tree._pricers.integral.rules import (
    NODE_HEAD,
    PER_ROOT_TIME,
    POINT_HEAD,
    ROOT_LEFT,
    ROOT_TIME,
    SHARE,
    SIZES_A_STAGE,
    TIME,
    WEIGHT,
    Rule,
    RuleTables,
    next_rule,
    node_at,
    node_of,
    point_at,
    rule_at,
)

# Newton's method goes on while it moves some gap by more than this share over the count of nodes. A step leaves about
# its square, so after the next rule's step the rest is small beside the rules' own errors.
LARGE_STEP, MOST_STEPS = 0.25, 12
# Just before expiry, a boundary that starts below the strike has a gap of this many deviations.
FIRST_GAP = 0.6388
# The right-hand sides: Newton's step, and the slopes in the log of sigma and in the rate.
STEP, BY_SIGMA, BY_RATE, SIDES = range(4)
TINY, ROOT_HALF_PI = 1e-30, math.sqrt(0.5 * math.pi)
# The slope of a limit fades within a deviation over this of the strike.
FADING = 3.0
# Up to this, three terms give atanh to a thousandth.
SERIES_WITHIN = 0.4


class GapColumns(NamedTuple):
    """The parts of a row's work array. All but the matrix have a number for each node."""

    gaps: Work
    sigma_slopes: Work
    rate_slopes: Work
    first_gaps: Work  # as the rule before left them
    matrix: Work


class Coefficients(NamedTuple):
    """A `Put`, as its equations read it."""

    income: Narrow
    drift: Narrow  # of d1's numerator
    deviation: Narrow
    per_deviation: Narrow
    limit: Narrow  # the log of the boundary at expiry,
    earning: Narrow  # and the interest over that boundary
    # Slopes in the rate.
    income_slope: Narrow
    drift_slope: Narrow
    limit_slope: Narrow
    earning_slope: Narrow


class Boundary(NamedTuple):
    """What is known of it besides the gaps, which stay in their `GapColumns`."""

    limit: Lanes
    limit_slope: Lanes
    price_change: Lanes  # a bound on what the last rule did to the price, at any spot
    gap_change: Lanes  # and what it did to today's gap


def work_words(nodes: int) -> int:
    return nodes * (len(GapColumns._fields) - 1 + nodes + SIDES)


@inlined
def columns_of(work: Work, nodes: int) -> GapColumns:
    return GapColumns(
        column(work, 0), column(work, nodes), column(work, 2 * nodes), column(work, 3 * nodes), column(work, 4 * nodes)
    )


@inlined
def interpolate(gaps: Work, table: Common, weights: int, count: int) -> Narrow:
    total = common(table, weights) * get(gaps, 0)
    for node in range(1, count):
        total = multiply_add(common(table, weights + node), get(gaps, node), total)
    return total


@inlined
def add_multiple(sums: Work, factor: Narrow, table: Common, weights: int, count: int) -> None:
    for node in range(count):
        put(sums, node, multiply_add(factor, common(table, weights + node), get(sums, node)))


@inlined
def limit_slope_of(option: Put, limit: Lanes) -> Lanes:
    """A limit just under the strike matters only just before expiry, where no node is. So its slope fades there."""
    slope = option.interest_slope / option.interest - option.income_slope / option.income
    return where(limit < 0.0, slope * (1.0 - exp(FADING * limit / option.deviation)), 0.0)


@inlined
def coefficients_of(option: Put, limit: Lanes, limit_slope: Lanes, work: Work) -> Coefficients:
    earning = larger(option.interest, option.income)
    per_limit = where(limit < 0.0, option.income / option.interest, 1.0)
    return Coefficients(
        narrow(work, option.income),
        narrow(work, option.interest - option.income + 0.5 * option.deviation * option.deviation),
        narrow(work, option.deviation),
        narrow(work, 1.0 / option.deviation),
        narrow(work, limit),
        narrow(work, earning),
        narrow(work, option.income_slope),
        narrow(work, option.interest_slope - option.income_slope),
        narrow(work, limit_slope),
        narrow(work, option.interest_slope * per_limit - earning * limit_slope),
    )


@inlined
def guess_gaps(option: Put, limit: Lanes, rule: Rule, gaps: Work) -> None:
    """A gap starts as it must near expiry, and levels off at that of the perpetual put.

    This is mostly within 10%. It changes the count of Newton's steps, and not where they end.
    """
    perpetual = log(1.0 + 1.0 / larger(perpetual_power(option), TINY)) + limit
    for node in range(rule.nodes):
        root_left = node_of(rule, node)[ROOT_LEFT]
        deviation = option.deviation * root_left
        gain = (abs(option.interest - option.income) + 0.2 * option.interest * deviation) * (root_left * root_left)
        from_strike = root(log(8.0 + deviation * deviation / (8.0 * math.pi * gain * gain)))
        early = deviation * (FIRST_GAP + (from_strike - FIRST_GAP) * exp(limit / deviation))
        put(gaps, node, narrow(gaps, early * perpetual / root(early * early + perpetual * perpetual)))


@inlined
def log_ratio(above: Narrow, below: Narrow, work: Work) -> Narrow:
    """Near 1 a short series does, since its error is of a far higher order than what a step of Newton's leaves."""
    t = (above - below) / (above + below)
    series = 2.0 * t * multiply_add(t * t, multiply_add(t * t, 0.2, 1.0 / 3.0), 1.0)
    if any_lane(abs(t) > SERIES_WITHIN):
        return where(abs(t) > SERIES_WITHIN, narrow(work, log(widen(above / below))), series)
    return series


@inlined
def write_equation(terms: Coefficients, rule: Rule, node: int, gaps: Work, equation: Work, sides: int) -> None:
    """Linearise one node's equation: its slope in each gap, and what each right-hand side must make up for."""
    table, own_gap = rule.tables.narrow, get(gaps, node)
    root_left, zero = node_of(rule, node)[ROOT_LEFT], 0.0 * own_gap
    left, per_deviation = root_left * root_left, terms.per_deviation * (1.0 / root_left)
    # The European's part. `held` adds up the terms in N, and `spent` those in n.
    d = (terms.limit - own_gap + terms.drift * left) * per_deviation
    density = narrow_exp(-0.5 * d * d - terms.income * left - LOG_ROOT_TWO_PI)
    beyond = density * short_mills(abs(d))
    held, spent = where(d < 0.0, beyond, narrow_exp(-terms.income * left) - beyond), zero
    by_own_gap, by_sigma = -density * per_deviation, density * (terms.deviation * root_left - d)
    by_rate = (terms.limit_slope + terms.drift_slope * left) * density * per_deviation
    by_rate = by_rate - terms.income_slope * left * held
    for other in range(rule.nodes):
        put(equation, other, zero)

    shares = zero
    for number in range(rule.points):
        point = point_at(rule, node, number)
        time, per_deviation = common(table, point + TIME), terms.per_deviation * common(table, point + PER_ROOT_TIME)
        gap = interpolate(gaps, table, point + POINT_HEAD, rule.nodes)
        d = multiply_add(terms.drift, time, gap - own_gap) * per_deviation
        discount = common(table, point + WEIGHT) * narrow_exp(-terms.income * time)
        density = discount * narrow_exp(-0.5 * d * d - LOG_ROOT_TWO_PI)
        beyond, growth = density * short_mills(abs(d)), narrow_exp(gap)
        share = where(d < 0.0, beyond, discount - beyond)
        crossing = density * per_deviation
        cost = crossing * multiply_add(terms.earning, growth, -terms.income)
        shares, spent = shares + share, spent + cost

        by_d = multiply_add(terms.income, density, cost * d)
        by_own_gap = by_own_gap - by_d * per_deviation
        by_gap = by_d * per_deviation - crossing * terms.earning * growth
        add_multiple(equation, by_gap, table, point + POINT_HEAD, rule.nodes)
        if sides > BY_RATE:
            by_sigma = by_sigma + by_d * (terms.deviation * common(table, point + ROOT_TIME) - d) + cost
            by_income = share + crossing - time * (terms.income * share - cost)
            by_rate = by_rate + terms.drift_slope * time * by_d * per_deviation + terms.income_slope * by_income
            by_rate = by_rate - terms.earning_slope * crossing * growth

    held = larger(held + larger(terms.income, 0.0) * shares, TINY)
    spent = larger(spent - smaller(terms.income, 0.0) * shares, TINY)
    put(equation, node, get(equation, node) + by_own_gap)
    # Far from the solution N falls like a bell's tail, so the logs of the two sums are the straighter.
    put(equation, rule.nodes + STEP, held * log_ratio(spent, held, gaps))
    if sides > BY_RATE:
        put(equation, rule.nodes + BY_SIGMA, -by_sigma)
        put(equation, rule.nodes + BY_RATE, -by_rate)


@inlined
def take_step(terms: Coefficients, rule: Rule, columns: GapColumns, sides: int, going: Flags) -> Flags:
    """Of Newton's method, for the rows that are `going`. Returns those that should take another."""
    width, again = rule.nodes + sides, going & ~going
    for node in range(rule.nodes):
        write_equation(terms, rule, node, columns.gaps, column(columns.matrix, node * width), sides)
    eliminate(columns.matrix, rule.nodes, sides)
    for node in range(rule.nodes):
        solution, gap = column(columns.matrix, node * width + rule.nodes), get(columns.gaps, node)
        step = smaller(larger(get(solution, STEP), -0.5 * gap), gap)
        put(columns.gaps, node, where(going, gap + step, gap))
        # The nearer a node is to expiry, the less its gap matters.
        matters = max(node_of(rule, node)[ROOT_LEFT], 1.0 / 3.0)
        again = again | (going & (abs(step) * (matters * rule.nodes) > LARGE_STEP * gap))
        if sides > BY_RATE:
            put(columns.sigma_slopes, node, where(going, get(solution, BY_SIGMA), get(columns.sigma_slopes, node)))
            put(columns.rate_slopes, node, where(going, get(solution, BY_RATE), get(columns.rate_slopes, node)))
    return again


@inlined
def carry_gaps_over(rule: Rule, columns: GapColumns) -> None:
    """From the nodes of the rule before to this one's."""
    for node in range(rule.nodes):
        weights = node_at(rule, node) + NODE_HEAD
        put(columns.first_gaps, node, abs(interpolate(columns.gaps, rule.tables.narrow, weights, rule.earlier_nodes)))
    for node in range(rule.nodes):
        put(columns.gaps, node, get(columns.first_gaps, node))


@inlined
def price_change(option: Put, limit: Lanes, rule: Rule, columns: GapColumns) -> Lanes:
    """Moving the boundary changes the price by what exercise earns there, times the time that the spot spends there."""
    total = zeros(limit)
    for node in range(rule.nodes):
        gap = get(columns.gaps, node)
        earned = option.interest - option.income * widen(narrow_exp(narrow(columns.gaps, limit) - gap))
        total = total + node_of(rule, node)[SHARE] * abs(earned * widen(gap - get(columns.first_gaps, node)))
    return total / (option.deviation * larger(steepness(option), ROOT_HALF_PI))


@portable
def find_boundary(option: Put, tables: RuleTables, columns: GapColumns, with_slopes: bool) -> Boundary:
    """By each of a stage's rules in turn."""
    limit = log_limit(option)
    limit_slope = limit_slope_of(option, limit) if with_slopes else zeros(limit)
    terms, rule = coefficients_of(option, limit, limit_slope, columns.gaps), rule_at(tables, 0)
    guess_gaps(option, limit, rule, columns.gaps)
    for number in range(SIZES_A_STAGE):
        if number > 0:
            rule = next_rule(rule)
            carry_gaps_over(rule, columns)
        going, sides = ~nowhere(limit), SIDES if with_slopes and number == SIZES_A_STAGE - 1 else STEP + 1
        for _ in range(MOST_STEPS):
            going = take_step(terms, rule, columns, sides, going)
            if not any_lane(going):
                break
    today = rule.nodes - 1
    moved = widen(abs(get(columns.gaps, today) - get(columns.first_gaps, today)))
    return Boundary(limit, limit_slope, price_change(option, limit, rule, columns), moved)
