"""A book as the records that the tree pricers work on. The records are the pricer's own, to rewrite as it likes."""

import numpy as np

from gpu_tree._core.columns import is_shared
from gpu_tree._core.portable import Floats
from gpu_tree._pricers.packing.records import ROW_FIELDS, Packed
from gpu_tree._products.book import Book
from gpu_tree._products.records import PackedRow

# Records are filled in runs that stay in the cache.
PACKED_AT_ONCE = 4096


def pack(book: Book, tol: Floats | float = 0.0) -> Packed:
    columns = book.terms.columns() | book.market.columns() | {"tol": np.atleast_1d(tol)}
    first = [tuple([columns[name].item(0) for name in ROW_FIELDS])] if len(book) else []
    contracts = np.array(first, PackedRow.dtype)
    if len(book) > 1:
        template = contracts.view(np.int64)
        contracts = np.empty(len(book), PackedRow.dtype)
        varying = [name for name in ROW_FIELDS if not is_shared(columns[name])]
        words = contracts.view(np.int64).reshape(len(book), len(ROW_FIELDS))
        for begin in range(0, len(book), PACKED_AT_ONCE):
            run = slice(begin, begin + PACKED_AT_ONCE)
            words[run] = template
            for name in varying:
                contracts[run][name] = columns[name][run]
    return Packed(contracts, book.structures.periods, book.structures.table, book.stored)
