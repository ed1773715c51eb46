"""What is wrong with which rows, as an error or as statuses."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Ints, Mask

ROWS_NAMED = 5
PROBLEMS_NAMED = 8
MOST_NAMED = 50  # of the underlyings that share a problem
LONGEST_VALUE = 60
# What to do about it, or a function that says so given the value.
Fix = str | Callable[[Any], str]


def show(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return "empty" if value != value else f"{value:.10g}"
    if value is None or (isinstance(value, str) and not value.strip()):
        return "empty"
    text = repr(str(value).strip()) if isinstance(value, str) else str(value)
    return text if len(text) <= LONGEST_VALUE else text[: LONGEST_VALUE - 3] + "..."


@dataclass
class Problem:
    rows: Ints
    column: str
    value_at: Callable[[int], Any]
    fix: Fix
    stops: bool  # whether it is an error, under errors="raise"

    def sentence(self, row: int, where: str = "") -> str:
        value = self.value_at(row)
        return f"{self.column} is {show(value)}{where}. {self.fix if isinstance(self.fix, str) else self.fix(value)}"


@dataclass
class Problems:
    """Each row keeps the first problem found in it, since later ones often follow from that."""

    count: int
    # The word for a row's place, such as "index" or "line", and its label. None if there is only one contract.
    locate: Callable[[Ints], tuple[str, list[Any]]] | None
    found: list[Problem] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.bad: Mask = np.zeros(self.count, bool)

    def add(
        self,
        bad: Mask,
        column: str,
        value_at: Callable[[int], Any],
        fix: Fix,
        own_cause: bool = False,
        stops: bool = True,
    ) -> None:
        """A problem with its `own_cause` is reported even in a row that has one already."""
        rows = np.flatnonzero(bad & (~self.bad | own_cause))
        if len(rows):
            self.bad[rows] = True
            self.found.append(Problem(rows, column, value_at, fix, stops))

    def where(self, rows: Ints) -> str:
        if self.locate is None:
            return ""
        word, labels = self.locate(rows[:ROWS_NAMED])
        listed = ", ".join(dict.fromkeys(map(str, labels))) + (", ..." if len(rows) > ROWS_NAMED else "")
        return f" in {len(rows):,} row{'s' * (len(rows) > 1)} ({word} {listed})"

    def raise_if_any(self, doubt: str = "") -> None:
        """A `doubt` about a whole column is raised whatever the rows' problems, and may explain them."""
        lines = [problem.sentence(problem.rows[0], self.where(problem.rows)) for problem in self.found if problem.stops]
        if len(lines) > PROBLEMS_NAMED:
            lines[PROBLEMS_NAMED:] = [f"There are {len(lines) - PROBLEMS_NAMED} more problems."]
        if doubt:
            lines.append(doubt)
        elif lines and self.bad.sum() < self.count:
            lines.append('To price the other rows, use errors="coerce" (--errors coerce).')
        if lines:
            raise InputError("\n".join(lines))

    def refuse_whole(self, source: str = "") -> None:
        """For a table that is whole or is refused, so there is no advice to use its other rows."""
        self.bad[:] = True
        try:
            self.raise_if_any()
        except InputError as reason:
            raise InputError(f"In {source}: {reason}" if source else str(reason)) from None

    def statuses(self) -> dict[int, str]:
        statuses: dict[int, str] = {}
        for problem in self.found:
            for row in problem.rows.tolist():
                statuses[row] = f"{statuses.get(row, '')} {problem.sentence(row)}".lstrip()
        return statuses
