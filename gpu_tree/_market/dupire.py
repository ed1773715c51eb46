"""The local volatility that gives back an implied surface's European prices."""

from collections.abc import Callable

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_MATURITY
from gpu_tree._core.portable import Floats
from gpu_tree._market.periods import SAME_TIME
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility

SPOTS = 241
# A row ends no more than this many times as late as it starts. The first is this share of the first maturity.
ROW_GROWTH, FIRST_ROW = 1.2, 0.04
LEAST_VOLATILITY, MOST_VOLATILITY = 0.005, 5.0
# Differences in the strike are over this many deviations, and a failure counts within this many.
NUDGE, NEAR_DEVIATIONS = 0.03, 2.0


def horizon_of(surface: Smiles) -> float:
    """Beyond its last maturity a surface keeps each strike's volatility, and the rows follow that up to this time."""
    return min(max(5.0 * surface._times[-1], surface._times[-1] + 10.0), MAX_MATURITY)


def _row_ends(times: Floats, ex_dates: Floats, horizon: float) -> Floats:
    """Each maturity and each ex-date ends a row."""
    marks = np.unique([FIRST_ROW * times[0], *times, *ex_dates, horizon])
    marks = marks[np.append(True, np.diff(marks) > SAME_TIME)]
    counts = np.ceil(np.diff(np.log(marks)) / np.log(ROW_GROWTH) - 1e-9).astype(int).clip(1)
    parts = (
        np.geomspace(begin, end, count + 1)[1:] for begin, end, count in zip(marks, marks[1:], counts, strict=False)
    )
    return np.concatenate([marks[:1], *parts])


def _spots(surface: Smiles, spot: float, forwards: Floats) -> Floats:
    """They crowd near today's as closely as the first maturity needs, and reach past all the strikes and paths."""
    deviations = surface._read(forwards, surface._times) * np.sqrt(surface._times)
    width, reach = 0.5 * deviations.min(), 7.0 * deviations.max() + np.abs(np.log(forwards / spot)).max()
    low, high = np.arcsinh(np.array([-1.5, 1.0]) * reach / width)
    spots: Floats = spot * np.exp(width * np.sinh(np.linspace(low, high, SPOTS)))
    return spots


def local_volatility_of(
    surface: Smiles, spot: float, forward_at: Callable[[Floats], Floats], ex_dates: Floats
) -> LocalVolatility:
    """Dupire's formula in total variance, as Gatheral writes it."""
    horizon, knots = horizon_of(surface), np.unique([0.0, *surface._times, horizon_of(surface)])
    ends, spots = _row_ends(surface._times, ex_dates, horizon), _spots(surface, spot, forward_at(surface._times))
    starts = np.append(0.0, ends[:-1])
    drops = np.log(forward_at(ex_dates) / forward_at(np.maximum(ex_dates - 10 * SAME_TIME, 0.0)))

    def dropped_by(times: Floats) -> Floats:
        return np.append(0.0, drops.cumsum())[ex_dates.searchsorted(times + SAME_TIME)]

    def log_forward(times: Floats) -> Floats:
        """The one that the smile is read against. A smile that stayed put through a dividend would allow an arbitrage,
        so each drop is spread over the time between two maturities."""
        spread = np.interp(times, knots, dropped_by(knots))
        logs: Floats = (np.log(forward_at(times)) - dropped_by(times) + spread)[:, None]
        return logs

    def variance(times: Floats, places: Floats) -> Floats:
        strikes = np.exp(places + log_forward(times))
        volatilities = surface._read(strikes.ravel(), np.repeat(times, SPOTS)).reshape(strikes.shape)
        return volatilities**2 * times[:, None]

    middles = 0.5 * (starts + ends)
    places = np.log(spots / forward_at(middles)[:, None])
    total = variance(middles, places)
    nudge = NUDGE * np.sqrt(total)
    above, below = variance(middles, places + nudge), variance(middles, places - nudge)
    slope, bend = (above - below) / (2.0 * nudge), (above - 2.0 * total + below) / nudge**2
    density = (1.0 - 0.5 * places * slope / total) ** 2 - 0.25 * slope**2 * (1.0 / total + 0.25) + 0.5 * bend
    gain = (variance(ends, places) - variance(starts, places)) / (ends - starts)[:, None]
    near = (places**2 < NEAR_DEVIATIONS**2 * total.min(axis=1)[:, None]) & (middles < surface._times[-1])[:, None]
    if len(failed := np.argwhere(((gain < 0.0) | (density <= 0.0)) & near)):
        raise InputError(
            f"The surface allows an arbitrage near maturity {middles[failed[0, 0]]:.4g} and strike "
            f"{spots[failed[0, 1]]:.6g}, so no local volatility gives its prices there. Check its points."
        )
    squares = np.maximum(gain, 0.0) / np.maximum(density, 1e-9)
    return LocalVolatility(ends, spots, np.sqrt(squares).clip(LEAST_VOLATILITY, MOST_VOLATILITY))
