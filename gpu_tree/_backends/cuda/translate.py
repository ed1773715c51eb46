"""Write `@portable` Python functions out as CUDA C++, so that each formula stands once.

Only the subset of Python in docs/contributing.md is understood. Anything else is an error that names the line.
"""

import ast
import builtins
import inspect
import math
import re
import textwrap
import typing
from collections.abc import Callable, Collection
from typing import Any, NoReturn

from gpu_tree._backends.cuda.primitives import PRIMITIVES
from gpu_tree._core.portable import SCRATCH_LENGTH, Floats, Ints, Real, Record, Records, root, scratch
from gpu_tree._core.simd import rows
from gpu_tree._core.simd import team as _team
from gpu_tree._core.simd.named import Named

Expression = tuple[str, str]  # its C++ text and type
# Each holds any value of those before it. T is the type that stands for `Real`.
NUMBERS = ("bool", "Int", "double", "T", "Narrow")
SIMPLE_TYPES = {
    bool: "bool",
    int: "Int",
    float: "double",
    type(None): "void",
    Real: "T",
    Floats: "double*",
    Ints: "Int*",
    rows.Lanes: "double",
    rows.Flags: "bool",
    rows.Narrow: "Narrow",
    rows.Work: "Work",
    rows.Common: "Precision*",
}
SYMBOLS: dict[Any, str] = {
    ast.Add: "+",
    ast.Sub: "-",
    ast.Mult: "*",
    ast.BitAnd: "&",
    ast.BitOr: "|",
    ast.LShift: "<<",
    ast.RShift: ">>",
    ast.And: "&&",
    ast.Or: "||",
    ast.Lt: "<",
    ast.LtE: "<=",
    ast.Gt: ">",
    ast.GtE: ">=",
    ast.Eq: "==",
    ast.NotEq: "!=",
}
MATH = (math.sqrt, math.exp, math.expm1, math.log, math.log1p, math.pow)
# The named tuples met so far, which are passed by value.
BUNDLES: dict[str, type] = {}
# Likewise the records of rows side by side. In C++ one is just its place.
NAMED: dict[str, type[Named]] = {}


def c_type(annotation: Any) -> str:
    if annotation in SIMPLE_TYPES:
        return SIMPLE_TYPES[annotation]
    inner = typing.get_args(annotation)
    if typing.get_origin(annotation) is tuple and len(set(inner)) > 1:
        return f"Pair<{', '.join(map(c_type, inner))}>"
    if typing.get_origin(annotation) is tuple:
        return f"Tuple<{c_type(inner[0])}, {len(inner)}>"
    if inspect.isclass(annotation) and issubclass(annotation, Named):
        NAMED[annotation.__name__] = annotation
        return annotation.__name__
    if hasattr(annotation, "_fields"):
        if BUNDLES.setdefault(annotation.__name__, annotation) is not annotation:
            raise NotImplementedError(f"Two portable tuples are named {annotation.__name__}.")
        return annotation.__name__
    # An array of records ends in "[]" here, to tell it from one record.
    return f"{inner[0].__name__}[]" if typing.get_origin(annotation) is Records else f"{annotation.__name__}*"


def parameters_of(function: Callable[..., Any]) -> dict[str, str]:
    hints = typing.get_type_hints(function, include_extras=True)
    return {name: c_type(kind) for name, kind in hints.items() if name != "return"}


def declare(kind: str, name: str) -> str:
    return f"{kind.replace('[]', '*')} {name}"


def widest(*kinds: str) -> str:
    return max(kinds, key=NUMBERS.index) if all(kind in NUMBERS for kind in kinds) else kinds[0]


def struct(record: type) -> str:
    def member(kind: Any) -> str:
        return kind.__name__ if issubclass(record, Record) and issubclass(kind, Record) else c_type(kind)

    fields = "".join(f"    {declare(member(kind), name)};\n" for name, kind in record.__annotations__.items())
    parent = record.__bases__[0]
    inherited = f" : {parent.__name__}" if parent is not Record and issubclass(parent, Record) else ""
    return f"struct {record.__name__}{inherited} {{\n{fields}}};\n"


