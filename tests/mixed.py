"""Seeded contracts that mix every feature and lean to awkward places, and our distance from the reference solver."""

import itertools

import numpy as np
import pandas as pd

from gpu_tree import Diffusion, LocalVolatility, batch_price
from tests.reference_solver.solver import solve_row

DAY = 1 / 365
FEATURES = {
    "dynamics": ("gbm", "black", "cev", "cir", "two_regime", "local", "kinked", "normal", "bachelier"),
    "exercise": ("american", "european", "bermudan"),
    "watched": ("none", "out", "in", "dated_out", "dated_in", "absorbing"),
    "payments": ("none", "cash", "proportional", "both"),
    "curve": ("flat", "curves"),
    "game": ("no", "penalty"),
    "pays": ("vanilla", "digital", "asset"),
    "locked": ("no", "yes"),
    "dividend_model": ("spot", "escrowed"),
}
# Plain payoffs are drawn as often as the other two together.
WEIGHTED = FEATURES | {"pays": ("vanilla", *FEATURES["pays"])}
# A calendar holds for a whole call, so its contracts are drawn apart.
ON_CALENDAR = {"clock": ("XNYS",), "dynamics": ("gbm", "black", "cev", "cir", "bachelier")}
ABSOLUTE_TOLERANCES = {"delta": 1e-3, "gamma": 5e-4, "theta": 0.03, "vega": 0.05, "rho": 0.1}


def can_be_escrowed(kind):
    return kind["dynamics"] in ("gbm", "cev") and kind["payments"] in ("cash", "both")


def combinations(on_calendar=False):
    features = WEIGHTED | (ON_CALENDAR if on_calendar else {})
    every = (dict(zip(features, choice, strict=True)) for choice in itertools.product(*features.values()))
    return [
        kind
        for kind in every
        if not (kind["game"] == "penalty" and (kind["watched"].endswith("in") or kind["pays"] != "vanilla"))
        and not (kind["locked"] == "yes" and kind["exercise"] == "european")
        and (kind["dividend_model"] == "spot" or can_be_escrowed(kind))
        and not (kind["dynamics"] in ("black", "bachelier") and kind["payments"] != "none")
    ]


def text(times, values=None):
    return ";".join(repr(float(t)) if values is None else f"{float(t)!r}:{values[k]:.8g}" for k, t in enumerate(times))


def numbers_in(payments):
    return [float(item.partition(":")[0]) for item in payments.split(";")]


def draw_dates(random, maturity, gaps):
    """Evenly spaced, often with one hours from today or from expiry, or on expiry itself."""
    gap = max(random.choice(gaps), maturity / 60)
    times = list(np.arange(random.uniform(0, min(gap, maturity)), maturity, gap))
    hours = np.exp(random.uniform(np.log(0.05), np.log(2))) * DAY
    place = random.integers(6)
    if place == 0:
        times[0] = min(hours, times[0])
    elif place == 1 and maturity > 2 * hours:
        times[-1] = max(maturity - hours, times[-1])
    elif place == 2:
        times.append(maturity)
    return np.array(times)


def steep_smile(random, spot, sigma):
    """Like the fit of an index's chain: a day out it rises up to 60-fold within a few percent, and later less."""
    times = np.geomspace(DAY, 2, random.integers(8, 30))
    moneyness = 0.01 * np.sinh(np.linspace(-5.2, 4.8, 121))
    deviations = moneyness / (0.4 * sigma * np.sqrt(times[:, None])) - random.uniform(0, 1)
    wings = np.hypot(1, deviations / 1.5) - 1 - 0.15 * deviations.clip(-8, 8)
    most = random.uniform(20, 60) * (DAY / times[:, None]) ** 0.35
    level = 0.4 * sigma * random.uniform(0.7, 1.3, (len(times), 1))
    return LocalVolatility(
        times, spot * np.exp(moneyness), (level * np.minimum(np.exp(wings.clip(max=9)), most)).clip(max=5)
    )


