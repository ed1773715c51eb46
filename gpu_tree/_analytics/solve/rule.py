"""A tree's stopping rule, applied to observed paths."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._analytics.solve.embedding import embed_binomial, embed_trinomial, trinomial_distances
from gpu_tree._analytics.solve.tree import Tree
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._pricers.lattice.storage import NODE
from gpu_tree._products.kinds import BERMUDAN
from gpu_tree._products.rules.barriers import past_barriers
from gpu_tree._products.rules.exercise import acts_any_time


@dataclass
class Rule:
    tree: Tree
    # For the paper's schemes, the runs of stopping states after 0, 1, ... moves.
    runs: list[Ints]
    region: pd.DataFrame
    slice_times: Floats

    def check(self, times: Any, path: Any) -> tuple[Floats, Floats]:
        try:
            times, paths = np.array(times, float), np.require(np.atleast_2d(path), float, ["C", "W"])
        except (TypeError, ValueError):
            raise InputError("times and path must be arrays of numbers.") from None
        if times.ndim != 1 or not len(times) or times[0] != 0.0 or not (np.diff(times) > 0).all():
            raise InputError("times must start at 0 and rise: the years at which the path was observed.")
        if paths.ndim != 2 or paths.shape[1] != len(times):
            raise InputError(
                f"path has the shape {np.shape(path)}. Give {len(times)} spots, or a row of them for each path."
            )
        if not np.isfinite(paths).all():
            raise InputError("path has a value that is not finite. Give a spot for each time.")
        if not np.allclose(paths[:, 0], self.tree.contract.spot, rtol=1e-6, atol=0.0):
            raise InputError(f"Each path must start at the spot, {self.tree.contract.spot:g}.")
        return times, paths

    def embed(self, times: Floats, paths: Floats, runs: list[Ints], kept: int) -> tuple[Floats, Floats]:
        tree = self.tree
        x, moves, stopped = tree.column(NODE), np.full((len(paths), kept), np.nan), np.full(len(paths), np.nan)
        edges, first = np.concatenate(runs), np.cumsum([0, *map(len, runs)])
        contracts, table, lattices = tree.contracts, tree.table, tree.lattices
        walk = (x, times, paths, edges, first, moves, stopped)
        if tree.binomial:
            embed_binomial(contracts, table, lattices, *walk)
        else:
            distances = np.zeros(len(x))
            trinomial_distances(contracts, table, lattices, x, distances)
            embed_trinomial(contracts, distances, lattices, *walk)
        return moves, stopped

    def move_times(self, times: Floats, paths: Floats) -> Floats:
        if self.tree.adaptive:
            raise InputError('The embedding belongs to the paper\'s schemes. Use scheme="trinomial" or "binomial".')
        steps = int(self.tree.lattice.steps)
        return self.embed(times, paths, [np.arange(0)] * steps, steps + 1)[0]

    def stopping_times(self, times: Floats, paths: Floats) -> Floats:
        c = self.tree.contract
        if c.knock_in or c.dated or c.exercise >= BERMUDAN or (self.tree.adaptive and self.tree.segments.date.any()):
            raise InputError(
                "stopping_time does not cover dividends, Bermudans, lock-outs, barrier dates or knock-ins. "
                "Use exercise_region."
            )
        stops = past_barriers(c, paths)
        if self.tree.adaptive:
            # Each observation uses the slice nearest to it in time.
            nearest = np.abs(self.slice_times[1:, None] - (c.maturity - times)).argmin(axis=0) + 1
            for time, lower, upper in self.region.to_numpy():
                at = np.flatnonzero(self.slice_times[nearest] == time)
                stops[:, at] |= (lower <= paths[:, at]) & (paths[:, at] <= upper)
        stopped = np.where(stops.any(axis=1), times[stops.argmax(axis=1)], np.nan)
        if not self.tree.adaptive and acts_any_time(c):
            stopped = np.fmin(stopped, self.embed(times, paths, self.runs, 0)[1])
        return np.fmin(stopped, c.maturity) if times[-1] >= c.maturity * (1.0 - 1e-12) else stopped
