"""Which rows share a lattice.

Rows share if they differ only in spot and maturity, and lie in one band of each. The bands are
fixed, so the groups do not depend on the order of the rows.
"""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table, compiled
from gpu_tree._pricers.packing.records import ROW_FIELDS

MAX_MATURITIES = 512  # in a group; each takes two slices of memory
# A row's record starts with its spot and its maturity. Rows can share a lattice if they agree in all the other fields.
_MATURITY, _SCHEDULE, _FIELDS = ROW_FIELDS.index("maturity"), ROW_FIELDS.index("schedule"), len(ROW_FIELDS)
_MIXER = -0x61C8864680B583EB  # odd, with well-mixed bits


@compiled
def label_equal_rows(words: Ints, bands: Ints, candidates: Ints, slots: Ints, labels: Ints) -> int:
    """Give equal rows the same label, with a hash table. `words` is the contracts as whole numbers."""
    for k in range(len(candidates)):
        r = candidates[k]
        # Rows with a schedule share only at one maturity.
        code = bands[r] * _MIXER + (words[r, _MATURITY] if words[r, _SCHEDULE] > 0 else 0)
        for field in range(_MATURITY + 1, _FIELDS):
            code += (words[r, field] ^ (words[r, field] >> 29)) * (_MIXER * (2 * field * field + 3))
        labels[k] = (code ^ (code >> 32)) * _MIXER
    labelled, mask = 0, len(slots) - 1
    for k in range(len(candidates)):  # In a short loop of their own, the table's cache misses overlap.
        r, code = candidates[k], labels[k]
        at = (code >> 30) & mask
        while True:
            other = (slots[at] & 0xFFFFFFFF) - 1
            if other < 0:
                slots[at], labels[k] = (code << 32) | (k + 1), labelled
                labelled += 1
                break
            if slots[at] >> 32 == (code << 32) >> 32:
                twin = candidates[other]
                same = bands[r] == bands[twin] and (
                    words[r, _SCHEDULE] == 0 or words[r, _MATURITY] == words[twin, _MATURITY]
                )
                for field in range(_MATURITY + 1, _FIELDS):
                    same = same and words[r, field] == words[twin, field]
                if same:
                    labels[k] = labels[other]
                    break
            at = (at + 1) & mask
    return labelled


@dataclass
class Plan:
    order: Ints  # the rows that need a lattice, group by group
    starts: Ints  # where each group starts in `order`, and where the last ends
    in_order: bool = False  # `order` is 0, 1, 2, ..., so nothing has to be gathered


def make_plan(contracts: Table, bands: Ints, candidates: Ints, share: bool) -> Plan:
    count = len(candidates)
    if share and count > 1:
        slots, labels = np.zeros(1 << (count + count // 2).bit_length(), np.int64), np.empty(count, np.int64)
        if (
            label_equal_rows(contracts.view(np.int64).reshape(len(contracts), -1), bands, candidates, slots, labels)
            < count
        ):
            return _sort_into_groups(contracts["maturity"][candidates], candidates, labels)
    return Plan(candidates, np.arange(count + 1), count == len(contracts))


def group_starts(labels: Ints, maturities: Floats, most: int) -> Ints:
    """Of rows in the order of those two, and where the last group ends. Each has at `most` so many maturities."""
    new_label = np.diff(labels, prepend=-1) != 0
    new_time = new_label | (np.diff(maturities, prepend=-1.0) != 0)
    times = np.cumsum(new_time)
    rank = times - np.maximum.accumulate(times * new_label)
    return np.append(np.flatnonzero(new_time & (rank % most == 0)), len(labels))


def _sort_into_groups(maturities: Floats, candidates: Ints, labels: Ints) -> Plan:
    by_maturity = np.argsort(maturities)
    keys = np.sort((labels[by_maturity] << 32) | np.arange(len(labels)))
    order = by_maturity[keys & 0xFFFFFFFF]
    return Plan(candidates[order], group_starts(keys >> 32, maturities[order], MAX_MATURITIES))
