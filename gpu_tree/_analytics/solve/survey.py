"""Sweep one tree, and keep a bounded number of its slices and regions."""

import dataclasses
from collections.abc import Iterator

import numpy as np
import pandas as pd

from gpu_tree._analytics.solve import regions
from gpu_tree._analytics.solve.rule import Rule
from gpu_tree._analytics.solve.solution import Solution
from gpu_tree._analytics.solve.tree import Reward, Slice, Tree
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._models import MODELS
from gpu_tree._pricers.lattice.storage import NODE
from gpu_tree._pricers.packing.records import Packed
from gpu_tree._pricers.routing.options import Options
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.payoff import payoffs

KEPT_TIMES = 200
KEPT_SPOTS = 2000
# By default the spots shown are those that a lattice would cover at this tolerance: about 3.5 deviations.
SHOWN_TOL = 1e-2
# The range also takes in a level that matters, if it is within this many times that width, in log spot.
FURTHEST = 20.0
REGION_COLUMNS = ["time_to_maturity", "lower", "upper"]


def turning_level(tree: Tree) -> float:
    """r K / q, where interest on the strike and the yield on the spot balance. NaN if there is none."""
    c = tree.contract
    return c.strike * c.rate / c.dividend_yield if c.rate * c.dividend_yield > 0 else np.nan


def default_range(book: Packed) -> tuple[float, float]:
    tree = Tree(book, Options(tol=SHOWN_TOL))
    c, low, high = tree.contract, tree.segments[0].low, tree.segments[0].high
    if low > 0.0:
        width = np.log(high / low)
        margin = 0.25 * width
        for level in (c.strike, turning_level(tree)):
            if level > 0.0 and c.side * (level - c.strike) >= 0 and abs(np.log(level / c.spot)) < FURTHEST * width:
                low, high = min(low, level * np.exp(-margin)), max(high, level * np.exp(margin))
        if c.spot * np.exp(-3 * width) < c.lower_barrier:
            low = min(low, c.lower_barrier)
        if c.upper_barrier < c.spot * np.exp(3 * width):
            high = max(high, c.upper_barrier)
    return low, high


def clip_range(book: Packed, low: float, high: float) -> tuple[float, float]:
    c = book.contracts.view(np.recarray)[0]
    if not (c.knock_in or c.dated):
        low, high = max(low, c.lower_barrier), min(high, c.upper_barrier)
    return max(low, c.absorb_lower), min(high, c.absorb_upper)


@dataclasses.dataclass
class Survey:
    tree: Tree
    spots: tuple[float, float]
    reward: Reward | None

    def __post_init__(self) -> None:
        tree, nodes = self.tree, int(self.tree.lattice.nodes)
        # The binomial is shown as after a move up.
        states = np.arange(1, 2 * nodes, 2) if tree.binomial else np.arange(nodes)
        x = tree.column(NODE)[states]
        begin, end = np.searchsorted(x, self.spots[0], "right") - 1, np.searchsorted(x, self.spots[1]) + 1
        self.shown, self.x = states[max(begin, 0) : end], x[max(begin, 0) : end]

    def slices(self) -> Iterator[Slice]:
        return self.tree.reward_slices(self.reward) if self.reward else self.tree.option_slices()

    def ends(self) -> tuple[float, float]:
        """What an interval that reaches the edge of the range runs on to, where that is known."""
        c, low, high = self.tree.contract, self.x[0], self.x[-1]
        if self.reward or not MODELS[c.model].has_yield or c.schedule or c.payout or c.penalty < np.inf:
            return low, high
        turning = turning_level(self.tree)
        if max(c.lower_barrier, c.absorb_lower) == -np.inf and not turning < low and c.rate >= 0:
            low = 0.0
        if min(c.upper_barrier, c.absorb_upper) == np.inf and not turning > high and c.dividend_yield >= 0:
            high = np.inf
        return low, high

    def rows(self, time: float, mask: Mask, height: Floats | None, power: float) -> list[tuple[float, float, float]]:
        found = regions.intervals(self.x, mask[self.shown], None if height is None else height[self.shown], power)
        low, high = self.ends()
        return [(time, low if a == self.x[0] else a, high if b == self.x[-1] else b) for a, b in found]

    def run(self) -> Solution:
        """The solution, with the price read straight off this tree."""
        import xarray as xr

        tree, c, general = self.tree, self.tree.contract, self.reward is not None
        kept = np.unique(np.linspace(0, len(self.x) - 1, KEPT_SPOTS).round().astype(int))
        x, at = self.x[kept], self.shown[kept]
        final = tree.rewards(self.reward, c.maturity)[at] if self.reward else payoffs(c, x)
        dead = (past_barriers(c, x) != bool(c.knock_in)) & (not c.dated)
        values, paid = {0.0: np.where(dead, c.rebate, final)}, {0.0: final}
        exercise, cancel, runs, due = {}, {}, [], 0.0
        for now in self.slices():
            keep = now.time >= due or now.time >= c.maturity or (now.continuation is not None and not general)
            if keep or not tree.adaptive:
                stops = regions.exercised(tree, now, general)
            if not tree.adaptive:
                # The binomial's two states at a node mostly differ, so each is listed apart, in few runs.
                runs.append(regions.runs(stops.reshape(-1, 2).T.ravel() if tree.binomial else stops))
            if keep:
                due = (np.floor(now.time / c.maturity * KEPT_TIMES + 1e-6) + 1 - 1e-6) * c.maturity / KEPT_TIMES
                values[now.time], paid[now.time] = (tree.shown_values(now.time_value) + now.payoff)[at], now.payoff[at]
                # The time value leaves the boundary as a parabola, except on a single date.
                height, power = (
                    (now.time_value, 0.5) if general or now.continuation is None else (now.continuation, 1.0)
                )
                exercise[now.time] = self.rows(now.time, stops, height if tree.adaptive else None, power)
                cancel[now.time] = self.rows(now.time, regions.cancelled(tree, now), None, power)

        times = np.array(list(values))
        value, payoff = (
            xr.DataArray(np.array(list(table.values())), {"time_to_maturity": times, "spot": x}, name=name)
            for name, table in (("value", values), ("payoff", paid))
        )
        exercise_region, cancel_region = (
            pd.DataFrame([row for rows in found.values() for row in rows], columns=REGION_COLUMNS, dtype=float)
            for found in (exercise, cancel)
        )
        today = (tree.shown_values(now.time_value) + now.payoff)[self.shown]
        near = np.sort(np.argsort(np.abs(self.x - c.spot))[: 3 if tree.adaptive else 2])
        offsets = (self.x[near] - c.spot) / (np.ptp(self.x[near]) or 1.0)
        price = np.polyfit(offsets, today[near], len(near) - 1)[-1]
        rule = Rule(tree, runs[::-1], exercise_region, times)
        return Solution(float(price), np.nan, value, payoff, exercise_region, cancel_region, rule)
