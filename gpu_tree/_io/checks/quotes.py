"""Market prices, from one column or from bids and asks."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.checks.inputs import Inputs


@dataclass
class Quotes:
    price: Floats  # NaN where there is none, or it is crossed
    bid: Floats  # NaN without both sides
    ask: Floats
    crossed: Mask


def read_quotes(inputs: Inputs) -> Quotes:
    """Vendors write 0 or -1 for a side that is missing, but a bid of 0 under a real ask is a quote."""
    stated = "market_price" in inputs.columns
    bid, ask = (inputs.numbers(name) if not stated else np.full(1, np.nan) for name in ("bid", "ask"))
    two_sided = (bid >= 0) & (ask > 0)
    crossed = two_sided & (bid > ask)
    bid, ask = (np.where(two_sided & ~crossed, side, np.nan) for side in (bid, ask))
    price = inputs.numbers("market_price") if stated else 0.5 * (bid + ask)
    return Quotes(*(np.broadcast_to(column, inputs.count) for column in (price, bid, ask, crossed)))
