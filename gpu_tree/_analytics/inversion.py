"""Find each row's sigma from its market price, pricing all unsolved rows together in each pass, within a bracket."""

import dataclasses

import numpy as np

from gpu_tree._analytics.formulas import invert_formulas
from gpu_tree._analytics.secant import next_step
from gpu_tree._analytics.status import OK
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA, MAX_TOL, MIN_TOL
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._models import BACHELIER, BLACK, models_with
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.quotes import (
    ABOVE_BOUND,
    BELOW_LEAST,
    BELOW_PAYOFF,
    LEAST_TIME_VALUE,
    NO_INFORMATION,
    NO_QUOTE,
    PAYOFF_ROUNDING,
    ROUGH_GREEKS,
    SEARCHING,
    SEVERAL,
    SOLVED,
    UNPRICED,
)
from gpu_tree._pricers.routing.route import LAST_PRICERS, PRICERS, price_book
from gpu_tree._pricers.search.black import black_deviations, lognormal_stand_ins, present_values, still_values
from gpu_tree._pricers.search.driver import Quotes, search_by_host, search_in_place, suits_in_place
from gpu_tree._pricers.search.memory import recall, remember
from gpu_tree._pricers.search.steps import FOUND, ROUGH_TOL, SIGMA_TOLERANCE, Trial
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, CASH, EUROPEAN, VANILLA
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import DIGITAL_SIZE, payoffs

REASONS = (
    OK,
    "no market price",
    "below the payoff",
    "below the price at zero volatility",
    "above the upper bound",
    "no information about volatility",
    "more than one volatility gives this price",
    "the price could not be found to tol",
    "the bid is above the ask",
    "the volatility is found, but its greeks did not settle",
)
MAX_PASSES = 60
# After this many passes, fewer rows than this are not worth a GPU's round trips.
GPU_PASSES, STRAGGLERS = 2, 2048
# Where the price need not rise with sigma, it is first sampled at these volatilities.
SCAN = np.geomspace(0.01, 5.0, 28)
CONTRACT_SCAN = np.append(0.0, np.geomspace(0.03, 2.5, 14))
# A trial within this share of the error allowed ends the search.
NEAR_ENOUGH = 0.25
# Newton's steps that take a sigma from within `tol` to rounding, and the most that one may move it.
POLISHING_STEPS, POLISHING_REACH = 3, 0.05


