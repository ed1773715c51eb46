"""A book after a move of the market."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.limits import MAX_GROWTH
from gpu_tree._core.portable import Floats, Mask, Table
from gpu_tree._market.periods import SAME_TIME, schedule_numbers
from gpu_tree._market.surface import LocalVolatility, tabulate_surface
from gpu_tree._models import LOCAL, models_with
from gpu_tree._pricers.records import Packed
from gpu_tree._pricers.rules import past_barriers, payoffs
from gpu_tree._products.kinds import AMERICAN, BERMUDAN, BERMUDAN_TODAY

DAYS_A_YEAR = 365.0
# A little under a day, so that yesterday's fixing is not today's, however its time was rounded.
LAST_DAY = 0.9


@dataclass
class Movable:
    book: Packed
    curved: Mask  # the rows whose sigma is a curve
    surfaces: dict[int, LocalVolatility]  # by where their tables start

    def moved(self, sigma_move: float, rate_move: float, days: float) -> tuple[Packed, dict[str, Mask]]:
        """The moved book, and the reasons why some of its rows make no sense."""
        c, dates, table = self.book.contracts.copy(), self.book.dates.copy(), self.book.table
        years, reasons = days / DAYS_A_YEAR, {}
        c["rate"] += rate_move
        reasons["the moved rate is past the limit"] = np.abs(c["rate"]) * c["maturity"] > MAX_GROWTH
        if sigma_move:
            has_sigma = models_with("has_sigma", c["model"])
            reasons["the model has no sigma to move"] = ~has_sigma & (c["model"] != LOCAL)
            c["sigma"] += sigma_move * (has_sigma & ~self.curved)
            reasons["the moved sigma is below 0"] = c["sigma"] < -1e-12
            c["sigma"] = np.maximum(c["sigma"], 0.0)
            if self.curved.any():
                dates, reasons["the moved sigma curve has a variance below 0"] = self._move_curves(c, dates, sigma_move)
        if years:
            _pass_time(c, dates, years)
        if self.surfaces and (sigma_move or years):
            table = table.copy()
            for start, surface in self.surfaces.items():
                # Rows whose time has passed keep their places, and count for next to nothing.
                times = np.maximum(surface.times - years, 0.0) + SAME_TIME * (1 + np.arange(len(surface.times)))
                rows = tabulate_surface(times, surface.spots, np.maximum(surface.volatilities + sigma_move, 0.0))
                table[start : start + rows.size] = rows.ravel()
        return Packed(c, dates, table), reasons

    def _move_curves(self, c: Table, dates: Table, move: float) -> tuple[Table, Mask]:
        """The curved rows get a moved copy of all the schedules."""
        moved = dates.copy()
        moved["variance"] += move * (dates["variance_slope"] + move)
        moved["variance_slope"] += 2.0 * move
        number = schedule_numbers(dates)
        broken = np.bincount(number, moved["variance"] < -1e-10)[number] > 0
        broken = self.curved & (broken | (moved["variance_slope"] < 0))[c["schedule"]]
        moved["variance"] = np.maximum(moved["variance"], 0.0)
        c["schedule"] += len(dates) * self.curved
        return np.concatenate([dates, moved]), broken


def _pass_time(c: Table, dates: Table, years: float) -> None:
    """An option that has expired by then is worth its payoff."""
    dates["time"] -= years
    ahead = np.flatnonzero(dates["time"] > SAME_TIME)
    first = ahead[np.searchsorted(ahead, c["schedule"])]
    passed = dates[first - 1]
    today = (first > c["schedule"]) & (passed["time"] > -SAME_TIME) & (passed["exercise"] == 1)
    c["exercise"] = np.where(c["exercise"] >= BERMUDAN, np.where(today, BERMUDAN_TODAY, BERMUDAN), c["exercise"])
    c["schedule"], left = first, c["maturity"] - years
    c["maturity"] = np.where(left > SAME_TIME, left, 0.0)


@dataclass
class Fixings:
    """Which rows have a barrier date in the time that passes. The spot is taken to move on the last day."""

    before_the_move: Mask
    after_the_move: Mask


def passed_fixings(book: Packed, days: float) -> Fixings:
    c, dates = book.contracts, book.dates
    places = schedule_numbers(dates) + 1j * np.minimum(dates["time"], 1e300)
    counts = np.append(0, np.cumsum(dates["watch"]))

    def count_up_to(time: Floats) -> Floats:
        ends = np.searchsorted(places, places.real[c["schedule"]] + 1j * (time + SAME_TIME))
        return counts[ends] - counts[c["schedule"]]

    horizon = np.minimum(days / DAYS_A_YEAR, c["maturity"])
    early = count_up_to(horizon - LAST_DAY / DAYS_A_YEAR)
    return Fixings(early > 0, count_up_to(horizon) > early)


def at_spots(contracts: Table, fixings: Fixings, moves: Floats) -> tuple[Table, Mask]:
    """Each contract at each move in turn, and which of those lie beyond an absorbing level.

    What has happened to a contract stays so: a move revives no knocked option, and frees no absorbed spot.
    """
    rows = np.repeat(np.arange(len(contracts)), len(moves))
    moved = contracts.take(rows)
    c, today = moved.view(np.recarray), moved["spot"].copy()
    stuck = (today <= c.absorb_lower) | (today >= c.absorb_upper)
    c.spot = spots = np.where(stuck, today, np.outer(contracts["spot"], 1.0 + moves).ravel())

    def outside(x: Floats) -> Mask:
        return (x <= c.lower_barrier) | (x >= c.upper_barrier)

    earlier = past_barriers(c, today) | (fixings.before_the_move[rows] & outside(today))
    now = ~earlier & fixings.after_the_move[rows] & outside(spots)
    beyond = (spots < c.absorb_lower) | (spots > c.absorb_upper)
    last_chance = now & (c.exercise == AMERICAN) & (c.knock_in == 0)
    c.rebate = np.where(last_chance, np.maximum(c.rebate, payoffs(c, spots)), c.rebate)
    # A barrier that is always watched, and lies at the spot, marks an option as knocked.
    knocked = earlier | now
    c.dated[knocked], c.lower_barrier[knocked], c.upper_barrier[knocked] = 0, spots[knocked], np.inf
    return moved, beyond