def draw_model(random, kind, spot, sigma, rate):
    if kind in ("gbm", "black"):
        return {"model": kind, "sigma": sigma}
    if kind == "bachelier":
        return {"model": kind, "sigma": sigma * abs(spot)}
    if kind == "cev":
        return {"model": kind, "sigma": sigma, "beta": random.uniform(-1.2, -0.1)}
    if kind == "cir":
        reversion = {"mean_reversion": random.uniform(0.1, 2), "long_run_mean": spot * random.uniform(0.7, 1.3)}
        return {"model": kind, "sigma": sigma * spot**0.5} | reversion
    if kind == "two_regime":
        above = {"sigma_above": sigma * random.uniform(0.5, 1.6), "switch_level": spot * random.uniform(0.8, 1.2)}
        return {"model": kind, "sigma": sigma} | above
    if kind == "local":
        times, moneyness = (
            np.sort(random.uniform(0.01, 2, random.integers(1, 9))),
            np.linspace(-1, 0.7, random.integers(3, 40)),
        )
        skew = (
            -random.uniform(0.2, 1.2) * moneyness / (0.5 + times[:, None]) ** 0.5
            + random.uniform(0, 0.6) * moneyness**2
        )
        level = sigma * random.uniform(0.8, 1.2, (len(times), 1)) * random.uniform(0.97, 1.03, skew.shape)
        # The steep ones have a generator of their own, so that a seed's other contracts do not depend on them.
        if (own := np.random.default_rng(int(1e9 * sigma))).random() < 0.3:
            return {"model": steep_smile(own, spot, sigma)}
        return {"model": LocalVolatility(times, spot * np.exp(moneyness), level * np.exp(skew.clip(-0.7, 1)))}
    if kind == "kinked":
        knots, values = spot * np.sort(random.uniform(0.6, 1.4, 4)), sigma * random.uniform(0.7, 1.4, 4)
        return {"model": Diffusion(lambda s: (rate - 0.013) * s, lambda s: s * np.interp(s, knots, values))}
    speed = random.uniform(0, 1)
    return {"model": Diffusion(lambda s: speed * (0.8 * spot - s), lambda s: sigma * abs(spot) + 0 * s)}


def draw_curves(random, row):
    pillars = np.array([1 / 12, 0.25, 0.5, 1, 2, 3]) if random.random() < 0.7 else np.arange(1, 60) / 26
    for name, move in (("rate", 0.03), ("dividend_yield", 0.015)):
        if name in row:
            row[name] = text(
                pillars, row[name] + random.uniform(-move, move) * np.exp(-pillars / random.uniform(0.3, 2))
            )
    if "sigma" in row:
        earnings = random.uniform(0, row["maturity"])
        times = np.sort([*pillars[:6], earnings, earnings + DAY])
        variance = (row["sigma"] * random.uniform(0.7, 1.3, len(times))) ** 2
        variance[np.searchsorted(times, earnings + DAY)] *= random.choice([1, 20])
        if "clock" in row:  # Term volatilities that rise never give a forward variance below 0, on any clock.
            row["sigma"] = text(pillars[:6], row["sigma"] * np.sort(random.uniform(0.8, 1.2, 6)))
            return
        row["sigma"] = text(times, np.sqrt(np.cumsum(variance * np.diff(times, prepend=0)) / times))


