"""A SIMD vector of float64 for Numba.

The sweep shifts values between lanes and branches on a whole vector, which LLVM does not derive
from a scalar loop. These few operations are portable IR: LLVM lowers them for any processor.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, config, types
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model

from gpu_tree._lattice.terms import left_of, right_of
from gpu_tree._portable import root

_FEATURES = get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 8 if "+avx512f" in _FEATURES else 4
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):
    pass


_lanes = _LanesType("lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, LANES), picks))


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _VECTOR:
        return value
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _call(builder: Any, name: str, *args: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * len(args))
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}f64"), args)


def _operation(emit: Callable[..., Any], returns: Any = _lanes) -> Any:
    """An intrinsic on vectors. A plain number among its arguments fills every lane."""

    def typed(*kinds: Any) -> Any:
        def generate(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
            return emit(builder, *(_spread(builder, arg) for arg in args))

        return returns(*kinds), generate

    by_count = {
        1: lambda _, a: typed(a),
        2: lambda _, a, b: typed(a, b),
        3: lambda _, a, b, c: typed(a, b, c),
        4: lambda _, a, b, c, d: typed(a, b, c, d),
    }
    return intrinsic(by_count[emit.__code__.co_argcount - 1])


def _any_less(builder: Any, a: Any, b: Any) -> Any:
    bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
    return builder.icmp_unsigned("!=", bits, bits.type(0))


spread = _operation(lambda builder, a: a)
multiply_add = _operation(lambda builder, a, b, c: _call(builder, "fmuladd", a, b, c))
# `c` in the lanes where a < b, and `d` in the others. A NaN compares false.
where_less = _operation(lambda builder, a, b, c, d: builder.select(builder.fcmp_ordered("<", a, b), c, d))
any_less = _operation(_any_less, types.boolean)


def _neighbours(side: Callable[[int, bool], int], offset: int, binomial: bool) -> Any:
    picks = [offset + side(lane, binomial) for lane in range(LANES)]

    def emit(builder: Any, a: Any, b: Any) -> Any:
        # As whole numbers, LLVM finds the one instruction that shifts across two vectors.
        words = (builder.bitcast(vector, ir.VectorType(ir.IntType(64), LANES)) for vector in (a, b))
        return builder.bitcast(_shuffle(builder, next(words), next(words), picks), _VECTOR)

    return _operation(emit)


# Of two successive vectors: the second's left neighbours, and the first's right ones.
lefts, rights = _neighbours(left_of, LANES, False), _neighbours(right_of, 0, False)
binomial_lefts, binomial_rights = _neighbours(left_of, LANES, True), _neighbours(right_of, 0, True)
_root = _operation(lambda builder, a: _call(builder, "sqrt", a))


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer())


@intrinsic
def load(_context: Any, array: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=8, typ=_VECTOR)

    return _lanes(array, types.intp), generate


@intrinsic
def store(_context: Any, array: Any, index: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=8)
        return context.get_dummy_value()

    return types.void(array, types.intp, value), generate


def _define_operator(symbol: Any, instruction: str) -> None:
    apply = _operation(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol, inline="always")(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
overload(root, inline="always")(lambda x: (lambda x: _root(x)) if x == _lanes else None)
