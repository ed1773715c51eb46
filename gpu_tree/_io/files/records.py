"""JSON: a list of records, an object that holds one such list at any depth, or a record on each line."""

import json
import re
from typing import IO, Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_COLUMNS, MAX_HELD_BYTES
from gpu_tree._io.files.lines import remember_lines
from gpu_tree._io.vendors.json_chains import (
    Record,
    is_schwab_chain,
    schwab_records,
    tables_within,
    with_inner_values,
    with_outer_values,
)

# A header such as `[STRIKE],[BID]` also starts with a bracket.
_START = re.compile(r'\s*(\[\s*[{\[\]]|\{\s*["}])')
# Where a service gives just these tables, one is the whole and the other a part of it.
WHOLE_TABLES = {
    frozenset({"data.net", "data.day"}): "data.net",
    frozenset({"records.data", "filtered.data"}): "records.data",
}
TABLES_NAMED = 8
SHAPES = 'Give a list of records, as in [{"strike": 100, ...}, ...].'


def is_json(start: str) -> bool:
    return bool(_START.match(start))


def _choose(tables: dict[str, list[Any]], wanted: str | None) -> list[Any]:
    listed = ", ".join(f"{path} ({len(records):,} records)" for path, records in list(tables.items())[:TABLES_NAMED])
    if wanted is not None and wanted not in tables:
        raise InputError(f"table is {wanted!r}, and the JSON has no such table. It has: {listed or 'none'}.")
    if wanted is None and len(tables) > 1 and (wanted := WHOLE_TABLES.get(frozenset(tables))) is None:
        raise InputError(f"The JSON holds several tables: {listed}. Choose one, with table=NAME (--table NAME).")
    return tables[wanted or next(iter(tables))]


def _table_in(whole: Record, wanted: str | None) -> list[Any]:
    if wanted is None and is_schwab_chain(whole):
        return schwab_records(whole)
    if wanted is None and "strike" in whole and not any(isinstance(value, dict) for value in whole.values()):
        return [whole]
    tables = {
        name: value for name, value in whole.items() if isinstance(value, list) and value and isinstance(value[0], dict)
    }
    nested = [value for value in whole.values() if isinstance(value, dict)]
    if wanted is not None or (nested and not tables):
        tables = {".".join(path): records for path, records in tables_within(whole)}
    if wanted is not None or (tables and "strike" not in whole):
        records = _choose(tables, wanted)
        return with_outer_values(whole, records) if all(isinstance(one, dict) for one in records) else records
    # Some services give a lone record in place of a list of one.
    if nested and list(whole) == ["positions"] and isinstance(lone := nested[0].get("position"), dict):
        return [lone]
    return [] if nested else [whole]


def read_records(start: str, text: IO[str], table: str | None) -> pd.DataFrame:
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
        records = _table_in(records, table)
    elif table is not None:
        raise InputError(f"table is {table!r}, but the JSON is one list of records. Leave it out.")
    if not records or not all(isinstance(record, dict) for record in records):
        raise InputError(f"The JSON holds no table. {SHAPES}")
    records = with_inner_values(records)
    names = dict.fromkeys(name for record in records for name in record)
    if len(names) > MAX_COLUMNS or len(names) * len(records) > MAX_HELD_BYTES:
        raise InputError(f"The records have {len(names):,} different names, which is past the limit. {SHAPES}")
    frame = pd.DataFrame({name: pd.Series([record.get(name) for record in records], dtype=object) for name in names})
    remember_lines(frame, 1 + np.arange(len(frame)), "record")
    return frame
