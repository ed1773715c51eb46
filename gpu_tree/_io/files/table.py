"""From numbered rows of cells to frames: find the header, and leave out what is no contract."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._core.limits import MAX_COLUMNS
from gpu_tree._io.files.lines import remember_lines
from gpu_tree._io.files.text import NumberedRows, header_score, top_of
from gpu_tree._io.vendors.names import LIST_COLUMNS, meaning

_TOTAL = re.compile(r"(grand |sub ?)?totals?:?|sum:?|summe:?", re.IGNORECASE)
# More rows of prose than this, one after another, are no footer.
LONGEST_FOOTER = 20


def filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _filled_width(cells: list[Any]) -> int:
    return next((k + 1 for k in range(len(cells) - 1, -1, -1) if cells[k] != "" and filled(cells[k])), 0)


def _lines(word: str, lines: list[int]) -> str:
    return f"{word}{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:5]))}{', ...' * (len(lines) > 5)}"


class Table:
    """`word` is what the file calls a row, and `dtype` is str or object."""

    def __init__(self, rows: NumberedRows, word: str, dtype: type) -> None:
        top = top_of(rows, lambda row: len(row[1]))
        if (widest := max((_filled_width(cells) for _, cells in top), default=0)) == 0:
            raise InputError("The file is empty. It needs a header, and a row for each contract.")
        if widest > MAX_COLUMNS:
            raise InputError(f"The table has {widest:,} columns, and the limit is {MAX_COLUMNS:,}. Drop some.")
        scores = [header_score(cells[:widest]) for _, cells in top]
        # Of lines that name as many of our columns, the first is the header: a later one may have more cells filled.
        best = max(scores)
        at = next(k for k, score in enumerate(scores) if (score[0] == best[0] if best[0] else 2 * score[1] > best[1]))
        self.written, self.title = top[at][1], [cells for _, cells in top[:at]]
        width = max(_filled_width(cells) for _, cells in top[at:])
        self.header = ["" if cell is None else str(cell).strip() for cell in self.written[:width]]
        if dtype is not str:  # A sheet leaves off the empty cells at a row's end.
            self.header += [""] * (width - len(self.header))
        self.rows, self.word, self.dtype = itertools.chain(top[at + 1 :], rows), word, dtype
        self.ours = [k for k, name in enumerate(self.header) if meaning(name)]
        self.skipped: list[int] = []
        self.padded = dtype is str and any(cell != cell.rstrip() for cell in self.written[: len(self.header)])

    def has_only_contracts(self, block: pd.DataFrame) -> bool:
        """Whether its rows are surely no blank, no total, no prose and no header again."""
        first, third = block.iloc[:, 0], block.iloc[:, 2]
        filled_in = first.str.match("[!-~]").all() and third.str.match("[!-~]").all()
        totals = first.str.match("(?i)grand|sub ?total|total|sum").any()
        return bool(filled_in and not totals and not (first == self.written[0]).any())

    def _is_total(self, cells: list[Any]) -> bool:
        first = cells[0] or next(filter(filled, cells))
        if not (isinstance(first, str) and first[:1] in "tTgGsS" and _TOTAL.fullmatch(first.strip())):
            return False
        terms = (k for k in self.ours if meaning(self.header[k]) in ("option_type", "strike", "maturity", "expiry"))
        return not all(k < len(cells) and filled(cells[k]) and cells[k] is not first for k in terms)

    def _contracts(self) -> NumberedRows:
        """Rows of the header's width. Prose is held back until a later row shows that it is no footer."""
        width = len(self.header)
        prose: list[tuple[int, list[Any]]] = []
        for row in self.rows:
            cells = row[1]
            if isinstance(cells, pd.DataFrame):
                yield from (*map(self._fit, prose), row)
                prose.clear()
                continue
            if not (cells and filled(cells[0])) and not any(map(filled, cells)) or cells == self.written:
                continue
            if self._is_total(cells):
                self.skipped.append(row[0])
            elif (
                width > 2
                and not (len(cells) > 2 and filled(cells[2]))
                and self._is_prose(cells)
                and len(prose) < LONGEST_FOOTER
            ):
                prose.append(row)
            else:
                yield from map(self._fit, prose)
                prose.clear()
                yield row if len(cells) == width else self._fit(row)
        self.skipped += [line for line, _ in prose]

    def _is_prose(self, cells: list[Any]) -> bool:
        return (
            isinstance(cells[0], str)
            and bool(re.search(r"[^\W\d]{2}.? \w|[^\W\d]{4}:", cells[0][:200]))
            and _filled_width(cells) == 1
        )

    def _fit(self, row: tuple[int, list[Any]]) -> tuple[int, list[Any]]:
        (line, cells), width = row, len(self.header)
        if len(cells) > width and _filled_width(cells) > width:
            raise InputError(
                f"{self.word.capitalize()} {line} has {len(cells)} cells, and the header has {width}. "
                + (
                    "Name every column"
                    + ", and put quotes around a value that holds the separator" * (self.dtype is str)
                    + "."
                )
            )
        # People often leave off an empty list at a line's end, and a sheet leaves off all empty cells.
        if self.dtype is str and any(
            k >= len(cells) and meaning(self.header[k]) not in LIST_COLUMNS for k in self.ours
        ):
            raise InputError(
                f"Line {line} has {len(cells)} cells, and the header has {width}, so it may have been cut short. If "
                "the others are meant to be empty, end it with their separators."
            )
        return line, cells[:width] + ["" if self.dtype is str else None] * (width - len(cells))

    def _runs(self, most: int) -> Iterator[list[tuple[int, Any]]]:
        """Of about `most` rows each, and at least one."""
        run: list[tuple[int, Any]] = []
        count, first = 0, True
        for row in self._contracts():
            run.append(row)
            if (count := count + (len(row[1]) if type(row[1]) is pd.DataFrame else 1)) >= most:
                yield run
                run, count, first = [], 0, False
        if run or first:
            yield run

    def _frame_of(self, rows: list[tuple[int, Any]]) -> pd.DataFrame:
        table = np.empty((len(rows), len(self.header)), object)
        if rows:
            table[:] = [[cell.strip() for cell in cells] if self.padded else cells for _, cells in rows]
        return pd.DataFrame(table, dtype=self.dtype)

    def frames(self, cells_a_run: int) -> Iterator[pd.DataFrame]:
        """At least one."""
        for run in self._runs(cells_a_run // len(self.header) + 1):
            parts, lines = [], [np.zeros(0, np.int64)]
            for are_blocks, some in itertools.groupby(run, lambda row: type(row[1]) is pd.DataFrame):
                rows = list(some)
                if are_blocks:
                    parts += [block.set_axis(range(len(self.header)), axis=1) for _, block in rows]
                    lines += [line + np.arange(len(block)) for line, block in rows]
                else:
                    parts.append(self._frame_of(rows))
                    lines.append(np.array([line for line, _ in rows]))
            frame = pd.concat(parts or [self._frame_of([])], ignore_index=True).set_axis(self.header, axis=1)
            remember_lines(frame, np.concatenate(lines), self.word)
            yield frame
        if self.skipped:
            warn(f"A footer or total was skipped: {_lines(self.word, sorted(self.skipped))}.", InputWarning)
