"""Named fields for rows side by side: `plan.reach` reads a column at some rows, and `plan.reach = x` writes it.

A field is fetched only where it is used, so a record of twenty costs no more than the ones that are read. NumPy and
CuPy run the classes here, Numba the lowering below, and a GPU what `cuda.translate` writes.
"""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from numba.core import types
from numba.core.datamodel import default_manager
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import (
    lower_builtin,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    register_model,
    type_callable,
)

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.rows import Lanes, pick, place


class Cells(NamedTuple):
    """Where some rows' records lie: a row's field k is at `start + k * stride`."""

    numbers: Floats
    stride: int
    start: Lanes


@inlined
def read_cell(cells: Cells, field: int) -> Lanes:
    return pick(tail(cells.numbers, field * cells.stride), cells.start)


@inlined
def write_cell(cells: Cells, field: int, value: Lanes) -> None:
    place(tail(cells.numbers, field * cells.stride), cells.start, value)


class Named:
    """Subclass with an annotation for each field. An instance is made from the place of its fields, such as `Cells`.

    `read` is a portable function of that place and a field's number, and `write` of those and a value.
    """

    FIELDS: ClassVar[tuple[str, ...]]
    ACCESS: ClassVar[tuple[Callable[..., Any], Callable[..., None]]]

    def __init__(self, where: Any) -> None:
        self._where = where

    def __init_subclass__(cls, read: Callable[..., Any] = read_cell, write: Callable[..., None] = write_cell) -> None:
        cls.FIELDS, cls.ACCESS = tuple(cls.__annotations__), (read, write)
        for number, name in enumerate(cls.FIELDS):
            setattr(cls, name, _field(read, write, number))
        type_callable(cls)(lambda _context: lambda where: _NamedType(cls, where))
        lower_builtin(cls, types.Any)(lambda _context, _builder, _signature, args: args[0])

    @classmethod
    def column(cls, numbers: Any, count: int, name: str) -> Any:
        """One field of all the rows, where each field is a column of `count` numbers."""
        start = cls.FIELDS.index(name) * count
        return numbers[start : start + count]


def _field(read: Callable[..., Any], write: Callable[..., None], number: int) -> property:
    return property(lambda self: read(self._where, number), lambda self, value: write(self._where, number, value))


class _NamedType(types.Type):
    """In compiled code a record is just its place."""

    def __init__(self, record: type[Named], where: Any) -> None:
        super().__init__(f"{record.__name__}[{where}]")
        self.record, self.where = record, where


@register_model(_NamedType)
class _NamedModel(models.ProxyModel):
    def __init__(self, manager: Any, kind: _NamedType) -> None:
        super().__init__(manager, kind)
        self._proxied_model = default_manager.lookup(kind.where)


def _call_of(typing: Any, function: Callable[..., Any], *kinds: Any) -> tuple[Any, Any]:
    callee = typing.resolve_value_type(function)
    return callee, callee.get_call_type(typing, kinds, {})


@infer_getattr
class _Fields(AttributeTemplate):
    key = _NamedType

    def generic_resolve(self, kind: _NamedType, name: str) -> Any:
        if name not in kind.record.FIELDS:
            return None
        return _call_of(self.context, kind.record.ACCESS[0], kind.where, types.int64)[1].return_type


@lower_getattr_generic(_NamedType)
def _read(context: Any, builder: Any, kind: _NamedType, where: Any, name: str) -> Any:
    read = context.get_function(*_call_of(context.typing_context, kind.record.ACCESS[0], kind.where, types.int64))
    return read(builder, (where, context.get_constant(types.int64, kind.record.FIELDS.index(name))))


@lower_setattr_generic(_NamedType)
def _write(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, value = signature.args
    call = _call_of(context.typing_context, kind.record.ACCESS[1], kind.where, types.int64, value)
    context.get_function(*call)(
        builder, (args[0], context.get_constant(types.int64, kind.record.FIELDS.index(name)), args[1])
    )
