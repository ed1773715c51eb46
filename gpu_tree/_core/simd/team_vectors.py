"""A SIMD vector of float64 for Numba, and the CPU's meaning of `team`.

LLVM does not derive good vector code from loops as short as a lattice's. These few operations are portable IR,
which it lowers for any processor.
"""

import operator
from collections.abc import Callable
from itertools import product
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import lower_builtin, models, register_model, type_callable

from gpu_tree._core.portable import Real, root
from gpu_tree._core.simd import team as _team

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
_VECTOR, _MASK = ir.VectorType(ir.DoubleType(), LANES), ir.VectorType(ir.IntType(1), LANES)
_INDEX = ir.IntType(32)


class _Lanes(types.Type):
    pass


class _Mask(types.Type):
    pass


_lanes, _mask = _Lanes("lanes"), _Mask("lane_mask")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))
register_model(_Mask)(lambda manager, kind: models.PrimitiveModel(manager, kind, _MASK))


def any_lane(mask: Any) -> bool:
    return bool(mask)


def shifted(first: Real, second: Real, pattern: int) -> Real:
    """Lanes picked from two successive vectors. `pattern` is a constant place in `_PATTERNS`."""
    raise NotImplementedError("Only compiled code has vectors.")


# The second vector's left neighbours and the first's right ones, in the trinomial and in the binomial.
LEFTS, RIGHTS, BINOMIAL_LEFTS, BINOMIAL_RIGHTS = range(4)
_PATTERNS = (
    [LANES + lane - 1 for lane in range(LANES)],
    [lane + 1 for lane in range(LANES)],
    [LANES + lane // 2 * 2 - 2 for lane in range(LANES)],
    [lane // 2 * 2 + 3 for lane in range(LANES)],
)


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), picks))


def _widen(builder: Any, value: Any) -> Any:
    """A number or a truth value fills every lane."""
    if isinstance(value.type, ir.VectorType):
        return value
    if isinstance(value.type, ir.IntType) and value.type.width > 1:
        value = builder.sitofp(value, ir.DoubleType())
    single = builder.insert_element(ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _call(builder: Any, name: str, value: Any) -> Any:
    kind, suffix = ir.FunctionType(value.type, [value.type]), f"v{LANES}f64" if value.type == _VECTOR else "f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.{suffix}"), [value])


def _type(function: Any, count: int, result: Callable[..., Any]) -> None:
    """Numba reads the count of arguments off the typer's signature."""
    typers = (lambda: result(), lambda a: result(a), lambda a, b: result(a, b), lambda a, b, c: result(a, b, c))
    type_callable(function)(lambda _context: typers[count])


def _on_vectors(function: Any, emit: Callable[..., Any], returns: Any = _lanes) -> None:
    """Define `function` where any argument is a vector."""
    count = emit.__code__.co_argcount - 1
    _type(function, count, lambda *kinds: returns if _lanes in kinds or _mask in kinds else None)
    for kinds in product((_Lanes, _Mask, types.Number, types.Boolean), repeat=count):
        if _Lanes in kinds or _Mask in kinds:
            lower_builtin(function, *kinds)(lambda _c, b, _s, args: emit(b, *(_widen(b, arg) for arg in args)))


def _on_anything(function: Any, returns: Any, emit: Callable[..., Any]) -> None:
    count = emit.__code__.co_argcount - 1
    _type(function, count, lambda *_: returns)
    lower_builtin(function, *[types.Any] * count)(lambda context, b, _s, args: emit(b, *args))


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)


def _largest(builder: Any, value: Any) -> Any:
    for half in (4, 2, 1)[LANES == 4 :]:
        other = _shuffle(builder, value, value, [lane ^ half for lane in range(LANES)])
        value = builder.select(builder.fcmp_ordered(">", other, value), other, value)
    return builder.extract_element(value, _INDEX(0))


