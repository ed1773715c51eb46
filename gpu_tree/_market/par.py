"""Zero rates from par yields, as the US Treasury quotes them."""

import math
from collections.abc import Sequence

import numpy as np

from gpu_tree._market.curve import Curve

COUPON_PERIOD = 0.5


def _above_par(growth: float, tenor: float, rate: float, times: list[float], growths: list[float]) -> float:
    """A bond's worth less 1, if the curve so far goes on to this growth at its maturity."""
    dates = np.arange(tenor, 1e-9, -COUPON_PERIOD)
    payments = rate * np.minimum(dates, COUPON_PERIOD) + (dates == tenor)
    return float(payments @ np.exp(-np.interp(dates, [*times, tenor], [*growths, growth])) - 1.0)


def bootstrap(tenors: Sequence[float], yields: Sequence[float]) -> Curve:
    """The curve on which each security is worth par.

    Up to six months it is a bill with simple interest. A longer one pays half its yield every six months.
    """
    from scipy.optimize import brentq  # SciPy is slow to import.

    times, growths = [0.0], [0.0]  # minus the logarithms of the discount factors, which a Curve joins with lines
    for tenor, rate in sorted(zip(tenors, yields, strict=True)):
        if tenor <= COUPON_PERIOD:
            growth = math.log1p(rate * tenor)
        else:
            growth = brentq(_above_par, -1.0 - tenor, 1.0 + tenor, (tenor, rate, times, growths), xtol=1e-15)
        times.append(tenor)
        growths.append(growth)
    return Curve(times[1:], [growth / time for time, growth in zip(times[1:], growths[1:], strict=True)])
