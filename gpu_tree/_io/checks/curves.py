"""Check all of a column's distinct curves at once, and turn them into forward values."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from gpu_tree._core.portable import Ints, Mask
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.lists import Listing
from gpu_tree._market.building import Pillars
from gpu_tree._market.curve import out_of_order

# A total variance may fall by this share, which is rounding.
VARIANCE_ROUNDING = 1e-12


class CurveColumn:
    """`name` is a curve's column, or `model` for the times of a surface's rows."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.owners: list[int] = []
        self.times: list[float] = []
        self.values: list[float] = []
        self.of_discounts: list[int] = []

    def add(self, owner: int, years: Sequence[float], curve: Listing) -> None:
        self.owners += [owner] * len(years)
        self.times += years
        self.values += range(len(years)) if self.name == "model" else curve.values
        if curve.discounts:
            self.of_discounts.append(owner)

    def add_each(self, curves: list[Listing | None]) -> None:
        """One for each owner, with its times in years."""
        for owner, curve in enumerate(curves):
            if curve is not None:
                self.add(owner, curve.times, curve)

    def checked(self, inputs: Inputs, owner_of_row: Ints) -> dict[str, Pillars]:
        """By the field of `Period` that they fill. The rows of a curve that makes no sense are refused."""
        curves = Pillars(np.array(self.owners, np.int64), np.array(self.times), np.array(self.values, float))
        if self.name == "model":
            return {"row": curves}

        def refuse(some: Pillars, bad: Mask, fix: Callable[[int], str]) -> Pillars:
            if not bad.any():
                return some
            owners, firsts = np.unique(some.owner[bad], return_index=True)
            for owner, at in zip(owners, np.flatnonzero(bad)[firsts], strict=True):
                inputs.refuse(owner_of_row == owner, self.name, fix(at))
            return some.where(~np.isin(some.owner, owners))

        def disorder(at: int) -> str:
            place = at + 1 - int(np.searchsorted(curves.owner, curves.owner[at]))
            return out_of_order(place, curves.times[at], curves.times[at - 1])

        if len(curves.owner):
            curves = refuse(curves, (curves.rises(curves.times) <= 0) & ~curves.firsts(), disorder)
        if len(curves.owner):
            past = np.append(curves.firsts()[1:], True) & (curves.times <= 0)
            fix = "The curve has no pillar after today. Give later ones, or check valuation_date."
            curves = refuse(curves, past, lambda _: fix)
        curves = curves.where(curves.times > 0)
        discounts = np.isin(curves.owner, self.of_discounts)
        if self.name != "sigma":
            totals = np.where(discounts, -np.log(curves.values), curves.values * curves.times)
            return {self.name: curves.forwards(totals)} if len(totals) else {}
        curves = refuse(curves, discounts | (curves.values < 0), lambda _: "Give term volatilities, of 0 or more.")

        def falling(at: int) -> str:
            early, late = curves.times[at - 1], curves.times[at]
            return (
                f"The forward variance from {early:.6g} to {late:.6g} years is below 0. Raise the volatility at "
                f"{late:.6g} to {curves.values[at - 1] * math.sqrt(early / late):.6g} or more, or lower the one before."
            )

        if len(total := curves.values * curves.values * curves.times):
            curves = refuse(curves, curves.rises(total) < -VARIANCE_ROUNDING * total, falling)
        if not len(curves.owner):
            return {}
        variance = curves.forwards(curves.values * curves.values * curves.times)
        return {
            "variance": variance._replace(values=np.maximum(variance.values, 0.0)),
            "variance_slope": curves.forwards(2.0 * curves.values * curves.times),
        }
