"""What all of a row's lattices have in common, and which lattice it starts on."""

import math

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.rows import Lanes, any_lane, exp, filled, larger, log, smaller, where, zeros
from gpu_tree._pricers.accuracy.controller import (
    BOUNDARY_ORDER,
    DATED,
    REGULAR,
    ROUGH,
    SMOOTH_ORDER,
    STEPS_A_SPELL,
    UNSEEN_SHARE,
)
from gpu_tree._pricers.packing.batch import Batch, Inputs, inputs_of, result_of, wants
from gpu_tree._pricers.packing.records import OPEN, VEGA
from gpu_tree._pricers.plain.admitting import ADMITTED, MOST_LOG_MONEYNESS, reason_to_decline
from gpu_tree._pricers.plain.extent import Extent, extent_of, finest_split, width_of
from gpu_tree._pricers.plain.legs import MOST_REFINEMENT
from gpu_tree._pricers.plain.neighbours import as_one_key, keys_of
from gpu_tree._pricers.plain.option import Option, option_of
from gpu_tree._pricers.plain.state import (
    EVEN,
    NO_TURN,
    POWER,
    Plan,
    plan_of,
    progress_of,
    turn_for,
)
from gpu_tree._pricers.plain.survey import Scales, Survey, scales_of, spot_of, survey_of
from gpu_tree._products.kinds import BERMUDAN, VANILLA

# From this `tol` over the deviation, refining starts with two cells in a deviation, and not three.
LOOSE_TOL = 1.2e-3
# The first lattice has this many cells in a deviation for each deviation of drift.
CELLS_FOR_DRIFT = 2.6
# Steps have equal variances, so those in a period with less than this share of the mean are long.
QUIET_SHARE = 0.5
# An exercise boundary also moves erratically if the rate or the yield changes by this many deviations over the life.
SWING = 0.1
# The boundary comes to rest within the life once a perpetual option's value falls e-fold this often in a deviation.
AT_REST = 2.0
# Dates so close that the finest cells may not part them count as this many deviations of drift.
CLOSEST_DATES = 2.0
# With so many dividends, coarse lattices have only a few steps between two. Three of them can then agree, and all be
# off by this share of their coarseness. Fewer dividends count in proportion. From this resolution up, that is rare.
MANY_DIVIDENDS, HIDDEN_SHARE, FINE_FOR_DIVIDENDS = 4.0, 2.0 * UNSEEN_SHARE, 12.0


@inlined
def first_rung(inputs: Inputs, scales: Scales, drift: Lanes, least_cells: Lanes) -> Lanes:
    """Its cells must be small enough for the weights to carry the drift."""
    cells = larger(CELLS_FOR_DRIFT * drift, where(inputs.tol * scales.slope < LOOSE_TOL * scales.deviation, 3.0, 2.0))
    cells = larger(cells, least_cells)
    coarse = where(cells > 3.0, 2.0, where(cells > 2.0, 1.0, 0.0))
    return where(cells > 8.0, 5.0, where(cells > 6.0, 4.0, where(cells > 4.0, 3.0, coarse)))


@inlined
def stillness_of(inputs: Inputs, survey: Survey, scales: Scales) -> Lanes:
    """Under a strong drift or a long life, an exercise boundary soon comes to rest where a perpetual option's is.

    Its error then depends on its place between two nodes, and no longer averages out. The perpetual option's value
    falls e-fold so many times in a deviation, and the error grows with that.
    """
    pull = scales.drift + 0.5 * scales.deviation
    return larger(pull + root(pull * pull + 2.0 * survey.rates.dearest * inputs.maturity) - AT_REST, 0.0)


@inlined
def choose_rule(plan: Plan, inputs: Inputs, option: Option, survey: Survey, scales: Scales) -> None:
    rates, maturity, bounded = survey.rates, inputs.maturity, option.american & survey.rates.tempting
    disturbed = (survey.events.count > 0.0) | (rates.quietest * maturity < QUIET_SHARE * survey.variance)
    disturbed = disturbed | (rates.swing * maturity * scales.slope > SWING * scales.deviation)
    plan.rule = where(inputs.exercise >= BERMUDAN, ROUGH, where(bounded & disturbed, DATED, REGULAR))
    plan.order = where(bounded, BOUNDARY_ORDER, SMOOTH_ORDER)
    plan.stillness = where(bounded, stillness_of(inputs, survey, scales), 0.0)
    # A lattice has three steps for each squared cell of a deviation.
    plan.least_resolution = root(STEPS_A_SPELL / 3.0 * survey.brevity)


