"""The habits of data vendors: OCC symbols, scaled strikes, and zeros that mean "none"."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.spelling import Unreadable
from gpu_tree._io.vendors.names import ZERO_IS_MISSING, plain
from gpu_tree._io.vendors.option_names import read_option

_OCC_SYMBOL = re.compile(r"[^\s]{1,12}?\s*(\d{6})([CP])(\d{8})", re.IGNORECASE)
# yfinance writes 0.00001, give or take rounding, where it has no volatility.
PLACEHOLDER = 1.01e-5
# No listed chain has most of its strikes this far above the spot.
SCALED_STRIKES = 20.0


def _read_symbol(value: Any) -> tuple[str, str, float]:
    if match := _OCC_SYMBOL.fullmatch(str(value).strip()):
        return f"20{match[1]}", match[2], int(match[3]) / 1000
    if (option := read_option(str(value))) and option.expiry:
        return option.expiry.isoformat(), option.side, option.strike
    raise Unreadable(
        "Write an OCC symbol such as XYZ260619C00050000, or give expiry (or maturity), option_type and strike."
    )


def fill_from_symbols(inputs: Inputs) -> None:
    """Supply the expiry, side and strike that only an OCC symbol holds."""
    given = {"expiry" if name == "maturity" else name for name in inputs.columns}
    lacking = [(k, name) for k, name in enumerate(("expiry", "option_type", "strike")) if name not in given]
    if lacking and "occ_symbol" in given:
        codes, parts = inputs.each("occ_symbol", _read_symbol, (None, None, None))
        for k, name in lacking:
            values = np.array([part[k] for part in parts], object)[codes]
            inputs.columns[name] = pd.Series(values) if "occ_symbol" in inputs.labels else values[0]
            if "occ_symbol" in inputs.labels:
                inputs.labels = {**inputs.labels, name: inputs.labels["occ_symbol"]}


def refuse_placeholders(inputs: Inputs, name: str, values: Floats) -> None:
    if plain(inputs.labels.get(name)) in ZERO_IS_MISSING:
        absent = (values >= 0.0) & (values <= (PLACEHOLDER if name == "sigma" else 0.0))
        fix = f"Vendors write that for missing data. Fill it in, or take {name} from elsewhere (--column or --set)."
        inputs.refuse(absent, name, fix, own_cause=True)


def true_strikes(inputs: Inputs, strike: Floats, spot: Floats) -> Floats:
    if "strike_divisor" in inputs.columns:
        divisor = inputs.numbers("strike_divisor")
        inputs.refuse((divisor <= 0) | np.isinf(divisor), "strike_divisor", "Write a number above 0, such as 1000.")
        return strike / np.where(divisor > 0, divisor, 1.0)
    if plain(inputs.labels.get("strike")) == "strikeprice":
        priced = (spot > 0) & (strike > 0)
        far = np.count_nonzero(priced & (strike > SCALED_STRIKES * spot))
        # A partition cannot know what most of the table's strikes are.
        if 2 * far > np.count_nonzero(priced) * inputs.spelling.may_guess:
            raise InputError(
                f"The column {inputs.labels['strike']!r} is far above the spot: "
                "OptionMetrics writes strikes times 1,000. "
                "Pass strike_divisor=1000 (--set strike_divisor=1000), or 1 if the strikes are as meant."
            )
    return strike
