"""The local volatility that gives back an implied surface's European prices."""

import numpy as np

from gpu_tree._core.errors import AccuracyWarning, warn
from gpu_tree._core.portable import Floats
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility

SPOTS = 241
# A row ends no more than this many times as late as it starts. The first is this share of the first maturity.
ROW_GROWTH, FIRST_ROW = 1.2, 0.04
LEAST_VOLATILITY, MOST_VOLATILITY = 0.005, 5.0
# Differences in the strike are over this many deviations, and a failure counts within this many.
NUDGE, NEAR_DEVIATIONS = 0.03, 2.0


def _row_ends(times: Floats) -> Floats:
    """Each maturity ends a row, and one more row lies beyond the last."""
    marks = np.concatenate([[FIRST_ROW * times[0]], times, [ROW_GROWTH * times[-1]]])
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


def local_volatility_of(surface: Smiles, spot: float, forwards: Floats) -> LocalVolatility:
    """Dupire's formula in total variance, as Gatheral writes it. `forwards` are at the surface's maturities."""
    ends, spots = _row_ends(surface._times), _spots(surface, spot, forwards)
    starts, known_times, known_logs = (
        np.append(0.0, ends[:-1]),
        np.append(0.0, surface._times),
        np.log([spot, *forwards]),
    )

    def log_forward(times: Floats) -> Floats:
        beyond = np.maximum(times - known_times[-1], 0.0) * (known_logs[-1] - known_logs[0]) / known_times[-1]
        logs: Floats = (np.interp(times, known_times, known_logs) + beyond)[:, None]
        return logs

    def variance(times: Floats, places: Floats) -> Floats:
        strikes = np.exp(places + log_forward(times))
        volatilities = surface._read(strikes.ravel(), np.repeat(times, SPOTS)).reshape(strikes.shape)
        return volatilities**2 * times[:, None]

    middles = 0.5 * (starts + ends)
    places = np.log(spots) - log_forward(middles)
    total = variance(middles, places)
    nudge = NUDGE * np.sqrt(total)
    above, below = variance(middles, places + nudge), variance(middles, places - nudge)
    slope, bend = (above - below) / (2.0 * nudge), (above - 2.0 * total + below) / nudge**2
    density = (1.0 - 0.5 * places * slope / total) ** 2 - 0.25 * slope**2 * (1.0 / total + 0.25) + 0.5 * bend
    gain = (variance(ends, places) - variance(starts, places)) / (ends - starts)[:, None]
    if len(
        failed := np.argwhere(
            ((gain < 0.0) | (density <= 0.0)) & (places**2 < NEAR_DEVIATIONS**2 * total.min(axis=1)[:, None])
        )
    ):
        warn(
            f"The surface allows an arbitrage near maturity {middles[failed[0, 0]]:.4g} and strike "
            f"{spots[failed[0, 1]]:.6g}, so no local volatility gives its prices there. Check its points.",
            AccuracyWarning,
        )
    squares = np.maximum(gain, 0.0) / np.maximum(density, 1e-9)
    return LocalVolatility(ends, spots, np.sqrt(squares).clip(LEAST_VOLATILITY, MOST_VOLATILITY))
