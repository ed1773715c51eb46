"""The normal distribution, through the Mills ratio M(z) = N(-z) / n(z), which neither underflows nor cancels."""

import math

from gpu_tree._core.portable import Real, inlined
from gpu_tree._core.simd.rows import Lanes, any_lane, exp, polynomial, smaller, where

LOG_ROOT_TWO_PI = 0.5 * math.log(2.0 * math.pi)
# Beyond this many deviations the density is 0 in float64.
FARTHEST = 38.0
# (z + 5) M(z) in powers of (z - 3) / (z + 5), for z >= -1: mpmath's chebyfit with 26 terms, right to 2.2e-16.
MILLS_SERIES = (
    *(2.4367223896808268, -3.081940257979341, 3.1505617922248454, -2.5879236935411156, 1.666172813715092),
    *(-0.7899415257456665, 0.2285228919706092, -0.0016152377915497882, -0.03043653012212834, 0.00897901884259326),
    *(0.002787554543287126, -0.0019857854039870304, -0.0002570280353129748, 0.000388724056326008),
    *(3.805829781865518e-05, -7.824078616526168e-05, -1.1393996470422282e-05, 1.602937467662314e-05),
    *(4.07398563932624e-06, -3.106291828772886e-06, -1.2312866782222692e-06, 5.066885080863205e-07),
    *(2.6030268965438894e-07, -5.807204117473947e-08, -2.7872829304629327e-08, 3.2422020419600092e-09),
)
# (z + 3) M(z) in powers of z / (z + 3), for z >= 0: a least-squares fit that is exact at 0, and gives N to 2e-11.
SHORT_MILLS_SERIES = (
    *(3.7599424119465006, -5.240057595439329, 2.6796838197817303, 0.5191509706230891, -0.6520303083982057),
    *(-0.296556957499379, 0.10407296871911051, 0.1490568308160353, 0.01027478270931513, 0.07134418639938504),
    *(-0.17673597393443816, 0.0719241451235053),
)
# Under this deviation the two ratios of Black's formula cancel, and Taylor's series gives their difference.
SMALL_DEVIATION = 0.02


@inlined
def density(z: Lanes) -> Lanes:
    return exp(-0.5 * z * z - LOG_ROOT_TWO_PI)


@inlined
def mills(z: Lanes) -> Lanes:
    """For z of -1 or more."""
    inverse = 1.0 / (z + 5.0)
    return inverse * polynomial(MILLS_SERIES, (z - 3.0) * inverse)


@inlined
def short_mills(z: Real) -> Real:
    """For z of 0 or more, in half the time."""
    inverse = 1.0 / (z + 3.0)
    return inverse * polynomial(SHORT_MILLS_SERIES, z * inverse)


@inlined
def probability_below(z: Lanes) -> Lanes:
    tail = density(z) * mills(abs(z))
    return where(z < 0.0, tail, 1.0 - tail)


@inlined
def mills_gap(middle: Lanes, deviation: Lanes, near_ratio: Lanes, far_ratio: Lanes) -> Lanes:
    """M(middle - deviation / 2) - M(middle + deviation / 2), given those two ratios."""
    gap = near_ratio - far_ratio
    small = deviation < SMALL_DEVIATION
    if any_lane(small):
        # M' = z M - 1, and each further derivative is z times the last plus a multiple of the one before.
        z = smaller(middle, FARTHEST)
        zeroth = mills(z)
        first = z * zeroth - 1.0
        second = z * first + zeroth
        third = z * second + 2.0 * first
        fourth = z * third + 3.0 * second
        fifth = z * fourth + 4.0 * third
        sixth = z * fifth + 5.0 * fourth
        seventh = z * sixth + 6.0 * fifth
        square = 0.25 * deviation * deviation
        series = first + square * (third / 6.0 + square * (fifth / 120.0 + square * (seventh / 5040.0)))
        gap = where(small, -deviation * series, gap)
    return gap


@inlined
def time_value_share(distance: Lanes, deviation: Lanes) -> Lanes:
    """Black's time value, over the smaller of forward and strike. `distance` is |log(forward / strike)|."""
    middle = distance / deviation
    near = middle - 0.5 * deviation
    # Past this the option is worth most of its bound, and what it lacks is the small quantity.
    high = near < -1.0
    near_ratio, far_ratio = mills(where(high, -near, near)), mills(middle + 0.5 * deviation)
    gap = mills_gap(middle, deviation, near_ratio, far_ratio)
    share = density(near) * where(high, near_ratio + far_ratio, gap)
    return where(high, 1.0 - share, share)
