"""A row of stock is priced as a call that is struck at 0 and expires now."""

import contextlib
from collections.abc import Iterator

import numpy as np

from gpu_tree._core.portable import Mask
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.problems import Problems
from gpu_tree._market.state import MarketColumns
from gpu_tree._products.terms import Terms


def stock_rows(inputs: Inputs) -> Mask | None:
    """None if there are none."""
    if "option_type" not in inputs.columns:
        return None
    codes, cells = inputs.distinct("option_type")
    named = [isinstance(cell, str) and cell.strip().casefold() == "stock" for cell in cells]
    return np.broadcast_to(np.array(named)[codes], inputs.count) if any(named) else None


@contextlib.contextmanager
def set_aside(problems: Problems, rows: Mask) -> Iterator[None]:
    """Meanwhile these rows count as refused, so that no check looks at them."""
    aside = rows & ~problems.bad
    problems.bad |= aside
    yield
    problems.bad &= ~aside
    for problem in problems.found:
        problem.rows = problem.rows[~aside[problem.rows]]
    problems.found[:] = [problem for problem in problems.found if len(problem.rows)]


def as_stock(fields: Fields, rows: Mask) -> Fields:
    defaults = Terms.DEFAULTS | MarketColumns.DEFAULTS
    kept = fields.keys() & defaults.keys() - {"spot", "schedule"}  # Its holder is paid the dividends as days pass.
    return fields | {name: np.where(rows, defaults[name], fields[name]) for name in kept}
