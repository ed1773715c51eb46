"""What each row makes of a finished sweep."""

import math

from gpu_tree._core.portable import Floats, inlined, portable, tail
from gpu_tree._models import Process, drift, has_linear_tails, volatility
from gpu_tree._pricers.accuracy.controller import REGULAR, ROUGH
from gpu_tree._pricers.accuracy.extrapolation import extrapolation_weight
from gpu_tree._pricers.accuracy.greeks import BUMPED_ORDER, USUAL_TOL
from gpu_tree._pricers.general.readout.convergence import (
    CUT_SHARE,
    PRICE_GATE,
    greek_settled,
    resolves,
    rounding_error,
    update_greek,
    update_price,
)
from gpu_tree._pricers.general.readout.reading import (
    interpolate,
    read_passing_time,
    read_speed,
    read_value,
    sees_exercise,
    window_at,
)
from gpu_tree._pricers.general.rollback import sigma_shift
from gpu_tree._pricers.process import process, process_in, process_on
from gpu_tree._pricers.records import (
    BUMP_RATE,
    BUMP_SIGMA,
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
    Chunk,
    Contract,
)
from gpu_tree._pricers.rules.exercise import acts_any_time, within_bounds
from gpu_tree._pricers.rules.payoff import payoff, size

# The drift times the cell, in unit-volatility terms, above which a boundary layer is thinner than a cell.
LAYER_PECLET = 0.5
# Gamma jumps at the exercise boundary, whose place is good to this many cells times the cell in deviations.
BOUNDARY_BLUR = 0.5
# Each close leaves a kink at that boundary, which gamma feels until the cells are this fine.
FINE_ON_A_CALENDAR = 32
NODES_FOR_GAMMA = 3
# Charm's correction is a difference over this share of a cell.
SPOT_NUDGE = 1e-4


@portable
def layer_error(c: Contract, p: Process, value: float) -> float:
    """Against a strong drift, a strike or barrier is felt only in a thin layer, which coarse lattices all miss."""
    mu, sigma = drift(p, c.spot), volatility(p, c.spot)
    depth = 0.5 * sigma * sigma / abs(mu)
    level = max(c.lower_barrier, c.absorb_lower) if mu > 0.0 else min(c.upper_barrier, c.absorb_upper)
    error = (
        (abs(value) + c.rebate + abs(c.strike) + abs(c.spot)) * math.exp(-abs(level - c.spot) / depth) * (1 - c.dated)
    )
    if acts_any_time(c) and c.side * mu < 0.0:  # The holder may wait for a brief move the other way.
        error += depth * math.exp(-abs(c.strike - c.spot) / depth)
    return error if error < math.inf else 0.0


@portable
def extra_motion(today: Process, mean: Process, x: float, delta: float, gamma: float) -> float:
    """How much faster the spot's motion changes the value under today's process than under the segment's mean."""
    now, then = volatility(today, x), volatility(mean, x)
    return (drift(today, x) - drift(mean, x)) * delta + 0.5 * (now - then) * ((now + then) * gamma)


@inlined
def coarseness(chunk: Chunk, r: int) -> float:
    c, lattice = chunk.contracts[r], chunk.lattices[chunk.rows[r].group]
    in_deviations = lattice.cell / math.sqrt(c.maturity) if c.schedule == 0 else 1.0 / lattice.resolution
    return max(in_deviations, 2.0 * lattice.plan.peclet / lattice.resolution)


