"""Implicit finite differences on an uneven grid with every level on a node, extrapolated from two sizes."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from tests.reference_solver.implicit import march
from tests.reference_solver.terms import Terms, forward

NODES, STEPS = 300, 40  # at size 1
SIGMA_BUMP, RATE_BUMP = 0.01, 1e-4
GREEKS = ("delta", "gamma", "theta", "vega", "rho", "vanna", "volga", "charm")


def make_grid(c, size):
    scale = abs(c.spot)
    times = np.linspace(0, c.maturity, 21)[1:]
    spots, life = np.array([c.spot, 0.7 * c.spot, 1.3 * c.spot]), (0, c.maturity) if c.clock == "XNYS" else None
    markets = [c.market(spots, time, span=life) for time in times]
    sigma = np.sqrt(np.mean([market[2] ** 2 for market in markets], axis=0))
    spread, push = (sigma / [1, 0.7, 1.3]).max() * c.maturity**0.5, max(abs(m[1]).max() for m in markets) * c.maturity
    if c.signed:
        low, high = c.spot - 8 * spread - push - sum(c.cash.values()), c.spot + 12 * spread + push
    else:
        low, high = 0.0, c.spot * np.exp(min((6 * spread + push) / scale, 14))
    low, high = max(low, c.absorb_lower), min(high, c.absorb_upper)
    if not (c.knock_in or c.watch_dates):
        low, high = max(low, c.lower_barrier), min(high, c.upper_barrier)
    levels = [c.strike, c.lower_barrier, c.upper_barrier, c.absorb_lower]
    moved = {(level + c.cash.get(t, 0)) / (1 - c.shares.get(t, 0)) for level in levels for t in c.dates}
    fixed = np.array(sorted({low, high, c.spot} | {x for x in (*levels, *moved, *c.jumps) if low < x < high}))
    fixed = fixed[(np.diff(fixed, prepend=-np.inf) > 1e-9 * scale) | (fixed == c.spot)]

    # Nodes gather at the spot and at the levels, as closely as the nearest date needs.
    soon = sigma[0] * np.sqrt([c.dates[0], np.diff([0, *c.dates]).min(), c.maturity])
    centres = [(c.spot, 0.5 * soon[0], 1.0), (c.spot, 1.5 * soon[2], 2.0)] + [(low, 0.02 * scale, 0.1)]
    near = [x for x in levels if low <= x <= high]
    centres += [(x, 0.7 * soon[1], 1 / len(near)) for x in near]

    def count_to(s):
        return sum(weight * np.arcsinh((s - centre) / width) for centre, width, weight in centres)

    table = np.concatenate([centre + width * np.sinh(np.linspace(-22, 22, 4000)) for centre, width, _ in centres])
    table = np.unique(np.append(table.clip(low, high), fixed))
    marks = count_to(fixed)
    counts = np.maximum(np.round(np.diff(marks) * NODES / (marks[-1] - marks[0])), 1).astype(int) * size
    pieces = [
        np.interp(np.linspace(a, b, n + 1)[1:-1], count_to(table), table)
        for a, b, n in zip(marks, marks[1:], counts, strict=False)
    ]
    return np.unique(np.concatenate([fixed, *pieces]))


def operator(c, s, time, shifts, span):
    """The three diagonals of L, in dV/dt + L V = 0."""
    left, right = np.diff(s, prepend=2 * s[0] - s[1]), np.diff(s, append=2 * s[-1] - s[-2])
    rate, drift, sigma = c.market(s, time, *shifts, span)
    variance = sigma**2
    for i in np.flatnonzero(np.isin(s, c.jumps)):
        _, drifts, sigmas = c.market(s[i] + np.array([-1e-9, 1e-9]) * abs(s[i]), time, *shifts)
        weights = np.array([left[i], right[i]]) / np.maximum(sigmas, 1e-30) ** 2
        variance[i], drift[i] = (left[i] + right[i]) / weights.sum(), weights @ drifts / weights.sum()
    if not c.signed:
        variance = np.where(s < 0.05 * c.spot, np.maximum(variance, np.maximum(drift * right, -drift * left)), variance)
    below, above = (
        (variance - drift * right) / (left * (left + right)),
        (variance + drift * left) / (right * (left + right)),
    )
    # The value is linear at a far end, and an absorbed spot stays where it is.
    below[0], above[-1] = 0, 0
    above[0], below[-1] = (
        drift[0] / right[0] * (s[0] > c.absorb_lower),
        -drift[-1] / left[-1] * (s[-1] < c.absorb_upper),
    )
    return below, -below - above - rate, above


def before_date(c, s, values, time):
    """From the layers' values just after a date to those just before it. A node on a jump gets some of each side."""
    pays, watched = time in c.cash or time in c.shares, time in c.watch_dates or not c.watch_dates
    splines = None if values is None else [PchipInterpolator(s, layer) for layer in values]

    def at(x):
        level, reward = c.dropped(x, time), c.payoff(x)
        hit = c.past(level) & watched
        layers = (
            [c.payoff(level), c.rebate + 0 * x]
            if splines is None
            else [spline(level.clip(s[0], s[-1])) for spline in splines]
        )
        plain = np.where(hit & (not c.knock_in), c.rebate, layers[0])
        bermudan, american = time in c.exercise_dates, c.free_before(time)
        acts = (american or bermudan) & (reward > 0) & ~(hit & (bermudan and not pays and not c.knock_in))
        chosen = np.minimum(np.where(acts, np.maximum(plain, reward), plain), reward + c.penalty)
        return np.array([chosen, np.where(hit, plain if pays or american else chosen, layers[-1])][: 1 + c.knock_in])

    left, right = np.diff(s, prepend=s[0]), np.diff(s, append=s[-1])
    with np.errstate(over="ignore"):
        found = (at(s - 1e-6 * left) * left + at(s + 1e-6 * right) * right) / (left + right)
        found[:, [0, -1]] = at(s[[0, -1]])
    return found


