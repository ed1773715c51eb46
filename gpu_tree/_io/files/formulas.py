"""A spreadsheet runs a cell of a CSV file that starts like a formula. An apostrophe before it keeps it text."""

import re

import pandas as pd

# A signed number, or a dash that stands for an empty cell, is no formula. Text that has such an apostrophe already
# gets another, so that it too reads back as it was.
_NUMBER = r"[-\s]*$|[\s$€£]*[\d.,][\d.,\s]*(?:[eE][-+]?\d+)?[\s%$€£]*$|inf$"
_FORMULA = re.compile(rf"'*\s*(?:[=@].|[+-](?!{_NUMBER}))", re.DOTALL)


def _escaped(text: str) -> str:
    return f"'{text}" if _FORMULA.match(text) else text


def unescaped(text: str) -> str:
    return text[1:] if text[:1] == "'" and _FORMULA.match(text, 1) else text


def escape_formulas(frame: pd.DataFrame) -> pd.DataFrame:
    frame = frame.set_axis([_escaped(str(name)) for name in frame.columns], axis=1)
    for place in (place for place, dtype in enumerate(frame.dtypes) if dtype.kind in "OU"):
        column = frame.iloc[:, place]
        text = column if isinstance(column.dtype, pd.StringDtype) else column.astype(object).map(str)
        marked = text[text.str.match("[^0-9A-Za-z]", na=False).to_numpy(bool)]
        marked = marked[~marked.str.fullmatch("-[0-9.]+").to_numpy(bool)]
        if found := [cell for cell in marked.unique() if _FORMULA.match(cell)]:
            frame.isetitem(place, column.astype(object).where(~text.isin(found), "'" + text).array)
    return frame