def draw(random, kind):
    signed = kind["dynamics"] in ("normal", "bachelier")
    spot = random.choice([100.0, 100.0, 12.5, 612.0]) * (-1 if signed and random.random() < 0.4 else 1)
    maturity, sigma = np.exp(random.uniform(np.log(4 * DAY), np.log(3))), random.uniform(0.12, 0.55)
    if "clock" in kind:
        day = np.datetime64("2026-01-01") + random.integers(365)
        kind = kind | {"valuation_date": f"{day}{random.choice(['', '', ' 08:00', ' 10:15', ' 15:30'])}"}
        maturity = max(min(maturity, random.uniform(0.3, 1.2)), 5 * DAY)
    deviation, rate = min(sigma * maturity**0.5, 0.5), random.uniform(-0.01, 0.08)

    def level(deviations):
        return spot * np.exp(np.sign(spot) * deviations * deviation)

    prefix = {"vanilla": "", "digital": "digital_", "asset": "asset_"}[kind["pays"]]
    side = "call" if prefix == "asset_" and signed else random.choice(["call", "put"])
    row = kind | {"spot": spot, "strike": level(random.uniform(-1.8, 1.8)), "maturity": maturity, "rate": rate}
    row |= {"option_type": (prefix if prefix != "asset_" or spot > 0 else "") + side} | draw_model(
        random, kind["dynamics"], spot, sigma, rate
    )
    if kind["dynamics"] in ("gbm", "cev", "two_regime", "local"):
        row["dividend_yield"] = random.choice([0, random.uniform(0, 0.06)])
    size = 1.0 if kind["pays"] == "digital" else abs(spot) * deviation
    if kind["watched"] != "none":
        names = (
            ("absorb_lower", "absorb_upper") if kind["watched"] == "absorbing" else ("lower_barrier", "upper_barrier")
        )
        for k in [[0], [1], [0, 1]][random.choice(3, p=[0.4, 0.4, 0.2])]:
            distance = (
                np.exp(random.uniform(np.log(0.005), np.log(0.3))) if random.random() < 0.25 else random.uniform(0.3, 2)
            )
            row[names[k]] = level((2 * k - 1) * distance)
            if random.random() < 0.2:
                row["strike"] = level((2 * k - 1) * distance + random.uniform(-0.2, 0.2))
        if kind["watched"] != "absorbing":
            row |= {"knock": kind["watched"].removeprefix("dated_"), "rebate": random.choice([0, 0.1 * size])}
        if kind["watched"].startswith("dated"):
            row["barrier_times"] = text(draw_dates(random, maturity, [DAY, 7 * DAY, 1 / 12]))
    for name, amount in (("dividends", abs(spot)), ("proportional_dividends", 1.0)):
        if kind["payments"] in ("both", "cash" if name == "dividends" else "proportional"):
            times = draw_dates(random, maturity, [0.25, 0.25, 0.5, 1])
            row[name] = text(times, np.full(len(times), amount * random.uniform(0.003, 0.025)))
    if kind["exercise"] == "bermudan":
        row["exercise_times"] = text(
            [0.0] * (random.random() < 0.1) + list(draw_dates(random, maturity, [7 * DAY, 1 / 12, 0.25]))
        )
    if kind.get("locked") == "yes":
        on_a_dividend = "dividends" in row and random.random() < 0.3
        row["first_exercise"] = random.choice(
            numbers_in(row["dividends"]) if on_a_dividend else draw_dates(random, maturity, [maturity / 3])
        )
    if kind["curve"] == "curves":
        draw_curves(random, row)
    if kind["game"] == "penalty":
        row["penalty"] = size * np.exp(random.uniform(np.log(0.02), np.log(0.6)))
    return row


def mixed_contracts(rows, seed, on_calendar=False):
    """Every combination comes once before any comes again."""
    random, kinds = np.random.default_rng(seed), combinations(on_calendar)
    order = itertools.cycle(random.permutation(len(kinds)))
    return pd.DataFrame([draw(random, kinds[next(order)]) for _ in range(rows)])


def plain_kinds(conventions):
    """Calls and puts with no levels: either those with a lock-out, an escrow or Bachelier's model, or the others."""
    plain = (
        kind for kind in combinations() if (kind["watched"], kind["game"], kind["pays"]) == ("none", "no", "vanilla")
    )
    return [
        kind
        for kind in plain
        if conventions
        == (kind["locked"] == "yes" or kind["dividend_model"] != "spot" or kind["dynamics"] == "bachelier")
    ]