def overnight(c, s, values, early, late, shifts):
    """With no variance, each node just follows the drift."""
    time, span = 0.5 * (early + late), late - early
    rate, drift, _ = c.market(s, time, *shifts, (early, late))
    drift = c.market(s + 0.5 * span * drift, time, *shifts, (early, late))[1]
    moved = np.where((s <= c.absorb_lower) | (s >= c.absorb_upper), s, s + span * drift).clip(s[0], s[-1])
    with np.errstate(over="ignore"):
        return np.exp(-rate * span) * PchipInterpolator(s, values, axis=1)(moved)


def obstacles(c, s, wall, american):
    """The least and the most that each layer can be worth."""
    reward = c.payoff(s)
    least, most = np.full((2, len(s)), -np.inf), np.full((2, len(s)), np.inf)
    least[0], most[0] = np.where(american & (reward > 0), reward, -np.inf), reward + c.penalty
    if not c.knock_in:
        inside = c.payoff(s + 1e-12 * (c.spot - s))
        least[0, wall] = most[0, wall] = np.minimum(np.maximum(c.rebate, inside * american), inside + c.penalty)[wall]
    return least, most


def solve_once(c, s, size, shifts=(0.0, 0.0)):
    """The price, delta, gamma, theta and charm."""
    reward, wall = c.payoff(s), c.past(s) & (not c.watch_dates)
    values, states = None, np.zeros((2, len(s)), np.int8)
    for end, begin in zip(c.dates[::-1], [0.0, *c.dates][-2::-1], strict=True):
        american = c.free_before(end)
        least, most = obstacles(c, s, wall, american)
        states[np.isinf(least) & (states < 0)] = 0
        values = np.maximum(before_date(c, s, values, end), least[:1] if american and not c.knock_in else -np.inf)
        values[-1, wall] = values[0, wall] if c.knock_in else least[0, wall]
        count = max(int(STEPS * ((end - begin) / c.maturity) ** 0.4), 6) * size
        mesh = end - (end - begin) * np.linspace(0, 1, count + 1) ** 2
        # An escrow changes from step to step.
        pillars = np.append(c.pillars, mesh[1:-1]) if c.dividend_model == "escrowed" else c.pillars
        cuts = [end, *np.unique(pillars[(begin < pillars) & (pillars < end)])[::-1], begin]
        for late, early in zip(cuts, cuts[1:], strict=False):
            times = np.concatenate([[late], mesh[(early + 1e-13 < mesh) & (mesh < late - 1e-13)], [early]])
            if c.clock == "XNYS" and c.variance(early, late, 0.0) < 1e-12:
                values = overnight(c, s, values, early, late, shifts).clip(least[: len(values)], most[: len(values)])
                values[-1, wall] = values[0, wall]
                states[0] = -1 * (values[0] <= least[0])
                continue
            if c.clock == "XNYS":  # Each close leaves a kink at the exercise boundary.
                times = np.union1d(times, np.linspace(early, late, 2 * size + 1)[1:-1])[::-1]
            diagonals = operator(c, s, 0.5 * (late + early), shifts, (early, late))
            march(*diagonals, -np.diff(times), values, least, most, states, wall)
    if c.clock == "XNYS":  # Theta has the coming day's variance.
        diagonals = operator(c, s, 1e-9, shifts, (0, 1 / 365))
    v, i = values[-1], int(np.searchsorted(s, c.spot))
    if 0.0 in c.exercise_dates and not c.knock_in and reward[i] > v[i]:
        v, states[0] = reward, -1
    thetas = -(diagonals[0] * np.roll(v, 1) + diagonals[1] * v + diagonals[2] * np.roll(v, -1)) * (
        states[len(values) - 1] == 0
    )
    # Nodes that a level has put very close to the spot would make noisy differences.
    near = [max(min(i - 1, np.searchsorted(s, s[i] - 1e-5 * abs(s[i])) - 1), 0), i, i + 1]
    (curve, slope, _), (_, charm, _) = (np.polyfit(s[near] - s[i], y[near], 2) for y in (v, thetas))
    return np.array([v[i], slope, 2 * curve, thetas[i], charm])


