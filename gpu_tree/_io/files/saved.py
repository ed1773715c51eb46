"""The JSON files that gpu_tree saves, kept within limits that make them quick to refuse."""

import json
import os
import re
from pathlib import Path
from typing import Any

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_SAVED_BYTES, MAX_SAVED_CONTAINERS, MAX_SAVED_VALUES
from gpu_tree._io.files.writing import replacing

_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"')
_SIZE_LIMIT = f"the limit of {MAX_SAVED_BYTES >> 20} MB"


def _brackets(text: bytes) -> int:
    return text.count(b"[") + text.count(b"{")


def _passed_limit(text: bytes) -> str | None:
    if len(text) > MAX_SAVED_BYTES:
        return _SIZE_LIMIT
    if text.count(b",") > MAX_SAVED_VALUES:
        return f"the limit of {MAX_SAVED_VALUES:,} values"
    # Brackets inside text open nothing, but leaving them out takes longer.
    if _brackets(text) > MAX_SAVED_CONTAINERS and _brackets(_STRING.sub(b"", text)) > MAX_SAVED_CONTAINERS:
        return f"the limit of {MAX_SAVED_CONTAINERS:,} lists and objects"
    return None


def write_saved(content: dict[str, Any], path: str | os.PathLike[str]) -> None:
    text = json.dumps(content, allow_nan=False).encode() + b"\n"
    if limit := _passed_limit(text):
        raise InputError(f"The file would be past {limit}. Fit a table with fewer rows or columns.")
    with replacing(Path(path).expanduser()) as stream:
        stream.write(text)


def read_saved(path: str | os.PathLike[str]) -> bytes:
    try:
        with open(os.path.expanduser(path), "rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > MAX_SAVED_BYTES
            text = b"" if too_large else stream.read(MAX_SAVED_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot open {os.fspath(path)}: {error.strerror}.") from None
    if limit := _SIZE_LIMIT if too_large else _passed_limit(text):
        raise InputError(f"{os.fspath(path)} is past {limit} for a saved file. Check that it is the right one.")
    return text
