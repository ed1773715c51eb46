"""What the pricers that take rows side by side share: cut a book into batches, and run kernels on each."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.dispatch import FEWEST_IN_A_RUN, deal_rows
from gpu_tree._backends.placement import Backend, GpuPart, Load
from gpu_tree._core.columns import is_shared
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.packing.batch import FIRST_QUANTITY, Batch, Inputs, RowResult, flat_periods, make_batch
from gpu_tree._pricers.packing.records import OPEN
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book

# It fills in a batch's results. Its last argument turns to 1 if the work is to stop.
Calculation = Callable[[Backend, Batch, Ints], None]
SAMPLED_ROWS = 256
BRIEF_SECONDS = 0.1


def input_columns(book: Book, **more: Any) -> dict[str, Any]:
    """With a number for each one that all rows share."""
    given = vars(book.terms) | vars(book.market) | more
    columns = {name: given[name] for name in Inputs.FIELDS if name in given}
    return {
        name: values.item(0) if isinstance(values, np.ndarray) and is_shared(values) else values
        for name, values in columns.items()
    }


def in_batches(
    columns: dict[str, Any],
    periods: Floats,
    options: Options,
    load: Load,
    calculate: Calculation,
    outputs: dict[str, Any],
) -> str:
    """Fill each output with the field of `RowResult` that it is listed under. Returns the back end's name."""
    places = [RowResult.FIELDS.index(name) for name in outputs]

    def work(backend: Backend, rows: slice, halt: Ints) -> None:
        count, xp = rows.stop - rows.start, backend.xp
        own = {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in columns.items()}
        with backend.device():
            batch = make_batch(xp, own, xp.asarray(periods), count, max(places) + 1 - FIRST_QUANTITY, options.wanted)
            calculate(backend, batch, halt)
            found = backend.to_host(batch.results).reshape(-1, count)
        for place, output in zip(places, outputs.values(), strict=True):
            output[rows] = found[place]

    return deal_rows(work, load, choose_backend(options, load), options)


class RowPricer(ABC):
    name: str
    reasons: Sequence[str] = ()  # for giving a row back. A kernel writes the place of one, from 1, in `declined`.
    has_rungs = False

    @abstractmethod
    def takes(self, book: Book, options: Options) -> Mask: ...

    @abstractmethod
    def gpu_part(self, options: Options) -> GpuPart: ...

    @abstractmethod
    def calculation(self, book: Book, options: Options) -> Calculation:
        """For batches of this book. Unless it is the first to see a batch, it passes over the rows that are priced."""

    def seconds_a_row(self, sample: Book, options: Options) -> float:
        """A rough estimate for one core. With 0, a GPU is used only if it is asked for."""
        return 0.0

    def load(self, book: Book, options: Options) -> Load:
        count, part = len(book), self.gpu_part(options)
        if count <= FEWEST_IN_A_RUN or options.backend not in ("auto", "numba"):
            return Load(part, "rows", count)
        each = self.seconds_a_row(book.take(slice(None, None, count // SAMPLED_ROWS + 1)), options)
        brief = each * min(count, NUMBA.run_rows) < BRIEF_SECONDS
        return Load(part, "rows", count, count * each / options.workers, brief)

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        periods, load = flat_periods(book.structures.periods), self.load(book, options)
        found, declined = Prices.open(len(book), options), np.empty(len(book), np.uint8)
        outputs: dict[str, Any] = {"outcome": found.outcome, "error": found.error, "price": found.price, **found.greeks}
        outputs |= {"declined": declined} if self.reasons else {}
        outputs |= {"rung": found.rungs} if self.has_rungs else {}
        columns = input_columns(book, tol=tol, greek_tol=float(options.tol))
        found.backend = in_batches(columns, periods, options, load, self.calculation(book, options), outputs)
        if self.reasons and np.count_nonzero(given_back := found.outcome <= OPEN):
            for code in np.unique(declined[given_back & (declined > 0)]):
                found.declined.set(given_back & (declined == code), self.reasons[code - 1])
        return found


def price_in_place(
    pricers: Sequence[RowPricer], template: Book, arrays: dict[str, Any], count: int, options: Options
) -> Floats:
    """For columns that are on a GPU, with the `template`'s first row for the others.

    The results stay there, a row for each field of `RowResult`. It runs on the caller's thread and stream.
    """
    backends = [choose_backend(options, Load(pricer.gpu_part(options))) for pricer in pricers]
    xp, at_once, halt, parts = backends[0].xp, backends[0].run_rows, np.zeros(1, np.int64), []
    shared = input_columns(template.take(slice(1)), tol=float(options.tol), greek_tol=float(options.tol))
    periods = xp.asarray(flat_periods(template.structures.periods))
    for begin in range(0, count, at_once):
        size = min(at_once, count - begin)
        own = {name: array[begin : begin + size] for name, array in arrays.items()}
        batch = make_batch(xp, shared | own, periods, size, len(options.quantities), options.wanted)
        for pricer, backend in zip(pricers, backends, strict=True):
            pricer.calculation(template, options)(backend, batch, halt)
        parts.append(batch.results.reshape(-1, size))
    results: Floats = parts[0] if len(parts) == 1 else xp.concatenate(tuple(parts), axis=1)
    return results
