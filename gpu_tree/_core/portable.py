"""Write a formula once, and run it on the CPU and the GPU.

A `@portable` function is plain scalar Python. Numba compiles it for the CPU, and
`cuda.translate` writes it out as a CUDA device function. docs/contributing.md lists the
subset of Python that both understand.
"""

import contextlib
import gc
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, get_type_hints

import numba
import numpy as np
from numba.core import cgutils, compiler, types
from numba.core.cpu_options import FastMathOptions
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin, type_callable
from numpy.typing import NDArray

from gpu_tree._core.caches import Caches
from gpu_tree._core.digest import source_digest

Function = TypeVar("Function", bound=Callable[..., Any])
Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]
# An array of records, as Python sees it.
Table = NDArray[Any]
# One number, a SIMD vector or an array: for branch-free formulas that every sweep shares.
Real = Any

SCRATCH_LENGTH = 6

_POINTER = types.CPointer(types.float64)
# Compiled code never allocates, so it needs no reference counts; division by zero follows IEEE.
_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True, "no_rewrites": True}
# Of the calls in portable functions, by the callee and the arguments' types.
_signatures: dict[tuple[Any, ...], Any] = {}


def portable(function: Function) -> Function:
    """Make `function` callable from compiled code. It stays an ordinary Python function too."""
    return _register(function, False)


def inlined(function: Function) -> Function:
    """Like `portable`, for a small function in a hot loop."""
    return _register(function, True)


def compiled_as(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Give compiled code another body for `function`, whose own is meant for arrays."""

    def register(body: Function) -> Function:
        _register(function, True, body)
        return body

    return register


def _register(function: Function, always_inline: bool, body: Callable[..., Any] | None = None) -> Function:
    """Numba's `register_jitable` optimises a function, and makes machine code of it, again in each of its callers.
    Here that waits for the entry point, which more than halves the first run."""
    versions: dict[tuple[Any, ...], Any] = {}

    def generic(template: Any, args: Any, _keywords: Any) -> Any:
        kinds = tuple(types.unliteral(kind) for kind in args)
        if kinds not in versions:
            flags = compiler.Flags()
            flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = flags.no_rewrites = True
            flags.nrt, flags.error_model, flags.forceinline = False, "numpy", always_inline
            flags.fastmath = FastMathOptions({"contract"})  # Multiply-adds are fused, as they are on a GPU.
            library = cpu_target.target_context.codegen().create_library(function.__qualname__)
            # Were these private methods renamed, Numba would go its own way, which is slower but as right.
            library._optimize_functions = lambda _module: None
            library._optimize_final_module = lambda: None
            library._finalize_final_module = lambda: setattr(library, "_finalized", True)
            with _no_collecting(), _remembering(template.context):
                versions[kinds] = compiler.compile_extra(
                    template.context, cpu_target.target_context, body or function, kinds, None, flags, {}, library
                )
        return versions[kinds].signature

    def call(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        version = versions[signature.args]
        context.add_linking_libs([version.library])
        # Nothing here raises, so the status needs no test.
        callee = context.declare_function(builder.module, version.fndesc)
        return context.call_conv.call_function(builder, callee, signature.return_type, signature.args, args)[1]

    template = type(function.__name__, (AbstractTemplate,), {"key": staticmethod(function), "generic": generic})
    infer_global(function, types.Function(template))
    lower_builtin(function, types.VarArg(types.Any))(call)
    return function


@contextlib.contextmanager
def _no_collecting() -> Iterator[None]:
    """The compiler makes so many objects that looking for garbage among them takes much of its time."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@contextlib.contextmanager
def _remembering(typing: Any) -> Iterator[None]:
    """Numba tries all of an operator's templates again at each use, which is a fifth of its time."""

    def resolve(function: Any, args: Any, keywords: Any) -> Any:
        if keywords or not isinstance(function, types.Function):
            return type(typing).resolve_function_type(typing, function, args, keywords)
        if _signatures.get(call := (function, *args)) is None:
            _signatures[call] = type(typing).resolve_function_type(typing, function, args, keywords)
        return _signatures[call]

    is_outermost = vars(typing).setdefault("resolve_function_type", resolve) is resolve
    try:
        yield
    finally:
        if is_outermost:
            del typing.resolve_function_type


def compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile an entry point on first use. It releases the GIL, and is cached on disk."""
    # Numba notices edits to the entry point's own file only, so the cache's name covers the rest.
    function.__qualname__ += "_" + source_digest(function.__module__)
    entry_point = numba.njit(nogil=True, **_OPTIONS)(function)
    entry_point._cache = Caches(function)
    return entry_point


class Record:
    """Subclass with `int`, `float` and `Record` annotations to declare a NumPy record and a C struct."""

    dtype: np.dtype[Any]

    def __init_subclass__(cls) -> None:
        hints = get_type_hints(cls)
        del hints["dtype"]
        cls.dtype = np.dtype([(name, getattr(kind, "dtype", f"{kind.__name__}64")) for name, kind in hints.items()])


Item = TypeVar("Item", bound=Record)


class Records(list[Item]):
    """Annotation for an array of records, which at run time is a structured ndarray."""


def root(x: Real) -> Real:
    """The square root of a `Real`."""
    return np.sqrt(x)


def scratch() -> Floats:
    """A few uninitialised numbers on the stack."""
    return np.empty(SCRATCH_LENGTH)


def tail(numbers: Floats, start: int) -> Floats:
    """`numbers[start:]`. Compiled, it is a bare pointer: quick to make and to index, but with no length."""
    return numbers[start:]


@type_callable(scratch)
def _scratch_type(_context: Any) -> Any:
    return lambda: _POINTER


@lower_builtin(scratch)
def _emit_scratch(context: Any, builder: Any, _signature: Any, _args: Any) -> Any:
    return cgutils.alloca_once(builder, context.get_data_type(types.float64), size=SCRATCH_LENGTH)


@type_callable(tail)
def _tail_type(_context: Any) -> Any:
    return lambda numbers, start: types.CPointer(numbers.dtype)


@lower_builtin(tail, types.Any, types.Integer)
def _emit_tail(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    kind = signature.args[0]
    data = args[0] if isinstance(kind, types.CPointer) else context.make_array(kind)(context, builder, args[0]).data
    return builder.gep(data, [args[1]])
