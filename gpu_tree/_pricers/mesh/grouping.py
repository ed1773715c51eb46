"""Which rows have a mesh in common."""

import numpy as np

from gpu_tree._core.portable import Ints, Mask, Table
from gpu_tree._pricers.general.groups import group_starts
from gpu_tree._pricers.mesh.layout import MOST_MATURITIES

# A mesh is laid out for a strike this share of the spot into the money.
JUST_IN_THE_MONEY = 1e-9


def _labels(alike: Table) -> Ints:
    """Equal records have equal labels."""
    # Only the rows that differ from the one before need sorting, which is slow for whole records.
    words = alike.view(np.int64).reshape(len(alike), -1)
    changes = np.append(True, (words[1:] != words[:-1]).any(axis=1))
    labels: Ints = np.unique(alike[changes].view(f"V{alike.itemsize}"), return_inverse=True)[1]
    return labels[changes.cumsum() - 1]


def grouped(contracts: Table, chosen: Ints, bands: Ints, spanning: Mask) -> tuple[Ints, Ints]:
    """The chosen rows mesh by mesh, each in the order of its maturities, and where each mesh starts.

    Rows that are `spanning` share a mesh with other maturities of their band.
    """
    alike, maturities = contracts.take(chosen), contracts["maturity"][chosen]
    alike["strike"] = np.where(spanning, bands, 0)[chosen]
    alike["maturity"][spanning[chosen]] = -1.0
    labels = _labels(alike)
    order = np.lexsort((maturities, labels))
    return chosen[order], group_starts(labels[order], maturities[order], MOST_MATURITIES)


def with_layouts(contracts: Table, order: Ints, starts: Ints) -> tuple[Table, Ints]:
    """The contracts in order, with one more at the end of each group. Returns each one's row too, or -1."""
    rows = np.insert(order, starts[1:], -1)
    listed, added = contracts.take(np.insert(order, starts[1:], order[starts[1:] - 1])), rows < 0
    spots = listed["spot"][added]
    listed["strike"][added] = spots - listed["side"][added] * JUST_IN_THE_MONEY * np.abs(spots)
    return listed, rows
