"""Prices by methods that share nothing with the tree."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import ncx2, norm


def black_scholes(f):
    """The price and greeks of each row, as a European."""
    side, root = np.where(f["option_type"] == "call", 1, -1), np.sqrt(f["maturity"])
    q, deviation = f.get("dividend_yield", 0.0), f["sigma"] * root
    held, paid = f["spot"] * np.exp(-q * f["maturity"]), f["strike"] * np.exp(-f["rate"] * f["maturity"])
    d1 = np.log(held / paid) / deviation + deviation / 2
    shares, cash = side * held * norm.cdf(side * d1), side * paid * norm.cdf(side * (d1 - deviation))
    vega = held * norm.pdf(d1) * root
    return {
        "price": shares - cash,
        "delta": shares / f["spot"],
        "gamma": vega / (f["spot"] ** 2 * deviation * root),
        "theta": q * shares - f["rate"] * cash - vega * f["sigma"] / (2 * f["maturity"]),
        "vega": vega,
        "rho": cash * f["maturity"],
    }


def cev_european(f):
    """Schroder (1989), for beta below 0."""
    mu, beta = f.rate - f.dividend_yield, f.beta
    k = mu / (f.sigma**2 * f.spot ** (-2 * beta) * -beta * np.expm1(-2 * beta * mu * f.maturity))
    x, y = 2 * k * (f.spot * np.exp(mu * f.maturity)) ** (-2 * beta), 2 * k * f.strike ** (-2 * beta)
    held, paid = f.spot * np.exp(-f.dividend_yield * f.maturity), f.strike * np.exp(-f.rate * f.maturity)
    call = held * ncx2.sf(y, 2 - 1 / beta, x) - paid * ncx2.cdf(x, -1 / beta, y)
    return np.where(f.option_type == "call", call, call - held + paid)


def cir_european(f):
    """The spot at maturity is a scaled noncentral chi-square."""
    decay = np.exp(-f.mean_reversion * f.maturity)
    unit = f.sigma**2 * (1 - decay) / (4 * f.mean_reversion)
    freedom, centre, k = 4 * f.mean_reversion * f.long_run_mean / f.sigma**2, f.spot * decay / unit, f.strike / unit
    call = (
        freedom * ncx2.sf(k, freedom + 2, centre)
        + centre * ncx2.sf(k, freedom + 4, centre)
        - k * ncx2.sf(k, freedom, centre)
    )
    return np.exp(-f.rate * f.maturity) * unit * np.where(f.option_type == "call", call, call - (freedom + centre - k))


def with_one_dividend(c, time, amount, exercise_before):
    """Black-Scholes after the drop, integrated over the spot before it. A call is worth exercising only then."""
    side = 1 if c["option_type"] == "call" else -1

    def value(z):
        spot = c["spot"] * np.exp((c["rate"] - c["sigma"] ** 2 / 2) * time + c["sigma"] * np.sqrt(time) * z)
        after = {**c, "spot": max(spot - amount, 1e-100), "maturity": max(c["maturity"] - time, 1e-30)}
        held = black_scholes(after)["price"]
        return (max(held, side * (spot - c["strike"])) if exercise_before else held) * norm.pdf(z)

    return np.exp(-c["rate"] * time) * quad(value, -9, 9, limit=200, epsabs=1e-6)[0]
