"""Each leg's cell and its count of steps.

The cell at resolution 1 is called the unit. It starts as the whole life's deviation. It shrinks towards an event that
is close to today, and between two close exercise dates.
"""

from typing import NamedTuple

from gpu_tree._core.portable import inlined, root
from gpu_tree._core.simd.rows import Flags, Lanes, any_lane, floor, larger, smaller, where

# A step's variance is this share of a cell squared, at which the fourth moment is right too. It is at most the second.
BALANCED, MOST_VARIANCE = 1.0 / 3.0, 0.55
# A leg near today suits a unit of its deviation from today. Its error is small with that, so its unit may be larger,
# up to this many times.
MOST_SLACK = 1.5
# Nodes are laid out anew once the unit that suits is under this share of theirs.
ZOOM = 0.76
# After a kink, fine nodes are kept until the variance is this share of the coarse cell squared.
SETTLING = 0.4


class Gap(NamedTuple):
    """From a moment back to the event before it, or to today."""

    variance: Lanes  # over the row's sigma squared
    earliest: Lanes  # its earliest period


class Leg(NamedTuple):
    unit: Lanes
    steps: Lanes
    step: Lanes  # the variance of each
    owed: Lanes  # the steps that rounding has left out. The next leg takes them, so that the errors cancel.
    variance: Lanes  # over the row's sigma squared
    earliest: Lanes  # its earliest period, if it is whole
    whole: Flags  # whether it goes back to an event or to today


@inlined
def zoomed(base: Lanes, from_today: Lanes, whole_life: Lanes, event: Flags) -> Lanes:
    """The unit away from close dates, given those two deviations."""
    if not any_lane(event & (from_today < ZOOM * base)):
        return base
    suited = from_today * smaller(root(root(whole_life / from_today)), MOST_SLACK)
    return where(event & (suited < ZOOM * base), suited, base)


@inlined
def next_leg(last: Leg, wanted: Lanes, gap: Gap, since_kink: Lanes, per_variance: Lanes, going: Flags) -> Leg:
    """`wanted` is the unit that suits it. `per_variance` turns a variance into cells squared, for a unit of 1."""
    settling = SETTLING * wanted * wanted / per_variance - since_kink
    waits = (wanted > last.unit) & (settling > 1e-9 * since_kink) & (last.unit > 0.0)
    unit, whole = where(waits | ~going, last.unit, wanted), ~(waits & (settling < 0.9 * gap.variance))
    variance = where(going, where(whole, gap.variance, settling), 0.0)
    in_cells = variance * per_variance / (unit * unit)
    ideal = in_cells * (1.0 / BALANCED) + where(unit == last.unit, last.owed, 0.0)
    steps = where(going, larger(floor(ideal + 0.5), floor(in_cells * (1.0 / MOST_VARIANCE)) + 1.0), 0.0)
    return Leg(unit, steps, variance / larger(steps, 1.0), ideal - steps, variance, gap.earliest, whole)
