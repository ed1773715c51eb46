"""How far the process can get from the spot, and so where a lattice may be cut."""

import math

from gpu_tree._core.portable import inlined, portable
from gpu_tree._models import (
    Process,
    domain,
    drift,
    inverse_lamperti,
    is_geometric,
    lamperti,
    next_jump,
    spacing_volatility,
)
from gpu_tree._models.motion import TINY, flow
from gpu_tree._pricers.lattice.records import Case
from gpu_tree._products.records import Setting

# The chance of passing a cut, as a share of `tol`. Only the time value there is lost, and
# paths arrive late, so the cost in price is far smaller.
CHANCE_OF_CUT = 0.5
# A level this far, times `tol`, below or above every price in the contract is as good as 0 or infinity.
NEGLIGIBLE = 0.01
# Under this many years, the chance of a cut shrinks with the root of the maturity, down to this share.
SHORT_LIFE, LEAST_CUT_SHARE = 0.03, 1e-4
STRIDES = 6
MAX_STRIDES = 400
# The most that one stride may climb against the drift, as a log of odds.
MAX_CLIMB = 3.0
# Paths that pass a cut against a mild drift have met at least this share of it.
HEADWIND = 0.7


@inlined
def unit_drift(p: Process, x: float) -> float:
    return drift(p, x) / max(spacing_volatility(p, x), TINY)


@inlined
def deviations_for(tol: float) -> float:
    """How far a Brownian motion gets with the chance of passing a cut."""
    log_odds = -math.log(CHANCE_OF_CUT * tol)
    return math.sqrt(2.0 * log_odds - math.log(math.pi * log_odds) + 1.4)


@inlined
def cut_tolerance(c: Case) -> float:
    """Theta and gamma grow as maturity nears, so there the cuts lie further out than the price alone would need."""
    return c.tol / c.gearing * min(max(math.sqrt(c.maturity / SHORT_LIFE), LEAST_CUT_SHARE), 1.0)


@portable
def limits(c: Setting, p: Process, least: float, most: float, tol: float, wall: float) -> tuple[float, float]:
    """The range beyond which nothing can matter, however long and wild the path.

    `least` and `most` are the smallest and the largest of the spots and the contract's levels, in size. A `wall`
    at 0 is kept, if the spot can get there.
    """
    for k in range(3):
        level = c.absorb_lower if k == 0 else c.absorb_upper if k == 1 else next_jump(p, 0.0)
        if 0.0 < level < math.inf:
            least, most = min(least, level), max(most, level)
    # Growth from a cut must not lift it back into play.
    margin = NEGLIGIBLE * tol * math.exp(-min(abs(p.carry) * c.maturity, 60.0))
    low, high = domain(p)
    if low == 0.0 and not (wall == 0.0 and lamperti(p, 0.0) > -math.inf):
        low = margin * least
    most = max(most, (abs(drift(p, 0.0)) + spacing_volatility(p, most)) * tol)
    return max(max(low, wall), c.absorb_lower), min(min(high, most / margin), c.absorb_upper)


@portable
def reach(p: Process, x: float, limit: float, time: float, tol: float) -> float:
    """Walk from `x` towards `limit` until the process is unlikely to get further within `time`.

    The walk spends a budget of standard deviations, and is carried by any drift that helps it.
    Against the drift, it also ends once the scale function has made the climb too unlikely.
    """
    direction = 1.0 if limit > x else -1.0
    deviations = deviations_for(tol)
    root_time, spent, climbed = math.sqrt(time), 0.0, 0.0
    push = direction * p.carry * time
    if is_geometric(p.model) and abs(push) < p.sigma * root_time:  # The walk has a closed form.
        distance = p.sigma * (deviations * root_time + 0.5 * p.sigma * time) + max(push, HEADWIND * push)
        reached = x * math.exp(direction * distance)
        return reached if direction * (limit - reached) > 0.0 else limit
    end, log_odds = lamperti(p, limit), -math.log(CHANCE_OF_CUT * tol)
    y = lamperti(p, x)
    stride = root_time / STRIDES
    for _ in range(MAX_STRIDES):
        if spent >= root_time * (1.0 - 1e-9):
            return x
        stride = min(stride, root_time - spent)
        elapsed = stride * (2.0 * spent + stride)
        ahead = y + direction * deviations * stride
        if direction * (end - ahead) <= 0.0:
            ahead = end
        reached = limit if ahead == end else inverse_lamperti(p, ahead)
        middle = 0.5 * (x + reached)
        sigma = max(spacing_volatility(p, middle), TINY)
        # Ito's term, taken as outward on both sides: calls weigh paths by the spot, which reverses it.
        nudge = 1e-4 * (reached - x)
        bend = 0.5 * abs((spacing_volatility(p, middle + nudge) - sigma) / nudge) if nudge != 0.0 else 0.0
        against = -direction * drift(p, middle) / sigma - bend
        climb = 2.0 * against * abs(reached - x) / sigma
        if climb > MAX_CLIMB and stride > 1e-4 * root_time:
            stride *= 0.5
            continue
        climbed = max(climbed + climb, 0.0)
        if climbed > log_odds + math.log1p(min(against * against * time, 1e30)):
            return reached
        carried = flow(p, reached, elapsed)
        if direction * (limit - carried) <= 0.0 or ahead == end:
            return limit
        if direction * (carried - reached) > 0.0:
            ahead = lamperti(p, carried)
        y = ahead + direction * max(min(bend, -against), 0.0) * elapsed
        if direction * (end - y) <= 0.0:
            return limit
        x = inverse_lamperti(p, y)
        spent += stride
        stride = min(2.0 * stride, root_time / STRIDES)
    return limit
