"""The models, behind one set of formulas that choose by `Contract.model`.

`to_unit` is the integral of dS / sigma(S), in which the process has unit volatility, and
`from_unit` is its inverse. `spec` describes the other formulas.
"""

import linecache
from collections.abc import Callable
from typing import Any

from gpu_tree._models import capped, cev, cir, gbm, spec, tabulated, two_regime
from gpu_tree._portable import inlined

_MODULES = (gbm, cev, cir, two_regime, capped, tabulated)
MODELS: tuple[spec.Model, ...] = tuple(module.MODEL for module in _MODULES)
GBM, CEV, TABULATED = _MODULES.index(gbm), _MODULES.index(cev), _MODULES.index(tabulated)


def _choose(name: str, returns: str = "float", takes_level: bool = True) -> Callable[..., Any]:
    """Write the chain of `if`s for one formula, so that adding a model edits none of them."""
    scope: dict[str, Any] = {"__name__": __name__, **{key: vars(spec)[key] for key in ("Contract", "Floats")}}
    level, passed = (", x: float", ", x") if takes_level else ("", "")
    lines = [f"def {name}(c: Contract, table: Floats{level}) -> {returns}:\n"]
    for code, module in enumerate(_MODULES):
        if hasattr(module, name):
            scope[f"model{code}"] = getattr(module, name)
            lines += [f"    if c.model == {code}:\n", f"        return model{code}(c, table{passed})\n"]
    scope["default"] = getattr(spec, name, None) or getattr(gbm, name)
    lines.append(f"    return default(c, table{passed})\n")
    file_name = f"<models.{name}>"
    linecache.cache[file_name] = (0, None, lines, file_name)  # The CUDA translator reads the source.
    exec(compile("".join(lines), file_name, "exec"), scope)
    formula: Callable[..., Any] = inlined(scope[name])
    return formula


drift: Callable[..., float] = _choose("drift")
volatility: Callable[..., float] = _choose("volatility")
to_unit: Callable[..., float] = _choose("to_unit")
from_unit: Callable[..., float] = _choose("from_unit")
next_jump: Callable[..., float] = _choose("next_jump")
lowest: Callable[..., float] = _choose("lowest", takes_level=False)
highest: Callable[..., float] = _choose("highest", takes_level=False)
defined: Callable[..., bool] = _choose("defined", returns="bool")
