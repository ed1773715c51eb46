"""The file that `Market.save` writes. docs/formats.md describes it."""

import json
import os
from collections.abc import Mapping
from typing import Any

from gpu_tree._api.market.fit_file import FORMAT as CALIBRATION_FORMAT
from gpu_tree._api.market.fit_file import (
    Fit,
    as_saved,
    checksum,
    from_saved,
    opening,
    plain_values,
    saved_objects,
)
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.market_values import Values, read_keywords
from gpu_tree._io.checks.underlyings import Underlyings
from gpu_tree._io.files.saved import read_saved, write_saved
from gpu_tree._market.diffusion import Diffusion

FORMAT, VERSION = "gpu_tree market", 3
CHECKED = ("listed", "shared", "underlyings")


def _plain(values: Values, owner: str) -> dict[str, Any]:
    if isinstance(values.get("model"), Diffusion):
        raise InputError(f"The model of {owner} is a Diffusion, whose functions no file can hold. Replace it first.")
    return plain_values(values)


def save_market(market: Underlyings, fits: Mapping[str, Fit], path: str | os.PathLike[str]) -> None:
    own = {name: _plain(values, name) for name, values in market.own.items()}
    content = dict(zip(CHECKED, (market.listed, _plain(market.shared, "the market"), own), strict=True))
    head = {"format": FORMAT, "version": VERSION, "checksum": checksum(content)}
    write_saved(head | content | {"fits": {name: as_saved(fit) for name, fit in fits.items()}}, path)


def load_market(path: str | os.PathLike[str]) -> tuple[Underlyings, dict[str, Fit]] | Fit:
    text = read_saved(path)
    with opening(path, "market", "Save it again.") as check:
        saved = json.loads(text)
        if isinstance(saved, dict) and saved.get("format") == CALIBRATION_FORMAT:
            return from_saved(saved, check)
        check(saved, FORMAT, VERSION, CHECKED)
        shared = read_keywords(saved_objects(saved["shared"]))
        own = {name: read_keywords(saved_objects(values)) for name, values in saved["underlyings"].items()}
        fits = {name: from_saved(fit, check) for name, fit in saved["fits"].items()}
        return Underlyings(shared, own, bool(saved["listed"])), fits