def plain_contracts(count, seed, models=("gbm", "black", "cev", "cir")):
    random, kinds = np.random.default_rng(seed), [kind for kind in plain_kinds(False) if kind["dynamics"] in models]
    return pd.DataFrame([draw(random, kinds[k]) for k in random.permutation(count) % len(kinds)])


def plain_conventions(count, seed):
    """With no yield and no proportional dividends, an escrowed American can go side by side."""
    kinds = [kind for kind in plain_kinds(True) if kind["dynamics"] in ("gbm", "bachelier")]
    random, kinds = np.random.default_rng(seed), [kind for kind in kinds if kind["payments"] in ("none", "cash")]
    return pd.DataFrame([draw(random, kinds[k % len(kinds)]) for k in range(count)]).assign(dividend_yield=0.0)


def reference_values(rows, **options):
    return pd.DataFrame([solve_row(row, **options) for row in rows.to_dict("records")], rows.index)


def tolerances(rows, values):
    """What the promises allow at the default `tol`, for the price and each greek."""
    spot = rows["spot"].abs() / 100
    scale = spot.where(~rows["option_type"].str.startswith("digital"), 0.1)
    powers = {"delta": 1, "gamma": 2}
    allowed = {"price": 1e-5 * np.maximum(100 * scale, values["price"].abs())}
    for name, tolerance in ABSOLUTE_TOLERANCES.items():
        if name in values:
            allowed[name] = 0.02 * values[name].abs() + tolerance * scale / spot ** powers.get(name, 0)
    if "vega" in values and "model" in rows:  # A normal volatility is in the spot's units.
        allowed["vega"] -= (rows["model"] == "bachelier") * ABSOLUTE_TOLERANCES["vega"] * scale * (1 - 0.01 / spot)
    return pd.DataFrame(allowed)


def misses(out, expected):
    """Each error in tolerances, less the reference's own error up to one. A figure that we lack misses by infinity."""
    allowed = tolerances(out, expected)
    reference_errors = np.minimum(
        expected[[f"{name}_reference_error" for name in allowed]].to_numpy(), allowed.to_numpy()
    )
    found = (((out[list(allowed)] - expected[list(allowed)]).abs() - reference_errors) / allowed).clip(lower=0)
    # A model with no sigma has no vega, for us as for the reference solver.
    return found.mask(out[list(allowed)].isna() & expected[list(allowed)].isna(), 0).fillna(np.inf)


def misses_with_a_second_look(rows, out, expected=None):
    """Where the reference solver differs, or is unsure, it goes again on a finer grid."""
    expected = reference_values(rows) if expected is None else expected.copy()
    allowed = tolerances(rows, expected)
    again = (misses(out, expected).max(axis=1) > 1) | (expected["price_reference_error"] > 2 * allowed["price"])
    if again.any():
        expected.update(reference_values(rows[again], size=5))
    return misses(out, expected), expected


def dated_contracts(rows, seed):
    """GBM options with dividends or Bermudan dates, whose kinks move as the inputs do."""
    random, plain = (
        np.random.default_rng(seed),
        {"dynamics": "gbm", "watched": "none", "curve": "flat", "game": "no", "pays": "vanilla"},
    )
    kinds = [("american", "cash"), ("american", "both"), ("bermudan", "none"), ("bermudan", "cash")]
    return pd.DataFrame(
        [draw(random, plain | dict(zip(("exercise", "payments"), kinds[k % 4], strict=True))) for k in range(rows)]
    )


def jumps(rows):
    """How far each greek moves, in tolerances, when the spot, sigma and the rate move by next to nothing."""
    nudged = rows.assign(spot=rows["spot"] * (1 + 1e-6), sigma=rows["sigma"] * (1 + 2e-5), rate=rows["rate"] + 1e-6)
    first, second = batch_price(rows, greeks=True), batch_price(nudged, greeks=True)
    allowed = tolerances(rows, first).drop(columns="price")
    return ((first[list(allowed)] - second[list(allowed)]).abs() / allowed)[
        (first["status"] == "ok") & (second["status"] == "ok")
    ]
