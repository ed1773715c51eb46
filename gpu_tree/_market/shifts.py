"""A scenario is a shifted market: the same columns and structures, after a move and the passing of time."""

import dataclasses

import numpy as np

from gpu_tree._core.portable import Ints, Mask
from gpu_tree._market.periods import SAME_TIME, schedule_numbers
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._market.surface import tabulate_surface
from gpu_tree._models import LOCAL, models_with

# A sigma or a variance is below 0 only if it is so by more than rounding.
SIGMA_ROUNDING, VARIANCE_ROUNDING = 1e-12, 1e-10


def shift_sigma(
    market: MarketColumns, shared: Structures, move: float
) -> tuple[MarketColumns, Structures, dict[str, Mask]]:
    """Also returns the reasons why some rows then make no sense. Surfaces are shifted apart."""
    has_sigma = models_with("has_sigma", market.model)
    sigma = market.sigma + move * (has_sigma & ~market.curved)
    reasons = {
        "the model has no sigma to move": ~has_sigma & (market.model != LOCAL),
        "the moved sigma is below 0": sigma < -SIGMA_ROUNDING,
    }
    market = market.replace(sigma=np.maximum(sigma, 0.0))
    if shared.smiles:
        market = market.replace(smile_shift=market.smile_shift + move)
    if not market.curved.any():
        return market, shared, reasons
    # The rows with a curve get a shifted copy of all the schedules.
    moved = shared.periods.copy()
    moved["variance"] += move * (moved["variance_slope"] + move * moved["pace"])
    moved["variance_slope"] += 2.0 * move * moved["pace"]
    number = schedule_numbers(moved)
    broken = (np.bincount(number, moved["variance"] < -VARIANCE_ROUNDING)[number] > 0) | (moved["variance_slope"] < 0)
    reasons["the moved sigma curve has a variance below 0"] = market.curved & broken[market.schedule]
    moved["variance"] = np.maximum(moved["variance"], 0.0)
    market = market.replace(schedule=market.schedule + len(moved) * market.curved)
    return market, dataclasses.replace(shared, periods=np.concatenate([shared.periods, moved])), reasons


def without_sigma_curves(market: MarketColumns, shared: Structures) -> tuple[MarketColumns, Structures]:
    """The rows that have one get a copy of the schedules in which their sigma is flat."""
    if not market.curved.any():
        return market, shared
    flat = shared.periods.copy()
    flat["variance"], flat["variance_slope"] = flat["pace"], 2.0 * flat["pace"]
    market = market.replace(schedule=market.schedule + len(flat) * market.curved, curved=False)
    return market, dataclasses.replace(shared, periods=np.concatenate([shared.periods, flat]))


def shift_time(market: MarketColumns, shared: Structures, years: float) -> tuple[MarketColumns, Structures]:
    periods = shared.periods.copy()
    periods["time"] -= years
    ahead = np.flatnonzero(periods["time"] > SAME_TIME)
    market = market.replace(schedule=ahead[np.searchsorted(ahead, market.schedule)])
    if shared.smiles:
        market = market.replace(smile_age=market.smile_age + years)
    return market, dataclasses.replace(shared, periods=periods)


def shift_surfaces(shared: Structures, starts: Ints, move: float, years: float) -> Structures:
    """Those whose tables have these `starts`."""
    table = shared.table.copy()
    for start in starts.tolist():
        surface = shared.surfaces[start]
        # Rows whose time has passed keep their places, and count for next to nothing.
        times = np.maximum(surface.times - years, 0.0) + SAME_TIME * (1 + np.arange(len(surface.times)))
        rows = tabulate_surface(times, surface.spots, np.maximum(surface.volatilities + move, 0.0))
        table[start : start + rows.size] = rows.ravel()
    return dataclasses.replace(shared, table=table)


def as_futures(market: MarketColumns, shared: Structures, rows: Mask) -> tuple[MarketColumns, Structures]:
    """These rows, which are on a local volatility, get no drift: see `yield_follows_rate`."""
    undrifting = shared.periods.copy()
    undrifting["dividend_yield"] = undrifting["rate"]
    market = market.replace(
        dividend_yield=np.where(rows, market.rate, market.dividend_yield),
        parameter0=np.where(rows, 1.0, market.parameter0),
        schedule=market.schedule + len(undrifting) * rows,
    )
    return market, dataclasses.replace(shared, periods=np.concatenate([shared.periods, undrifting]))
