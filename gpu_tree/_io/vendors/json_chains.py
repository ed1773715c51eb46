"""JSON whose table lies deep inside it, or whose records hold records."""

import collections
from collections.abc import Iterator
from typing import Any

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_NESTING
from gpu_tree._io.vendors.names import any_meaning, plain
from gpu_tree._io.vendors.roots import EUROPEAN_ROOTS

Record = dict[str, Any]
# The inner values that mean nothing without the name of what holds them.
QUALIFIED: dict[tuple[str, ...], str] = {
    ("underlying_asset", "price"): "underlying_price",
    ("underlying_asset", "ticker"): "underlying",
    ("last_quote", "last_updated"): "quote_last_updated",
    ("details", "contract_type"): "option_type",
}
# Schwab's chains, which are told by these lists, give percentages, and -999 for a missing value.
SCHWAB_LISTS = ("callExpDateMap", "putExpDateMap")
SCHWAB_NAMES = {"volatility": "volatility (%)", "quoteTimeInLong": "quote_time", "tradeDate": "lastTradeDate"}
SCHWAB_SHARED = {"symbol": "underlying", "underlyingPrice": "underlyingPrice", "interestRate": "interestRate (%)"}
SCHWAB_MISSING = -999


def _check_depth(depth: int) -> None:
    if depth > MAX_NESTING:
        raise InputError(f"The JSON is nested deeper than the limit of {MAX_NESTING} levels. Give a list of records.")


def tables_within(value: Record, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], list[Any]]]:
    """Each list of records, with the names that lead to it."""
    _check_depth(len(path))
    for name, inner in value.items():
        if isinstance(inner, dict):
            yield from tables_within(inner, (*path, name))
        elif isinstance(inner, list) and inner and isinstance(inner[0], dict):
            yield (*path, name), inner


def is_schwab_chain(whole: Record) -> bool:
    return any(isinstance(whole.get(name), dict) for name in SCHWAB_LISTS)


def _in_our_terms(quote: Record) -> Record:
    return {SCHWAB_NAMES.get(name, name): None if cell == SCHWAB_MISSING else cell for name, cell in quote.items()}


def schwab_records(whole: Record) -> list[Record]:
    shared = {ours: whole[theirs] for theirs, ours in SCHWAB_SHARED.items() if theirs in whole}
    return [
        shared | _in_our_terms(one)
        for path, records in tables_within(whole)
        if path[0] in SCHWAB_LISTS
        for one in records
        if isinstance(one, dict)
    ]


def cboe_records(whole: Record, quotes: list[Record]) -> list[Record]:
    """Cboe's delayed quotes. The underlying's last trade is on New York's clock, and the file's stamp on UTC."""
    data = whole["data"]
    stamp = data.get("last_trade_time") or (whole.get("timestamp") and f"{whole['timestamp']}Z")
    shared = {"underlying_price": data.get("current_price"), "quote_last_updated": stamp}
    if str(data.get("symbol")).lstrip("^_") in EUROPEAN_ROOTS:
        shared["exercise_style"] = "european"
    return [{"option_symbol": quote.get("option")} | quote | shared for quote in quotes]


def nse_records(whole: Record, strikes: list[Record]) -> list[Record]:
    """India's exchange gives each strike a European call, CE, and a European put, PE. Both end at 15:30."""
    shared = {"exercise_style": "european", "timestamp": whole.get("records", {}).get("timestamp")}
    return [
        {"option_type": side, **strike[key], "expiryDate": f"{strike.get('expiryDate')} 15:30", **shared}
        for strike in strikes
        for key, side in (("CE", "call"), ("PE", "put"))
        if isinstance(strike.get(key), dict)
    ]


def with_outer_values(whole: Record, records: list[Record]) -> list[Record]:
    """The chains whose spot or time stands outside their table."""
    if "CE" in records[0] or "PE" in records[0]:
        return nse_records(whole, records)
    if "option" in records[0] and isinstance(whole.get("data"), dict) and "current_price" in whole["data"]:
        return cboe_records(whole, records)
    return records


def _leaves(record: Record, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    _check_depth(len(path))
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _leaves(value, (*path, name))
        elif path:
            yield (*path, name), value


def _names_a_contract(name: str) -> bool:
    return any_meaning(name) in ("strike", "occ_symbol") or plain(name) in ("symbol", "ticker")


def with_inner_values(records: list[Record]) -> list[Record]:
    """Records whose contract is named only in an inner record get a column for each value inside them.

    It has the value's own name if no other has that, and else its whole path.
    """
    outer = {name for record in records for name in record}
    held = {name for record in records for value in record.values() if isinstance(value, dict) for name in value}
    if any(map(_names_a_contract, outer)) or not any(map(_names_a_contract, held)):
        return records
    inner = [dict(_leaves(record)) for record in records]
    paths = dict.fromkeys(path for values in inner for path in values)
    uses = collections.Counter([*outer, *(path[-1] for path in paths)])
    names = {path: QUALIFIED.get(path[-2:], path[-1] if uses[path[-1]] == 1 else "_".join(path)) for path in paths}
    return [
        record | {names[path]: value for path, value in values.items() if names[path] not in outer}
        for record, values in zip(records, inner, strict=True)
    ]