def _any(builder: Any, mask: Any) -> Any:
    return builder.icmp_unsigned("!=", builder.bitcast(mask, ir.IntType(LANES)), ir.IntType(LANES)(0))


def _address(builder: Any, column: Any, at: Any) -> Any:
    return builder.bitcast(builder.gep(column, [at]), _VECTOR.as_pointer())


def _store(builder: Any, column: Any, at: Any, value: Any) -> Any:
    builder.store(_widen(builder, value), _address(builder, column, at), align=8)
    return cgutils.get_null_value(cgutils.voidptr_t)


def _range(builder: Any, begin: Any, end: Any, stride: int) -> Any:
    return cgutils.make_anonymous_struct(builder, [begin, end, begin.type(stride)])


for _symbol, _name in {
    operator.add: "fadd",
    operator.sub: "fsub",
    operator.mul: "fmul",
    operator.truediv: "fdiv",
}.items():
    _on_vectors(_symbol, _arithmetic(_name))
for _symbol, _name in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}.items():
    _on_vectors(_symbol, _comparison(_name), _mask)
_on_vectors(operator.and_, lambda builder, a, b: builder.and_(a, b), _mask)
_on_vectors(operator.or_, lambda builder, a, b: builder.or_(a, b), _mask)
_on_vectors(operator.neg, lambda builder, a: builder.fneg(a))
_on_vectors(min, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a))
_on_vectors(max, lambda builder, a, b: builder.select(builder.fcmp_ordered(">", b, a), b, a))
_on_vectors(abs, lambda builder, a: _call(builder, "fabs", a))
_on_vectors(root, lambda builder, a: _call(builder, "sqrt", a))
_on_vectors(_team.where, lambda builder, mask, yes, no: builder.select(mask, yes, no))
_on_vectors(_team.largest, _largest, types.float64)
_on_vectors(any_lane, _any, types.boolean)
_on_vectors(_team.anywhere, lambda b, value: _any(b, b.fcmp_ordered(">", value, _VECTOR(None))), types.boolean)
_on_anything(_team.spread, _lanes, _widen)
_on_anything(_team.places, _lanes, lambda b, at: b.fadd(_widen(b, at), _VECTOR([float(k) for k in range(LANES)])))
_on_anything(_team.load, _lanes, lambda b, column, at: b.load(_address(b, column, at), align=8, typ=_VECTOR))
_on_anything(_team.store, types.none, _store)
_on_anything(_team.rank, types.int64, lambda _: ir.IntType(64)(0))
_on_anything(_team.members, types.int64, lambda _: ir.IntType(64)(1))
_on_anything(_team.each, types.range_state64_type, lambda b, begin, end: _range(b, begin, end, 1))
_on_anything(_team.blocks, types.range_state64_type, lambda b, count: _range(b, count.type(0), count, LANES))

_type(_team.where, 3, lambda *kinds: types.float64 if kinds[0] == types.boolean and _lanes not in kinds else None)
lower_builtin(_team.where, types.Boolean, types.Float, types.Float)(lambda _c, b, _s, args: b.select(*args))
_type(root, 1, lambda kind: kind if kind == types.float64 else None)
lower_builtin(root, types.Float)(lambda _c, b, _s, args: _call(b, "sqrt", *args))
_type(shifted, 3, lambda *_: _lanes)


@lower_builtin(shifted, _Lanes, _Lanes, types.Integer)
def _emit_shifted(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
    # As whole numbers, LLVM finds the one instruction that shifts across two vectors. It drops the unused patterns.
    first, second = (builder.bitcast(vector, ir.VectorType(ir.IntType(64), LANES)) for vector in args[:2])
    result = first
    for number, picks in enumerate(_PATTERNS):
        chosen = builder.icmp_signed("==", args[2], args[2].type(number))
        result = builder.select(chosen, _shuffle(builder, first, second, picks), result)
    return builder.bitcast(result, _VECTOR)
