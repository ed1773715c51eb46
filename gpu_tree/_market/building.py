"""Merge curves and events into schedules of periods. All of a book's are built together, as whole columns."""

from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._market.periods import BLANK_SCHEDULE, SAME_TIME, Period, sort_keys

# Forward rates keep this many bits, so that one curve written in two ways gives one schedule.
FORWARD_BITS = 36
# A pillar at which a value changes by less than this share is no pillar.
LEAST_CHANGE = 1e-10
# The curves that add up to a period's yield.
YIELDS = ("dividend_yield", "borrow_rate")
EVENT_FIELDS = ("time", "share", "cash", "exercise", "watch")


class Pillars(NamedTuple):
    """Many curves end to end. Each value holds up to its time, and each curve's last for ever."""

    owner: Ints  # the schedule's number
    times: Floats
    values: Floats

    def firsts(self) -> Mask:
        return np.append(True, self.owner[1:] != self.owner[:-1])

    def where(self, kept: Mask) -> "Pillars":
        return Pillars(self.owner[kept], self.times[kept], self.values[kept])

    def rises(self, column: Floats) -> Floats:
        """From the pillar before, or from 0."""
        return column - np.where(self.firsts(), 0.0, np.append(0.0, column[:-1]))

    def forwards(self, totals: Floats) -> "Pillars":
        fraction, power = np.frexp(self.rises(totals) / self.rises(self.times))
        return self._replace(values=np.ldexp(np.round(np.ldexp(fraction, FORWARD_BITS)), power - FORWARD_BITS))


def _changes(curves: Pillars) -> Table:
    moves = np.abs(np.diff(curves.values)) > LEAST_CHANGE * np.abs(curves.values[1:])
    return sort_keys(curves.owner, curves.times)[:-1][moves & ~curves.firsts()[1:]]


def build_schedules(count: int, events: list[tuple[Any, ...]], curves: dict[str, Pillars]) -> tuple[Table, Ints]:
    """The periods, and the first of each schedule's. Equal schedules are stored once, and a blank one at 0.

    An event is its schedule's number and then `EVENT_FIELDS`. `curves` is by the field of `Period` that they fill.
    """
    owner, *fields = np.array(events, float).reshape(-1, 1 + len(EVENT_FIELDS)).T
    event_keys = sort_keys(owner, fields[0])
    keys = np.sort(np.append(event_keys, sort_keys(np.arange(count), np.full(count, np.inf))))
    curves = {field: some for field, some in curves.items() if len(some.owner)}
    if curves:
        pillars = np.sort(np.concatenate([_changes(some) for some in curves.values()]))
        pillars = pillars[np.abs(np.diff(pillars, prepend=-1.0)) > SAME_TIME]
        apart = np.abs(keys[np.searchsorted(keys, pillars - 1j * SAME_TIME)] - pillars) > SAME_TIME
        keys = np.sort(np.append(keys, pillars[apart]))
    periods = np.repeat(BLANK_SCHEDULE, len(keys))
    ends = np.searchsorted(keys.real, np.arange(count), "right")
    periods["time"] = keys.imag
    periods["time"][ends - 1] = np.inf
    at = np.searchsorted(keys, event_keys)
    periods["event"][at] = 1
    for name, values in zip(EVENT_FIELDS, fields, strict=True):
        periods[name][at] = values
    for name, some in curves.items():
        lasting = np.where(np.append(some.firsts()[1:], True), np.inf, some.times)
        at = np.minimum(np.searchsorted(sort_keys(some.owner, lasting), keys - 2j * SAME_TIME), len(lasting) - 1)
        owned = some.owner[at] == keys.real
        if name in YIELDS:
            periods["dividend_yield"] += np.where(owned, some.values[at], 0.0)
        else:
            periods[name] = np.where(owned, some.values[at], periods[name])
    return _without_repeats(periods, ends)


def _without_repeats(periods: Table, ends: Ints) -> tuple[Table, Ints]:
    whole, size = periods.tobytes(), Period.dtype.itemsize
    start_of, starts, stored = {BLANK_SCHEDULE.tobytes(): 0}, [], 1
    for begin, end in zip([0, *ends[:-1].tolist()], ends.tolist(), strict=True):
        starts.append(start_of.setdefault(whole[begin * size : end * size], stored))
        if starts[-1] == stored:
            stored += end - begin
    return np.frombuffer(bytearray().join(start_of), Period.dtype), np.array(starts)
