"""What each row makes of a finished sweep."""

import math

from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._models import Process, drift, has_linear_tails, volatility
from gpu_tree._pricers.accuracy.controller import REGULAR, ROUGH
from gpu_tree._pricers.accuracy.extrapolation import extrapolation_weight
from gpu_tree._pricers.accuracy.greeks import BUMPED_ORDER, USUAL_TOL
from gpu_tree._pricers.lattice.clauses import accrued, holds, is_final_right, is_forced, is_guarded, sign_of, windows_of
from gpu_tree._pricers.lattice.read.convergence import (
    CUT_SHARE,
    DENSE_SAFETY,
    PRICE_GATE,
    greek_settled,
    resolves,
    rounding_error,
    update_greek,
    update_price,
)
from gpu_tree._pricers.lattice.read.reading import (
    Window,
    interpolate,
    read_passing_time,
    read_speed,
    read_value,
    sees_a_stop,
)
from gpu_tree._pricers.lattice.records import BUMP_RATE, BUMP_SIGMA, Case, Chunk, Moment
from gpu_tree._pricers.lattice.roll.segments import process_in, sigma_shift
from gpu_tree._pricers.lattice.storage import SAVED_COST, SAVED_FLOOR, SAVED_NODE, SAVED_SLICES, saved_part
from gpu_tree._pricers.packing.process import process, process_on
from gpu_tree._pricers.packing.records import (
    CHARM,
    DELTA,
    GAMMA,
    OVERFLOW,
    PRICE,
    PRICED,
    RATE_BUMP,
    RHO,
    ROUNDING,
    THETA,
    VANNA,
    VEGA,
    VOLGA,
)
from gpu_tree._products.records import HOLDER

# The drift times the cell, in unit-volatility terms, above which a boundary layer is thinner than a cell.
LAYER_PECLET = 0.5
# Gamma jumps at the exercise boundary, whose place is good to this many cells times the cell in deviations.
BOUNDARY_BLUR = 0.5
# Each close leaves a kink at that boundary, which gamma feels until the cells are this fine.
FINE_ON_A_CALENDAR = 32
NODES_FOR_GAMMA = 3
# Charm's correction is a difference over this share of a cell.
SPOT_NUDGE = 1e-4


@inlined
def moment_today(chunk: Chunk, f: int) -> Moment:
    return chunk.moments[chunk.cases[f].first_moment]


@inlined
def window_of(chunk: Chunk, saved: Floats, r: int) -> Window:
    row, slot = chunk.rows[r], chunk.readings[r].slot
    c, lattice, moment = chunk.cases[row.group], chunk.lattices[row.group], moment_today(chunk, row.group)
    return Window(
        row.spot,
        saved_part(lattice, saved, slot, SAVED_NODE),
        saved_part(lattice, saved, slot, SAVED_FLOOR),
        saved_part(lattice, saved, slot, SAVED_COST),
        saved_part(lattice, saved, slot, SAVED_SLICES + 2 * row.which),
        saved_part(lattice, saved, slot, SAVED_SLICES + 2 * row.which + 1),
        lattice.kept,
        chunk.clauses,
        windows_of(moment),
        tail(chunk.cash, row.first_cash),
        c.irregular == 0 or moment.first_window == moment.end_window,
    )


@portable
def layer_error(c: Case, p: Process, w: Window, value: float) -> float:
    """Against a strong drift, a strike or a wall is felt only in a thin layer, which coarse lattices all miss."""
    mu, sigma = drift(p, w.spot), volatility(p, w.spot)
    depth, error = 0.5 * sigma * sigma / abs(mu), 0.0
    distance, amounts = w.spot - c.absorb_lower if mu > 0.0 else c.absorb_upper - w.spot, abs(value) + abs(w.spot)
    for k in range(w.open.first, w.open.end):
        clause, cash = w.clauses[k], w.cash[w.clauses[k].number]
        amounts += abs(cash)
        if is_forced(clause):
            distance = min(distance, abs((clause.below if mu > 0.0 else clause.above) - w.spot))
        elif clause.by == HOLDER and c.side * mu < 0.0:  # The holder may wait for a brief move the other way.
            strike = c.strike if is_guarded(clause) or clause.shares == 0.0 else -cash / clause.shares
            error += depth * math.exp(-abs(strike - w.spot) / depth)
    error += (amounts + abs(c.strike)) * math.exp(-abs(distance) / depth)
    return error if error < math.inf else 0.0


@portable
def extra_motion(today: Process, mean: Process, x: float, delta: float, gamma: float) -> float:
    """How much faster the spot's motion changes the value under today's process than under the segment's mean."""
    now, then = volatility(today, x), volatility(mean, x)
    return (drift(today, x) - drift(mean, x)) * delta + 0.5 * (now - then) * ((now + then) * gamma)


