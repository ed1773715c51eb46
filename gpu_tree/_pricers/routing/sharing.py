"""How many rows of a book could share a lattice or a mesh."""

from collections.abc import Iterable

import numpy as np

from gpu_tree._core.columns import is_shared
from gpu_tree._core.portable import Ints
from gpu_tree._pricers.packing.records import ROW_FIELDS
from gpu_tree._products.book import Book

_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with well-mixed bits


def _company(book: Book, names: Iterable[str]) -> Ints:
    """For each row, how many agree with it in these columns, itself included. A rare clash only overstates that."""
    columns, codes = vars(book.terms) | vars(book.market), np.zeros(len(book), np.uint64)
    for name in names:
        if name in columns and not is_shared(columns[name]):
            codes = (codes ^ (codes >> np.uint64(29)) ^ columns[name].astype(np.float64).view(np.uint64)) * _MIXER
    _, places, counts = np.unique(codes, return_inverse=True, return_counts=True)
    return counts[places]


def differing_in(book: Book, *names: str) -> Ints:
    """For each row, how many are the same but for these columns, itself included."""
    return _company(book, (name for name in ROW_FIELDS if name not in names))
