"""Which slices a sweep saves."""

import math

from gpu_tree._lattice.storage import SAVED, SLICES_PER_STOP, column
from gpu_tree._portable import Floats, Real, Records, inlined, portable
from gpu_tree._records import Family, Lattice, Stop


@inlined
def segment_stops(first_stop: Real, stops: Real, events: Real, segment: int) -> tuple[Real, Real]:
    """The range of a family's stops that its sweep passes between one event and the next."""
    begin = first_stop + segment
    return begin, begin + (segment <= events) * (stops - events)


@portable
def schedule(family: Family, stops: Records[Stop], lattice: Lattice) -> None:
    """All steps are equal. A stop between two of them is interpolated, and an event restarts the count."""
    origin, saved, slots = 0.0, -1, 0
    for k in range(family.first_stop, family.first_stop + family.stops):
        stop = stops[k]
        exact = (min(stop.time, lattice.horizon) - origin) / lattice.step
        last = max(math.ceil(exact - 1e-7), SLICES_PER_STOP - 1)
        stop.position = exact - (last - 2)
        stop.fresh = min(last - saved, SLICES_PER_STOP)
        stop.lead = last - stop.fresh + 1 - max(saved, 0)
        slots += stop.fresh
        stop.slot = slots - SLICES_PER_STOP
        saved = last
        if k - family.first_stop < family.events:
            origin, saved, slots = stop.time, -1, 0


@inlined
def value_at(lattice: Lattice, work: Floats, stop: Stop, i: int) -> float:
    """Node i's time value at the stop: a parabola through the three saved slices."""
    at = column(lattice, SAVED + stop.slot) + i
    early, middle, late = work[at], work[at + lattice.stride], work[at + 2 * lattice.stride]
    back = 2.0 - stop.position
    return late - back * (late - middle) + 0.5 * back * (back - 1.0) * ((late - middle) - (middle - early))