@inlined
def coarseness(chunk: Chunk, r: int) -> float:
    c, lattice = chunk.cases[chunk.rows[r].group], chunk.lattices[chunk.rows[r].group]
    in_deviations = lattice.cell / math.sqrt(chunk.rows[r].maturity) if c.schedule == 0 else 1.0 / lattice.resolution
    return max(in_deviations, 2.0 * lattice.plan.peclet / lattice.resolution)


@inlined
def read_unbumped(chunk: Chunk, saved: Floats, r: int) -> None:
    row, reading, at = chunk.rows[r], chunk.readings[r], r * chunk.settings[0].quantities
    c = chunk.cases[row.group]
    lattice, found, table = chunk.lattices[row.group], chunk.estimates, tail(chunk.table, 0)
    today, w = chunk.dates[c.schedule], window_of(chunk, saved, r)
    p = process_on(c, table, today, True)
    value, delta, gamma = read_value(p, w, coarseness(chunk, r), reading)
    found[at + PRICE].value = value
    if lattice.plan.peclet > LAYER_PECLET * lattice.resolution:
        reading.unseen += layer_error(c, p, w, value)
    if chunk.settings[0].quantities == 1:
        return
    reading.beside = sees_a_stop(w)
    for quantity in range(THETA, chunk.settings[0].quantities):
        found[at + quantity].value = 0.0
    found[at + DELTA].value, found[at + GAMMA].value = delta, gamma
    if reading.count == 0:
        found[at + THETA].value = w.clauses[reading.right].accrual
    else:
        theta, charm = read_passing_time(w, reading)
        if c.schedule > 0:  # The last segment may have merged today's rates with later ones.
            segment = chunk.segments[chunk.groups[row.group].first_segment + lattice.plan.segments - 1]
            mean = process_in(c, table, segment, math.sqrt(segment.variance), 0.0)
            extra_rate = c.rate + today.rate - segment.rate
            theta += extra_rate * value - extra_motion(p, mean, row.spot, delta, gamma)
            if chunk.settings[0].quantities > CHARM:
                nudge, speed = SPOT_NUDGE * (w.x[1] - w.x[0]), read_speed(w, reading)
                above = extra_motion(p, mean, row.spot + nudge, delta + nudge * gamma, gamma + nudge * speed)
                below = extra_motion(p, mean, row.spot - nudge, delta - nudge * gamma, gamma - nudge * speed)
                charm += extra_rate * delta - 0.5 * (above - below) / nudge
        found[at + THETA].value = theta
        if chunk.settings[0].quantities > CHARM:
            found[at + CHARM].value = charm


@inlined
def read_bumped(chunk: Chunk, saved: Floats, r: int) -> None:
    row, reading, at = chunk.rows[r], chunk.readings[r], r * chunk.settings[0].quantities
    c = chunk.cases[row.group]
    lattice, found, margin = chunk.lattices[row.group], chunk.estimates, reading.margin
    if reading.count == 0:
        return
    value, delta, _, _ = interpolate(window_of(chunk, saved, r), reading)
    reading.margin, change, shift = margin, value - found[at + PRICE].value, sigma_shift(c, lattice, lattice.bump)
    if lattice.bump == BUMP_SIGMA:
        found[at + VEGA].value = change / shift
    elif lattice.bump == BUMP_RATE:
        found[at + RHO].value = change / RATE_BUMP
    else:
        found[at + VANNA].value += 0.5 * delta / shift
        found[at + VOLGA].value += change / shift / shift


