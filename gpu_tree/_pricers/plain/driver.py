"""The plain lattice as a pricer."""

from functools import partial

import numpy as np

from gpu_tree._backends.placement import Backend, GpuPart
from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Ints, Mask
from gpu_tree._market.periods import period_holding
from gpu_tree._models import BLACK, CEV, CIR, GBM, models_with, one_of
from gpu_tree._pricers.packing.batch import Batch
from gpu_tree._pricers.plain.admitting import REASONS
from gpu_tree._pricers.plain.host import refine_in_vectors
from gpu_tree._pricers.plain.rounds import refine_in_rounds
from gpu_tree._pricers.plain.state import EVEN, POWER, state_words
from gpu_tree._pricers.routing.gpu_samples import rows_disagreement
from gpu_tree._pricers.routing.options import DTYPES, Options
from gpu_tree._pricers.routing.pricer import NO_ROW, with_no_levels
from gpu_tree._pricers.routing.row_pricer import Calculation, RowPricer
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import VANILLA

# Estimates for one core at the default `tol`, in seconds: a row with no dates, and each date.
ROW_SECONDS, DATE_SECONDS = 2.5e-6, 2e-6


def refine(most_general: int, precision: str, backend: Backend, batch: Batch, halt: Ints) -> None:
    """`most_general` is the spacing that serves all of the batch's rows."""
    batch = batch._replace(state=backend.xp.empty(state_words(batch.rows, batch.quantities), np.float64))
    if backend.name == "numba":
        refine_in_vectors(batch, most_general, precision, halt)
    else:
        refine_in_rounds(backend, batch, most_general, precision, halt)


def disagreement(precision: str, gpu: Backend) -> str | None:
    return rows_disagreement(gpu, precision, partial(refine, POWER, precision))


PLAIN_ON_GPU = {dtype: GpuPart(f"plain_{dtype}", partial(disagreement, dtype), has_warps=True) for dtype in DTYPES}


class Plain(RowPricer):
    name, reasons, has_rungs = "plain", REASONS, True

    def __init__(self, models: tuple[int, ...] = (GBM, BLACK, CEV, CIR)) -> None:
        self.models = one_of(*models)

    def takes(self, book: Book, options: Options) -> Mask:
        if not options.uses_row_pricers:
            return NO_ROW
        return with_no_levels(book, self.models) & (compact(book.terms.payout) == VANILLA)

    def gpu_part(self, options: Options) -> GpuPart:
        return PLAIN_ON_GPU[options.row_precision]

    def calculation(self, book: Book, options: Options) -> Calculation:
        even = models_with("geometric", compact(book.market.model)).all()
        return partial(refine, EVEN if even else POWER, options.row_precision)

    def seconds_a_row(self, sample: Book, options: Options) -> float:
        schedule = sample.market.schedule
        dates = period_holding(sample.structures.periods, schedule, sample.terms.maturity) - schedule
        seconds = (ROW_SECONDS + DATE_SECONDS * dates) * np.where(models_with("geometric", sample.market.model), 1, 3)
        return float(seconds.mean() * max(1e-5 / options.tol, 1.0) * (1 + bool(options.greeks)))
