"""A contract's clauses by implicit finite differences, under CEV with cash dividends. It is good to about 1e-4.

A clause is a dict of `Clause`'s arguments, with times in years.
"""

import itertools

import numpy as np
from scipy.linalg import solve_banded

NODES, STEPS = 1500, 500


def one_time_each(clauses):
    for clause in clauses:
        times = np.atleast_1d(clause.get("on", np.nan))
        for k, time in enumerate(times):
            own = {"above": -np.inf, "below": np.inf, "cash": 0.0, "shares": 0.0} | clause
            own |= {name: np.broadcast_to(own[name], times.shape)[k] for name in ("above", "below", "cash", "shares")}
            yield own | {"span": clause.get("during", (time, time))}


def make_grid(clauses, spot, deviation, dividends):
    """A node on each side of each level keeps a jump there sharp."""
    levels = {clause[side] for clause in clauses for side in ("above", "below") if 0 < clause[side] < np.inf}
    levels |= {level + cash for level in levels for cash in dividends.values()}
    even = spot * np.exp(np.linspace(-6 * deviation - 0.3, 6 * deviation, NODES))
    return np.unique([*even, *(level * (1 + side * 1e-7) for level in levels for side in (-1, 1))])


def applies(clause, state, s):
    in_state = state in np.atleast_1d(clause.get("state", state))
    leaves = "on" in clause or clause["then"] != state
    return (s >= clause["above"]) & (s <= clause["below"]) & (in_state and leaves)


def gives(clause, state, s, time, values):
    paid = clause["cash"] + clause.get("accrual", 0) * (time - clause["span"][0])
    return paid + clause["shares"] * s * (1 - clause.get("drop", 0)) + values.get(clause.get("then", state), 0.0)


def act(clauses, s, time, values):
    for clause in reversed([clause for clause in clauses if "intensity" not in clause]):
        choose = {"holder": np.maximum, "issuer": np.minimum, None: lambda new, _: new}[clause.get("by")]
        values = {
            state: np.where(applies(clause, state, s), choose(gives(clause, state, s, time, values), own), own)
            for state, own in values.items()
        }
    return values


def step_back(windows, s, time, step, values, market):
    below, above = np.diff(s, prepend=2 * s[0] - s[1]), np.diff(s, append=2 * s[-1] - s[-2])
    variance = (market["sigma"] * s * (s / market["spot"]) ** market.get("beta", 0)) ** 2
    variance[[0, -1]] = 0
    values = dict(values)
    for state in reversed(values):  # A window leads only to a later state.
        drift, rate, known = (market["rate"] - market.get("dividend_yield", 0)) * s, market["rate"], values[state]
        for clause in (clause for clause in windows if "intensity" in clause):
            intensity = clause["intensity"] * applies(clause, state, s)
            drift, rate = drift + intensity * clause.get("drop", 0) * s, rate + intensity
            known = known + step * intensity * gives(clause, state, s, time, values)
        drift[[0, -1]] = 0
        down = step * (variance - drift * above) / (below * (below + above))
        up = step * (variance + drift * below) / (above * (below + above))
        middle = 1 + down + up + step * rate
        for clause in reversed([clause for clause in windows if not {"intensity", "by"} & clause.keys()]):
            held = applies(clause, state, s)
            known = np.where(held, gives(clause, state, s, time, values), known)
            down, middle, up = np.where(held, 0, down), np.where(held, 1, middle), np.where(held, 0, up)
        bands = np.array([np.roll(-up, 1), middle, np.roll(-down, -1)])
        values[state] = solve_banded((1, 1), bands, known, check_finite=False)
        values[state] = act(windows, s, time, values)[state]
    return values


def solve_once(clauses, states, market, fineness):
    dividends = dict(market.get("dividends", ()))
    maturity = max(clause["span"][1] for clause in clauses)
    times = sorted({0.0, *(time for clause in clauses for time in clause["span"]), *dividends})
    s = make_grid(clauses, market["spot"], market["sigma"] * maturity**0.5, dividends)
    values = dict.fromkeys(states, 0 * s)
    for late, early in itertools.pairwise([time for time in reversed(times) if time <= maturity]):
        values = act([clause for clause in clauses if clause["span"][0] <= late <= clause["span"][1]], s, late, values)
        values = {state: np.interp(s - dividends.get(late, 0), s, own) for state, own in values.items()}
        windows = [clause for clause in clauses if clause["span"][0] <= early and clause["span"][1] >= late]
        values, count = act(windows, s, late, values), fineness * int(STEPS * (late - early) / maturity + 10)
        for time in np.linspace(late, early, count + 1)[1:]:
            values = step_back(windows, s, time, (late - early) / count, values, market)
    values = act([clause for clause in clauses if clause["span"][0] == 0], s, 0.0, values)
    return np.interp(market["spot"], s, values[states[0]])


def solve_contract(clauses, states, market):
    """It starts in the first of the `states`."""
    coarse, fine = (solve_once(list(one_time_each(clauses)), states, market, fineness) for fineness in (1, 2))
    return 2 * fine - coarse
