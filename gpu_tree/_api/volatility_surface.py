"""`VolatilitySurface`."""

from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.pricing import pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MIN_PRICE
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.vendors.names import PAYMENT_COLUMNS, RATE_COLUMNS
from gpu_tree._market.curve import is_being_assigned, numbers_to_read_at
from gpu_tree._market.points import look_like_percent, sound_points, warn_of_arbitrage
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._pricers.routing.options import check_choice
from gpu_tree._pricers.routing.route import price_as_given
from gpu_tree._pricers.smile.fitting import Reading, fit_local_volatility
from gpu_tree._pricers.smile.underlying import Underlying

MARKET_KEYWORDS = ("spot", *RATE_COLUMNS, *PAYMENT_COLUMNS, "valuation_date", "market")


class VolatilitySurface(Smiles):
    """Implied volatilities by strike and maturity, for `sigma`. Each plain call or put is priced with its own, and any
    other row on the surface's `local_volatility`.

    The surface passes through its points, is smooth in the strike, and is linear in total variance between maturities.
    docs/surfaces.md says what lies beyond the points. Those that allow an arbitrage get a warning.

    Args:
        maturities: In years. This and the others have an entry for each point.
        strikes: Each maturity may have its own.
        volatilities: As decimals.
        forwards: With these, maturities are joined at a fixed moneyness, and without them at a fixed strike.

    Examples:
        >>> surface = gpu_tree.VolatilitySurface([1, 1, 1], [80, 100, 120], [0.24, 0.2, 0.18])
        >>> surface(strike=[80, 100], maturity=1).round(2)
        array([0.24, 0.2 ])
        >>> round(gpu_tree.price(sigma=surface, spot=100, strike=100, maturity=1, rate=0.05, option_type="put"), 2)
        6.09
    """

    def __init__(self, maturities: Any, strikes: Any, volatilities: Any, forwards: Any = None) -> None:
        given = {"maturities": maturities, "strikes": strikes, "volatilities": volatilities, "forwards": forwards}
        super().__init__(**sound_points(given))
        if look_like_percent(self.volatilities, self.maturities):
            raise InputError(
                f"A VolatilitySurface's volatilities look like percent: their median is "
                f"{np.median(self.volatilities):g}. Write 5% as 0.05; for a file, add --unit sigma=%."
            )
        warn_of_arbitrage(self)

    def __repr__(self) -> str:
        return f"VolatilitySurface({len(self.strikes):,} points at {len(self._times):,} maturities)"

    def __call__(self, strike: Any, maturity: Any = None) -> Any:
        """The volatilities there. The two broadcast."""
        if is_being_assigned(strike):
            return self
        strikes, maturities = numbers_to_read_at(strike=strike, maturity=maturity)
        return self._read(strikes.ravel(), maturities.ravel()).reshape(strikes.shape)[()]

    def local_volatility(self, *, exercise: str | None = None, **market: Any) -> LocalVolatility:
        """The model that gives back this surface's vanillas. A barrier or a note on the surface is priced on it.

        Args:
            exercise: Which vanillas: "european" or "american". By default those that it was fitted to, and else
                Europeans.
            **market: The `spot` and the `rate`, with any `dividend_yield`, `dividends`, `proportional_dividends` and
                `valuation_date`; or a `market` that has them. Price with the same.
        """
        if unknown := [name for name in market if name not in (*MARKET_KEYWORDS, "underlying")]:
            raise InputError(f"local_volatility takes no {unknown[0]}. It takes: {', '.join(MARKET_KEYWORDS)}.")
        check_choice("exercise", exercise, (None, "european", "american"))
        flat = LocalVolatility([1.0], [1.0], [[0.2]])
        job = pricing_job(**market, strike=1.0, model=flat, option_type="call", exercise="european")
        book = job.check(job.inputs(pd.DataFrame({"maturity": self._times[-1:]})))
        if not (spot := float(book.market.spot[0])) > 0.0:
            raise InputError("spot is 0. A local volatility needs a spot above 0.")
        reading = Reading(self, spot, exercise or self.exercise)
        fit = fit_local_volatility(reading, Underlying.of(book, 0), price_as_given)
        if fit.sound_until < self._times[-1]:
            raise InputError(
                f"The surface allows an arbitrage near maturity {fit.sound_until:.4g} and strike "
                f"{fit.failed_strike:.6g}, so no local volatility gives its prices there. Check its points."
            )
        return fit.model


class SurfaceByMoneyness(VolatilitySurface):
    """From a file whose strikes are shares of each row's own spot."""

    def _for_rows(self, strikes: Floats, maturities: Floats, spots: Floats) -> Floats:
        return self._read(strikes / np.maximum(spots, MIN_PRICE), maturities)

    def _moneyness(self, spot: float) -> Floats:
        return self.strikes


class UnlabelledSurface(VolatilitySurface):
    """From a file that does not say that its strikes are strikes."""

    def _is_doubtful_at(self, spots: Floats) -> Mask:
        return (spots < self.strikes.min()) | (spots > self.strikes.max())


def restored(points: Smiles) -> VolatilitySurface:
    """With no second warning of what its maker has been told, or has ruled out."""
    surface = VolatilitySurface.__new__(VolatilitySurface)
    given = points.__getstate__()
    Smiles.__init__(surface, exercise=given.pop("exercise", "european"), **sound_points(given))
    return surface