def solve_row(row, size=2, greeks=True):
    """The price and greeks of a row, and as `<name>_reference_error` how far off each may be."""
    c = Terms(row)
    coarse_grid, grid = make_grid(c, size), make_grid(c, 2 * size)
    coarse, fine = solve_once(c, coarse_grid, size), solve_once(c, grid, 2 * size)
    names = ("price", "delta", "gamma", "theta", "charm")
    found = dict(zip(names, fine + (fine - coarse) / 3, strict=True))
    reference_errors = dict(zip(names, np.abs(fine - coarse) / 3, strict=True))
    if greeks:
        bump = SIGMA_BUMP * (0.2 if c.kind == "LocalVolatility" else forward(c.sigma, 0.0 + 1e-9, 2) ** 0.5 or 0.2)
        moves = {"rho": (0.0, RATE_BUMP)} | ({} if c.kind in ("capped", "Diffusion") else {"vega": (bump, 0.0)})
        for name, shifts in moves.items():
            up, down = (solve_once(c, coarse_grid, size, sign * np.array(shifts)) - coarse for sign in (1, -1))
            step = sum(shifts)
            found[name], reference_errors[name] = (up[0] - down[0]) / (2 * step), abs(up[0] + down[0]) / (4 * step)
            if name == "vega":
                found["vanna"], found["volga"] = (up[1] - down[1]) / (2 * step), (up[0] + down[0]) / step**2
    return found | {f"{name}_reference_error": doubt for name, doubt in reference_errors.items()}
