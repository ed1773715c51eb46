"""JSON: a list of records, an object that holds one such list at any depth, or a record on each line."""

import json
import re
from typing import IO, Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_COLUMNS, MAX_HELD_BYTES
from gpu_tree._io.files.lines import remember_lines
from gpu_tree._io.files.nested import Record, is_schwab_chain, schwab_records, tables_within, with_inner_values

# A header such as `[STRIKE],[BID]` also starts with a bracket.
_START = re.compile(r'\s*(\[\s*[{\[\]]|\{\s*["}])')
SHAPES = 'Give a list of records, as in [{"strike": 100, ...}, ...].'


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def _table_in(whole: Record) -> list[Any]:
    if is_schwab_chain(whole):
        return schwab_records(whole)
    tables = {
        name: value for name, value in whole.items() if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    nested = [value for value in whole.values() if isinstance(value, dict)]
    if nested and not tables and "strike" not in whole:
        tables = {".".join(path): records for path, records in tables_within(whole)}
        # Some services give a lone record in place of a list of one.
        if not tables and list(whole) == ["positions"] and isinstance(lone := nested[0].get("position"), dict):
            return [lone]
    if len(tables) > 1:
        raise InputError(f"The JSON holds several tables: {', '.join(list(tables)[:5])}. {SHAPES}")
    if tables and "strike" not in whole:
        return next(iter(tables.values()))
    return [] if nested else [whole]


def read_records(start: str, text: IO[str]) -> pd.DataFrame:
    whole = start + text.read(MAX_HELD_BYTES)
    if len(whole) > MAX_HELD_BYTES:
        raise InputError(f"JSON is read whole, and the limit is {MAX_HELD_BYTES >> 20} MB. Save it as CSV or Parquet.")
    try:
        try:
            records = json.loads(whole)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
            records = [json.loads(line) for line in whole.split("\n") if line.strip()]
    except (ValueError, RecursionError) as error:
        raise InputError(f"The JSON cannot be read ({error}). {SHAPES}") from None
    if isinstance(records, dict):
        records = _table_in(records)
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"The JSON holds no table. {SHAPES}")
    records = with_inner_values(records)
    names = dict.fromkeys(name for record in records for name in record)
    if len(names) > MAX_COLUMNS or len(names) * len(records) > MAX_HELD_BYTES:
        raise InputError(f"The records have {len(names):,} different names, which is past the limit. {SHAPES}")
    frame = pd.DataFrame({name: pd.Series([record.get(name) for record in records], dtype=object) for name in names})
    remember_lines(frame, 1 + np.arange(len(frame)), "record")
    return frame
