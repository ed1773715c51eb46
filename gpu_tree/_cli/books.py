"""Made-up books that stand for the main jobs. `gpu-tree benchmark` and the project's own benchmarks time them."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._market.surface import LocalVolatility

# A listed fund's chain, quoted at 4 pm on the eve of a dividend. Dividends are paid as the market opens, so the
# quarterly expiries come six and a half hours after one.
EXPIRY_DAYS = (1, 4, 5, 6, 7, 8, 11, 12, 13, 14, 15, 22, 29, 36, 43, 64, 92, 106, 127, 155, 183, 197, 281, 288, 372)
LONG_EXPIRY_DAYS = (463, 491, 554, 645, 827, 855)
DIVIDENDS = [((day - 6.5 / 24) / 365, 1.75) for day in (1, 92, 183, 281, 372, 463, 554, 645, 736, 827)]
CHAIN_MARKET: dict[str, Any] = {
    "spot": 450.0,
    "dividends": DIVIDENDS,
    "rate": "0.0833:0.0545;0.1667:0.0549;0.25:0.0547;0.3333:0.0551;0.5:0.0543;1:0.0535;2:0.0494;3:0.0463",
}


def unrelated(count: int, seed: int = 1) -> pd.DataFrame:
    """GBM Americans that share nothing but their spot."""
    random = np.random.default_rng(seed)
    columns = {
        "strike": random.uniform(70, 130, count),
        "maturity": random.integers(7, 731, count) / 365,
        "rate": random.uniform(0, 0.08, count),
        "dividend_yield": random.uniform(0, 0.04, count),
        "sigma": random.uniform(0.1, 0.6, count),
        "option_type": random.choice(["call", "put"], count),
    }
    return pd.DataFrame({"spot": 100.0, **columns})


def unrelated_cev(count: int) -> pd.DataFrame:
    return unrelated(count).assign(model="cev", beta=np.random.default_rng(2).uniform(-0.9, -0.1, count))


def smile(rows: pd.DataFrame) -> pd.Series:
    """The chain's volatility at each strike and maturity."""
    root = np.sqrt(rows["maturity"])
    level = 0.115 + 0.045 * root
    deviations = np.log(rows["strike"] / CHAIN_MARKET["spot"]) / (level * root.clip(0.1, 1.1))
    return level * (np.sqrt(0.7 + 0.04 * (deviations - 1) ** 2) - 0.09 * deviations + 0.14)


def chain(strikes: int = 90) -> pd.DataFrame:
    """For `CHAIN_MARKET`. The nearer expiries list fewer strikes than the others."""
    parts = []
    for day in (*EXPIRY_DAYS, *LONG_EXPIRY_DAYS):
        maturity, place = day / 365, np.linspace(-1, 1, max(strikes * (6 if day < 60 else 10) // 8, 2))
        deviations = 4.5 * np.sinh(1.5 * place) / np.sinh(1.5) * np.where(place < 0, 1.3, 0.6)
        moneyness = deviations * (0.115 + 0.045 * np.sqrt(maturity)) * np.clip(np.sqrt(maturity), 0.1, 1.1)
        rows = pd.DataFrame({"strike": np.round(CHAIN_MARKET["spot"] * np.exp(moneyness), 1), "maturity": maturity})
        # Deep in the money, quoted puts imply the volatility that leaves them near exercise, where pricing is hardest.
        near_exercise = np.maximum(smile(rows) + 0.001, 0.7 * moneyness * maturity**-0.35 + 0.08)
        parts += [
            rows.assign(option_type="call", sigma=smile(rows)),
            rows.assign(option_type="put", sigma=near_exercise),
        ]
    return pd.concat(parts, ignore_index=True)


def fitted_surface() -> LocalVolatility:
    """Like one that is fitted to `chain`: a day out it rises twentyfold within 7% of the spot."""
    times = np.array([*EXPIRY_DAYS, *LONG_EXPIRY_DAYS]) / 365
    moneyness = 0.01 * np.sinh(np.linspace(-6, 5.5, 141))
    level = (0.1 + 0.04 * np.sqrt(times))[:, None]
    deviations = moneyness / (level * np.sqrt(times)[:, None])
    volatilities = level * (1 - 0.3 * deviations + np.where(deviations < 0, 0.15, 0.09) * deviations**2)
    return LocalVolatility(times, CHAIN_MARKET["spot"] * np.exp(moneyness), np.minimum(volatilities, 20 * level.min()))


def many_underlyings(names: int) -> pd.DataFrame:
    """250 listed Americans on each underlying, which has its own spot and smile. Six in ten pay quarterly dividends."""
    random, parts = np.random.default_rng(3), []
    axes = np.meshgrid(np.array([8, 36, 92, 183, 491]) / 365, np.linspace(-2.5, 2, 25), ["call", "put"])
    maturity, deviations, side = (axis.ravel() for axis in axes)
    for _ in range(names):
        spot, level, first = np.exp(random.normal(4, 0.9)), random.uniform(0.18, 0.7), random.integers(1, 92) / 365
        paid = ";".join(f"{first + quarter / 4:.4f}:{0.006 * spot:.2f}" for quarter in range(6))
        columns = {"spot": spot, "strike": spot * np.exp(deviations * level * maturity**0.5), "maturity": maturity}
        columns |= {"rate": 0.05, "option_type": side, "dividends": paid if random.random() < 0.6 else ""}
        parts.append(pd.DataFrame(columns | {"sigma": level * (1 - 0.06 * deviations + 0.03 * deviations**2)}))
    return pd.concat(parts, ignore_index=True)


def convertibles(count: int) -> pd.DataFrame:
    """Each converts into one share. A third can be called at any spot, and a third only above a trigger."""
    random, kind = np.random.default_rng(4), np.arange(count) % 3
    maturity = random.uniform(1, 6, count)
    columns = {
        "spot": random.uniform(55, 120, count),
        "sigma": random.uniform(0.2, 0.6, count),
        "coupon": random.uniform(0, 0.05, count),
        "hazard_rate": random.uniform(0, 0.06, count),
        "call_schedule": np.where(kind > 0, [f"{years / 2:.3f}:101" for years in maturity], ""),
        "call_trigger": np.where(kind == 2, 1.3, np.nan),
    }
    return pd.DataFrame(columns).assign(option_type="convertible", maturity=maturity, conversion_ratio=1.0, rate=0.04)


def notes(count: int) -> pd.DataFrame:
    """Eighteen-month notes. Half are snowballs that are watched daily, and the others have a memory."""
    random, is_snowball = np.random.default_rng(5), np.arange(count) % 2 == 0
    columns = {
        "spot": random.uniform(85, 105, count),
        "sigma": random.uniform(0.15, 0.45, count),
        "coupon": random.uniform(0.05, 0.2, count),
        "knock_in_level": random.uniform(0.6, 0.8, count),
        "coupon_type": np.where(is_snowball, "snowball", "memory"),
        "coupon_level": np.where(is_snowball, np.nan, 0.8),
        "knock_in_times": np.where(is_snowball, "daily", "maturity"),
    }
    terms = {"initial_spot": 100.0, "observation_times": "0.25;0.5;0.75;1;1.25;1.5", "rate": 0.03}
    return pd.DataFrame(columns).assign(option_type="autocallable", **terms)