@inlined
def read_unbumped(chunk: Chunk, saved: Floats, r: int) -> None:
    c, row, reading, at = chunk.contracts[r], chunk.rows[r], chunk.readings[r], r * chunk.settings[0].quantities
    lattice, found, table = chunk.lattices[row.group], chunk.estimates, tail(chunk.table, 0)
    today, w = chunk.dates[c.schedule], window_at(lattice, saved, row.maturity)
    p = process_on(c, table, today, True)
    value, delta, gamma = read_value(c, p, w, coarseness(chunk, r), reading)
    found[at + PRICE].value = value
    if lattice.plan.peclet > LAYER_PECLET * lattice.resolution:
        reading.unseen += layer_error(c, p, value)
    if chunk.settings[0].quantities == 1:
        return
    reading.beside = sees_exercise(c, w)
    for quantity in range(THETA, chunk.settings[0].quantities):
        found[at + quantity].value = 0.0
    found[at + DELTA].value, found[at + GAMMA].value = delta, gamma
    if reading.count > 0:
        theta, charm = read_passing_time(c, w, reading)
        if c.schedule > 0:  # The last segment may have merged today's rates with later ones.
            segment = chunk.segments[chunk.groups[row.group].first_segment + lattice.plan.segments - 1]
            mean = process_in(c, table, segment, math.sqrt(segment.variance), 0.0)
            extra_rate = c.rate + today.rate - segment.rate
            theta += extra_rate * value - extra_motion(p, mean, c.spot, delta, gamma)
            if chunk.settings[0].quantities > CHARM:
                nudge, speed = SPOT_NUDGE * (w.x[1] - w.x[0]), read_speed(c, w, reading)
                above = extra_motion(p, mean, c.spot + nudge, delta + nudge * gamma, gamma + nudge * speed)
                below = extra_motion(p, mean, c.spot - nudge, delta - nudge * gamma, gamma - nudge * speed)
                charm += extra_rate * delta - 0.5 * (above - below) / nudge
        found[at + THETA].value = theta
        if chunk.settings[0].quantities > CHARM:
            found[at + CHARM].value = charm


@inlined
def read_bumped(chunk: Chunk, saved: Floats, r: int) -> None:
    c, row, reading, at = chunk.contracts[r], chunk.rows[r], chunk.readings[r], r * chunk.settings[0].quantities
    lattice, found, margin = chunk.lattices[row.group], chunk.estimates, reading.margin
    if reading.count == 0:
        return
    value, delta, _, _ = interpolate(c, window_at(lattice, saved, row.maturity), reading)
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
    c, reading, count = chunk.contracts[r], chunk.readings[r], chunk.settings[0].quantities
    lattice = chunk.lattices[chunk.rows[r].group]
    clear = abs(reading.margin) > BOUNDARY_BLUR * coarseness(chunk, r) and reading.resolved > 1 and resolves(c, lattice)
    clear = clear and abs(chunk.estimates[r * count + PRICE].change) < PRICE_GATE * max(c.tol, USUAL_TOL) * max(
        size(c), abs(chunk.results[r].price)
    )
    # Between two close levels, coarse lattices all have too few nodes to show a bend, and agree on a gamma of 0.
    clear = clear and (reading.count == 0 or reading.count >= NODES_FOR_GAMMA)
    on_calendar = chunk.groups[chunk.rows[r].group].balancing > 0.0 and acts_any_time(c) and payoff(c, c.spot) > 0.0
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
        if quantity <= RHO and not greek_settled(c, quantity, greek, chunk.results[r].price, early):
            settled, bumps_settled = False, bumps_settled and not bumped
    reading.bumps_settled = reading.bumps_settled == 1 or (bumps_settled and chunk.settings[0].steps == 0)
    return settled


@inlined
def assess(chunk: Chunk, r: int) -> None:
    """After a resolution's last sweep: write the best figures so far, and set the outcome if they will do.

    A price that will do is kept, however far the greeks go on.
    """
    c, reading, result, settings = chunk.contracts[r], chunk.readings[r], chunk.results[r], chunk.settings[0]
    lattice, price = chunk.lattices[chunk.rows[r].group], chunk.estimates[r * settings.quantities + PRICE]
    resolving = max(lattice.plan.peclet, chunk.groups[chunk.rows[r].group].balancing) < lattice.resolution
    reading.resolved = reading.resolved + 1 if resolving else 0
    if not abs(price.value) < math.inf:
        result.price, result.outcome = math.nan, OVERFLOW
        return
    p = process(c, tail(chunk.table, 0), lattice.plan.sigma, 0.0, 0)
    update_price(price, lattice, reading.resolved, volatility(p, c.spot) * math.sqrt(c.maturity))
    if reading.price_settled == 0:
        result.price = within_bounds(c, price.best)
        allowed, rounding = c.tol * max(size(c), abs(result.price)), rounding_error(c, lattice, settings, result.price)
        unseen = reading.unseen + CUT_SHARE * allowed + rounding + lattice.plan.blur * size(c)
        result.error = price.error + unseen if price.lattices > 1 else math.inf
        if settings.steps > 0:
            reading.price_settled = price.lattices > 1 and lattice.total_steps >= settings.steps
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