class Search:
    def __init__(self, book: Book, market: Floats, options: Options, lowest: bool, memory: Table | None) -> None:
        self.memory = memory
        self.lowest = lowest  # whether to take the least sigma, where more than one fits
        c, spot, count = book.terms, book.market.spot, len(market)
        self.book, self.market, self.backend = book, market, options.backend
        self.options, self.with_greeks = dataclasses.replace(options, greeks=False), options
        self.greeks = {name: np.full(count, np.nan) for name in options.quantities[1:]}
        self.has_greeks = np.zeros(count, bool)
        self.codes = np.where(np.isnan(market), NO_QUOTE, SEARCHING)
        self.sigma = np.full(count, np.nan)
        values = present_values(book)
        asset, cash, scale = values[:, 0], values[:, 1] * c.strike, spot
        # CIR's sigma multiplies the root of the spot.
        self.unit = np.where(models_with("lognormal", book.market.model), 1.0, np.sqrt(np.maximum(spot, c.strike)))
        if (normal := book.market.model == BACHELIER).any():
            strike, deviation = lognormal_stand_ins(book, market)
            asset = np.where(normal, values[:, 1] * (strike + spot - c.strike), asset)
            cash = np.where(normal, values[:, 1] * strike, cash)
            scale = np.where(normal, np.maximum(np.abs(spot), deviation * c.are_plain()), spot)
            self.unit = np.where(normal, strike, self.unit)
        self.size = np.maximum(np.where(c.payout == CASH, DIGITAL_SIZE, scale), np.abs(market))
        self.size = np.where(c.contract > 0, np.maximum(book.sizes(), np.abs(market)), self.size)
        self.allowed = options.tol * self.size
        self.most = np.where(c.side > 0, spot * values[:, 2], c.strike * values[:, 3])
        self.distance, self.smaller = np.abs(np.log(asset / cash)), np.minimum(asset, cash)
        self.european_least = np.maximum(c.side * (asset - cash), 0.0)
        self.root_time = np.sqrt(book.trading_years()) / self.unit
        self.low, self.high = np.zeros(count), MAX_LOGNORMAL_SIGMA * self.unit
        self.bracketed = np.zeros(count, bool)
        self.rising, self.plain = np.ones(count, bool), np.zeros(count, bool)
        self.least = np.zeros(count)  # the price at a sigma of 0
        self.passes = 0

    def prices(self, rows: Ints, sigma: Floats, attempt: int = 1) -> tuple[Floats, Mask]:
        """The prices, and which are good enough. Attempt 0 is rough."""
        tol, options = (
            np.clip(self.allowed[rows] / self.size[rows] * self.slack(attempt), MIN_TOL, MAX_TOL),
            self.options,
        )
        if attempt == 0:
            options = dataclasses.replace(options, tol=max(ROUGH_TOL, options.tol))
        results = self.results(rows, sigma, tol, options)
        return results.price, (results.outcome == PRICED) | (results.error <= self.allowed[rows])

    def results(self, rows: Ints, sigma: Floats, tol: Floats, options: Options) -> Prices:
        if self.passes >= GPU_PASSES and len(rows) < STRAGGLERS and self.backend in ("cuda", "cupy"):
            dtype = "float64" if options.dtype == "float64" else "auto"
            options = dataclasses.replace(options, backend="numba", dtype=dtype, device=None)
        results = price_book(self.book.take(rows).with_market(sigma=sigma), options, tol)
        self.note_passes(int(len(rows) > 0), results.backend)
        return results

    def note_passes(self, count: int, backend: str) -> None:
        self.passes += count
        if self.backend in ("auto", "numba"):
            self.backend = backend

    def slack(self, attempt: int) -> float:
        return max(ROUGH_TOL / self.options.tol, 1.0) if attempt == 0 else 1.0

    def close(self, rows: Ints | Mask, code: int) -> None:
        self.codes[rows] = np.where(self.codes[rows] == SEARCHING, code, self.codes[rows])

    def searching(self, among: Mask | bool = True) -> Ints:
        return np.flatnonzero((self.codes == SEARCHING) & among)

    def screen(self) -> None:
        """Set aside the quotes that no volatility explains, and bracket those whose price may fall as well as rise."""
        c, market = self.book.terms, self.market
        spot, model = self.book.market.spot, self.book.market.model
        payoff, knocked = payoffs(c, spot), past_barriers(c, spot)
        at_once = (c.exercise == AMERICAN) & (knocked == (c.knock_in == 1))
        least = np.where(c.contract > 0, -np.inf, np.where(at_once, payoff, 0.0))
        self.close(market < least - PAYOFF_ROUNDING * np.abs(spot), BELOW_PAYOFF)
        self.close(np.isinf(market), ABOVE_BOUND)
        self.close((self.root_time == 0.0) | (knocked & (c.knock_in == 0)), NO_INFORMATION)
        rising = ~c.have_levels() & (c.payout == VANILLA)
        traded = models_with("has_yield", model) | (model == BLACK)
        self.close((market > self.most) & traded & rising, ABOVE_BOUND)
        self.plain = rising & traded & (c.penalty == np.inf)
        rows = self.searching(self.plain)
        self.least[rows] = still_values(self.book.take(rows))
        rows = self.searching(rising & ~self.plain)
        self.least[rows] = self.prices(rows, np.zeros(len(rows)))[0]
        self.close(rising & (market < self.least - self.allowed), BELOW_LEAST)
        self.close(rising & (market <= self.least + np.minimum(self.allowed, LEAST_TIME_VALUE)), NO_INFORMATION)
        self.tighten(self.searching(rising))
        self.scan_roughly(self.searching(c.contract > 0))
        rows = self.searching(~rising & (c.contract == 0))
        self.allowed[rows] = np.minimum(
            self.allowed, np.maximum(SIGMA_TOLERANCE * self.options.tol * market, 1e-3 * self.allowed)
        )[rows]
        self.scan(rows)

    def tighten(self, rows: Ints) -> None:
        """Allow a small quote less error, by the vega of a European with the same time value."""
        distance, deviation = self.distance[rows], np.empty(len(rows))
        black_deviations(distance, (self.market - self.least)[rows] / self.smaller[rows], deviation)
        density = np.exp(-0.5 * (distance / deviation - 0.5 * deviation) ** 2) / np.sqrt(2.0 * np.pi)
        vega = (self.smaller * self.root_time * self.unit)[rows] * density
        self.allowed[rows] = np.fmin(self.allowed[rows], SIGMA_TOLERANCE * self.options.tol * vega)

    def scan(self, rows: Ints) -> None:
        if not len(rows):
            return
        sigmas = self.unit[rows, None] * np.append(0.0, SCAN)
        gaps = self.prices(np.repeat(rows, sigmas.shape[1]), sigmas.ravel())[0].reshape(sigmas.shape)
        self.bracket(rows, sigmas, gaps - self.market[rows, None])

    def scan_roughly(self, rows: Ints) -> None:
        """A row with clauses is dear, so only the samples that come near its quote are priced to `tol`."""
        if not len(rows):
            return
        sigmas, each = self.unit[rows, None] * CONTRACT_SCAN, np.repeat(rows, len(CONTRACT_SCAN))
        gaps = self.prices(each, sigmas.ravel(), 0)[0] - self.market[each]
        near = np.abs(gaps) < 2.0 * self.slack(0) * self.allowed[each]
        gaps[near] = self.prices(each[near], sigmas.ravel()[near])[0] - self.market[each[near]]
        self.bracket(rows, sigmas, gaps.reshape(sigmas.shape))

    def bracket(self, rows: Ints, sigmas: Floats, gaps: Floats) -> None:
        crossings = (gaps[:, 1:] > 0) != (gaps[:, :-1] > 0)
        matched = np.abs(gaps) <= self.allowed[rows, None]
        self.close(rows[np.isnan(gaps).any(axis=1)], UNPRICED)
        several = crossings.sum(axis=1) > 1
        # Past the first crossing, a match belongs to another root.
        matched &= ~(
            self.lowest & several[:, None] & (np.arange(sigmas.shape[1]) > crossings.argmax(axis=1)[:, None] + 1)
        )
        self.close(rows[matched.sum(axis=1) > 1], NO_INFORMATION)
        self.close(rows[several & (not self.lowest)], SEVERAL)
        self.close(rows[(gaps > 0).all(axis=1)], BELOW_LEAST)
        self.close(rows[~crossings.any(axis=1)], ABOVE_BOUND)
        at, each = crossings.argmax(axis=1), np.arange(len(rows))
        self.low[rows], self.high[rows] = sigmas[each, at], sigmas[each, at + 1]
        self.rising[rows], self.bracketed[rows] = gaps[each, at + 1] > 0, True

    def as_black(self, rows: Ints, prices: Floats) -> Floats:
        """The sigma at which Black's formula gives these prices, or NaN."""
        deviations = np.empty(len(rows))
        black_deviations(self.distance[rows], (prices - self.european_least[rows]) / self.smaller[rows], deviations)
        sigma: Floats = deviations / self.root_time[rows]
        return sigma

    def quotes(self, rows: Ints, black: Floats) -> Quotes:
        time_value = self.market - self.least
        columns = {"price": self.market, "time_value": time_value, "allowed": self.allowed, "size": self.size}
        columns |= {
            "near_exercise": self.least - self.european_least > time_value,
            "unit": self.unit,
            "high": self.high,
        }
        columns |= {"distance": self.distance, "bound": self.smaller, "forward_value": self.european_least}
        columns |= {"root_time": self.root_time}
        return Quotes.of({name: values[rows] for name, values in columns.items()} | {"black": black}, self.with_greeks)

    def solve_quickly(self) -> None:
        """The plain rows. Any that this leaves are then searched for within a bracket."""
        rows = self.searching(self.plain)
        black = self.as_black(rows, self.market[rows])
        usable = black < 0.5 * self.high[rows]
        rows, black = rows[usable], black[usable]
        suited = suits_in_place(self.book.take(rows), self.options)
        for in_place in (True, False):
            if len(some := rows[suited == in_place]):
                self.search(some, self.quotes(some, black[suited == in_place]), in_place)

    def search(self, rows: Ints, quotes: Quotes, in_place: bool) -> None:
        if self.memory is not None:
            recall(self.memory, rows, quotes, self.options.tol)
        if in_place:
            self.note_passes(GPU_PASSES, search_in_place(self.book.take(rows), quotes, self.with_greeks))
        search_by_host(quotes, self.with_greeks, lambda some, *trial: self.results(rows[some], *trial))
        if self.memory is not None:
            remember(self.memory, rows, quotes)
        solved, stand = quotes.column("phase") == FOUND, quotes.column("has_greeks") > 0.0
        self.allowed[rows], self.has_greeks[rows] = quotes.column("allowed"), stand
        self.sigma[rows[solved]] = quotes.column("sigma")[solved]
        for values, found in zip(self.greeks.values(), quotes.greeks, strict=True):
            values[rows[stand]] = found[stand]
        self.close(rows[solved], SOLVED)

    def refine(self) -> None:
        rows = self.searching()
        target = self.as_black(rows, self.market[rows])
        low, high, bracketed, rising = self.low[rows], self.high[rows], self.bracketed[rows], self.rising[rows]
        sigma = np.where(
            (low < target) & (target < high), target, np.where(bracketed, 0.5 * (low + high), self.unit[rows])
        )
        last = Trial(*np.full((4, len(rows)), np.nan))
        time_value = self.market - self.least
        near_exercise = self.least - self.european_least > time_value
        for attempt in range(MAX_PASSES):
            if not len(rows):
                return
            rough = attempt == 0
            price, sound = self.prices(rows, sigma, attempt)
            gap, allowed = price - self.market[rows], self.allowed[rows]
            now = Trial(sigma, gap, self.as_black(rows, price), allowed * self.slack(attempt))
            # A rough price moves the bracket only if it is plainly on one side.
            sure = np.abs(gap) > (now.noise if rough else 0.0)
            over = (gap > 0) == rising
            low, high = np.where(sure & ~over, sigma, low), np.where(sure & over, sigma, high)
            bracketed = bracketed | (sure & over)
            step = next_step(now, last, target, time_value[rows], near_exercise[rows], attempt)
            following, stalls = step.sigma, (attempt % 4 == 3) & (np.abs(gap) > 0.5 * np.abs(last.gap))
            inside = (low < following) & (following < high) & ~stalls
            near = (inside & step.final) | (np.abs(gap) <= NEAR_ENOUGH * allowed)
            done = (near | (high - low < 1e-9 * high)) & (not rough) & (bracketed | near)
            self.sigma[rows[done & sound]] = np.where(inside & step.trusted, following, sigma)[done & sound]
            self.close(rows[done & sound], SOLVED)
            self.close(rows[np.isnan(price) | (done & ~sound)], UNPRICED)
            self.close(rows[~bracketed & (sigma >= high) & (not rough)], ABOVE_BOUND)
            fallback = np.where(bracketed, 0.5 * (low + high), np.minimum(2.0 * sigma, high))
            following = np.where(inside, np.where(bracketed, following, np.minimum(following, 4.0 * sigma)), fallback)
            keep = self.codes[rows] == SEARCHING
            last = Trial(*(array[keep] for array in now))
            rows, target, low, high, bracketed, rising, sigma = (
                array[keep] for array in (rows, target, low, high, bracketed, rising, following)
            )
        self.close(rows, UNPRICED)

    def polish(self) -> None:
        """For digitals and barriers. Only a formula's price and vega are exact enough."""
        terms = self.book.terms
        solved = (self.codes == SOLVED) & (terms.exercise == EUROPEAN) & ~terms.are_plain() & (terms.contract == 0)
        rows = np.flatnonzero(solved & (self.options.uses_formulas))
        options = dataclasses.replace(self.options, greeks=True, dtype="float64")
        formulas = [pricer for pricer in PRICERS if pricer not in LAST_PRICERS]
        for _ in range(POLISHING_STEPS if len(rows) else 0):
            found = offer(self.book.take(rows).with_market(sigma=self.sigma[rows]), options, options.tol, formulas)
            step = (self.market[rows] - found.price) / found.greeks["vega"]
            sound = (found.outcome == PRICED) & (np.abs(step) < POLISHING_REACH * self.sigma[rows])
            self.sigma[rows[sound]] += step[sound]


