"""Bring a pickled `Tree` up to date, as far as its stopping rule needs it."""

from typing import Any

import numpy as np

from gpu_tree._core.portable import Table
from gpu_tree._models import FILES, TABULATED
from gpu_tree._pricers.records import Contract, Lattice
from gpu_tree._products.kinds import AMERICAN, BERMUDAN, BERMUDAN_TODAY, EUROPEAN

# As 0.1.0 numbered and named them.
FIRST_MODELS = ("gbm", "black", "cev", "cir", "two_regime", "capped", "tabulated", "local")
FIRST_EXERCISES = (AMERICAN, EUROPEAN, BERMUDAN, BERMUDAN_TODAY)
FIRST_NAMES = {"schedule": "calendar", **{f"parameter{k}": f"own{k}" for k in range(4)}}


def _by_name(old: Table, dtype: np.dtype[Any]) -> Table:
    """Each field is taken from the old one of its name. An inner record's fields may have stood outside it."""
    new, names = np.zeros(len(old), dtype), old.dtype.names or ()
    for name in dtype.names or ():
        source = name if name in names else FIRST_NAMES.get(name)
        if dtype[name].names:
            new[name] = _by_name(old[name] if name in names else old, dtype[name])
        elif source in names:
            new[name] = old[source]
    return new


def migrated(state: dict[str, Any]) -> dict[str, Any]:
    contracts, lattices = _by_name(state["contracts"], Contract.dtype), _by_name(state["lattices"], Lattice.dtype)
    if "calendar" in state["contracts"].dtype.names:
        contracts["model"] = FILES.index(FIRST_MODELS[contracts["model"][0]])
        contracts["exercise"] = FIRST_EXERCISES[contracts["exercise"][0]]
        if contracts["model"][0] >= TABULATED:
            contracts["table_start"], contracts["row_length"] = contracts["parameter0"], contracts["parameter1"]
    records = {"contract": contracts.view(np.recarray)[0], "lattice": lattices.view(np.recarray)[0]}
    return state | {"contracts": contracts, "lattices": lattices} | records
