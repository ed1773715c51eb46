"""A column that the caller mapped by name may have been converted already, whatever unit its header still states."""

import numpy as np

from gpu_tree._core.errors import InputError, InputWarning, warn
from gpu_tree._io.checks.inputs import Inputs, is_numeric
from gpu_tree._io.checks.sense import DECIMAL_SIGMA, PERCENT_SIGMA
from gpu_tree._io.parse.units import UNITS, how_to_say

# Rates and yields under this are plausible as decimals, and times under this as years.
DECIMAL_RATE, FEW_YEARS = 0.2, 5.0


def settle_unit(inputs: Inputs, name: str) -> None:
    """Take the values as they stand if only that makes sense of them. The choice holds for the rest of the file."""
    unit = inputs.unit_of(name)
    if unit is None or name in inputs.spelling.units or UNITS[name][unit] == 1.0:
        return
    column = inputs.columns[name]
    if not is_numeric(column) and column.astype(str).str.contains("[%:]").any():
        return
    scaled = np.abs(inputs.numbers(name))
    scaled = scaled[scaled > 0]
    if not len(scaled):
        return
    written, as_they_stand = scaled * UNITS[name][unit], "years" if name == "maturity" else "decimal"
    if name == "maturity":
        doubtful = written.max() < FEW_YEARS
        converted = doubtful and unit in ("days", "hours") and (np.abs(written - written.round()) > 1e-9).any()
    elif name in ("sigma", "sigma_above"):
        doubtful = converted = np.median(scaled) < DECIMAL_SIGMA and np.median(written) < PERCENT_SIGMA
    else:
        doubtful = converted = written.max() < DECIMAL_RATE
    choice = f"Say {how_to_say(name, as_they_stand)}, or {how_to_say(name, unit)}."
    if doubtful and not inputs.spelling.may_guess:
        raise InputError(f"{inputs.title(name)} may hold converted values, and one partition cannot tell. {choice}")
    inputs.spelling.units = {**inputs.spelling.units, name: as_they_stand if converted else unit}
    if doubtful:
        reading = "as they stand, since they look converted already" if converted else f"in {unit}, as the header says"
        warn(f"The values of {inputs.title(name)} were taken {reading}. {choice}", InputWarning)
