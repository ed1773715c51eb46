"""Zero rates from par yields, as the US Treasury quotes them."""

import math
from collections.abc import Sequence

import numpy as np

from gpu_tree._market.curve import Curve

COUPON_PERIOD = 0.5
# Each pass leaves a small share of the last one's error, since the coupons are a small share of a bond.
NEWTON_PASSES = 12


def bootstrap(tenors: Sequence[float], yields: Sequence[float]) -> Curve:
    """The curve on which each security is worth par.

    Up to six months it is a bill with simple interest. A longer one pays half its yield every six months.
    """
    times, growths = [0.0], [0.0]  # minus the logarithms of the discount factors, which a Curve joins with lines
    for tenor, rate in sorted(zip(tenors, yields, strict=True)):
        if tenor <= COUPON_PERIOD:
            growth = math.log1p(rate * tenor)
        else:
            dates = np.arange(tenor, 1e-9, -COUPON_PERIOD)
            payments = rate * np.minimum(dates, COUPON_PERIOD) + (dates == tenor)
            reach = np.interp(dates, [times[-1], tenor], [0.0, 1.0])  # how far each date moves with the new pillar
            growth = rate * tenor
            for _ in range(NEWTON_PASSES):
                worth = payments * np.exp(-np.interp(dates, [*times, tenor], [*growths, growth]))
                growth += (worth.sum() - 1.0) / (worth @ reach)
        times.append(tenor)
        growths.append(growth)
    return Curve(times[1:], [growth / time for time, growth in zip(times[1:], growths[1:], strict=True)])
