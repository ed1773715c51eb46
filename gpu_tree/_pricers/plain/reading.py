"""Read each row off the values that its lattice has saved."""

import math
from typing import NamedTuple

from gpu_tree._core.portable import inlined, portable, root, tail
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, floor, larger, pick, smaller, where, zeros
from gpu_tree._pricers.plain.saving import Saved

# The share of a polynomial's highest term that is taken for its error.
HIGHEST_TERM_SHARE = 0.05


class Stencil(NamedTuple):
    first: Lanes  # its first node, from the strike
    rooted: Flags  # the spot is beside the exercise boundary, where the time value's root is nearly a line
    exercised: Flags  # or well past it
    near: Flags  # or within two cells of it


class Readout(NamedTuple):
    """The smooth time value and its derivatives, in cells."""

    value: Lanes
    slope: Lanes
    bend: Lanes
    third: Lanes
    margin: Lanes  # cells from the exercise boundary
    at_boundary: Lanes  # the second derivative there, if it is near
    error: Lanes  # of the polynomial
    curvature: Lanes  # the first second difference
    size: Lanes  # of the values, for their rounding


@inlined
def stencil_at(saved: Saved, distance: Lanes) -> Stencil:
    origin, last = saved.facts.first_node, saved.facts.last
    below = floor(distance / saved.facts.cell) - origin
    first = larger(smaller(below - 2.0, last - 5.0), 0.0)
    near = (distance < 0.0) & (saved.facts.acts > 0.0) & (pick(saved.values, saved.start + first) <= 0.0)
    free = first
    if any_lane(near):
        going = near
        for _ in range(5):
            free = where(going, free + 1.0, free)
            going = going & (pick(saved.values, saved.start + smaller(free, last)) <= 0.0)
    exercised = near & (free > below + 2.0)
    return Stencil(
        origin + smaller(free, last - 5.0), near & (free > below), exercised, near & (free >= below) & ~exercised
    )


@portable
def read_at(saved: Saved, distance: Lanes, stencil: Stencil, of_slopes: bool) -> Readout:
    """Of the values, or of their slopes, which are nearly a line beside the boundary as they are."""
    first = larger(smaller(stencil.first - saved.facts.first_node, saved.facts.last - 5.0), 0.0)
    t = distance / saved.facts.cell - saved.facts.first_node - first
    at, values = saved.start + first, saved.slopes if of_slopes else saved.values
    y0, y1, y2 = pick(values, at), pick(tail(values, 1), at), pick(tail(values, 2), at)
    y3, y4, y5 = pick(tail(values, 3), at), pick(tail(values, 4), at), pick(tail(values, 5), at)
    curvature, size, rooted = y2 - 2.0 * y1 + y0, larger(abs(y2), abs(y3)), stencil.rooted & (not of_slopes)
    if any_lane(rooted):
        y0, y1 = where(rooted, root(larger(y0, 0.0)), y0), where(rooted, root(larger(y1, 0.0)), y1)
        y2, y3 = where(rooted, root(larger(y2, 0.0)), y2), where(rooted, root(larger(y3, 0.0)), y3)
    first_difference, second = y1 - y0, 0.5 * (y2 - 2.0 * y1 + y0)
    third = (y3 - y0 - 3.0 * (y2 - y1)) * (1.0 / 6.0)
    fourth = where(stencil.rooted, 0.0, (y4 + y0 - 4.0 * (y3 + y1) + 6.0 * y2) * (1.0 / 24.0))
    fifth = where(stencil.rooted, 0.0, (y5 - y0 - 5.0 * (y4 - y1) + 10.0 * (y3 - y2)) * (1.0 / 120.0))

    # Horner's rule on Newton's form, with the Taylor coefficients carried along.
    value, slope = fourth + (t - 4.0) * fifth, fifth
    value, slope, bend = third + (t - 3.0) * value, value + (t - 3.0) * slope, slope
    value, slope, bend, cubic = second + (t - 2.0) * value, value + (t - 2.0) * slope, slope + (t - 2.0) * bend, bend
    cubic, bend = bend + (t - 1.0) * cubic, slope + (t - 1.0) * bend
    value, slope = first_difference + (t - 1.0) * value, value + (t - 1.0) * slope
    cubic, bend = bend + t * cubic, slope + t * bend
    value, slope = y0 + t * value, value + t * slope

    product = t * (t - 1.0) * (t - 2.0)
    error = HIGHEST_TERM_SHARE * where(rooted, 2.0 * value * third, fifth * (t - 3.0) * (t - 4.0)) * product
    margin = where(stencil.exercised, -math.inf, where(rooted, value / abs(slope), math.inf))
    lives, at_boundary = margin > 0.0, slope - where(rooted, 2.0 * bend * margin, 0.0)
    return Readout(
        where(lives, where(rooted, value * value, value), 0.0),
        where(lives, where(rooted, 2.0 * value * slope, slope), 0.0),
        where(lives, 2.0 * where(rooted, slope * slope + 2.0 * value * bend, bend), 0.0),
        where(lives, where(rooted, 12.0 * (slope * bend + value * cubic), 6.0 * cubic), 0.0),
        margin,
        2.0 * at_boundary * at_boundary,
        where(lives, abs(error), 0.0),
        curvature,
        size,
    )


@portable
def with_finer_third(saved: Saved, distance: Lanes, stencil: Stencil, found: Readout) -> Readout:
    """Six nodes leave an error in the third derivative that swings with the spot's place. A seventh removes it."""
    first, last = stencil.first - saved.facts.first_node, saved.facts.last
    off_centre = distance / saved.facts.cell - stencil.first - 2.5
    usable = (first >= 0.0) & (first + 6.0 <= last) & (abs(off_centre) <= 0.5) & (found.margin > 0.0)
    difference, factor = zeros(distance), 1.0
    for k in range(7):
        difference = difference + factor * pick(saved.values, saved.start + where(usable, first + k, 0.0))
        factor = factor * (k - 6.0) / (k + 1.0)
    more = difference * off_centre * (4.0 * off_centre * off_centre - 7.0) * (1.0 / 24.0)
    return Readout(
        found.value,
        found.slope,
        found.bend,
        found.third + where(usable, more, 0.0),
        found.margin,
        found.at_boundary,
        found.error,
        found.curvature,
        found.size,
    )