@inlined
def assess_greeks(chunk: Chunk, r: int) -> bool:
    """Write the best figures so far, and say whether they will do."""
    row, reading, count = chunk.rows[r], chunk.readings[r], chunk.settings[0].quantities
    c, lattice = chunk.cases[row.group], chunk.lattices[row.group]
    clear = abs(reading.margin) > BOUNDARY_BLUR * coarseness(chunk, r) and reading.resolved > 1 and resolves(c, lattice)
    clear = clear and abs(chunk.estimates[r * count + PRICE].change) < PRICE_GATE * max(c.tol, USUAL_TOL) * max(
        row.size, abs(chunk.results[r].price)
    )
    # Between two close levels, coarse lattices all have too few nodes to show a bend, and agree on a gamma of 0.
    clear = clear and (reading.count == 0 or reading.count >= NODES_FOR_GAMMA)
    on_calendar = chunk.groups[row.group].balancing > 0.0 and reading.in_the_money == 1
    clear = clear and (lattice.resolution >= FINE_ON_A_CALENDAR or not on_calendar)
    # A greek jumps at the exercise boundary, so only two readings on the same side of it are extrapolated.
    smooth = reading.resolved > 1 and reading.count > 0 and chunk.estimates[r * count + GAMMA].last != 0.0
    unbalanced = extrapolation_weight(lattice.resolution, BUMPED_ORDER)
    settled, bumps_settled = clear, clear
    early = c.schedule == 0 and lattice.plan.rule == REGULAR and chunk.estimates[r * count + PRICE].lattices < 4
    for quantity in range(DELTA, count):
        greek, bumped = chunk.estimates[r * count + quantity], quantity == VEGA or quantity == RHO
        if bumped and reading.count == 0:  # A party stops at the spot, whatever coarser lattices said.
            greek.value, chunk.greeks[r * (count - 1) + quantity - 1] = 0.0, 0.0
        if bumped and reading.bumps_settled == 1:
            continue
        if (quantity == VANNA or quantity == VOLGA) and lattice.resolution == chunk.settings[0].first_resolution:
            continue
        update_greek(
            greek,
            ROUGH if reading.beside == 1 else lattice.plan.rule,
            (unbalanced if quantity == VEGA or quantity == VANNA or quantity == VOLGA else lattice.weight) * smooth,
        )
        chunk.greeks[r * (count - 1) + quantity - 1] = greek.best
        if quantity <= RHO and not greek_settled(c, row, quantity, greek, chunk.results[r].price, early):
            settled, bumps_settled = False, bumps_settled and not bumped
    reading.bumps_settled = reading.bumps_settled == 1 or (bumps_settled and chunk.settings[0].steps == 0)
    return settled


@inlined
def within_rights(chunk: Chunk, r: int, value: float) -> float:
    """Extrapolation must not take a price past what either party can have at once."""
    row, moment = chunk.rows[r], moment_today(chunk, chunk.rows[r].group)
    value = max(value, 0.0) if chunk.cases[row.group].never_negative == 1 else value
    for back in range(moment.first_window, moment.end_window):
        clause = chunk.clauses[moment.first_window + moment.end_window - 1 - back]
        if clause.state == 0 and is_final_right(clause) and holds(clause, row.spot):
            amount = chunk.cash[row.first_cash + clause.number] + accrued(clause, 0.0) + clause.shares * row.spot
            value = amount if sign_of(clause) * (amount - value) > 0.0 else value
    return value


@inlined
def assess(chunk: Chunk, r: int) -> None:
    """After a resolution's last sweep: write the best figures so far, and set the outcome if they will do.

    A price that will do is kept, however far the greeks go on.
    """
    row, reading, result, settings = chunk.rows[r], chunk.readings[r], chunk.results[r], chunk.settings[0]
    c, lattice, price = (
        chunk.cases[row.group],
        chunk.lattices[row.group],
        chunk.estimates[r * settings.quantities + PRICE],
    )
    resolving = max(lattice.plan.peclet, chunk.groups[row.group].balancing) < lattice.resolution
    reading.resolved = reading.resolved + 1 if resolving else 0
    if not abs(price.value) < math.inf:
        result.price, result.outcome = math.nan, OVERFLOW
        return
    p = process(c, tail(chunk.table, 0), lattice.plan.sigma, 0.0, 0)
    update_price(price, lattice, reading.resolved, volatility(p, row.spot) * math.sqrt(row.maturity))
    price.error *= DENSE_SAFETY if c.dense_dates == 1 and price.lattices == 3 else 1.0
    if reading.price_settled == 0:
        result.price = within_rights(chunk, r, price.best)
        allowed, rounding = (
            c.tol * max(row.size, abs(result.price)),
            rounding_error(row, reading, lattice, settings, result.price),
        )
        unseen = reading.unseen + CUT_SHARE * allowed + rounding + lattice.plan.blur * row.size
        result.error = price.error + unseen if price.lattices > 1 else math.inf
        if settings.steps > 0:
            enough = lattice.total_steps >= settings.steps and lattice.resolution >= settings.least_resolution
            reading.price_settled = price.lattices > 1 and enough
        elif (
            price.lattices == 2 and lattice.resolution == 3 and reading.resolved == 2
        ):  # Only a loose `tol` starts so low.
            plain = lattice.plan.rule == REGULAR and has_linear_tails(c.model)
            reading.price_settled = plain and result.error <= allowed and resolves(c, lattice)
        elif price.lattices > 2:
            reading.price_settled = result.error <= allowed and resolves(c, lattice)
            if result.error > allowed and rounding > allowed:
                result.outcome = ROUNDING
    greeks_settled = settings.quantities == 1 or assess_greeks(chunk, r) or settings.steps > 0
    if reading.price_settled == 1 and greeks_settled:
        result.outcome = PRICED
