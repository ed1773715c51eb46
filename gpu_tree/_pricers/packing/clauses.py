"""Any packed row as clauses, which are all that the general lattice knows of it."""

import numpy as np

from gpu_tree._core.portable import Records, inlined
from gpu_tree._market.periods import Period
from gpu_tree._pricers.packing.records import Packed
from gpu_tree._products.option import CLAUSES_A_DATE, OTHER_CLAUSES, write_option
from gpu_tree._products.records import PackedClause, PackedRow
from gpu_tree._products.rules.payoff import size


def most_clauses(book: Packed) -> int:
    """That any one row has."""
    dates = np.diff(np.flatnonzero(np.isinf(book.dates["time"]))).max(initial=0) if len(book.dates) > 1 else 0
    return OTHER_CLAUSES + CLAUSES_A_DATE * int(dates)


@inlined
def write_clauses(c: PackedRow, periods: Records[Period], clauses: Records[PackedClause]) -> int:
    """Returns their count."""
    return write_option(c, periods, clauses)


@inlined
def size_of(c: PackedRow) -> float:
    return size(c)
