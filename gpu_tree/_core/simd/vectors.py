"""One SIMD vector type for Numba, with its arithmetic, as portable LLVM code.

LLVM does not derive good vector code from loops as short as a lattice's, so ours are written with vectors. A lane is
a row in `row_vectors`, and a node in `team_vectors`.
"""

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

# Of one register, under AVX-512 or AVX2. Numba's cache is keyed by these same features.
_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
REGISTER_BITS = 512 if "+avx512f" in _FEATURES else 256
INT32, INT64 = ir.IntType(32), ir.IntType(64)


class Vector(types.Type):
    """Of truth values, float32 or float64, as `bits` is 1, 32 or 64."""

    def __init__(self, bits: int, width: int) -> None:
        super().__init__(f"vector_{width}x{bits}")
        self.bits, self.width = bits, width

    @property
    def layout(self) -> ir.VectorType:
        return ir.VectorType({1: ir.IntType(1), 32: ir.FloatType(), 64: ir.DoubleType()}[self.bits], self.width)

    def can_convert_from(self, _context: Any, other: Any) -> Any:
        """A variable may start as a constant."""
        return Conversion.safe if isinstance(other, types.Boolean if self.bits == 1 else types.Float) else None


register_model(Vector)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.layout))


def is_vector(value: Any) -> bool:
    return isinstance(value.type, ir.VectorType)


def spread(builder: Any, value: Any, layout: ir.VectorType) -> Any:
    """A number or a truth value fills every lane."""
    if is_vector(value):
        return value
    if value.type != layout.element:
        convert = builder.sitofp if isinstance(value.type, ir.IntType) else builder.fptrunc
        value = convert(value, layout.element)
    single = builder.insert_element(ir.Constant(layout, ir.Undefined), value, INT32(0))
    return builder.shuffle_vector(single, single, ir.Constant(ir.VectorType(INT32, layout.count), None))


lower_cast(types.Float, Vector)(lambda _c, builder, _from, to, value: spread(builder, value, to.layout))
lower_cast(types.Boolean, Vector)(lambda _c, builder, _from, to, value: spread(builder, value, to.layout))


def intrinsic(builder: Any, name: str, *values: Any) -> Any:
    layout = values[0].type
    suffix = f"v{layout.count}f{32 if layout.element == ir.FloatType() else 64}" if is_vector(values[0]) else "f64"
    kind = ir.FunctionType(layout, [layout] * len(values))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), values)


def _declare(function: Any, count: int, result: Callable[..., Any]) -> None:
    """Numba reads the count of arguments off the typer's signature."""
    typers = (
        lambda: result(),
        lambda a: result(a),
        lambda a, b: result(a, b),
        lambda a, b, c: result(a, b, c),
        lambda a, b, c, d: result(a, b, c, d),
    )
    type_callable(function)(lambda _context: typers[count])


def common(*kinds: Any) -> Any:
    """The one vector type among some numbers, or None."""
    vectors = {kind for kind in kinds if isinstance(kind, Vector)}
    return vectors.pop() if len(vectors) == 1 else None


def has_vector(*kinds: Any) -> bool:
    return any(isinstance(kind, Vector) for kind in kinds)


