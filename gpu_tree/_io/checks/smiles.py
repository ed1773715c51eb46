"""Rows whose `sigma` is an implied-volatility surface."""

import numpy as np

from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs, is_numeric
from gpu_tree._market.smiles import Smiles
from gpu_tree._models import BLACK, ESCROWED, GBM
from gpu_tree._products.kinds import CLAUSES, LEVELS, VANILLA

ON_THE_SHAPE = (
    "This row's price depends on the shape of the smile, so it needs the surface's local volatility, which takes no "
    "{}. Leave that out, or give one sigma."
)
NO_STRIKES = (
    "It lies outside the numbers that the surface's file has for strikes, so those may be moneyness or deltas. Say "
    "which in the file's first cell: strike, or moneyness."
)


def read_smiles(inputs: Inputs, fields: Fields) -> tuple[Smiles, ...]:
    """Give each such row its own volatility. Returns the surfaces, which `fields["smile"]` counts from 1."""
    column = inputs.columns.get("sigma")
    if not (isinstance(column, Smiles) or ("sigma" in inputs.labels and not is_numeric(column))):
        return ()
    codes, cells = inputs.distinct("sigma")
    places = [place for place, cell in enumerate(cells) if isinstance(cell, Smiles)]
    if not places:
        return ()
    numbers = np.zeros(len(cells), np.int64)
    numbers[places] = 1 + np.arange(len(places))
    fields["smile"] = smile = np.broadcast_to(numbers[codes], inputs.count)
    strike, maturity, spot, sigma = (
        np.broadcast_to(fields[name], inputs.count).copy() for name in ("strike", "maturity", "spot", "sigma")
    )
    strike = np.where(fields["payout"] == CLAUSES, spot, strike)
    doubtful = np.zeros(inputs.count, bool)
    for number, place in enumerate(places, 1):
        rows = np.flatnonzero((smile == number) & ~inputs.problems.bad)
        sigma[rows] = cells[place]._for_rows(strike[rows], maturity[rows], spot[rows])
        doubtful[rows] = cells[place]._is_doubtful_at(spot[rows])
    inputs.refuse(doubtful, "spot", NO_STRIKES)
    fields["sigma"] = sigma

    lognormal = (fields["model"] == GBM) | (fields["model"] == BLACK)
    if "parameter0" in fields:
        lognormal = lognormal | (fields["model"] == ESCROWED) & (fields["parameter0"] == 0.0)
    inputs.refuse((smile > 0) & ~lognormal, "sigma", "An implied surface is for gbm and black. Change the model.")
    return tuple(cells[place] for place in places)


def refuse_shapes(inputs: Inputs, fields: Fields, scheme: str) -> None:
    """Those rows on a surface that need its local volatility, and have what such a model cannot take."""
    shaped = fields["payout"] != VANILLA
    for name in {*LEVELS, "penalty"} & fields.keys():
        shaped = shaped | np.isfinite(fields[name])
    unfit = {
        "trading calendar": inputs.spelling.calendar is not None,
        "escrowed dividend": fields["model"] == ESCROWED,
        f"{scheme} scheme": scheme != "adaptive",
    }
    for what, rows in unfit.items():
        inputs.refuse((fields["smile"] > 0) & shaped & rows, "sigma", ON_THE_SHAPE.format(what))
