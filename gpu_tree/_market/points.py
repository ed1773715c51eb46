"""Check the points of an implied-volatility surface: that each is sound, and that together they allow no arbitrage."""

from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA, MAX_MATURITY, MAX_PRICE, MAX_SURFACE_POINTS, MIN_PRICE
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._market.curve import with_tenors_read
from gpu_tree._market.smiles import Smile, Smiles, variance_on

# Volatilities are in percent if their median is over the first of these, unless their lives are so short that the
# median deviation is under the second, or less for a higher one.
USUAL_VOLATILITY, USUAL_DEVIATION = 3.0, 1.5
# Smaller gains than this share of the forward, or of the total variance, are rounding.
LEAST_GAIN, LEAST_FALL = 1e-7, 1e-4
MOST_NAMED = 3
# So many narrow spreads are tried between two points, since the spline may bulge there.
SPREADS = 16
LIMITS = {
    "maturities": (1e-9, MAX_MATURITY, f"Give years above 0, up to {MAX_MATURITY:g}."),
    "strikes": (MIN_PRICE, MAX_PRICE, "Give a price above 0."),
    "volatilities": (1e-9, MAX_LOGNORMAL_SIGMA, f"Give a decimal above 0, up to {MAX_LOGNORMAL_SIGMA:g}: 20% is 0.2."),
    "forwards": (MIN_PRICE, MAX_PRICE, "Give a price above 0."),
}


def _flat(name: str, values: Any) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "mM":
            raise TypeError
        return np.array(with_tenors_read(values) if name == "maturities" else values, np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"A VolatilitySurface's {name} must be numbers. Maturities are years.") from None


def sound_points(given: dict[str, Any]) -> dict[str, Any]:
    """The fields of `Smiles`, from an entry for each point. One number may stand for all."""
    arrays = {name: _flat(name, values) for name, values in given.items() if values is not None or name != "forwards"}
    count = len(arrays["volatilities"])
    if not count or any(len(array) not in (1, count) for array in arrays.values()):
        lengths = ", ".join(f"{len(array):,} {name}" for name, array in arrays.items())
        raise InputError(
            f"A VolatilitySurface has {lengths}. Give an entry of each for every point, as np.meshgrid does."
        )
    if count > MAX_SURFACE_POINTS:
        raise InputError(
            f"A VolatilitySurface has {count:,} points, and the limit is {MAX_SURFACE_POINTS:,}. Thin it out."
        )
    arrays = {name: np.broadcast_to(array, count) for name, array in arrays.items()}
    maturities, strikes = arrays["maturities"], arrays["strikes"]

    def point(k: Any) -> str:
        return f"point {k}, at maturity {maturities[k]:g} and strike {strikes[k]:g},"

    for name, array in arrays.items():
        low, high, fix = LIMITS[name]
        if len(bad := np.flatnonzero(~((array >= low) & (array <= high)))):
            fix = "Give one, or drop the point." if np.isnan(array[bad[0]]) else fix
            raise InputError(f"A VolatilitySurface's {point(bad[0])} has {array[bad[0]]:g} among the {name}. {fix}")
    order = np.lexsort((strikes, maturities))
    same_time = np.diff(maturities[order]) == 0
    if len(twice := np.flatnonzero(same_time & (np.diff(np.log(strikes[order])) < 1e-12))):
        raise InputError(f"A VolatilitySurface's {point(order[twice[0] + 1])} is repeated. Drop one of the two.")
    forwards = arrays.get("forwards", np.ones(count))
    if len(other := np.flatnonzero(same_time & (np.abs(np.diff(np.log(forwards[order]))) > 1e-9))):
        raise InputError(
            f"A VolatilitySurface's {point(k := order[other[0] + 1])} has the forward {forwards[k]:g}, and another of "
            f"that maturity has {forwards[order[other[0]]]:g}. Give each maturity one forward."
        )
    ordered = {name: array[order] for name, array in arrays.items()}
    for array in ordered.values():
        array.flags.writeable = False
    return {"forwards": None, **ordered}