@dataclasses.dataclass
class Volatilities:
    sigma: Floats
    codes: Ints  # each row's place in `REASONS`
    greeks: dict[str, Floats]
    backend: str


def invert(
    book: Book, market: Floats, options: Options, lowest: bool = False, memory: Table | None = None
) -> Volatilities:
    """With any greeks that the options ask for, at each row's own sigma. It updates the rows' `memory`."""
    sigma, codes, backend = invert_formulas(book, market, options)
    greeks = {name: np.full(len(book), np.nan) for name in options.quantities[1:]}
    left, has_greeks = np.flatnonzero(codes == SEARCHING), np.zeros(len(book), bool)
    if len(left) or not len(book):
        with np.errstate(all="ignore"):
            search = Search(book.take(left), market[left], options, lowest, None if memory is None else memory[left])
            search.screen()
            search.solve_quickly()
            search.refine()
            search.polish()
        if memory is not None:
            memory[left] = search.memory
        sigma[left], codes[left], has_greeks[left], backend = (
            search.sigma,
            search.codes,
            search.has_greeks,
            search.backend,
        )
        for name, values in search.greeks.items():
            greeks[name][left] = values
    if greeks and len(rows := np.flatnonzero((codes == SOLVED) & ~has_greeks)):
        found = price_book(book.take(rows).with_market(sigma=sigma[rows]), options)
        for name, values in found.greeks.items():
            greeks[name][rows] = values
        codes[rows[found.outcome != PRICED]] = ROUGH_GREEKS
    return Volatilities(sigma, codes, greeks, backend)
