"""Fit a local-volatility surface, expiry by expiry, with a row for each.

The forward equation prices Europeans. What the tree says beyond that, early exercise above all, is smooth in the
strike. So it is found at a few strikes, taken off the quotes, and the fit is made again until it settles.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import least_squares
from scipy.sparse import csr_array

from gpu_tree._analytics.fit.carry import MOST_STEPS, Carry
from gpu_tree._analytics.fit.carry import SETTLED as CARRY_SETTLED
from gpu_tree._analytics.fit.chain import Chain, softened
from gpu_tree._core.errors import AccuracyWarning, warn
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._pricers.smile.forward import ForwardEquation, Period, hats
from gpu_tree._pricers.smile.underlying import Underlying

SURFACE_SPOTS, STRIKES_A_SPOT = 141, 5
MOST_KNOTS, FEWEST_KNOTS, QUOTES_A_KNOT = 20, 8, 2
# Against misses in half-spreads: the weights of log v's second differences, and of its distance from the first guess.
SMOOTHING, ANCHORING = 1.5, 0.15
# v stays between these multiples of the expiry's implied volatility at the money, and under a limit.
LEAST_SHARE, MOST_SHARE, MOST_VOLATILITY = 0.25, 50.0, 5.0
# In the first passes the surface is still moving, so the carry takes only one step.
EARLY_PASSES = 2
# Nor do they price more closely than this.
EARLY_TOL = 1e-4
# The last passes are made only while the carry is still moving.
USUAL_PASSES, MOST_PASSES, EVALUATIONS = 5, 12, 25
# Strikes that the tree prices on each side of each expiry, for Americans and for Europeans; and the fewest in all.
CHECKED_A_SIDE, FEW_CHECKS, FEWEST_CHECKS = 11, 6, 300
# The passes end when the tree's correction moves nine quotes in ten by less than this many half-spreads.
SETTLED = 0.15
NEAR_DEVIATIONS = 2.0


class SurfaceFit:
    def __init__(self, chain: Chain, carry: Carry, used: Mask) -> None:
        self.chain, self.carry, self.scales = chain, carry, chain.scales()
        self.implied = chain.black_volatility(chain.mid)
        self.informative = used & np.isfinite(self.implied) & ~chain.unbid
        self.times = np.unique(chain.maturity[self.informative])
        self.slices = [np.flatnonzero(used & (chain.maturity == time)) for time in self.times]
        self.levels = np.array([self._at_the_money(rows) for rows in self.slices])
        deviations, moneyness = self.levels * np.sqrt(self.times), np.log(chain.strike[self.informative] / chain.spot)
        # Spots crowd near today's as closely as the first expiry needs, and reach past all the strikes and paths.
        width, reach = 1.2 * deviations.min(), 6.0 * deviations.max() + abs(np.log(chain.asset / chain.spot)).max()
        low, high = (
            np.arcsinh(end / width)
            for end in (min(moneyness.min() - 0.3, -1.5 * reach), max(moneyness.max() + 0.3, reach))
        )
        spacing = (high - low) / (SURFACE_SPOTS - 1) / STRIKES_A_SPOT
        places = spacing * (np.arange((SURFACE_SPOTS - 1) * STRIKES_A_SPOT + 1) + np.round(low / spacing))
        self.equation = ForwardEquation(chain.spot * np.exp(width * np.sinh(places)))
        self.spots = self.equation.strikes[::STRIKES_A_SPOT]
        self.onto_strikes = csr_array(hats(self.spots, self.equation.strikes))
        self.knots = [self._knots(rows) for rows in self.slices]
        self.logs: list[Floats | None] = [None] * len(self.times)
        self.european, self.premium = np.zeros(len(chain.mid)), np.zeros(len(chain.mid))

    def _at_the_money(self, rows: Ints) -> float:
        rows = rows[self.informative[rows]]
        return float(
            np.median(self.implied[rows[np.argsort(np.abs(np.log(self.chain.asset / self.chain.cash))[rows])[:5]]])
        )

    def _knots(self, rows: Ints) -> Floats:
        """At the strikes' quantiles, each on one of the surface's spots."""
        strikes = self.chain.strike[rows[self.informative[rows]]]
        count = int(np.clip(len(strikes) // QUOTES_A_KNOT, min(len(strikes), FEWEST_KNOTS), MOST_KNOTS))
        wanted = np.quantile(strikes, np.linspace(0, 1, count))
        return np.log(self.spots[np.unique(np.abs(self.spots[:, None] - wanted).argmin(axis=0))])

    def _periods(self, begin: float, end: float, row: int) -> list[Period]:
        """As the schedule of that row has them, with the fitted carry."""
        periods = Underlying.of(self.chain.book, row).periods(begin, end)
        times = begin + np.cumsum([0.0, *(period.duration for period in periods)])
        for period, fitted in zip(periods, np.diff(self.carry.total_at(times)), strict=True):
            period.carry -= fitted / period.duration
        return periods

    def _first_guess(self, k: int) -> Floats:
        """The forward implied volatility, with its skew half as steep again."""

        def total_variance(j: int) -> Floats:
            rows = self.slices[j][self.informative[self.slices[j]]]
            rows = rows[np.argsort(self.chain.strike[rows])]
            return np.interp(self.knots[k], np.log(self.chain.strike[rows]), self.implied[rows]) ** 2 * self.times[j]

        earlier = np.searchsorted(self.times, 0.8 * self.times[k]) - 1
        gained = self.levels[k] ** 2 * self.times[k] - (
            self.levels[earlier] ** 2 * self.times[earlier] if earlier >= 0 else 0.0
        )
        level = max(
            gained / (self.times[k] - (self.times[earlier] if earlier >= 0 else 0.0)), 0.25 * self.levels[k] ** 2
        )
        return 0.5 * np.log(level) + 0.75 * np.log(total_variance(k) / self.times[k] / self.levels[k] ** 2)

    def _fit_row(self, k: int, calls: Floats) -> tuple[Floats, Floats]:
        """Returns the row, and the calls at its time."""
        chain, rows, strikes = self.chain, self.slices[k], self.equation.strikes
        periods = self._periods(self.times[k - 1] if k else 0.0, self.times[k], rows[0])
        onto_spots, quoted, scales = hats(self.knots[k], np.log(self.spots)), chain.strike[rows], self.scales[rows]
        discount = np.median(chain.cash[rows] / quoted)
        onto_quotes = self.equation.reader(quoted)
        bounds = np.log(
            [LEAST_SHARE * self.levels[k], max(min(MOST_SHARE * self.levels[k], MOST_VOLATILITY), 1.5 * self.levels[k])]
        )
        guess = self._first_guess(k).clip(bounds[0] + 0.01, bounds[1] - 0.01)
        penalty = np.vstack(
            [
                SMOOTHING * np.diff(np.eye(len(guess)), min(2, len(guess) - 1), axis=0) * (len(guess) > 2),
                ANCHORING * np.eye(len(guess)),
            ]
        )
        offset = np.append(np.zeros(len(penalty) - len(guess)), ANCHORING * guess)
        latest: dict[str, Floats] = {}

        def residuals(logs: Floats) -> Floats:
            latest["row"] = np.exp(onto_spots @ logs)
            latest["v"] = self.onto_strikes @ latest["row"]
            latest["calls"] = later = self.equation.advance(calls, periods, latest["v"] ** 2)
            # Parity is taken from the equation's own line at low strikes, so that a small put keeps its digits.
            line = later[0] + (later[1] - later[0]) / (strikes[1] - strikes[0]) * (quoted - strikes[0])
            line = (
                line
                if abs((later[0] - later[1]) / (strikes[1] - strikes[0]) / discount - 1) < 1e-7
                else later[0] - discount * (quoted - strikes[0])
            )
            self.european[rows] = onto_quotes @ later - (chain.side[rows] < 0) * line
            found, latest["slopes"] = softened(
                (self.european + self.premium - chain.mid)[rows] / scales, chain.unbid[rows]
            )
            return np.append(found, penalty @ logs - offset)

        def jacobian(_logs: Floats) -> Floats:
            moves = 2.0 * latest["v"][:, None] * (self.onto_strikes @ (latest["row"][:, None] * onto_spots))
            found = self.equation.slopes(calls, periods, latest["v"] ** 2, moves)
            return np.vstack([(onto_quotes @ found) * (latest["slopes"] / scales)[:, None], penalty])

        start = guess if (last := self.logs[k]) is None else last
        self.logs[k] = logs = least_squares(
            residuals, start, jacobian, tuple(bounds), ftol=3e-3, xtol=1e-4, max_nfev=EVALUATIONS
        ).x
        residuals(logs)
        return latest["row"], latest["calls"]

    def _correct(self, parameters: dict[str, Any]) -> float:
        """Renew `premium` from the tree, and return how far it moved."""
        chain, groups = self.chain, []
        for rows in self.slices:
            for side in (-1, 1):
                own = rows[chain.side[rows] == side]
                distinct = own[np.unique(chain.strike[own], return_index=True)[1]]
                if len(own):  # The premium bends most near the money, so the checks crowd there.
                    count = max(
                        CHECKED_A_SIDE if self.carry.early else FEW_CHECKS, FEWEST_CHECKS // (2 * len(self.slices))
                    )
                    outwards = np.unique(np.round(np.geomspace(2, len(distinct) + 1, count)).astype(int)) - 2
                    groups.append((own, distinct[outwards if side > 0 else len(distinct) - 1 - outwards[::-1]]))
        checked, before = np.concatenate([some for _, some in groups]), self.premium.copy()
        found = np.full(len(chain.mid), np.nan)
        found[checked] = chain.price(checked, parameters) - self.european[checked]
        for own, some in groups:
            some = some[np.isfinite(found[some])]
            if len(some) > 1:
                self.premium[own] = PchipInterpolator(chain.strike[some], found[some])(chain.strike[own])
            elif len(some):
                self.premium[own] = found[some]
        return float(np.quantile((np.abs(self.premium - before) / self.scales)[np.concatenate(self.slices)], 0.9))

    def fit_rows(self, tick: Callable[[], object]) -> tuple[Floats, Floats]:
        """One pass through the expiries. Returns a row of volatilities for each, and one of calls."""
        calls, fitted = self.equation.calls_at(self.chain.spot), []
        for k in range(len(self.times)):
            row, calls = self._fit_row(k, calls)
            fitted.append((row, calls))
            tick()
        rows, prices = map(np.array, zip(*fitted, strict=True))
        return rows, prices

    def run(self, tick: Callable[[], object]) -> dict[str, Any]:
        passes, carry_miss = USUAL_PASSES if self.carry.early else 2, 0.0
        for number in range(1, MOST_PASSES + 1):
            rows = self.fit_rows(tick)[0]
            model = {"model": LocalVolatility(*self._extended(rows))}
            steady = carry_miss < CARRY_SETTLED
            if number == MOST_PASSES or (steady and number >= passes):
                break
            priced = model | {"tol": EARLY_TOL if number <= EARLY_PASSES else 0.0}
            if self._correct(priced | self.carry.parameters()) < SETTLED and steady:
                break
            carry_miss = self.carry.improve(priced, 1 if number <= EARLY_PASSES else MOST_STEPS)
        self._warn_of_the_cap(rows)
        return model

    def _warn_of_the_cap(self, rows: Floats) -> None:
        """Far wings often reach it, and matter little."""
        for time, level, row in zip(self.times, self.levels, rows, strict=True):
            near = np.abs(np.log(self.spots / self.chain.spot)) < NEAR_DEVIATIONS * level * np.sqrt(time)
            if (row[near] > 0.99 * MOST_VOLATILITY).any():
                warn(
                    f"At {time:.4g} years the surface reaches its cap, a local volatility of {MOST_VOLATILITY:g}, near "
                    'the money. Check the unit of the quotes and of the maturity, or try model="cev".',
                    AccuracyWarning,
                )
                return

    def _extended(self, rows: Floats) -> tuple[Floats, Floats, Floats]:
        """After the last expiry, v is its root mean square over the later half, since one short row may be noisy."""
        spans = np.diff(np.maximum(np.append(0.0, self.times), 0.5 * self.times[-1]))
        beyond = np.sqrt(np.average(rows**2, axis=0, weights=spans))
        return np.append(self.times, 1.25 * self.times[-1]), self.spots, np.vstack([rows, beyond])