def is_too_high(volatility: Any, deviation: Any) -> Any:
    """The higher a true volatility is, the shorter the life that it lasts for."""
    return (volatility > USUAL_VOLATILITY) & (volatility * deviation > USUAL_VOLATILITY * USUAL_DEVIATION)


def look_like_percent(volatilities: Floats, maturities: Floats) -> bool:
    middle, deviation = np.quantile([volatilities, volatilities * np.sqrt(maturities)], 0.5, axis=1, method="lower")
    return bool(middle > MAX_LOGNORMAL_SIGMA or is_too_high(middle, deviation))


def call_prices(places: Floats, variances: Floats) -> Floats:
    """Black's, over the discounted forward."""
    from scipy.special import ndtr

    deviations = np.sqrt(variances)
    d1 = 0.5 * deviations - places / deviations
    prices: Floats = ndtr(d1) - np.exp(places) * ndtr(d1 - deviations)
    return prices


def _in_a_bad_butterfly(smile: Smile, forward: float) -> Mask:
    """The points at which one costs less than nothing."""
    strikes, calls = np.exp(smile.places - forward), call_prices(smile.places - forward, smile.variances)
    gaps, falls, bad = np.diff(strikes), -np.diff(calls), np.zeros(len(strikes), bool)
    bad[1:-1] = (falls[1:] * gaps[:-1] - falls[:-1] * gaps[1:]) / (gaps[1:] + gaps[:-1]) > LEAST_GAIN
    return bad


def _in_a_bad_spread(smile: Smile, forward: float) -> Mask:
    """The points on the way up to which a spread of calls, or of puts, costs less than nothing."""
    count = len(smile.places)
    places = np.interp(np.arange((count - 1) * SPREADS + 1) / SPREADS, np.arange(count), smile.places)
    gaps, falls = np.diff(np.exp(places - forward)), -np.diff(call_prices(places - forward, variance_on(smile, places)))
    bad = (falls < -LEAST_GAIN) | (falls > gaps + LEAST_GAIN)
    return np.append(False, bad.reshape(count - 1, SPREADS).any(axis=1))


def warn_of_arbitrage(surface: Smiles) -> None:
    across_strikes, spreads, across_time = np.zeros((3, len(surface.strikes)), bool)
    for earlier, smile in zip([None, *surface._smiles], surface._smiles, strict=False):
        # With no forward given, a butterfly is blamed only if it is wrong wherever among the strikes that may be.
        forwards = [0.0] if surface.forwards is not None else np.quantile(smile.places, [0.1, 0.3, 0.5, 0.7, 0.9])
        across_strikes[smile.points] = np.all([_in_a_bad_butterfly(smile, forward) for forward in forwards], axis=0)
        spreads[smile.points] = _in_a_bad_spread(smile, np.median(forwards))
        if earlier is not None:
            known = (smile.places >= earlier.places[0]) & (smile.places <= earlier.places[-1])
            across_time[smile.points] = known & (
                smile.variances < (1.0 - LEAST_FALL) * variance_on(earlier, smile.places)
            )
    for bad, kind, cause in (
        (across_strikes, "butterfly", "prices are not convex in the strike"),
        (spreads, "spread", "calls rise with the strike, or puts fall"),
        (across_time, "calendar", "the total variance is less than at the maturity before"),
    ):
        if len(points := np.flatnonzero(bad)):
            named = "; ".join(
                f"maturity {surface.maturities[k]:g}, strike {surface.strikes[k]:g}" for k in points[:MOST_NAMED]
            )
            warn(
                f"A VolatilitySurface allows a {kind} arbitrage at {len(points):,} of its points ({named}"
                f"{'; ...' * (len(points) > MOST_NAMED)}): {cause}. Check them, or fit a surface with calibrate.",
                InputWarning,
            )
