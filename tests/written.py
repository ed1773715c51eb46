"""Random contracts that are written as clauses, and random rows of each product."""

import numpy as np
import pandas as pd

STATES = ["start", "second", "third"]


def random_clauses(g):
    """Any mix of dates, windows, rights, walls and random events, in three states."""
    times = np.sort(g.choice(np.arange(1, 20), 4, replace=False)) / 20

    def window():
        return tuple(np.sort(g.choice([0.0, *times, 1.0], 2, replace=False)).tolist())

    def guard():
        return [{"above": g.uniform(104, 130)}, {"below": g.uniform(75, 96)}][g.integers(2)]

    def amount():
        side = g.choice([-1.0, 0.0, 1.0])
        return {"cash": g.uniform(0, 10) - side * g.uniform(90, 110), "shares": side}

    kinds = [
        lambda: {"on": times.tolist(), **guard(), **amount()},
        lambda: {"on": g.choice(times), "by": g.choice(["holder", "issuer"]), **amount(), "then": "end"},
        lambda: {"during": window(), **guard(), "cash": g.uniform(0, 10), "accrual": g.uniform(0, 5), "then": "end"},
        lambda: {"during": window(), "by": "holder", **amount(), "then": "end"},
        lambda: {"during": window(), "intensity": g.uniform(0, 0.5), "drop": g.uniform(), **amount(), "then": "end"},
    ]
    changes = [
        lambda: {"on": times.tolist(), **guard()},
        lambda: {"on": g.choice(times), "by": "holder", "cash": -g.uniform(0, 5)},
        lambda: {"during": window(), **guard()},
        lambda: {"during": window(), "intensity": g.uniform(0, 2), "cash": g.uniform(0, 3)},
    ]
    clauses = [changes[g.integers(4)]() | {"state": STATES[k], "then": STATES[k + 1]} for k in range(2)]
    clauses += [kinds[g.integers(5)]() | ({"state": g.choice(STATES)} if g.random() < 0.7 else {}) for _ in range(3)]
    clauses = [clauses[k] for k in g.permutation(len(clauses))]
    return clauses + [{"on": 1.0, "state": state, **guard(), **amount()} for state in STATES]


def random_market(g):
    market = {"spot": 100.0, "rate": g.uniform(0, 0.06), "sigma": g.uniform(0.15, 0.35)}
    market |= {"model": "cev", "beta": g.uniform(-0.5, 0)} if g.random() < 0.5 else {"dividend_yield": 0.02}
    return market | ({"dividends": [(0.5, 2.0), (0.73, 1.0)]} if g.random() < 0.5 else {})


def _sometimes(g, share, values, otherwise=np.nan):
    return np.where(g.random(len(values)) < share, values, otherwise)


def _markets(g, count, spot):
    cev = g.random(count) < 0.3
    return {
        "spot": spot,
        "rate": g.uniform(0, 0.06, count),
        "sigma": g.uniform(0.15, 0.55, count),
        "dividend_yield": _sometimes(g, 0.5, g.uniform(0, 0.05, count), 0.0),
        "model": np.where(cev, "cev", "gbm"),
        "beta": np.where(cev, g.uniform(-0.6, 0, count), np.nan),
        "dividends": _sometimes(g, 0.25, [f"0.3:{0.01 * own:.3f};1.3:{0.01 * own:.3f}" for own in spot], ""),
    }


def convertibles(count, seed):
    g = np.random.default_rng(seed)
    life = g.uniform(0.5, 6, count)
    calls = _sometimes(g, 0.8, [f"{0.3 * t:.3f}:104;{0.7 * t:.3f}:100" for t in life], "")
    puts = _sometimes(g, 0.5, [f"{0.55 * t:.3f}:100" for t in life], "")
    return pd.DataFrame(_markets(g, count, g.uniform(25, 65, count))).assign(
        option_type="convertible",
        maturity=life,
        conversion_price=50.0,
        conversion_start=_sometimes(g, 0.3, 0.2 * life),
        coupon=_sometimes(g, 0.8, g.uniform(0, 0.06, count)),
        call_schedule=calls,
        call_trigger=np.where(calls == "", np.nan, _sometimes(g, 0.5, np.full(count, 1.3))),
        put_schedule=puts,
        put_trigger=np.where(puts == "", np.nan, _sometimes(g, 0.3, np.full(count, 0.7))),
        hazard_rate=g.uniform(0, 0.08, count),
        default_drop=_sometimes(g, 0.4, g.uniform(0, 1, count)),
    )


def autocallables(count, seed):
    g = np.random.default_rng(seed)
    kind, gaps = g.choice(["plain", "memory", "snowball"], count), g.choice([1 / 12, 0.25], count)
    times = [";".join(f"{(k - g.uniform(0, 0.05)) * gap:.5f}" for k in range(1, g.integers(5, 13))) for gap in gaps]
    return pd.DataFrame(_markets(g, count, g.uniform(80, 110, count))).assign(
        option_type="autocallable",
        initial_spot=100.0,
        observation_times=times,
        coupon=g.uniform(0.04, 0.2, count),
        coupon_type=kind,
        coupon_level=np.where(kind == "snowball", np.nan, g.uniform(0.65, 0.9, count)),
        autocall_level=g.uniform(0.95, 1.05, count),
        knock_in_level=g.uniform(0.55, 0.79, count),
        knock_in_times=g.choice(["maturity", "always", "daily"], count),
    )


def employee_calls(count, seed):
    g = np.random.default_rng(seed)
    return pd.DataFrame(_markets(g, count, g.uniform(60, 150, count))).assign(
        option_type="employee_call",
        strike=100.0,
        maturity=g.uniform(4, 10, count),
        vesting=_sometimes(g, 0.8, g.uniform(0, 4, count)),
        exit_rate=g.uniform(0, 0.2, count),
        exercise_multiple=_sometimes(g, 0.6, g.uniform(1.6, 3.5, count)),
    )


PRODUCTS = {"convertible": convertibles, "autocallable": autocallables, "employee_call": employee_calls}


def misses(rows, out, expected, tol=1e-5):
    """In units of `tol`. Each face is 100."""
    scale = np.where(rows["option_type"] == "employee_call", rows["spot"], 100.0)
    return (out["price"] - expected).abs() / (tol * np.maximum(scale, out["price"]))
