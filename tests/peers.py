"""QuantLib's engines and random contracts, for the tests and the benchmarks."""

import numpy as np
import QuantLib as ql
from scipy.stats import norm

from tests.support import frame

TODAY = ql.Date(2, 1, 2026)
DAYS = ql.Actual365Fixed()
SIDES = {"call": ql.Option.Call, "put": ql.Option.Put}
ql.Settings.instance().evaluationDate = TODAY


class Market:
    """One process, reused from row to row."""

    def __init__(self):
        self.spot, self.rate, self.dividend_yield, self.sigma = (ql.SimpleQuote(1.0) for _ in range(4))
        self.curve, yields = (
            ql.YieldTermStructureHandle(ql.FlatForward(TODAY, ql.QuoteHandle(quote), DAYS))
            for quote in (self.rate, self.dividend_yield)
        )
        surface = ql.BlackConstantVol(TODAY, ql.NullCalendar(), ql.QuoteHandle(self.sigma), DAYS)
        self.process = ql.BlackScholesMertonProcess(
            ql.QuoteHandle(self.spot), yields, self.curve, ql.BlackVolTermStructureHandle(surface)
        )


def american(frame, make_engine):
    """GBM Americans. QuantLib counts whole days, so each row's clock is rescaled to end in one year."""
    market = Market()
    engine = make_engine(market.process)
    exercise = ql.AmericanExercise(TODAY, TODAY + 365)
    rows = zip(
        frame.spot.tolist(),
        frame.strike.tolist(),
        (frame.rate * frame.maturity).tolist(),
        (frame.dividend_yield * frame.maturity).tolist(),
        (frame.sigma * np.sqrt(frame.maturity)).tolist(),
        frame.option_type.map(SIDES).tolist(),
        strict=True,
    )
    prices = []
    for spot, strike, rate, dividend_yield, sigma, side in rows:
        market.spot.setValue(spot)
        market.rate.setValue(rate)
        market.dividend_yield.setValue(dividend_yield)
        market.sigma.setValue(sigma)
        option = ql.VanillaOption(ql.PlainVanillaPayoff(side, strike), exercise)
        option.setPricingEngine(engine)
        try:
            prices.append(option.NPV())
        except RuntimeError:  # QdFp's quadrature gives up on a few extreme rows.
            prices.append(np.nan)
    return np.array(prices)


def qdfp(frame, scheme="highPrecision"):
    """`scheme` is "fast", "accurate" or "highPrecision"."""
    return american(frame, lambda p: ql.QdFpAmericanEngine(p, getattr(ql.QdFpAmericanEngine, scheme + "Scheme")()))


def reference(frame):
    """QdFp's best. Its tolerances are absolute, so each row is priced at a spot of 100 and scaled back."""
    unit = frame.spot.to_numpy() / 100
    return qdfp(frame.assign(spot=100.0, strike=frame.strike / unit)) * unit


def finite_differences(frame, size=400):
    return american(frame, lambda process: ql.FdBlackScholesVanillaEngine(process, size, size))


def binomial(frame, steps):
    return american(frame, lambda process: ql.BinomialVanillaEngine(process, "lr", steps))


def cev_finite_differences(frame, size=400):
    """CEV Americans with no drift, which is all that QuantLib's engine has."""
    market, prices = Market(), []
    for row in frame.itertuples():
        market.rate.setValue(row.rate * row.maturity)
        alpha = row.sigma * np.sqrt(row.maturity) * row.spot**-row.beta
        payoff = ql.PlainVanillaPayoff(SIDES[row.option_type], float(row.strike))
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + 365))
        option.setPricingEngine(ql.FdCEVVanillaEngine(float(row.spot), alpha, row.beta + 1, market.curve, size, size))
        prices.append(option.NPV())
    return np.array(prices)


