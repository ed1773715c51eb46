"""What `rows` means to Numba: SIMD vectors of `WIDTH` rows, as portable LLVM code."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types

from gpu_tree._core.simd import rows
from gpu_tree._core.simd.vectors import (
    INT32,
    INT64,
    REGISTER_BITS,
    Vector,
    common,
    counting,
    each_lane,
    gathered,
    intrinsic,
    primitive,
    spread,
    store_whole,
    whole,
)

# One register of float32. A float64 takes two, whose work the processor overlaps.
WIDTH = REGISTER_BITS // 32
DOUBLES, SINGLES, FLAGS = Vector(64, WIDTH), Vector(32, WIDTH), Vector(1, WIDTH)


@primitive(rows.polynomial, lambda _coefficients, x: x)
def _polynomial(builder: Any, coefficients: Any, x: Any) -> Any:
    """The even and the odd powers are summed apart, which halves the wait."""
    terms = [spread(builder, term, x.type) for term in cgutils.unpack_tuple(builder, coefficients)]
    square, halves = builder.fmul(x, x), []
    for part in (terms[1::2], terms[0::2]):
        total = part.pop()
        while part:
            total = intrinsic(builder, "fmuladd", total, square, part.pop())
        halves.append(total)
    return intrinsic(builder, "fmuladd", halves[0], x, halves[1])


@primitive(rows.filled, DOUBLES)
def _filled(builder: Any, _like: Any, number: Any) -> Any:
    return spread(builder, number, DOUBLES.layout)


primitive(rows.zeros, DOUBLES)(lambda _builder, _like: DOUBLES.layout(None))
primitive(rows.nowhere, FLAGS)(lambda _builder, _like: FLAGS.layout(None))


def _extreme(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        numbers = whole(builder, value)
        kind = ir.FunctionType(INT32, [numbers.type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.{name}.v{WIDTH}i32")
        return builder.sext(builder.call(reduce, [numbers]), INT64)

    return emit


primitive(rows.least, types.int64)(_extreme("smin"))
primitive(rows.most, types.int64)(_extreme("smax"))


@primitive(rows.pick, DOUBLES)
def _pick(builder: Any, numbers: Any, at: Any) -> Any:
    return gathered(builder, numbers, whole(builder, at))


@primitive(rows.place, types.none)
def _place(builder: Any, numbers: Any, at: Any, value: Any) -> None:
    values = each_lane(builder, spread(builder, value, DOUBLES.layout))
    for index, one in zip(each_lane(builder, whole(builder, at)), values, strict=True):
        builder.store(one, builder.gep(numbers, [index]))


def numbered(first: int, count: int) -> Any:
    """The rows from `first` on. Past the end the last is repeated, and so only writes its results again."""
    raise NotImplementedError("Only compiled code has vectors.")


@primitive(numbered, DOUBLES)
def _numbered(builder: Any, first: Any, count: Any) -> Any:
    layout = DOUBLES.layout
    numbers = builder.fadd(spread(builder, first, layout), layout([float(lane) for lane in range(WIDTH)]))
    last = spread(builder, builder.sub(count, count.type(1)), layout)
    return builder.select(builder.fcmp_ordered("<", numbers, last), numbers, last)


def _vector_of(work: Any, *_: Any) -> Any:
    return SINGLES if work.dtype == types.float32 else DOUBLES


def _address(builder: Any, work: Any, node: Any) -> Any:
    layout = ir.VectorType(work.type.pointee, WIDTH)
    return builder.gep(builder.bitcast(work, layout.as_pointer()), [node])


@primitive(rows.nodes, types.range_state64_type)
def _nodes(builder: Any, begin: Any, end: Any) -> Any:
    return counting(builder, begin, end)


@primitive(rows.after, types.int64)
def _after(builder: Any, node: Any) -> Any:
    return builder.add(node, node.type(1))


@primitive(rows.number_of, DOUBLES)
def _number_of(builder: Any, _work: Any, node: Any) -> Any:
    return spread(builder, node, DOUBLES.layout)


@primitive(rows.narrow_number_of, _vector_of)
def _narrow_number_of(builder: Any, work: Any, node: Any) -> Any:
    return spread(builder, node, ir.VectorType(work.type.pointee, WIDTH))


@primitive(rows.column, lambda work, _start: types.CPointer(work.dtype))
def _column(builder: Any, work: Any, start: Any) -> Any:
    return builder.bitcast(_address(builder, work, start), work.type)


@primitive(rows.whole_column, lambda work, *_: types.CPointer(work.dtype))
def _whole_column(builder: Any, work: Any, which: Any, capacity: Any, _hot: Any) -> Any:
    return builder.bitcast(_address(builder, work, builder.mul(which, capacity)), work.type)


@primitive(rows.get, _vector_of)
def _get(builder: Any, work: Any, node: Any) -> Any:
    return builder.load(_address(builder, work, node), align=4)


@primitive(rows.put, lambda work, _node, value: types.none if common(_vector_of(work), value) else None)
def _put(builder: Any, work: Any, node: Any, value: Any) -> None:
    address = _address(builder, work, node)
    store_whole(builder, value, address, 4)


@primitive(rows.fetch, _vector_of)
def _fetch(builder: Any, work: Any, node: Any) -> Any:
    layout = ir.VectorType(INT32, WIDTH)
    places = builder.add(builder.mul(whole(builder, node), layout([WIDTH] * WIDTH)), layout(list(range(WIDTH))))
    return gathered(builder, work, places)


@primitive(rows.common, _vector_of)
def _common_number(builder: Any, table: Any, at: Any) -> Any:
    return spread(builder, builder.load(builder.gep(table, [at])), ir.VectorType(table.type.pointee, WIDTH))


@primitive(rows.slide, lambda work, *_: types.UniTuple(_vector_of(work), 3))
def _slide(builder: Any, work: Any, node: Any, here: Any, right: Any) -> Any:
    following = builder.load(_address(builder, work, builder.add(node, node.type(1))), align=4)
    return cgutils.pack_array(builder, [here, right, following])


@primitive(rows.narrow, _vector_of)
def _narrow(builder: Any, work: Any, x: Any) -> Any:
    return builder.fptrunc(x, SINGLES.layout) if work.type.pointee == ir.FloatType() else x


@primitive(rows.widen, DOUBLES)
def _widen(builder: Any, x: Any) -> Any:
    return builder.fpext(x, DOUBLES.layout) if x.type == SINGLES.layout else x


_WORDS = ir.VectorType(INT64, WIDTH)
_FRACTION_BITS, _BIAS = 52, 1023
_SINGLE_FRACTION_BITS, _SINGLE_BIAS = 23, 127


def power_of_two(exponent: Any) -> Any:
    """For a whole number from -1023, which gives 0, to 1024, which gives infinity. In float32, from -127 to 128."""
    raise NotImplementedError("Only compiled code has vectors.")


def exponent_of(x: Any) -> Any:
    """The floor of the base-2 logarithm."""
    raise NotImplementedError("Only compiled code has vectors.")


def _constant(layout: ir.VectorType, number: float) -> Any:
    return layout([number] * WIDTH)


def is_single(x: Any) -> bool:
    """Whether it is in float32, which the compiler knows."""
    raise NotImplementedError("Only compiled code has vectors.")


primitive(is_single, types.boolean)(lambda _builder, x: ir.IntType(1)(x.type == SINGLES.layout))


@primitive(power_of_two, lambda exponent: exponent)
def _power_of_two(builder: Any, exponent: Any) -> Any:
    if exponent.type == SINGLES.layout:
        words = ir.VectorType(INT32, WIDTH)
        biased = builder.fadd(exponent, _constant(SINGLES.layout, 2.0**_SINGLE_FRACTION_BITS + _SINGLE_BIAS))
        shifted = builder.shl(builder.bitcast(biased, words), _constant(words, _SINGLE_FRACTION_BITS))
        return builder.bitcast(shifted, SINGLES.layout)
    # Added to 2^52, a whole number stands in the lowest bits.
    biased = builder.fadd(exponent, _constant(DOUBLES.layout, 2.0**_FRACTION_BITS + _BIAS))
    shifted = builder.shl(builder.bitcast(biased, _WORDS), _constant(_WORDS, _FRACTION_BITS))
    return builder.bitcast(shifted, DOUBLES.layout)


@primitive(exponent_of, DOUBLES)
def _exponent_of(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _WORDS), _constant(_WORDS, _FRACTION_BITS))
    large = builder.bitcast(_constant(DOUBLES.layout, 2.0**_FRACTION_BITS), _WORDS)
    summed = builder.bitcast(builder.or_(biased, large), DOUBLES.layout)
    return builder.fsub(summed, _constant(DOUBLES.layout, 2.0**_FRACTION_BITS + _BIAS))
