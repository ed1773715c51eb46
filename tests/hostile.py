"""Seeded books of calls and puts that are unkind to a pricer."""

import numpy as np
import pandas as pd

from gpu_tree import batch_price

SPOT = 100.0


def _log_uniform(random, low, high, count):
    return np.exp(random.uniform(np.log(low), np.log(high), count))


def flat(count, seed):
    """To 15 years, volatility from 4% to 100%, yields to 60%. Maturities are whole days, which QuantLib needs."""
    random = np.random.default_rng(seed)
    maturity, sigma = np.ceil(_log_uniform(random, 1.5, 15 * 365, count)) / 365, _log_uniform(random, 0.04, 1, count)
    rate, dividend_yield = random.uniform(0.001, 0.12, count), 0.6 * random.random(count) ** 3
    forward = random.uniform(-0.3, 1.1, count) * (rate - dividend_yield) * maturity
    strike = SPOT * np.exp((random.normal(0, 1.2, count) * sigma * maturity**0.5 + forward).clip(-3, 3))
    terms = {"strike": strike, "maturity": maturity, "rate": rate, "dividend_yield": dividend_yield, "sigma": sigma}
    return pd.DataFrame({"option_type": random.choice(["call", "put"], count), "spot": SPOT, **terms})


def at_the_boundary(count, seed):
    """Each spot is from a tenth of a deviation inside the exercise region to three tenths outside it."""
    rows = flat(2 * count, seed)
    side, held, exercised = np.where(rows["option_type"] == "call", 1, -1), np.zeros(len(rows)), np.full(len(rows), 4.0)
    for _ in range(20):
        middle = 0.5 * (held + exercised)
        strike = SPOT * np.exp(-side * middle)
        stops = batch_price(rows.assign(strike=strike))["price"] <= side * (SPOT - strike)
        held, exercised = np.where(stops, held, middle), np.where(stops, middle, exercised)
    outside = np.random.default_rng(seed).uniform(-0.1, 0.3, len(rows)) * rows["sigma"] * rows["maturity"] ** 0.5
    rows["strike"] = SPOT * np.exp(-side * (exercised - outside))
    return rows[exercised < 3].head(count).reset_index(drop=True)


def spiked(count, seed):
    """The rate or the yield has one spike, of a day to five weeks, that adds up to 2% or takes it away."""
    random = np.random.default_rng(seed)
    maturity, sigma = _log_uniform(random, 0.05, 5, count), random.uniform(0.08, 0.7, count)
    starts, lengths = maturity * random.uniform(0.002, 1, count) ** 1.5, _log_uniform(random, 1 / 365, 0.1, count)
    amounts = _log_uniform(random, 3e-4, 0.02, count) * random.choice([1, 1, 1, -1], count)
    levels, other = random.uniform(0, 0.05, count) * (random.random(count) < 0.6), random.uniform(0, 0.06, count)
    curves = [
        f"{start}:{level};{start + length}:{level + amount / (start + length)};6:{level + amount / 6}"
        for start, length, level, amount in zip(starts, lengths, levels, amounts, strict=True)
    ]
    curves, in_yield = pd.Series(curves, dtype=object), random.random(count) < 0.7
    strike = SPOT * np.exp(random.normal(0, 1.1, count) * sigma * maturity**0.5)
    terms = {"strike": strike, "maturity": maturity, "sigma": sigma}
    market = {"rate": curves.mask(in_yield, other), "dividend_yield": curves.where(in_yield, other)}
    return pd.DataFrame({"option_type": random.choice(["call", "put"], count), "spot": SPOT, **terms, **market})


def wide_contracts(rows, seed):
    """From an hour to 30 years, at any size of spot, with strikes up to two deviations away."""
    random = np.random.default_rng(seed)
    spot = 10 ** random.uniform(-4, 6, rows)
    maturity = np.exp(random.uniform(np.log(1 / 8760), np.log(30), rows))
    sigma = np.exp(random.uniform(np.log(0.05), np.log(1.2), rows))
    return pd.DataFrame(
        {
            "spot": spot,
            "strike": spot * np.exp(random.uniform(-2, 2, rows) * np.minimum(sigma * np.sqrt(maturity), 0.7)),
            "maturity": maturity,
            "sigma": sigma,
            "rate": random.uniform(0, 0.12, rows),
            "dividend_yield": random.uniform(0, 0.08, rows),
            "option_type": random.choice(["call", "put"], rows),
        }
    )
