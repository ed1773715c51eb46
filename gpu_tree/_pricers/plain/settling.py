"""What each row makes of a round: its best figures so far, and whether they will do."""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, larger, nowhere, pick, where
from gpu_tree._pricers.accuracy.controller import (
    BOUNDARY_ORDER,
    SMOOTH_ORDER,
    History,
    error_of,
    may_stop,
    with_lattice,
)
from gpu_tree._pricers.accuracy.extrapolation import ROUNDING_DRIFT, ROUNDING_WALK, extrapolation_weight
from gpu_tree._pricers.accuracy.greeks import BUMPED_ORDER, GREEK_SHARE, USUAL_TOL
from gpu_tree._pricers.packing.batch import Batch, inputs_of, result_of
from gpu_tree._pricers.packing.records import CHARM, GAMMA, GREEKS_OPEN, OPEN, PRICE, PRICED
from gpu_tree._pricers.plain.admitting import ADMITTED, UNSETTLED, UNSETTLED_GREEKS
from gpu_tree._pricers.plain.greeks import Comparison, after_today, update_bumped_greeks, update_spot_greeks
from gpu_tree._pricers.plain.reading import Readout, Stencil, read_at, stencil_at, with_finer_third
from gpu_tree._pricers.plain.saving import Saved, saved_by
from gpu_tree._pricers.plain.state import (
    EVEN,
    NO_TURN,
    RUNGS,
    Round,
    earlier_of,
    plan_of,
    progress_of,
    turn_for,
)
from gpu_tree._products.kinds import AMERICAN, BERMUDAN_TODAY

# The far cuts cost about this share of `tol`.
CUT_SHARE = 0.03
# Within two cells of the exercise boundary the error swings by up to this share of a second difference, over the
# resolution. A boundary that is at rest is felt further off: see `plan.stillness_of`.
BOUNDARY_SHARE = 0.04
# Gamma jumps at that boundary, whose place is good to this many cells over the resolution.
BOUNDARY_BLUR = 0.5
FINE_BESIDE_BOUNDARY = 8
# A row whose error is under this share of what is allowed tries a coarser lattice on a live book's next tick.
EASILY_MET = 0.3
# Rounding may take this share of what is allowed.
MOST_ROUNDING = 0.3
# So few rows are left by then that the general lattice, whose lanes are one row's nodes, is the quicker.
FINEST_WORTH_SWEEPING = 16


class Verdict(NamedTuple):
    settled: Flags
    lost_in_rounding: Flags  # so that no finer lattice would settle it
    wants_bumps: Flags  # on the next lattice


@inlined
def weight_of(order: Lanes, resolution: int) -> Lanes:
    """How far the change since the last lattice is extrapolated."""
    smooth, bounded = extrapolation_weight(resolution, SMOOTH_ORDER), extrapolation_weight(resolution, BOUNDARY_ORDER)
    return where(order == SMOOTH_ORDER, smooth, bounded)


@inlined
def take_in(batch: Batch, row: Lanes, resolution: int, value: Lanes) -> tuple[History, Lanes]:
    """A lattice's time value. Returns the row's history with it, and the error."""
    plan, progress, earlier = plan_of(batch, row), progress_of(batch, row), earlier_of(batch, row, PRICE)
    before = History(progress.lattices, earlier.value, progress.change, progress.best, progress.shift)
    now = with_lattice(before, value, weight_of(plan.order, resolution))
    progress.lattices, earlier.value = now.lattices, now.last
    progress.change, progress.best, progress.shift = now.change, now.best, now.shift
    cells = float(resolution * resolution)
    return now, error_of(before, now, plan.rule, plan.coarseness * (1.0 / (cells * cells)))


