"""Write one portable function for each formula, which calls that of the process's own model."""

import inspect
import linecache
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any, NamedTuple

from gpu_tree._core.portable import Floats, inlined, portable
from gpu_tree._models import defaults

PARAMETER_SLOTS = ("parameter0", "parameter1", "parameter2", "parameter3")


class Process(NamedTuple):
    """A contract's diffusion over a stretch of time in which it does not change."""

    model: int
    sigma: float  # under a surface, 1 plus its shift
    carry: float
    parameter0: float  # the model's own columns, in the order in which it declares them
    parameter1: float
    parameter2: float
    parameter3: float
    table: Floats


def _arguments(formula: Callable[..., Any], model: ModuleType | None) -> str:
    """A formula asks by name for what it needs."""
    own = [parameter.name for parameter in model.MODEL.columns] if model else []
    known = {"x": "x", "y": "x", "sigma": "p.sigma", "carry": "p.carry", "table": "p.table"}
    known |= {name: f"p.{slot}" for name, slot in zip(own, PARAMETER_SLOTS[: len(own)], strict=True)}
    wanted = inspect.signature(formula).parameters
    if unknown := [name for name in wanted if name not in known]:
        raise TypeError(f"{formula.__module__}.{formula.__name__} takes {unknown[0]}. Use only: {', '.join(known)}.")
    return ", ".join(known[name] for name in wanted)


def dispatcher(models: Sequence[ModuleType], name: str, returns: str, at_a_spot: bool, otherwise: str = "") -> Any:
    """A model that lacks the formula takes its own one named `otherwise`, or else that in `defaults`."""
    codes_of: dict[tuple[Callable[..., Any], str], list[int]] = {}
    for code, model in enumerate(models):
        formula = getattr(model, name, None) or getattr(model, otherwise, None) or getattr(defaults, name)
        codes_of.setdefault((formula, _arguments(formula, model)), []).append(code)
    scope: dict[str, Any] = {"Process": Process, "__name__": __name__}
    lines = [f"def {name}(p: Process{', x: float' * at_a_spot}) -> {returns}:"]
    for place, ((formula, arguments), codes) in enumerate(codes_of.items(), 1):
        scope[f"formula{place}"] = formula
        if place < len(codes_of):
            lines.append(f"    if {' or '.join(f'p.model == {code}' for code in codes)}:")
        lines.append(f"{'    ' * (1 + (place < len(codes_of)))}return formula{place}({arguments})")
    # The CUDA translator reads a function's source, so that is kept where `inspect` finds it.
    source, file = "\n".join(lines) + "\n", f"<gpu_tree models: {name}>"
    linecache.cache[file] = (len(source), None, source.splitlines(keepends=True), file)
    exec(compile(source, file, "exec"), scope)
    return (portable if at_a_spot else inlined)(scope[name])
