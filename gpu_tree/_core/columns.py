"""A table of read-only NumPy columns, in which a value that all rows share is stored once."""

import functools
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np

from gpu_tree._core.portable import Ints, Mask, Table


def _spread(values: Table, count: int) -> Table:
    """A read-only view with `count` places, of an array that has that many or one."""
    view = values.view() if len(values) == count else np.ndarray(count, values.dtype, values[:1].copy(), 0, (0,))
    view.flags.writeable = False
    return view


def is_shared(column: Table) -> bool:
    return len(column) == 1 or (len(column) > 1 and column.strides[0] == 0)


def compact(column: Table) -> Table:
    """A shared column as its one value, which broadcasts."""
    return column[:1] if is_shared(column) else column


@functools.lru_cache(maxsize=64)
def _defaults(table: Any, count: int) -> dict[str, Table]:
    return {name: _spread(np.array([default]), count) for name, default in table.DEFAULTS.items()}


class Columns:
    """Subclass with annotations, and give each column its default, whose type it takes, in `DEFAULTS`."""

    DEFAULTS: ClassVar[dict[str, Any]]
    count: int

    def __init__(self, count: int, given: Mapping[str, Any]) -> None:
        """Each given column has `count` values, or one. Names that are not this table's are passed over."""
        fields = vars(self)
        table: Any = type(self)
        fields.update(_defaults(table, count), count=count)
        for name, values in given.items():
            if name in self.DEFAULTS and values is not fields[name]:
                fields[name] = _spread(np.array(values, fields[name].dtype, copy=None, ndmin=1), count)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} never changes. Use replace.")

    def columns(self) -> dict[str, Table]:
        return {name: vars(self)[name] for name in self.DEFAULTS}

    def replace(self, **columns: Any) -> Self:
        changed = type(self)(self.count, columns)
        vars(changed).update({name: values for name, values in vars(self).items() if name not in columns})
        return changed

    def take(self, rows: Ints | Mask | slice) -> Self:
        if isinstance(rows, slice):
            count = len(range(self.count)[rows])
        else:
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows
            count = len(rows)
        table: Any = type(self)
        given = ((name, vars(self)[name], default) for name, default in _defaults(table, self.count).items())
        taken = {
            name: values[:1] if is_shared(values) else values[rows]
            for name, values, default in given
            if values is not default
        }
        return type(self)(count, taken)