def records() -> list[type]:
    """Each comes after the one that it extends."""
    return [one for record in Record.__subclasses__() for one in (record, *record.__subclasses__())]


class Program:
    """Some functions, each after those that it calls."""

    def __init__(
        self, called: Collection[str] = (), unrolled: Collection[str] = (), prefixed: Collection[str] = ()
    ) -> None:
        """The functions in `called` are never inlined. Only those in `unrolled` have their loops unrolled.

        Those in the `prefixed` files, which share their names, get their file's name too.
        """
        self.called, self.unrolled, self.prefixed = called, unrolled, prefixed
        self.names: dict[Callable[..., Any], str] = {}
        self.definitions: list[str] = []

    def structs(self) -> list[str]:
        """Each comes after those that it holds."""
        text, declared = "".join(self.definitions), {}

        def need(name: str) -> None:
            if name in NAMED and name not in declared:
                need(place := next(iter(parameters_of(NAMED[name].ACCESS[0]).values())))
                declared[name] = f"typedef {place} {name};\n"
            elif name in BUNDLES and name not in declared:
                for kind in BUNDLES[name].__annotations__.values():
                    need(c_type(kind))
                declared[name] = struct(BUNDLES[name])

        for name in sorted((*BUNDLES, *NAMED)):
            if re.search(rf"\b{name}\b", text):
                need(name)
        return [*map(struct, records()), *declared.values()]

    def add(self, function: Callable[..., Any]) -> str:
        """Translate a function if that is not done yet, and return its C++ name."""
        function = inspect.unwrap(function)
        if function not in self.names:
            file = function.__module__.rpartition(".")[2]
            name = f"{file}_{function.__name__}" if file in self.prefixed else function.__name__
            self.names[function] = f"{name}_{len(self.names)}" if name in self.names.values() else name
            self.definitions.append(_Function(self, function).definition())
        return self.names[function]


