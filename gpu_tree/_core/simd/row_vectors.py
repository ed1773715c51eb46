"""What `rows` means to Numba: SIMD vectors of `WIDTH` rows, as portable LLVM code."""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.core.typeconv import Conversion
from numba.extending import lower_builtin, lower_cast, models, register_model, type_callable

from gpu_tree._core.portable import root
from gpu_tree._core.simd import rows

# One register of float32, under AVX-512 or AVX2. A float64 takes two, whose work the processor overlaps. Numba's cache
# is keyed by these same features.
WIDTH = 16 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 8
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _Vector(types.Type):
    def __init__(self, name: str, item: ir.Type) -> None:
        super().__init__(name)
        self.bits = 1 if isinstance(item, ir.IntType) else 32 if item == ir.FloatType() else 64

    @property
    def layout(self) -> ir.VectorType:
        return ir.VectorType({1: ir.IntType(1), 32: ir.FloatType(), 64: ir.DoubleType()}[self.bits], WIDTH)

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        """A variable may start as a constant."""
        return Conversion.safe if isinstance(other, types.Boolean if self.bits == 1 else types.Float) else None


DOUBLES = _Vector("rows_float64", ir.DoubleType())
SINGLES = _Vector("rows_float32", ir.FloatType())
FLAGS = _Vector("rows_flags", ir.IntType(1))
register_model(_Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def _spread(builder: Any, value: Any, layout: ir.VectorType) -> Any:
    """A number or a truth value fills every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    if value.type != layout.element:
        convert = builder.sitofp if isinstance(value.type, ir.IntType) else builder.fptrunc
        value = convert(value, layout.element)
    single = builder.insert_element(ir.Constant(layout, ir.Undefined), value, _INT32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(_INT32, WIDTH), None))


lower_cast(types.Float, _Vector)(lambda _c, builder, _from, to, value: _spread(builder, value, to.layout))
lower_cast(types.Boolean, _Vector)(lambda _c, builder, _from, to, value: _spread(builder, value, to.layout))


def _intrinsic(builder: Any, name: str, *values: Any) -> Any:
    layout = values[0].type
    kind = ir.FunctionType(layout, [layout] * len(values))
    suffix = f"v{WIDTH}f{64 if layout == DOUBLES.layout else 32}"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), values)


def _declare(function: Any, count: int, result: Callable[..., Any]) -> None:
    """Numba reads the count of arguments off the typer's signature."""
    typers = {
        1: lambda a: result(a),
        2: lambda a, b: result(a, b),
        3: lambda a, b, c: result(a, b, c),
        4: lambda a, b, c, d: result(a, b, c, d),
    }
    type_callable(function)(lambda _context: typers[count])


def _common(*kinds: Any) -> Any:
    """The one vector type among some numbers, or None."""
    vectors = {kind for kind in kinds if isinstance(kind, _Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def _elementwise(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    count = emit.__code__.co_argcount - 1

    def lower(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
        layout = _common(*signature.args).layout
        return emit(builder, *(_spread(builder, arg, layout) for arg in args))

    _declare(function, count, lambda *kinds: FLAGS if compares and _common(*kinds) else _common(*kinds))
    for kinds in product((_Vector, types.Number, types.Boolean), repeat=count):
        if _Vector in kinds:
            lower_builtin(function, *kinds)(lower)


def _primitive(function: Any, result: Any) -> Callable[[Callable[..., Any]], None]:
    """`result` is a type, or a function of the arguments' types. An array is passed on as a pointer."""

    def define(emit: Callable[..., Any]) -> None:
        def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            plain = (
                context.make_array(kind)(context, builder, arg).data if isinstance(kind, types.Array) else arg
                for kind, arg in zip(signature.args, args, strict=True)
            )
            value = emit(builder, *plain)
            return context.get_dummy_value() if value is None else value

        count = emit.__code__.co_argcount - 1
        _declare(function, count, (lambda *_: result) if isinstance(result, types.Type) else result)
        lower_builtin(function, *[types.Any] * count)(lower)

    return define


def _binary(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # Numba lets LLVM fuse any operation that has no flag of its own, and float32 must not be fused.
        return getattr(builder, name)(a, b, flags=("nsz",) if a.type == SINGLES.layout else ())

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)


def _unary(name: str) -> Callable[..., Any]:
    return lambda builder, a: _intrinsic(builder, name, a)


_BINARY = {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
    operator.and_: "and_",
    operator.or_: "or_",
}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}
for _function, _name in _BINARY.items():
    _elementwise(_function, _binary(_name))
for _function, _name in _COMPARISONS.items():
    _elementwise(_function, _comparison(_name), compares=True)
_elementwise(abs, _unary("fabs"))
_elementwise(root, _unary("sqrt"))
_elementwise(rows.floor, _unary("floor"))
_elementwise(operator.neg, lambda builder, a: builder.fneg(a))
_elementwise(operator.invert, lambda builder, a: builder.not_(a))
_elementwise(rows.so_far, _binary("or_"))
_elementwise(rows.larger, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_elementwise(rows.smaller, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_elementwise(rows.multiply_add, lambda builder, a, b, c: _intrinsic(builder, "fmuladd", a, b, c))


# Single numbers may be given too, so that one formula serves code that works on one row.
_declare(rows.larger, 2, lambda *kinds: None if _has_vector(*kinds) else types.float64)
lower_builtin(rows.larger, types.Float, types.Float)(
    lambda _context, builder, _signature, args: builder.select(builder.fcmp_ordered("<", *args), args[1], args[0])
)


def _chosen(mask: Any, yes: Any, no: Any) -> Any:
    return _common(yes, no) if _has_vector(yes, no) else DOUBLES if _has_vector(mask) else types.float64


@_primitive(rows.where, _chosen)
def _where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    if not any(isinstance(value.type, ir.VectorType) for value in (mask, yes, no)):
        return builder.select(mask, yes, no)
    layout = next((value.type for value in (yes, no) if isinstance(value.type, ir.VectorType)), DOUBLES.layout)
    return builder.select(mask, _spread(builder, yes, layout), _spread(builder, no, layout))


def _has_vector(*kinds: Any) -> bool:
    return any(isinstance(kind, _Vector) for kind in kinds)


@_primitive(rows.polynomial, lambda _coefficients, x: x)
def _polynomial(builder: Any, coefficients: Any, x: Any) -> Any:
    """The even and the odd powers are summed apart, which halves the wait."""
    terms = [_spread(builder, term, x.type) for term in cgutils.unpack_tuple(builder, coefficients)]
    square, halves = builder.fmul(x, x), []
    for part in (terms[1::2], terms[0::2]):
        total = part.pop()
        while part:
            total = _intrinsic(builder, "fmuladd", total, square, part.pop())
        halves.append(total)
    return _intrinsic(builder, "fmuladd", halves[0], x, halves[1])


@_primitive(rows.filled, DOUBLES)
def _filled(builder: Any, _like: Any, number: Any) -> Any:
    return _spread(builder, number, DOUBLES.layout)


_primitive(rows.zeros, DOUBLES)(lambda _builder, _like: DOUBLES.layout(None))
_primitive(rows.nowhere, FLAGS)(lambda _builder, _like: FLAGS.layout(None))


@_primitive(rows.any_lane, types.boolean)
def _any_lane(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(WIDTH)), ir.IntType(WIDTH)(0))


def _whole(builder: Any, value: Any) -> Any:
    return builder.fptosi(value, ir.VectorType(_INT32, WIDTH))


def _extreme(name: str) -> Callable[..., Any]:
    def emit(builder: Any, value: Any) -> Any:
        whole = _whole(builder, value)
        kind = ir.FunctionType(_INT32, [whole.type])
        reduce = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.{name}.v{WIDTH}i32")
        return builder.sext(builder.call(reduce, [whole]), _INT64)

    return emit


_primitive(rows.least, types.int64)(_extreme("smin"))
_primitive(rows.most, types.int64)(_extreme("smax"))


def _gather(builder: Any, numbers: Any, item: ir.Type, places: list[Any]) -> Any:
    found = ir.Constant(ir.VectorType(item, WIDTH), ir.Undefined)
    for lane, at in enumerate(places):
        found = builder.insert_element(found, builder.load(builder.gep(numbers, [at])), _INT32(lane))
    return found


def _each_lane(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, _INT32(lane)) for lane in range(WIDTH)]


@_primitive(rows.pick, DOUBLES)
def _pick(builder: Any, numbers: Any, at: Any) -> Any:
    return _gather(builder, numbers, ir.DoubleType(), _each_lane(builder, _whole(builder, at)))


@_primitive(rows.place, types.none)
def _place(builder: Any, numbers: Any, at: Any, value: Any) -> None:
    values = _each_lane(builder, _spread(builder, value, DOUBLES.layout))
    for index, one in zip(_each_lane(builder, _whole(builder, at)), values, strict=True):
        builder.store(one, builder.gep(numbers, [index]))


def numbered(first: int, count: int) -> Any:
    """The rows from `first` on. Past the end the last is repeated, and so only writes its results again."""
    raise NotImplementedError("Only compiled code has vectors.")


@_primitive(numbered, DOUBLES)
def _numbered(builder: Any, first: Any, count: Any) -> Any:
    layout = DOUBLES.layout
    numbers = builder.fadd(_spread(builder, first, layout), layout([float(lane) for lane in range(WIDTH)]))
    last = _spread(builder, builder.sub(count, count.type(1)), layout)
    return builder.select(builder.fcmp_ordered("<", numbers, last), numbers, last)


def _vector_of(work: Any, *_: Any) -> Any:
    return SINGLES if work.dtype == types.float32 else DOUBLES


def _address(builder: Any, work: Any, node: Any) -> Any:
    layout = ir.VectorType(work.type.pointee, WIDTH)
    return builder.gep(builder.bitcast(work, layout.as_pointer()), [node])


@_primitive(rows.nodes, types.range_state64_type)
def _nodes(builder: Any, begin: Any, end: Any) -> Any:
    return cgutils.make_anonymous_struct(builder, [begin, end, begin.type(1)])


@_primitive(rows.after, types.int64)
def _after(builder: Any, node: Any) -> Any:
    return builder.add(node, node.type(1))


@_primitive(rows.number_of, DOUBLES)
def _number_of(builder: Any, _work: Any, node: Any) -> Any:
    return _spread(builder, node, DOUBLES.layout)


@_primitive(rows.narrow_number_of, _vector_of)
def _narrow_number_of(builder: Any, work: Any, node: Any) -> Any:
    return _spread(builder, node, ir.VectorType(work.type.pointee, WIDTH))


@_primitive(rows.column, lambda work, _start: types.CPointer(work.dtype))
def _column(builder: Any, work: Any, start: Any) -> Any:
    return builder.bitcast(_address(builder, work, start), work.type)


@_primitive(rows.whole_column, lambda work, *_: types.CPointer(work.dtype))
def _whole_column(builder: Any, work: Any, which: Any, capacity: Any, _hot: Any) -> Any:
    return builder.bitcast(_address(builder, work, builder.mul(which, capacity)), work.type)


@_primitive(rows.get, _vector_of)
def _get(builder: Any, work: Any, node: Any) -> Any:
    return builder.load(_address(builder, work, node), align=4)


@_primitive(rows.put, lambda work, _node, value: types.none if _common(_vector_of(work), value) else None)
def _put(builder: Any, work: Any, node: Any, value: Any) -> None:
    address = _address(builder, work, node)
    builder.store(_spread(builder, value, address.type.pointee), address, align=4)


@_primitive(rows.fetch, _vector_of)
def _fetch(builder: Any, work: Any, node: Any) -> Any:
    layout = ir.VectorType(_INT32, WIDTH)
    places = builder.add(builder.mul(_whole(builder, node), layout([WIDTH] * WIDTH)), layout(list(range(WIDTH))))
    return _gather(builder, work, work.type.pointee, _each_lane(builder, places))


@_primitive(rows.common, _vector_of)
def _common_number(builder: Any, table: Any, at: Any) -> Any:
    return _spread(builder, builder.load(builder.gep(table, [at])), ir.VectorType(table.type.pointee, WIDTH))


@_primitive(rows.linked, _vector_of)
def _linked(builder: Any, work: Any, table: Any, at: Any) -> Any:
    node = builder.fptosi(builder.load(builder.gep(table, [at])), _INT64)
    return builder.load(_address(builder, work, node), align=4)


@_primitive(rows.slide, lambda work, *_: types.UniTuple(_vector_of(work), 3))
def _slide(builder: Any, work: Any, node: Any, here: Any, right: Any) -> Any:
    following = builder.load(_address(builder, work, builder.add(node, node.type(1))), align=4)
    return cgutils.pack_array(builder, [here, right, following])


@_primitive(rows.narrow, _vector_of)
def _narrow(builder: Any, work: Any, x: Any) -> Any:
    return builder.fptrunc(x, SINGLES.layout) if work.type.pointee == ir.FloatType() else x


@_primitive(rows.widen, DOUBLES)
def _widen(builder: Any, x: Any) -> Any:
    return builder.fpext(x, DOUBLES.layout) if x.type == SINGLES.layout else x


_WORDS = ir.VectorType(_INT64, WIDTH)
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


_primitive(is_single, types.boolean)(lambda _builder, x: ir.IntType(1)(x.type == SINGLES.layout))


@_primitive(power_of_two, lambda exponent: exponent)
def _power_of_two(builder: Any, exponent: Any) -> Any:
    if exponent.type == SINGLES.layout:
        words = ir.VectorType(_INT32, WIDTH)
        biased = builder.fadd(exponent, _constant(SINGLES.layout, 2.0**_SINGLE_FRACTION_BITS + _SINGLE_BIAS))
        shifted = builder.shl(builder.bitcast(biased, words), _constant(words, _SINGLE_FRACTION_BITS))
        return builder.bitcast(shifted, SINGLES.layout)
    # Added to 2^52, a whole number stands in the lowest bits.
    biased = builder.fadd(exponent, _constant(DOUBLES.layout, 2.0**_FRACTION_BITS + _BIAS))
    shifted = builder.shl(builder.bitcast(biased, _WORDS), _constant(_WORDS, _FRACTION_BITS))
    return builder.bitcast(shifted, DOUBLES.layout)


@_primitive(exponent_of, DOUBLES)
def _exponent_of(builder: Any, x: Any) -> Any:
    biased = builder.lshr(builder.bitcast(x, _WORDS), _constant(_WORDS, _FRACTION_BITS))
    large = builder.bitcast(_constant(DOUBLES.layout, 2.0**_FRACTION_BITS), _WORDS)
    summed = builder.bitcast(builder.or_(biased, large), DOUBLES.layout)
    return builder.fsub(summed, _constant(DOUBLES.layout, 2.0**_FRACTION_BITS + _BIAS))
