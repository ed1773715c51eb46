"""What `team` means to Numba: SIMD vectors of `LANES` nodes, or on a mesh of `WIDTH` rows at one node."""

from typing import Any

from llvmlite import ir
from numba.core import types

from gpu_tree._core.portable import Floats, Real
from gpu_tree._core.simd import team
from gpu_tree._core.simd.row_vectors import WIDTH
from gpu_tree._core.simd.vectors import (
    INT32,
    INT64,
    REGISTER_BITS,
    Vector,
    any_of,
    counting,
    gathered,
    has_vector,
    is_vector,
    primitive,
    spread,
    store_whole,
    whole,
)

LANES = REGISTER_BITS // 64
NODES = Vector(64, LANES)

# The second vector's left neighbours and the first's right ones, in the trinomial and in the binomial.
LEFTS, RIGHTS, BINOMIAL_LEFTS, BINOMIAL_RIGHTS = range(4)
_PATTERNS = (
    [LANES + lane - 1 for lane in range(LANES)],
    [lane + 1 for lane in range(LANES)],
    [LANES + lane // 2 * 2 - 2 for lane in range(LANES)],
    [lane // 2 * 2 + 3 for lane in range(LANES)],
)


def shifted(first: Real, second: Real, pattern: int) -> Real:
    """Lanes picked from two successive vectors. `pattern` is a constant place in `_PATTERNS`."""
    raise NotImplementedError("Only compiled code has vectors.")


def as_values(numbers: Floats, like: Any) -> Floats:
    """The same memory as columns of values: of one row if `like` is an int, and else of many in its precision."""
    raise NotImplementedError("Only compiled code has vectors.")


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INT32, LANES), picks))


@primitive(shifted, NODES)
def _shifted(builder: Any, first: Any, second: Any, pattern: Any) -> Any:
    # As whole numbers, LLVM finds the one instruction that shifts across two vectors. It drops the unused patterns.
    first, second = (builder.bitcast(vector, ir.VectorType(INT64, LANES)) for vector in (first, second))
    result = first
    for number, picks in enumerate(_PATTERNS):
        chosen = builder.icmp_signed("==", pattern, pattern.type(number))
        result = builder.select(chosen, _shuffle(builder, first, second, picks), result)
    return builder.bitcast(result, NODES.layout)


def _values_like(numbers: Any, like: Any) -> Any:
    return types.CPointer(Vector(like.bitwidth, WIDTH)) if isinstance(like, types.Float) else numbers


@primitive(as_values, _values_like)
def _as_values(builder: Any, numbers: Any, like: Any) -> Any:
    if isinstance(like.type, ir.IntType):
        return numbers
    return builder.bitcast(numbers, ir.VectorType(like.type, WIDTH).as_pointer())


def _holds_rows(column: Any) -> bool:
    return isinstance(column.type.pointee, ir.VectorType)


def _loaded(column: Any, *_: Any) -> Any:
    return column.dtype if has_vector(column.dtype) else NODES


def _address(builder: Any, column: Any, at: Any) -> Any:
    address = builder.gep(column, [at])
    return address if _holds_rows(column) else builder.bitcast(address, NODES.layout.as_pointer())


@primitive(team.load, _loaded)
def _load(builder: Any, column: Any, at: Any) -> Any:
    address = _address(builder, column, at)
    return builder.load(address, align=8, typ=address.type.pointee)


@primitive(team.store, types.none)
def _store(builder: Any, column: Any, at: Any, value: Any) -> None:
    address = _address(builder, column, at)
    store_whole(builder, value, address, 8)


@primitive(team.places, NODES)
def _places(builder: Any, at: Any) -> Any:
    return builder.fadd(spread(builder, at, NODES.layout), NODES.layout([float(lane) for lane in range(LANES)]))


@primitive(team.largest, types.float64)
def _largest(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1)[LANES == 4 :]:
        other = _shuffle(builder, value, value, [lane ^ half for lane in range(LANES)])
        value = builder.select(builder.fcmp_ordered(">", other, value), other, value)
    return builder.extract_element(value, INT32(0))


@primitive(team.anywhere, types.boolean)
def _anywhere(builder: Any, value: Any) -> Any:
    return any_of(builder, builder.fcmp_ordered(">", value, value.type(None)))


@primitive(team.gather, _loaded)
def _gather(builder: Any, column: Any, at: Any) -> Any:
    if is_vector(at):
        return gathered(builder, column, whole(builder, at))
    return _load(builder, column, builder.fptosi(at, INT64))


@primitive(team.blocks_of, types.range_state64_type)
def _blocks_of(builder: Any, values: Any, begin: Any, end: Any) -> Any:
    if _holds_rows(values):
        return counting(builder, begin, end)
    return counting(builder, builder.and_(begin, begin.type(-LANES)), end, LANES)


def _beside(values: Any, *_: Any) -> Any:
    return types.float64 if has_vector(values.dtype) else NODES


@primitive(team.load_for, _beside)
def _load_for(builder: Any, values: Any, column: Any, at: Any) -> Any:
    return builder.load(builder.gep(column, [at])) if _holds_rows(values) else _load(builder, column, at)


@primitive(team.places_for, _beside)
def _places_for(builder: Any, values: Any, at: Any) -> Any:
    return builder.sitofp(at, ir.DoubleType()) if _holds_rows(values) else _places(builder, at)


def _numbers_in(values: Any) -> Any:
    return types.CPointer(types.float32 if has_vector(values.dtype) and values.dtype.bits == 32 else types.float64)


@primitive(team.numbers_of, _numbers_in)
def _numbers_of(builder: Any, values: Any) -> Any:
    return builder.bitcast(values, values.type.pointee.element.as_pointer()) if _holds_rows(values) else values


primitive(team.rows_in, types.int64)(lambda _builder, values: INT64(WIDTH if _holds_rows(values) else 1))
primitive(team.spread, NODES)(lambda builder, number: spread(builder, number, NODES.layout))
primitive(team.rank, types.int64)(lambda _builder: INT64(0))
primitive(team.members, types.int64)(lambda _builder: INT64(1))
primitive(team.each, types.range_state64_type)(lambda builder, begin, end: counting(builder, begin, end))
primitive(team.blocks, types.range_state64_type)(lambda builder, count: counting(builder, count.type(0), count, LANES))