def dividend_finite_differences(frame, dividends, size=400):
    """GBM Americans with cash dividends, given as (years, amount). Each row's clock is rescaled to end in 100 years,
    so that whole days place the dividends closely."""
    market, prices, days = Market(), [], 36_500
    for row in frame.itertuples():
        pace = row.maturity / 100
        market.spot.setValue(row.spot)
        market.rate.setValue(row.rate * pace)
        market.dividend_yield.setValue(0.0)
        market.sigma.setValue(row.sigma * pace**0.5)
        paid = [
            (TODAY + round(days * time / row.maturity), amount) for time, amount in dividends if time <= row.maturity
        ]
        schedule = ql.DividendVector([date for date, _ in paid], [amount for _, amount in paid])
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(SIDES[row.option_type], row.strike), ql.AmericanExercise(TODAY, TODAY + days)
        )
        option.setPricingEngine(ql.FdBlackScholesVanillaEngine(market.process, schedule, size, size))
        prices.append(option.NPV())
    return np.array(prices)


def local_finite_differences(frame, surface, size=400):
    """Americans at one spot and rate. QuantLib interpolates in time, so each row is given at both its ends."""
    market, prices = Market(), []
    market.spot.setValue(frame.spot.iloc[0])
    market.rate.setValue(frame.rate.iloc[0])
    market.dividend_yield.setValue(0.0)
    times = np.sort([1e-6, *surface.times, *(surface.times[:-1] + 1e-6)])
    matrix = ql.Matrix(np.repeat(surface.volatilities, 2, axis=0).T.tolist())
    local = ql.FixedLocalVolSurface(TODAY, times.tolist(), surface.spots.tolist(), matrix, DAYS)
    market.sigma.setValue(0.4)  # This only sizes the grid.
    given = (
        market.process.stateVariable(),
        market.process.dividendYield(),
        market.curve,
        market.process.blackVolatility(),
    )
    process = ql.GeneralizedBlackScholesProcess(*given, ql.LocalVolTermStructureHandle(local))
    engine = ql.FdBlackScholesVanillaEngine(process, size, size, 0, ql.FdmSchemeDesc.Douglas(), True)
    for row in frame.itertuples():
        exercise = ql.AmericanExercise(TODAY, TODAY + round(365 * row.maturity))
        option = ql.VanillaOption(ql.PlainVanillaPayoff(SIDES[row.option_type], row.strike), exercise)
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def european_barrier(f):
    """Reiner and Rubinstein's formulas, from QuantLib."""
    market, prices = Market(), []
    for row in f.itertuples():
        market.spot.setValue(row.spot)
        market.rate.setValue(row.rate * row.maturity)
        market.dividend_yield.setValue(row.dividend_yield * row.maturity)
        market.sigma.setValue(row.sigma * row.maturity**0.5)
        way, level = ("Down", row.lower_barrier) if row.lower_barrier > 0 else ("Up", row.upper_barrier)
        payoff = ql.PlainVanillaPayoff(SIDES[row.option_type], row.strike)
        kind = getattr(ql.Barrier, way + row.knock.title())
        option = ql.BarrierOption(kind, level, row.rebate, payoff, ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(ql.AnalyticBarrierEngine(market.process))
        prices.append(option.NPV())
    return np.array(prices)


def american_knock_in(c, barrier):
    """QdFp's price on the barrier, integrated over the time of the first hit."""
    points, weights = np.polynomial.legendre.leggauss(60)
    angles = (points + 1) * np.pi / 2
    times, weights = c["maturity"] * (1 - np.cos(angles)) / 2, weights * np.sin(angles) * c["maturity"] * np.pi / 4
    distance, drift = np.log(barrier / c["spot"]), c["rate"] - c["dividend_yield"] - c["sigma"] ** 2 / 2
    density = abs(distance) / times * norm.pdf(distance, drift * times, c["sigma"] * np.sqrt(times))
    then = qdfp(frame(**{**c, "spot": barrier, "maturity": c["maturity"] - times}), "accurate")
    return (weights * density * np.exp(-c["rate"] * times) * then).sum()