@inlined
def coarseness_of(inputs: Inputs, scales: Scales, drift: Lanes, split: Lanes) -> Lanes:
    roughness = 1.0 + scales.deviation / scales.slope + drift + where(split == MOST_REFINEMENT, CLOSEST_DATES, 0.0)
    return roughness * roughness * scales.deviation * larger(scales.ratio / scales.slope, 1.0)


@inlined
def resolution_for_dividends(inputs: Inputs, survey: Survey, scales: Scales) -> Lanes:
    """The least at which what they may hide is within `tol`. That falls away from the money, as gamma does."""
    events, score, zero = survey.events, scales.distance / scales.deviation, zeros(scales.deviation)
    share = where((events.paid > 0.0) | (events.kept < 1.0), smaller(events.count * (1.0 / MANY_DIVIDENDS), 1.0), 0.0)
    hidden = HIDDEN_SHARE * share * coarseness_of(inputs, scales, zero, zero) * exp(-smaller(0.5 * score * score, 50.0))
    return smaller(root(root(hidden * inputs.strike / (inputs.tol * inputs.spot))), FINE_FOR_DIVIDENDS)


@inlined
def write_plan(plan: Plan, survey: Survey, scales: Scales, extent: Extent) -> None:
    plan.spot_distance, plan.sigma = scales.distance, scales.sigma
    plan.variance, plan.last_period = survey.variance, survey.last_period
    plan.rise, plan.fall = survey.rates.rise, survey.rates.fall
    plan.first_exposed, plan.last_exposed = survey.exposure.first, survey.exposure.last
    plan.deepest = survey.exposure.deepest
    plan.kept, plan.paid = survey.events.kept, survey.events.paid
    plan.window, plan.window_width, plan.reach = extent.window, extent.window_width, extent.reach
    plan.low_cap, plan.high_cap = extent.low_cap, extent.high_cap
    plan.straight = where(extent.straight, 1.0, 0.0)


@inlined
def plan_rows(row: Lanes, batch: Batch, spacing: int) -> None:
    """Of the calls and puts that are OPEN. `spacing` is EVEN if all of the batch's rows have that."""
    inputs, result, plan, progress = (
        inputs_of(batch, row),
        result_of(batch, row),
        plan_of(batch, row),
        progress_of(batch, row),
    )
    option, offered = option_of(inputs), (result.outcome == OPEN) & (inputs.payout == VANILLA)
    result.declined, result.rung, progress.lattices = zeros(row), zeros(row), zeros(row)
    if not any_lane(offered):  # A search's later passes have few rows left.
        plan.sort_key, plan.width, progress.turn = -1.0 - row, zeros(row), filled(row, NO_TURN)
        return
    ratio = inputs.spot * option.per_strike
    near = (ratio > math.exp(-MOST_LOG_MONEYNESS)) & (ratio < math.exp(MOST_LOG_MONEYNESS))
    log_spot = log(where(near, ratio, 1.0))

    spot = spot_of(inputs, option, spacing, log_spot, near)
    survey = survey_of(inputs, option, batch.periods, spot)
    scales = scales_of(inputs, option, spacing, survey, spot)
    extent = extent_of(inputs, option, spacing, survey, scales)
    reason = reason_to_decline(inputs, option, survey, scales, extent, near)
    taken = offered & (reason == ADMITTED)
    result.declined = where(offered, reason, ADMITTED)

    # Mean reversion is strongest at the far nodes.
    drift = larger(scales.drift, 0.25 * extent.reach * (option.reversion * inputs.maturity))
    split = finest_split(inputs, option, survey)
    write_plan(plan, survey, scales, extent)
    plan.width = where(taken, width_of(option, survey, scales, extent, drift, split), 0.0)
    plan.coarseness = coarseness_of(inputs, scales, drift, split)
    choose_rule(plan, inputs, option, survey, scales)
    for_dividends = where(taken, resolution_for_dividends(inputs, survey, scales), 0.0)
    plan.least_resolution = larger(plan.least_resolution, for_dividends)
    plan.sort_key = where(taken, as_one_key(keys_of(option, inputs.maturity, survey, scales, extent)), -1.0 - row)

    # The error is judged by the last three lattices, so coarser ones would add nothing. A rough row needs four.
    rung = first_rung(inputs, scales, drift, 0.5 * for_dividends)
    rung = larger(rung, inputs.last_rung - where(plan.rule == ROUGH, 3.0, 2.0))
    turn = turn_for(where(option.beta == 0.0, EVEN, POWER), rung)
    progress.turn = where(taken, turn + (0.0 if wants(batch, VEGA) else 1.0), NO_TURN)
