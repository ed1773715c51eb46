"""A few contracts that each pricer gives to a GPU and to the CPU, before it trusts that GPU."""

from typing import Any

import numpy as np

from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.placement import Backend
from gpu_tree._core.portable import Floats
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._models import CEV
from gpu_tree._pricers.packing.batch import Inputs, RowResult, flat_periods, make_batch
from gpu_tree._pricers.packing.records import BLANK_ROW, QUANTITIES, ROW_FIELDS, Packed
from gpu_tree._pricers.routing.row_pricer import Calculation
from gpu_tree._products.kinds import AMERICAN, EUROPEAN

# As shares of the spot, and for a greek of its own size too.
AGREEMENT = {"float64": 1e-9, "float32": 1e-5}
GREEK_AGREEMENT, SECOND_ORDER_AGREEMENT = 1e-4, 5e-3
SPOT = 100.0
PUT = {"spot": SPOT, "strike": 105, "maturity": 1, "rate": 0.05, "sigma": 0.2, "side": -1, "tol": 1e-5}


def sample_book() -> Packed:
    contracts, dates = np.repeat(BLANK_ROW, 4), np.repeat(BLANK_SCHEDULE, 3)
    contracts[list(PUT)] = tuple(PUT.values())
    contracts[["model", "parameter0", "parameter1"]][1:3] = (CEV, -0.5, SPOT)
    contracts[["knock_in", "lower_barrier", "schedule"]][2] = (1, 90.0, 1)
    contracts[["spot", "maturity"]][3] = (0.97 * SPOT, 0.6)
    dates[["time", "rate", "event", "cash"]][1] = (0.2, 0.01, 1, 1.0)
    return Packed(contracts, dates, np.zeros(1))


def differs(what: str, found: Floats, expected: Floats, allowed: Any) -> str | None:
    return None if (np.abs(found - expected) <= allowed).all() else f"{what} gave {found}, and the CPU {expected}"


def rows_disagreement(gpu: Backend, precision: str, calculate: Calculation, **more: Any) -> str | None:
    """On a put, a CEV put, a call with a dividend and a European, with every greek. `more` changes their inputs."""
    book = sample_book()
    columns: dict[str, Any] = {name: book.contracts[name].astype(float) for name in Inputs.FIELDS if name in ROW_FIELDS}
    columns |= {"side": np.array([-1.0, -1, 1, -1]), "exercise": np.array([AMERICAN] * 3 + [EUROPEAN], float)}
    columns |= {"greek_tol": 1e-5, "quote": 9.0, "lower_barrier": 85.0, **more}

    def results(backend: Backend) -> Floats:
        with backend.device():
            periods = backend.xp.asarray(flat_periods(book.dates))
            batch = make_batch(backend.xp, columns, periods, len(book.contracts), len(QUANTITIES))
            batch.results[:] = 0.0
            calculate(backend, batch, np.zeros(1, np.int64))
            return np.nan_to_num(backend.to_host(batch.results).reshape(-1, batch.rows))

    found, expected, prices = results(gpu), results(NUMBA), slice(RowResult.FIELDS.index("price") + 1)
    # A kernel may leave no figures in a row that it passes over, where the CPU's lanes work some out for nothing.
    expected[1:, ~found[1:].any(axis=0) & found.any()] = 0.0
    found[RowResult.FIELDS.index("rung")] = expected[RowResult.FIELDS.index("rung")]  # It is only a hint.
    wrong = differs("a thread to each row", found[prices], expected[prices], 0.1 * AGREEMENT[precision] * SPOT)
    shares = np.full((len(found), 1), GREEK_AGREEMENT)
    shares[RowResult.FIELDS.index("vanna") :] = SECOND_ORDER_AGREEMENT
    return wrong or differs("its greeks", found, expected, shares * (1.0 + np.abs(expected)))
