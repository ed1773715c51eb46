"""The integral equation as a pricer: take each row through as many stages as it needs."""

from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.placement import Backend, GpuPart, Room, RowModule
from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._core.simd.row_vectors import WIDTH
from gpu_tree._models import BLACK, GBM, one_of
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS
from gpu_tree._pricers.integral.boundary import work_words
from gpu_tree._pricers.integral.put import Nudge
from gpu_tree._pricers.integral.rules import STAGES, RuleTables, tables_of
from gpu_tree._pricers.integral.stages import NO_STAGE, REASONS, Stage, plan_stages, run_stage, run_stage_in_vectors
from gpu_tree._pricers.packing.batch import INPUT_FIELDS, Batch, Inputs, RowResult
from gpu_tree._pricers.packing.records import CHARM
from gpu_tree._pricers.routing.gpu_samples import rows_disagreement
from gpu_tree._pricers.routing.options import DTYPES, Options
from gpu_tree._pricers.routing.pricer import NO_ROW, with_no_levels
from gpu_tree._pricers.routing.row_pricer import Calculation, RowPricer
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, VANILLA

LOGNORMAL = one_of(GBM, BLACK)
# In float64 that would spill registers.
UNROLLED = {"float32": ("interpolate", "add_multiple", "eliminate"), "float64": ()}
INTEGRAL_MODULES = {
    dtype: RowModule(f"integral_{dtype}", (plan_stages, run_stage), dtype, ("find_boundary",), UNROLLED[dtype])
    for dtype in DTYPES
}
# From this stage on, float32 would blur the last rule's change.
FIRST_IN_FLOAT64 = 3
# Vanna, volga and charm are differences over this share of sigma, or of the maturity. More of either lowers the
# boundary, so a row that is held stays held.
NUDGE = 1e-3
# A launch has at most this many words of work arrays.
LAUNCH_WORDS = 1 << 25
# An estimate for one core at the default `tol`.
ROW_SECONDS = 5e-7
SIGMA, MATURITY = Inputs.FIELDS.index("sigma"), Inputs.FIELDS.index("maturity")


def run_on(backend: Any, batch: Batch, stage: Stage, precision: str, halt: Ints) -> None:
    count, words, module = len(stage.rows), work_words(STAGES[stage.number].nodes), INTEGRAL_MODULES[precision]
    if backend.name == "numba":
        run_stage_in_vectors(count, batch, stage, np.zeros(words * WIDTH, precision), halt)
        return
    # Arrays read the table one number at a time, and a plain float leaves their precision alone.
    copied = backend.xp.asarray(stage.tables.wide)
    wide: Any = copied if backend.name == "cuda" else stage.tables.wide.data
    stage = stage._replace(tables=RuleTables(wide, copied.astype(precision)))
    for first in range(0, count, LAUNCH_WORDS // words):
        some = min(LAUNCH_WORDS // words, count - first)
        if halt[0]:
            return
        if backend.name == "cuda":
            backend.run_with_work(module, run_stage, some, Room(words, words, 0), batch, stage, first)
        else:
            backend.run(module, run_stage, some, batch, stage, first, backend.xp.zeros((words, some), precision))


def _input(batch: Batch, xp: Any, field: int, rows: Ints) -> Floats:
    start = batch.inputs[INPUT_FIELDS + field].astype(np.int64)
    values: Floats = batch.inputs[xp.where(start > 0, start + rows, field)]
    return values


def _add_second_order(backend: Backend, batch: Batch, stage: Stage, precision: str, halt: Ints) -> None:
    xp, rows = backend.xp, stage.rows.astype(np.int64)
    nudged = batch._replace(results=xp.zeros(len(batch.results), np.float64), state=xp.empty(batch.rows, np.float64))

    def column(of: Batch, name: str) -> Floats:
        values: Floats = RowResult.column(of.results, batch.rows, name)
        return values

    def slope(name: str, field: int) -> Floats:
        change = column(nudged, name)[rows] - column(batch, name)[rows]
        exercised = (column(batch, "gamma")[rows] == 0.0) & (column(batch, "vega")[rows] == 0.0)
        slopes: Floats = xp.where(exercised, 0.0, change / (NUDGE * _input(batch, xp, field, rows)))
        return slopes

    run_on(backend, nudged, stage._replace(nudge=Nudge(1.0 + NUDGE, 1.0)), precision, halt)
    column(batch, "vanna")[rows], column(batch, "volga")[rows] = slope("delta", SIGMA), slope("vega", SIGMA)
    run_on(backend, nudged, stage._replace(nudge=Nudge(1.0, 1.0 + NUDGE)), precision, halt)
    column(batch, "charm")[rows] = -slope("delta", MATURITY)


def refine(precision: str, backend: Backend, batch: Batch, halt: Ints) -> None:
    xp = backend.xp
    batch = batch._replace(state=xp.empty(batch.rows, np.float64))
    backend.run(INTEGRAL_MODULES[precision], plan_stages, batch.rows, batch)
    while not halt[0] and (number := int(backend.to_host(batch.state.min()))) < NO_STAGE:
        precision = "float64" if number >= FIRST_IN_FLOAT64 else precision
        rows = xp.flatnonzero(batch.state == number).astype(np.float64)
        stage = Stage(number, rows, tables_of(number, precision), ROUNDOFFS[precision], Nudge(1.0, 1.0))
        run_on(backend, batch, stage, precision, halt)
        if batch.quantities > CHARM:
            _add_second_order(backend, batch, stage, precision, halt)


def disagreement(precision: str, gpu: Backend) -> str | None:
    return rows_disagreement(gpu, precision, partial(refine, precision))


INTEGRAL_ON_GPU = {dtype: GpuPart(f"integral_{dtype}", partial(disagreement, dtype)) for dtype in DTYPES}


class Integral(RowPricer):
    name, reasons = "integral", REASONS

    def takes(self, book: Book, options: Options) -> Mask:
        if not options.uses_formulas:
            return NO_ROW
        terms, periods = book.terms, book.structures.periods
        taken = (compact(terms.exercise) == AMERICAN) & (compact(terms.payout) == VANILLA)
        if len(periods) > 1:
            taken = taken & (periods["time"][compact(book.market.schedule)] > compact(terms.maturity))
        return taken & with_no_levels(book, LOGNORMAL)

    def gpu_part(self, options: Options) -> GpuPart:
        return INTEGRAL_ON_GPU[options.row_precision]

    def calculation(self, book: Book, options: Options) -> Calculation:
        return partial(refine, options.row_precision)

    def seconds_a_row(self, sample: Book, options: Options) -> float:
        return float(ROW_SECONDS * max(1e-5 / options.tol, 1.0) ** 0.5)
