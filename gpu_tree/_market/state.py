"""The markets that a book's rows are priced on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_tree._core.columns import Columns
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._models import GBM
from gpu_tree._models.dispatch import PARAMETER_SLOTS


@dataclass(frozen=True)
class Structures:
    """Each distinct schedule, surface and diffusion, stored once however many rows use it."""

    periods: Table = field(default_factory=BLANK_SCHEDULE.copy)
    table: Floats = field(default_factory=lambda: np.zeros(1))
    surfaces: Mapping[int, LocalVolatility] = field(default_factory=dict)  # by where their tables start
    smiles: tuple[Smiles, ...] = ()
    contracts: Any = None  # see `Book.stored`


class MarketColumns(Columns):
    """The numbers that may differ from row to row, and each row's index into the `Structures`."""

    spot: Floats
    rate: Floats  # a curve's forward rates are added to these two,
    dividend_yield: Floats
    sigma: Floats  # and its forward volatilities multiply this
    curved: Mask  # whether sigma is a curve
    smile: Ints  # which of the `smiles` sigma was read from, counted from 1; or 0
    smile_shift: Floats  # what a scenario adds to that surface,
    smile_age: Floats  # the years that it lets pass,
    smile_scale: Floats  # what it multiplies a strike by to read it,
    smile_spot: Floats  # and the spot before it; or 0
    in_escrow: Mask  # whether a cash dividend moves the value, and not the spot: see `_pricers.rewriting.escrow`
    model: Ints
    parameter0: Floats  # the model's own columns
    parameter1: Floats
    parameter2: Floats
    parameter3: Floats
    schedule: Ints  # the first of the row's periods; 0 if nothing changes with time
    table_start: Ints
    row_length: Ints
    last_rung: Ints  # the plain lattice that served the row on a live book's last tick

    DEFAULTS = {
        **dict.fromkeys(("spot", "rate", "dividend_yield", "sigma", *PARAMETER_SLOTS), 0.0),
        "curved": False,
        "in_escrow": False,
        "model": GBM,
        "smile": 0,
        **dict.fromkeys(("smile_shift", "smile_age", "smile_spot"), 0.0),
        "smile_scale": 1.0,
        "schedule": 0,
        "table_start": 0,
        "row_length": 0,
        "last_rung": 0,
    }
