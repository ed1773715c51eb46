"""A few contracts for each kernel, priced on the GPU and on the CPU, down the paths that real books take."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.cuda.backends import Cuda
from gpu_tree._backends.runners import Runner, SimdRunner
from gpu_tree._core.portable import Floats, Table
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._models import BACHELIER, CEV
from gpu_tree._pricers.analytic.bachelier import invert_normal, price_normal
from gpu_tree._pricers.analytic.barriers import price_barriers
from gpu_tree._pricers.analytic.inverse import invert_formula
from gpu_tree._pricers.analytic.prices import price_by_formula
from gpu_tree._pricers.general.chunks import make_chunk
from gpu_tree._pricers.general.host import KEPT_WORDS, refine_with_numba
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.paper.pricing import price_on_paper
from gpu_tree._pricers.plain.state import POWER
from gpu_tree._pricers.records import BLANK_CONTRACT, CONTRACT_FIELDS, QUANTITIES, Packed
from gpu_tree._pricers.sheet import FIELDS, VALUES, flat_periods, make_sheet
from gpu_tree._pricers.stepper.simd import sweep_simd
from gpu_tree._products.kinds import AMERICAN, EUROPEAN

# As shares of the spot, and for a greek of its own size too.
AGREEMENT = {"float64": 1e-9, "float32": 1e-5}
GREEK_AGREEMENT = 1e-4
SPOT = 100.0
PUT = {"spot": SPOT, "strike": 105, "maturity": 1, "rate": 0.05, "sigma": 0.2, "side": -1, "tol": 1e-5}
# The general lattice's cases: its options, its rows, and where each family starts among those. The first one's widths
# reach every way of sweeping. The last shares a lattice, and refines it until its greeks meet `tol`.
CASES: tuple[tuple[dict[str, Any], list[int], list[int]], ...] = (
    ({"steps": 3000}, [0], [0, 1]),
    ({"steps": 50}, [1, 2], [0, 1, 2]),
    ({"greeks": True}, [3, 0], [0, 2]),
)
BINOMIAL_STEPS = (12, 25, 50, 100, 200, 600)


def _book() -> Packed:
    contracts, dates = np.repeat(BLANK_CONTRACT, 4), np.repeat(BLANK_SCHEDULE, 3)
    contracts[list(PUT)] = tuple(PUT.values())
    contracts[["model", "parameter0", "parameter1"]][1:3] = (CEV, -0.5, SPOT)
    contracts[["knock_in", "lower_barrier", "schedule"]][2] = (1, 90.0, 1)
    contracts[["spot", "maturity"]][3] = (0.97 * SPOT, 0.6)
    dates[["time", "rate", "event", "cash"]][1] = (0.2, 0.01, 1, 1.0)
    return Packed(contracts, dates, np.zeros(1))


def _differs(what: str, found: Floats, expected: Floats, allowed: Any) -> str | None:
    return None if (np.abs(found - expected) <= allowed).all() else f"{what} gave {found}, and the CPU {expected}"


def general_disagreement(gpu: Cuda) -> str | None:
    book, halt, allowed = _book(), np.zeros(1, np.int64), AGREEMENT[gpu.dtype] * SPOT
    for given, rows, starts in CASES:
        given = {**given, "greeks": given.get("greeks", False) and gpu.dtype == "float64"}
        job = (book, np.array(rows), np.array(starts), Options(backend="cuda", dtype=gpu.dtype, **given).settings())
        refine_with_numba(chunk := make_chunk(*job), halt)
        results, greeks = gpu.refine(*job, halt)
        wrong = _differs(f"the lattice with {given}", results["price"], np.asarray(chunk.results)["price"], allowed)
        if given["greeks"] and not wrong:
            wrong = _differs("its greeks", greeks, chunk.greeks, GREEK_AGREEMENT * (1.0 + np.abs(chunk.greeks)))
        if wrong:
            return wrong

    def on_cpu(lattices: Table, work: Floats, binomial: bool) -> None:
        sweep_simd(lattices, work, binomial, halt)

    for steps in BINOMIAL_STEPS:
        found, expected = (
            price_on_paper(book.contracts[[1]], book.table, steps, True, sweep, KEPT_WORDS)["price"]
            for sweep in (partial(gpu.sweep, halt), on_cpu)
        )
        if wrong := _differs(f"the binomial scheme at {steps} steps", found, expected, allowed):
            return wrong
    return None


def _row_results(runner: Runner, precision: Any) -> Floats:
    """A put, a CEV put, a call with a dividend and a European, with every greek; and the other formulas."""
    book, xp, count, quantities = _book(), runner.xp, 4, len(QUANTITIES)
    columns = {name: book.contracts[name].astype(float) for name in FIELDS if name in CONTRACT_FIELDS}
    columns |= {"side": np.array([-1.0, -1, 1, -1]), "exercise": np.array([AMERICAN] * 3 + [EUROPEAN], float)}
    sheet = make_sheet(xp, {**columns, "greek_tol": 1e-5, "quote": 9.0, "lower_barrier": 85.0}, count)
    periods = xp.asarray(flat_periods(book.dates))
    results = [xp.zeros((VALUES + quantities) * count, np.float64) for _ in range(5)]
    plain, barriers, inverted, normal, inverted_normal = results
    runner.run(price_by_formula, count, sheet, periods, plain, count, quantities)
    runner.refine(sheet, periods, plain, count, quantities, POWER, precision, np.zeros(1, np.int64))
    runner.run(price_barriers, count, sheet, barriers, count, quantities)
    runner.run(invert_formula, count, sheet, periods, inverted, count)
    sheet = make_sheet(xp, {**columns, "model": BACHELIER, "sigma": 20.0, "quote": 9.0}, count)
    runner.run(price_normal, count, sheet, periods, normal, count, quantities)
    runner.run(invert_normal, count, sheet, periods, inverted_normal, count)
    return np.nan_to_num([runner.to_host(each).reshape(-1, count) for each in results])


def row_disagreement(gpu: Cuda) -> str | None:
    """Of the kernels that give a thread to each row, in the GPU's `dtype`."""
    precision = np.dtype(gpu.dtype).type
    with gpu.device():
        found = _row_results(gpu.runner, precision)
    expected = _row_results(SimdRunner(), precision)
    allowed = 0.1 * AGREEMENT[gpu.dtype] * SPOT
    wrong = _differs("a thread to each row", found[:, : VALUES + 1], expected[:, : VALUES + 1], allowed)
    return wrong or _differs("its greeks", found, expected, GREEK_AGREEMENT * (1.0 + np.abs(expected)))