def _elementwise(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    count = emit.__code__.co_argcount - 1

    def lower(_context: Any, builder: Any, signature: Any, args: Any) -> Any:
        layout = common(*signature.args).layout
        return emit(builder, *(spread(builder, arg, layout) for arg in args))

    def result(*kinds: Any) -> Any:
        vector = common(*kinds)
        return Vector(1, vector.width) if compares and vector else vector

    _declare(function, count, result)
    for kinds in product((Vector, types.Number, types.Boolean), repeat=count):
        if Vector in kinds:
            lower_builtin(function, *kinds)(lower)


def primitive(function: Any, result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """`result` is a type, or a function of the arguments' types. An array is passed on as a pointer."""

    def define(emit: Callable[..., Any]) -> Callable[..., Any]:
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
        return emit

    return define


def _binary(name: str) -> Callable[..., Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        # Numba lets LLVM fuse any operation that has no flag of its own, and float32 must not be fused.
        return getattr(builder, name)(a, b, flags=("nsz",) if a.type.element == ir.FloatType() else ())

    return emit


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)


def _unary(name: str) -> Callable[..., Any]:
    return lambda builder, a: intrinsic(builder, name, a)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


_BINARY = {
    "fadd": (operator.add, operator.iadd),
    "fsub": (operator.sub, operator.isub),
    "fmul": (operator.mul, operator.imul),
    "fdiv": (operator.truediv,),
    "and_": (operator.and_,),
    "or_": (operator.or_, rows.so_far),
}
_COMPARISONS = {
    operator.lt: "<",
    operator.le: "<=",
    operator.gt: ">",
    operator.ge: ">=",
    operator.eq: "==",
    operator.ne: "!=",
}
for _name, _functions in _BINARY.items():
    for _function in _functions:
        _elementwise(_function, _binary(_name))
for _function, _name in _COMPARISONS.items():
    _elementwise(_function, _comparison(_name), compares=True)
for _function, _name in ((max, ">"), (rows.larger, ">"), (min, "<"), (rows.smaller, "<")):
    _elementwise(_function, _extreme(_name))
_elementwise(abs, _unary("fabs"))
_elementwise(root, _unary("sqrt"))
_elementwise(rows.floor, _unary("floor"))
_elementwise(operator.neg, lambda builder, a: builder.fneg(a))
_elementwise(operator.invert, lambda builder, a: builder.not_(a))
_elementwise(rows.multiply_add, lambda builder, a, b, c: intrinsic(builder, "fmuladd", a, b, c))

# Single numbers may be given too, so that one formula serves code that works on one row.
_declare(rows.larger, 2, lambda *kinds: None if has_vector(*kinds) else types.float64)
lower_builtin(rows.larger, types.Float, types.Float)(lambda _c, builder, _s, args: _extreme(">")(builder, *args))
_declare(rows.smaller, 2, lambda *kinds: None if has_vector(*kinds) else types.float64)
lower_builtin(rows.smaller, types.Float, types.Float)(lambda _c, builder, _s, args: _extreme("<")(builder, *args))
_declare(root, 1, lambda kind: kind if kind == types.float64 else None)
lower_builtin(root, types.Float)(lambda _c, builder, _s, args: intrinsic(builder, "sqrt", *args))


def _chosen(mask: Any, yes: Any, no: Any) -> Any:
    return common(yes, no) if has_vector(yes, no) else Vector(64, mask.width) if has_vector(mask) else types.float64


@primitive(rows.where, _chosen)
def _where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    layouts = [value.type for value in (yes, no) if is_vector(value)]
    if is_vector(mask):
        layouts.append(ir.VectorType(ir.DoubleType(), mask.type.count))
    if layouts:
        yes, no = spread(builder, yes, layouts[0]), spread(builder, no, layouts[0])
    return builder.select(mask, yes, no)


@primitive(rows.any_lane, types.boolean)
def any_of(builder: Any, mask: Any) -> Any:
    if not is_vector(mask):
        return mask
    bits = ir.IntType(mask.type.count)
    return builder.icmp_unsigned("!=", builder.bitcast(mask, bits), bits(0))


def whole(builder: Any, value: Any) -> Any:
    return builder.fptosi(value, ir.VectorType(INT32, value.type.count))


def each_lane(builder: Any, vector: Any) -> list[Any]:
    return [builder.extract_element(vector, INT32(lane)) for lane in range(vector.type.count)]


def gathered(builder: Any, numbers: Any, places: Any) -> Any:
    """`places` is a vector of whole numbers."""
    found = ir.Constant(ir.VectorType(numbers.type.pointee, places.type.count), ir.Undefined)
    for lane, at in enumerate(each_lane(builder, places)):
        found = builder.insert_element(found, builder.load(builder.gep(numbers, [at])), INT32(lane))
    return found


def counting(builder: Any, begin: Any, end: Any, stride: int = 1) -> Any:
    """What `range` gives."""
    return cgutils.make_anonymous_struct(builder, [begin, end, begin.type(stride)])


class _WholeStore(ir.StoreInstr):
    def descr(self, text: list[str]) -> None:
        super().descr(text)
        text[-1] = text[-1].replace("store", "store volatile", 1)


def store_whole(builder: Any, value: Any, address: Any, align: int) -> None:
    """Unless it is volatile, LLVM masks the lanes that keep their value, and AMD's AVX2 does that very slowly."""
    builder.store(spread(builder, value, address.type.pointee), address, align).__class__ = _WholeStore