class _Function:
    def __init__(self, program: Program, function: Callable[..., Any]) -> None:
        self.program, self.function = program, function
        self.parameters = parameters_of(function)
        self.returns = c_type(typing.get_type_hints(function, include_extras=True)["return"])
        self.generic = "T" in self.parameters.values()
        self.types = dict(self.parameters)

    def definition(self) -> str:
        tree = ast.parse(textwrap.dedent(inspect.getsource(self.function))).body[0]
        assert isinstance(tree, ast.FunctionDef)
        known = None
        while known != self.types:  # A variable may turn out wider than its first value.
            known = dict(self.types)
            body = self.block(tree.body)
        variables = "".join(
            f"    {declare(kind, f'{name}_')}{{}};\n"
            for name, kind in self.types.items()
            if name not in self.parameters
        )
        variables += "".join(
            f"    double {room}[{SCRATCH_LENGTH}];\n" for room in sorted(set(re.findall(r"room\d+x\d+", body)))
        )
        parameters = ", ".join(declare(kind, f"{name}_") for name, kind in self.parameters.items())
        name = self.program.names[self.function]
        inlining = "__noinline__" if name in self.program.called else "inline"
        head = f"{'template <class T> ' * self.generic}__device__ {inlining} {self.returns} {name}"
        return f"{head}({parameters}) {{\n{variables}{body}}}\n"

    def refuse(self, node: ast.AST) -> NoReturn:
        raise NotImplementedError(f"{self.function.__name__} is not portable: {ast.unparse(node)}")

    def block(self, statements: list[ast.stmt]) -> str:
        return textwrap.indent("".join(self.statement(statement) for statement in statements), "    ")

    def statement(self, node: ast.stmt) -> str:
        match node:
            case ast.Expr(value=ast.Constant()):
                return ""
            case ast.Expr(value=value):
                return f"{self.text(value)};\n"
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                parts = [self.expression(value) for value in values]
                held = "".join(f"{declare(kind, f'held{k}')} = {text}; " for k, (text, kind) in enumerate(parts))
                stores = (self.store(target, (f"held{k}", parts[k][1])) for k, target in enumerate(targets))
                return f"{{ {held}{' '.join(stores)} }}\n"
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=value):
                text, kind = self.expression(value)
                stores = (self.store(target, _member("held", kind, k)) for k, target in enumerate(targets))
                return f"{{ {kind} held = {text}; {' '.join(stores)} }}\n"
            case ast.Assign(targets=[ast.Subscript() as target], value=value) if self.expression(value)[1].endswith(
                "*"
            ):
                return f"*{self.text(target)} = *{self.text(value)};\n"  # One record is copied to another.
            case ast.Assign(targets=[target], value=value):
                return self.store(target, self.expression(value)) + "\n"
            case ast.AugAssign(target=target, op=op, value=value):
                return self.store(target, self.expression(ast.BinOp(target, op, value))) + "\n"
            case ast.If(test=test, body=body, orelse=orelse):
                text = f"if ({self.text(test)}) {{\n{self.block(body)}}}"
                return text + (f" else {{\n{self.block(orelse)}}}\n" if orelse else "\n")
            case ast.While(test=test, body=body, orelse=[]):
                return f"while ({self.text(test)}) {{\n{self.block(body)}}}\n"
            case ast.For(
                target=target,
                iter=ast.Call(func=ast.Name(id="range" | "nodes" as kind), args=args),
                body=body,
                orelse=[],
            ):
                bounds = [self.text(arg) for arg in args]
                begin, end, stride = (["0"] * (len(bounds) == 1) + bounds + ["1"])[:3]
                stride, own = ("NODES_AT_ONCE", "own_node(at, end)") if kind == "nodes" else (stride, "at")
                head = f"for (Int at = {begin}, end = {end}; at < end; at += {stride})"
                pragma = "" if self.function.__name__ in self.program.unrolled else "#pragma unroll 1\n"
                return f"{pragma}{head} {{\n    {self.store(target, (own, 'Int'))}\n{self.block(body)}}}\n"
            case ast.For(target=target, iter=ast.Call(func=loop, args=args), body=body, orelse=[]) if self.outside(
                loop
            ) in (_team.each, _team.blocks, _team.blocks_of):
                begin, end = ["0", *(self.text(arg) for arg in args)][-2:]
                head = f"for (int at = {begin} + threadIdx.x, end = {end}; at < end; at += blockDim.x)"
                inside = f"    {self.store(target, ('at', 'Int'))}\n{self.block(body)}"
                return f"__syncthreads();\n#pragma unroll 1\n{head} {{\n{inside}}}\n__syncthreads();\n"
            case ast.Return(value=ast.Tuple(elts=values)) if self.returns.startswith("Pair"):
                return f"return {{{', '.join(map(self.text, values))}}};\n"
            case ast.Return(value=ast.Tuple(elts=values)):
                return (
                    f"return {{{{{', '.join(f'{_item(self.returns)}({self.text(value)})' for value in values)}}}}};\n"
                )
            case ast.Return(value=returned):
                return f"return {self.text(returned) if returned else ''};\n"
            case ast.Break() | ast.Continue():
                return f"{ast.unparse(node)};\n"
        self.refuse(node)

    def store(self, target: ast.expr, value: Expression) -> str:
        if isinstance(target, ast.Attribute) and (owner := self.expression(target.value))[1] in NAMED:
            record = NAMED[owner[1]]
            return f"{self.program.add(record.ACCESS[1])}({owner[0]}, {record.FIELDS.index(target.attr)}, {value[0]});"
        if isinstance(target, ast.Name):
            if {self.types.get(target.id), value[1]} == {"double", "Narrow"}:  # C++ would round the one to the other.
                self.refuse(target)
            self.types[target.id] = widest(self.types.get(target.id, value[1]), value[1])
        return f"{self.text(target)} = {value[0]};"

    def outside(self, node: ast.expr) -> Any:
        """The global, built-in or module attribute that `node` names, or None."""
        if isinstance(node, ast.Name) and node.id not in self.types:
            return self.function.__globals__.get(node.id, getattr(builtins, node.id, None))
        return getattr(self.outside(node.value), node.attr, None) if isinstance(node, ast.Attribute) else None

    def text(self, node: ast.expr) -> str:
        return self.expression(node)[0]

    def constant(self, value: bool | int | float) -> Expression:
        if isinstance(value, bool):
            return str(value).lower(), "bool"
        text = repr(value).replace("inf", "infinity()").replace("nan", "not_a_number()")
        if self.generic and isinstance(value, float):
            return f"T({text})", "T"
        return (f"Int({text})", "Int") if isinstance(value, int) else (f"({text})", "double")

    def expression(self, node: ast.expr) -> Expression:
        if isinstance(value := node.value if isinstance(node, ast.Constant) else self.outside(node), int | float):
            return self.constant(value)
        if isinstance(value, tuple):
            return self.expression(ast.Tuple([ast.Constant(item) for item in value]))
        match node:
            case ast.Name(id=name) if name in self.types:
                return f"{name}_", self.types[name]
            case ast.Attribute(value=owner, attr=field):
                text, kind = self.expression(owner)
                if kind in NAMED:
                    read = NAMED[kind].ACCESS[0]
                    call = f"{self.program.add(read)}({text}, {NAMED[kind].FIELDS.index(field)})"
                    return call, _Function(self.program, read).returns
                if kind in BUNDLES:
                    return f"{text}.{field}", c_type(BUNDLES[kind].__annotations__[field])
                record = next(record for record in records() if f"{record.__name__}*" == kind)
                member = typing.get_type_hints(record)[field]
                return f"(&{text}->{field})" if issubclass(member, Record) else f"{text}->{field}", c_type(member)
            case ast.Subscript(value=owner, slice=index):
                (text, kind), at = self.expression(owner), self.text(index)
                if kind.endswith("[]"):
                    return f"({text} + {at})", kind[:-2] + "*"
                return (f"{text}.at[{at}]", _item(kind)) if kind.startswith("Tuple") else (f"{text}[{at}]", kind[:-1])
            case ast.Tuple(elts=items):
                kind = f"Tuple<double, {len(items)}>"
                return f"{kind}{{{{{', '.join(f'double({self.text(item)})' for item in items)}}}}}", kind
            case ast.UnaryOp(op=ast.Not() | ast.Invert(), operand=operand):
                return f"(!{self.text(operand)})", "bool"
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                text, kind = self.expression(operand)
                return f"(-{text})", kind
            case ast.BinOp():
                return self.arithmetic(node)
            case ast.BoolOp(op=op, values=values):
                return f"({f' {SYMBOLS[type(op)]} '.join(self.text(value) for value in values)})", "bool"
            case ast.Compare(left=left, ops=ops, comparators=others) if all(type(op) in SYMBOLS for op in ops):
                sides = [self.text(side) for side in (left, *others)]
                return (
                    f"({' && '.join(f'{sides[k]} {SYMBOLS[type(op)]} {sides[k + 1]}' for k, op in enumerate(ops))})",
                    "bool",
                )
            case ast.IfExp(test=test, body=body, orelse=orelse):
                yes, no = self.expression(body), self.expression(orelse)
                return f"({self.text(test)} ? {yes[0]} : {no[0]})", widest(yes[1], no[1])
            case ast.Call(keywords=[]):
                return self.call(node)
        self.refuse(node)

    def arithmetic(self, node: ast.BinOp) -> Expression:
        (left, left_type), (right, right_type) = self.expression(node.left), self.expression(node.right)
        kind = widest(left_type, right_type, "Int")
        if isinstance(node.op, ast.BitAnd | ast.BitOr) and left_type == right_type == "bool":
            return f"bool({left} {SYMBOLS[type(node.op)]} {right})", "bool"
        if type(node.op) in SYMBOLS:
            return f"({left} {SYMBOLS[type(node.op)]} {right})", kind
        if isinstance(node.op, ast.Div):
            return f"({widest(kind, 'double')}({left}) / {right})", widest(kind, "double")
        if isinstance(node.op, ast.FloorDiv | ast.Mod) and kind != "double":
            return f"{'modulo' if isinstance(node.op, ast.Mod) else 'floor_divide'}({left}, {right})", kind
        self.refuse(node)

    def call(self, node: ast.Call) -> Expression:
        function = self.outside(node.func)
        if function is rows.polynomial:
            *lower, text = map(repr, self.outside(node.args[0]))
            argument, kind = self.expression(node.args[1])
            for coefficient in reversed(lower):
                text = f"multiply_add({kind}({text}), x, {kind}({coefficient}))"
            return f"[]({kind} x) {{ return {text}; }}({argument})", kind
        parts = [self.expression(arg) for arg in node.args]
        texts, kinds = [text for text, _ in parts], [kind for _, kind in parts]
        listed = ", ".join(texts)
        if function in (min, max, rows.smaller, rows.larger) and len(parts) == 2:
            name = "smaller" if function in (min, rows.smaller) else "larger"
            return f"{name}<{widest(*kinds)}>({listed})", widest(*kinds)
        if function is rows.where:
            kind = "bool" if kinds[1:] == ["bool", "bool"] else widest("double", *kinds[1:])
            return "({0} ? {kind}({1}) : {kind}({2}))".format(*texts, kind=kind), kind
        if function is rows.multiply_add:
            kind = widest("double", *kinds)
            return f"multiply_add({', '.join(f'{kind}({text})' for text in texts)})", kind
        if function is abs and kinds in (["Narrow"], ["T"]):
            return f"magnitude({listed})", kinds[0]
        if function in MATH or (function is abs and kinds == ["double"]):
            return (
                f"{'fabs' if function is abs else function.__name__}({', '.join(f'double({t})' for t in texts)})",
                "double",
            )
        if function in (math.floor, math.ceil, int):
            return f"Int({'' if function is int else function.__name__}({listed}))", "Int"
        if function is root:
            return f"root({listed})", kinds[0]
        if function in PRIMITIVES:
            return PRIMITIVES[function][0].format(*texts), PRIMITIVES[function][1]
        if function is scratch:
            return f"room{node.lineno}x{node.col_offset}", "double*"
        if inspect.isclass(function) and issubclass(function, Named):
            return listed, c_type(function)
        if hasattr(function, "_fields"):
            wanted = map(c_type, function.__annotations__.values())
            items = (f"{kind}({text})" if kind in NUMBERS else text for kind, text in zip(wanted, texts, strict=True))
            return f"{c_type(function)}{{{', '.join(items)}}}", c_type(function)
        if not inspect.isfunction(function):
            self.refuse(node)
        name, callee = self.program.add(function), _Function(self.program, function)
        if not callee.generic:
            return f"{name}({listed})", callee.returns
        real = widest(*(kind for kind, wanted in zip(kinds, callee.parameters.values(), strict=True) if wanted == "T"))
        return f"{name}<{real}>({listed})", real if callee.returns == "T" else callee.returns.replace("<T", f"<{real}")


def _item(kind: str) -> str:
    return kind.removeprefix("Tuple<").partition(",")[0]


def _member(text: str, kind: str, place: int) -> Expression:
    if kind.startswith("Pair"):
        return f"{text}.{('first', 'second')[place]}", kind.removeprefix("Pair<")[:-1].split(", ")[place]
    return f"{text}.at[{place}]", _item(kind)
