"""A row's terms and market, read afresh from the manual's definitions."""

import numpy as np

from tests.reference_solver.sessions import trading_clock


def pairs(text):
    return [tuple(map(float, item.split(":"))) for item in text.split(";")] if text else []


def numbers(text):
    return [float(item) for item in text.split(";")] if text else []


def forward(given, time, power=1, shift=0.0):
    """The forward value at `time` of a number or a curve's text. Volatilities have the power 2."""
    if not isinstance(given, str):
        return (given + shift) ** power
    times, values = np.array(pairs(given)).T
    totals, times = np.append(0, (values + shift) ** power * times), np.append(0, times)
    k = min(np.searchsorted(times, time), len(times) - 1)
    return max((totals[k] - totals[k - 1]) / (times[k] - times[k - 1]), 0 if power == 2 else -np.inf)


class Terms:
    DEFAULTS = {
        **dict.fromkeys(("dividends", "proportional_dividends", "exercise_times", "barrier_times"), ""),
        **dict.fromkeys(("upper_barrier", "absorb_upper", "penalty"), np.inf),
        **dict.fromkeys(("lower_barrier", "absorb_lower"), -np.inf),
        **{"exercise": "american", "model": "gbm", "knock": "out", "rebate": 0.0, "dividend_yield": 0.0, "sigma": 0.0},
        **{"first_exercise": 0.0, "dividend_model": "spot", "clock": "calendar"},
    }

    def __init__(self, row):
        vars(self).update(
            self.DEFAULTS | {name: value for name, value in row.items() if value == value and value is not None}
        )
        self.kind = self.model if isinstance(self.model, str) else type(self.model).__name__
        self.american, self.knock_in = self.exercise == "american", self.knock == "in"
        self.cash, self.shares = dict(pairs(self.dividends)), dict(pairs(self.proportional_dividends))
        self.exercise_dates, self.watch_dates = set(numbers(self.exercise_times)), set(numbers(self.barrier_times))
        self.exercise_dates = {time for time in self.exercise_dates if time >= self.first_exercise}
        if self.exercise == "bermudan":
            self.exercise_dates.add(self.maturity)
        dates = {*self.cash, *self.shares, *self.exercise_dates, *self.watch_dates, self.first_exercise}
        self.dates = sorted({time for time in dates if 0 < time < self.maturity} | {self.maturity})
        curves = (given for given in (self.rate, self.dividend_yield, self.sigma) if isinstance(given, str))
        self.pillars = np.array(
            [time for curve in curves for time, _ in pairs(curve)] + list(getattr(self.model, "times", ()))
        )
        if self.clock == "XNYS":
            self.edges, self.traded = trading_clock(self.valuation_date, max([self.maturity, *self.pillars]))
            self.pillars = np.append(self.pillars, self.edges)
        self.jumps = [self.switch_level] if self.kind == "two_regime" else list(getattr(self.model, "jumps", ()))
        self.signed = self.kind in ("capped", "bachelier") or (
            self.kind == "Diffusion" and self.model.volatility(np.zeros(1)) > 0
        )

    def free_before(self, time):
        """Whether the holder may exercise at any moment just before this time."""
        return self.american and time > self.first_exercise

    def payoff(self, s):
        money = (s - self.strike) * (1 if self.option_type.endswith("call") else -1)
        amount = 1.0 if self.option_type.startswith("digital") else s if self.option_type.startswith("asset") else money
        return np.where(money >= 0, amount, 0.0)

    def past(self, s):
        return (s <= self.lower_barrier) | (s >= self.upper_barrier)

    def dropped(self, s, time):
        stays = (s <= self.absorb_lower) | (s >= self.absorb_upper) | (s <= 0)
        after = s * (1 - self.shares.get(time, 0)) - self.cash.get(time, 0)
        return np.where(stays, s, np.maximum(after, max(self.absorb_lower, 0)))

    def escrow(self, time, rate_shift):
        """The part of the spot that grows into the cash dividends still to come."""
        if self.dividend_model != "escrowed":
            return 0.0
        total = 0.0
        for date, cash in self.cash.items():
            if time < date <= self.maturity:
                cuts = np.unique([time, date, *self.pillars[(time < self.pillars) & (self.pillars < date)]])
                middles = 0.5 * (cuts[1:] + cuts[:-1])
                carry = [forward(self.rate, t) + rate_shift - forward(self.dividend_yield, t) for t in middles]
                kept = np.prod([1 - share for t, share in self.shares.items() if time < t <= date])
                total += cash * np.exp(-np.diff(cuts) @ carry) / kept
        return total

    def variance(self, begin, end, shift):
        """Its mean over a time in which there is no pillar, or over any time on a trading clock."""
        if self.clock != "XNYS":
            return forward(self.sigma, 0.5 * (begin + end), 2, shift)
        traded = np.interp([begin, end], self.edges, self.traded)
        if np.ptp(traded) < 1e-13:
            return 0.0
        if not isinstance(self.sigma, str):
            return (self.sigma + shift) ** 2 * np.ptp(traded) / (end - begin)
        times, values = np.array(pairs(self.sigma)).T
        times = np.append(0, np.interp(times, self.edges, self.traded))
        totals = times * np.append(0, values + shift) ** 2
        beyond = np.diff(totals)[-1] / np.diff(times)[-1] * np.maximum(traded - times[-1], 0)
        return np.ptp(np.interp(traded, times, totals) + beyond) / (end - begin)

    def market(self, s, time, sigma_shift=0.0, rate_shift=0.0, span=None):
        """The rate, and the drift and volatility at the spots. The variance may be that of a `span` of time."""
        rate = forward(self.rate, time) + rate_shift
        sigma = self.variance(*(span or (time, time)), sigma_shift) ** 0.5
        drift = (rate - forward(self.dividend_yield, time)) * s
        if self.dividend_model == "escrowed":
            s = np.maximum(s - self.escrow(time, rate_shift), 0)
        match self.kind:
            case "gbm" | "black":
                return rate, drift * (self.kind == "gbm"), sigma * s
            case "bachelier":
                return rate, 0 * s, sigma + 0 * s
            case "cev":
                reference = getattr(self, "reference_spot", self.spot)
                return rate, drift, sigma * s * (np.maximum(s, 1e-30) / reference) ** self.beta
            case "cir":
                return rate, self.mean_reversion * (self.long_run_mean - s), sigma * np.sqrt(np.maximum(s, 0))
            case "two_regime":
                return rate, drift, np.where(s < self.switch_level, sigma, self.sigma_above) * s
            case "capped":
                return rate, s.clip(self.drift_floor, self.drift_cap), s.clip(self.vol_floor, self.vol_cap)
            case "Diffusion":
                return rate, self.model.drift(s) + 0 * s, self.model.volatility(s) + 0 * s
        row = min(np.searchsorted(self.model.times, time), len(self.model.times) - 1)
        return rate, drift, (np.interp(s, self.model.spots, self.model.volatilities[row]) + sigma_shift) * s
