"""Black's formula in 50 digits."""

import mpmath as mp

mp.mp.dps = 50


def exact_price(option_type, spot, strike, maturity, rate, dividend_yield, sigma):
    spot, strike, maturity, rate, dividend_yield, sigma = map(
        mp.mpf, (spot, strike, maturity, rate, dividend_yield, sigma)
    )
    side, deviation = 1 if option_type.endswith("call") else -1, sigma * mp.sqrt(maturity)
    asset, discount = spot * mp.exp(-dividend_yield * maturity), mp.exp(-rate * maturity)
    d1 = mp.log(asset / (strike * discount)) / deviation + deviation / 2
    in_shares, in_cash = asset * mp.ncdf(side * d1), discount * mp.ncdf(side * (d1 - deviation))
    if option_type.startswith("digital"):
        return in_cash
    return in_shares if option_type.startswith("asset") else side * (in_shares - strike * in_cash)


def exact_barrier(option_type, spot, strike, maturity, rate, dividend_yield, sigma, barrier, knock, rebate):
    """The density of the paths that never hit, integrated in closed form. The rebate is Rubinstein and Reiner's."""
    spot, strike, maturity, rate, dividend_yield, sigma, barrier = map(
        mp.mpf, (spot, strike, maturity, rate, dividend_yield, sigma, barrier)
    )
    market, down = (maturity, rate, dividend_yield, sigma), barrier < spot
    way, power = "call" if down else "put", (rate - dividend_yield) / sigma**2 - mp.mpf(1) / 2

    def surviving(kind, level):
        level = max(level, barrier) if down else min(level, barrier)
        image = (barrier / spot) ** (2 * power) * exact_price(f"{kind}_{way}", barrier**2 / spot, level, *market)
        return exact_price(f"{kind}_{way}", spot, level, *market) - image

    def paid(kind):
        return (
            surviving(kind, strike) if option_type.endswith(way) else surviving(kind, barrier) - surviving(kind, strike)
        )

    kind = option_type.partition("_")[0]
    if kind in ("digital", "asset"):
        out = paid(kind)
    else:
        out = (1 if option_type == "call" else -1) * (paid("asset") - strike * paid("digital"))
    if knock == "in":
        return exact_price(option_type, spot, strike, *market) - out + rebate * surviving("digital", barrier)
    spread, deviation = mp.sqrt(power**2 + 2 * rate / sigma**2), sigma * mp.sqrt(maturity)
    for root in (spread, -spread) if rebate else ():
        score = mp.log(barrier / spot) / deviation + root * deviation
        out += rebate * (barrier / spot) ** (power + root) * mp.erfc((-score if down else score) / mp.sqrt(2)) / 2
    return out


def exact_greeks(price, row):
    """`price` takes the row's values as keywords."""

    def slope(**orders):
        names = list(orders)
        at = [mp.mpf(row[name]) for name in names]
        moved = lambda *values: price(**row | dict(zip(names, values, strict=True)))  # noqa: E731
        return float(mp.diff(moved, at, tuple(orders.values())))

    return {
        "delta": slope(spot=1),
        "gamma": slope(spot=2),
        "theta": -slope(maturity=1),
        "vega": slope(sigma=1),
        "rho": slope(rate=1),
        "vanna": slope(spot=1, sigma=1),
        "volga": slope(sigma=2),
        "charm": -slope(spot=1, maturity=1),
    }
