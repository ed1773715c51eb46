"""What each row makes of a round: its best figures so far, and whether they will do."""

from gpu_tree._core.portable import Floats, inlined, root
from gpu_tree._core.simd.rows import Lanes, any_lane, larger, pick, where
from gpu_tree._pricers.general.readout.convergence import (
    ROUNDING_DRIFT,
    ROUNDING_WALK,
    UNBALANCED_ORDER,
    extrapolation_weight,
)
from gpu_tree._pricers.plain.convergence import update_value, weight_of
from gpu_tree._pricers.plain.greeks import Ledger, after_today, strictness_of, update_bumped_greeks, update_spot_greeks
from gpu_tree._pricers.plain.reading import read_at, stencil_at, with_finer_third
from gpu_tree._pricers.plain.saving import CELL, STEPS, saved_fact, saved_nodes, saved_words
from gpu_tree._pricers.plain.state import (
    DEMAND,
    EVEN,
    GREEKS_OPEN,
    LAST,
    LATTICES,
    MANNER,
    NO_DEMAND,
    PRICE_SETTLED,
    RUNGS,
    SPOT_DISTANCE,
    SURFACE,
)
from gpu_tree._pricers.records import CHARM, GAMMA, OPEN, PRICE, PRICED
from gpu_tree._pricers.sheet import (
    ERROR,
    EXERCISE,
    IN_ESCROW,
    OUTCOME,
    SIDE,
    SPOT,
    STRIKE,
    TOL,
    VALUES,
    cell,
    report,
    reported,
)
from gpu_tree._products.kinds import AMERICAN, BERMUDAN_TODAY

# The far cuts cost about this share of `tol`.
CUT_SHARE = 0.03
# Within two cells of the exercise boundary the error swings by up to this share of a second difference, over the
# resolution.
BOUNDARY_SHARE = 0.04
# Gamma jumps at that boundary, whose place is good to this many cells over the resolution.
BOUNDARY_BLUR = 0.5
# Rounding may take this share of what is allowed.
MOST_ROUNDING = 0.3
# So few rows are left by then that the general lattice, whose lanes are one row's nodes, is the quicker.
FINEST_WORTH_SWEEPING = 16


@inlined
def settle_rows(
    entry: Lanes,
    sheet: Floats,
    periods: Floats,
    results: Floats,
    state: Floats,
    count: int,
    quantities: int,
    rows: Floats,
    slots: Floats,
    lattices: int,
    bumped: int,
    kind: int,
    rung: int,
    resolution: int,
    roundoff: float,
    saved: Floats,
) -> None:
    """Each of the `rows` has its lattice at one of the `slots`. The first `bumped` of those have bumped ones too."""
    row, slot = pick(rows, entry), pick(slots, entry)
    start, distance = slot * saved_words(resolution), reported(state, count, SPOT_DISTANCE, row)
    stencil = stencil_at(saved, start, distance)
    found = read_at(saved, start, distance, stencil, 0)
    spot, strike, exercise = cell(sheet, SPOT, row), cell(sheet, STRIKE, row), cell(sheet, EXERCISE, row)
    money = cell(sheet, SIDE, row) * (spot - strike)
    seen = reported(state, count, LATTICES, row)
    manner = reported(state, count, MANNER, row)
    best, error = update_value(state, count, row, manner, seen, resolution, found.value)
    report(state, count, LATTICES, row, seen + 1.0)

    line = where(distance < 0.0, money, 0.0)
    at_once = where((exercise == AMERICAN) | (exercise == BERMUDAN_TODAY), larger(money, 0.0), 0.0)
    price = line + strike * best
    price = where(cell(sheet, IN_ESCROW, row) > 0.0, price, larger(price, at_once))
    allowed, steps = cell(sheet, TOL, row) * larger(spot, price), saved_fact(saved, STEPS, start)
    rounding = strike * roundoff * found.size * (ROUNDING_WALK * root(steps) + ROUNDING_DRIFT * steps)
    unseen = found.doubt + where(stencil.near, BOUNDARY_SHARE / resolution * abs(found.curvature), 0.0)
    error = strike * (error + unseen) + rounding + CUT_SHARE * allowed
    settled = (seen > 0.0) & (error <= allowed)
    hopeless = ~(rounding <= MOST_ROUNDING * allowed) | (
        rung == RUNGS - 1 or (kind == SURFACE and resolution >= FINEST_WORTH_SWEEPING)
    )
    done, bumps_wanted = settled, seen < 0.0
    if quantities > 1 and kind == SURFACE:
        # Today's gamma and theta go with the smile's finest detail, which only the general lattice follows.
        done, hopeless = seen < 0.0, hopeless | settled
    elif quantities > 1:
        # A price that will do is kept, however far the greeks go on.
        earlier = (seen > 0.0) & (reported(state, count, PRICE_SETTLED, row) > 0.0)
        price = where(earlier, reported(results, count, VALUES + PRICE, row), price)
        error, settled = where(earlier, reported(results, count, ERROR, row), error), settled | earlier
        report(state, count, PRICE_SETTLED, row, where(settled, 1.0, 0.0))

        if quantities > CHARM:
            found = with_finer_third(saved, start, distance, stencil, found)
        found = after_today(sheet, row, distance, found)
        # A greek jumps at the exercise boundary, so only two readings on the same side of it are extrapolated.
        smooth = (seen > 0.0) & (found.margin > 0.0) & (reported(state, count, LAST + GAMMA, row) != 0.0)
        clear = (seen > 0.0) & (abs(found.margin) > BOUNDARY_BLUR / resolution)
        weight = where(smooth, weight_of(manner, resolution), 0.0)
        ledger = Ledger(results, state, count, row, weight, strictness_of(sheet, row))
        spot_greeks, noisy = update_spot_greeks(
            ledger,
            sheet,
            periods,
            kind,
            quantities,
            found,
            read_at(saved, start, distance, stencil, saved_nodes(resolution)).value,
            saved_fact(saved, CELL, start),
            line + strike * found.value,
            roundoff,
        )
        bumps_wanted = slot < bumped
        bumps_wanted = bumps_wanted & (reported(state, count, DEMAND, row) == 2.0 * (kind * RUNGS + rung))
        if any_lane(bumps_wanted):
            if kind != EVEN:
                weight = where(smooth, extrapolation_weight(resolution, UNBALANCED_ORDER), 0.0)
                ledger = Ledger(results, state, count, row, weight, ledger.strictness)
            first = where(bumps_wanted, lattices + slot, lattices) * saved_words(resolution)
            stride = bumped * saved_words(resolution)
            bumps = update_bumped_greeks(
                ledger, sheet, kind, quantities, saved, first, stride, stencil, found, bumps_wanted
            )
            bumps_wanted = bumps_wanted & ~(bumps & clear)
        done = settled & spot_greeks & clear & ~bumps_wanted & ~noisy
        hopeless = hopeless | (settled & (noisy | (resolution >= FINEST_WORTH_SWEEPING)))
    report(results, count, VALUES + PRICE, row, price)
    report(results, count, ERROR, row, error)
    report(results, count, OUTCOME, row, where(done, PRICED, where(settled, GREEKS_OPEN, OPEN)))
    following = 2.0 * (kind * RUNGS + rung + 1) + where(bumps_wanted, 0.0, 1.0)
    report(state, count, DEMAND, row, where(done | hopeless, NO_DEMAND, following))
