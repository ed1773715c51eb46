"""How much of each contract is held."""

from collections.abc import Collection, Hashable, Iterable

import numpy as np

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.names import SIZE_NAMES, plain
from gpu_tree._io.checks.stock import stock_rows

# Where in a frame's `attrs` a statement's own spots and date are.
STATEMENT = "statement"


def read_size(inputs: Inputs) -> Floats:
    """The quantity times the multiplier. Each is 1 if it has no column."""
    size = np.ones(1)
    if "quantity" in inputs.columns:
        size = inputs.numbers("quantity")
        inputs.refuse(~np.isfinite(size), "quantity", "Write how many are held: below 0 if they are sold.")
    if "multiplier" in inputs.columns:
        multiplier = inputs.numbers("multiplier")
        if (stock := stock_rows(inputs)) is not None:
            multiplier = np.where(stock & np.isnan(multiplier), 1.0, multiplier)
            advice = "Its quantity of stock was multiplied by that. If it counts shares, write 1 there."
            inputs.doubt(stock & (multiplier > 1), "multiplier", advice)
        mend = "Write how many units a contract covers, such as 100."
        inputs.refuse(~(np.isfinite(multiplier) & (multiplier > 0)), "multiplier", mend)
        size = size * multiplier
    return size


def warn_of_uncounted(headers: Iterable[Hashable], inputs: Inputs, kept: Collection[Hashable]) -> None:
    passed_over = {plain(header) for header in (*kept, *inputs.labels.values())}
    for name, spellings in SIZE_NAMES.items():
        found = [header for header in headers if plain(header) in spellings and plain(header) not in passed_over]
        if found and name not in inputs.columns:
            warn(
                f"The column {found[0]!r} is not counted in the profit. To count it, pass "
                f"columns={{{name!r}: {found[0]!r}}} (--column {name}={found[0]}). To pass it through without this "
                f"warning, use keep=[{found[0]!r}] (--keep {found[0]}).",
                InputWarning,
            )
