"""A book as records, and what the tree pricers make of each row."""

from dataclasses import dataclass

import numpy as np

from gpu_tree._core.portable import Floats, Record, Table
from gpu_tree._products.records import PackedRow
from gpu_tree._products.stored import NO_CONTRACTS, Stored

ADAPTIVE, TRINOMIAL, BINOMIAL = range(3)
SCHEMES = {"adaptive": ADAPTIVE, "trinomial": TRINOMIAL, "binomial": BINOMIAL}

# What has become of a row.
OPEN, PRICED, WORK_LIMIT, TOO_FEW_STEPS, TOO_LARGE, OVERFLOW, UNDEFINED, ROUNDING = range(8)
NO_LOCAL_VOLATILITY, ROUGH_GREEKS = 8, 9

# The price meets `tol`, and a later pricer is to find the greeks.
GREEKS_OPEN = -1

QUANTITIES = ("price", "delta", "gamma", "theta", "vega", "rho", "vanna", "volga", "charm")
PRICE, DELTA, GAMMA, THETA, VEGA, RHO, VANNA, VOLGA, CHARM = range(len(QUANTITIES))


ROW_FIELDS: tuple[str, ...] = PackedRow.dtype.names or ()
BLANK_ROW = np.zeros(1, PackedRow.dtype)
BLANK_ROW["lower_barrier"] = BLANK_ROW["absorb_lower"] = -np.inf
BLANK_ROW["upper_barrier"] = BLANK_ROW["absorb_upper"] = BLANK_ROW["penalty"] = np.inf


def blank_results(count: int) -> Table:
    results = np.zeros(count, Result.dtype)
    results["price"] = results["error"] = np.nan
    return results


@dataclass
class Packed:
    """A book as records, with the schedules and the tables of volatility that they point into."""

    contracts: Table
    dates: Table
    table: Floats
    stored: Stored = NO_CONTRACTS


class Scale(Record):
    """What is needed to undo a row's change of units."""

    unit: float
    payoff: float


class Result(Record):
    price: float
    error: float
    outcome: int


# A difference over this gives rho, wherever that is not carried through a sweep.
RATE_BUMP = 1e-6