@inlined
def settle_price(batch: Batch, round: Round, row: Lanes, saved: Saved, stencil: Stencil, found: Readout) -> Verdict:
    inputs, result, progress = inputs_of(batch, row), result_of(batch, row), progress_of(batch, row)
    spot, strike, exercise, compared = inputs.spot, inputs.strike, inputs.exercise, progress.lattices > 0.0
    plan = plan_of(batch, row)
    history, error = take_in(batch, row, round.resolution, found.value)
    money = inputs.side * (spot - strike)
    price = where(plan.spot_distance < 0.0, money, 0.0) + strike * history.best
    at_once = where((exercise == AMERICAN) | (exercise == BERMUDAN_TODAY), larger(money, 0.0), 0.0)
    price = where(inputs.in_escrow > 0.0, price, larger(price, at_once))

    allowed, steps = inputs.tol * larger(spot, price), saved.facts.steps
    rounding = strike * round.roundoff * found.size * (ROUNDING_WALK * root(steps) + ROUNDING_DRIFT * steps)
    felt = where(stencil.near, 1.0, 0.0) + plan.stillness
    unseen = found.error + felt * BOUNDARY_SHARE / round.resolution * abs(found.curvature)
    error = strike * (error + unseen) + rounding + CUT_SHARE * allowed
    # A price that will do is kept, however far the greeks go on.
    kept = compared & (progress.price_settled > 0.0)
    fine_enough = (plan.least_resolution <= round.resolution) & (inputs.last_rung <= round.rung)
    settled = kept | (may_stop(history, plan.rule) & fine_enough & (error <= allowed))
    result.rung = where(kept, result.rung, where(error < EASILY_MET * allowed, max(round.rung - 1, 0), round.rung))
    result.price, result.error = where(kept, result.price, price), where(kept, result.error, error)
    progress.price_settled = where(settled, 1.0, 0.0)
    return Verdict(settled, ~(rounding <= MOST_ROUNDING * allowed), nowhere(row))


@inlined
def settle_greeks(batch: Batch, round: Round, row: Lanes, slot: Lanes, stencil: Stencil, found: Readout) -> Verdict:
    inputs, plan, progress, saved = (
        inputs_of(batch, row),
        plan_of(batch, row),
        progress_of(batch, row),
        saved_by(round, slot),
    )
    if batch.quantities > CHARM:
        found = with_finer_third(saved, plan.spot_distance, stencil, found)
    found, compared = after_today(inputs, plan.spot_distance, found), progress.lattices > 1.0
    # A greek jumps at the exercise boundary, so only two readings on the same side of it are extrapolated.
    smooth = compared & (found.margin > 0.0) & (earlier_of(batch, row, GAMMA).value != 0.0)
    clear = compared & (abs(found.margin) > BOUNDARY_BLUR / round.resolution)
    # Within two cells of it every greek swings with the spot's place, and lattices agree by luck unless they are fine.
    clear = clear & (~(stencil.near | (saved.facts.beside > 0.0)) | (round.resolution >= FINE_BESIDE_BOUNDARY))
    weight = where(smooth, weight_of(plan.order, round.resolution), 0.0)
    strictness = GREEK_SHARE * root(larger(inputs.greek_tol * (1.0 / USUAL_TOL), 0.1))
    how = Comparison(row, weight, strictness, ~nowhere(row))
    settled, noisy = update_spot_greeks(batch, round, how, saved, stencil, found)

    wants_bumps = (slot < round.bumped) & (progress.turn == turn_for(round.spacing, round.rung))
    if any_lane(wants_bumps):
        if round.spacing != EVEN:
            weight = where(smooth, extrapolation_weight(round.resolution, BUMPED_ORDER), 0.0)
        how = Comparison(row, weight, strictness, wants_bumps)
        wants_bumps = wants_bumps & ~(update_bumped_greeks(batch, round, how, slot, stencil, found) & clear)
    return Verdict(settled & clear & ~wants_bumps & ~noisy, noisy, wants_bumps)


@inlined
def settle_rows(entry: Lanes, batch: Batch, round: Round) -> None:
    """Read each of the round's rows off its lattice. It is then priced, given back, or waits for a finer one."""
    row, slot = pick(round.rows, entry), pick(round.slots, entry)
    saved, distance = saved_by(round, slot), plan_of(batch, row).spot_distance
    stencil = stencil_at(saved, distance)
    found = read_at(saved, distance, stencil, False)
    price = settle_price(batch, round, row, saved, stencil, found)

    done, wants_bumps, fine = price.settled, price.wants_bumps, round.resolution >= FINEST_WORTH_SWEEPING
    given_back = price.lost_in_rounding | (round.rung == RUNGS - 1)
    if batch.quantities > 1:
        greeks = settle_greeks(batch, round, row, slot, stencil, found)
        done, wants_bumps = price.settled & greeks.settled, greeks.wants_bumps
        given_back = given_back | (price.settled & (greeks.lost_in_rounding | fine))

    result, progress = result_of(batch, row), progress_of(batch, row)
    result.outcome = where(done, PRICED, where(price.settled, GREEKS_OPEN, OPEN))
    result.declined = where(done, ADMITTED, where(price.settled, UNSETTLED_GREEKS, UNSETTLED))
    following = turn_for(round.spacing, round.rung + 1) + where(wants_bumps, 0.0, 1.0)
    progress.turn = where(done | given_back, NO_TURN, following)
