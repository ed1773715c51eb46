"""Price and step in turn, until each row has found its sigma or is lost."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._backends.choice import are_stragglers, choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.dispatch import deal_rows
from gpu_tree._backends.placement import Backend, GpuPart, Load, RowModule
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._pricers.packing.batch import FIRST_QUANTITY, flat_periods, input_column, make_batch
from gpu_tree._pricers.packing.records import OPEN, PRICED
from gpu_tree._pricers.rewriting.calendars import has_calendar
from gpu_tree._pricers.routing.gpu_samples import AGREEMENT, differs
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.route import INTEGRAL, PLAIN
from gpu_tree._pricers.routing.row_pricer import Calculation, input_columns
from gpu_tree._pricers.search.steps import COARSE, FINE, ROUGH_TOL, Pass, Quote, step_coarsely, step_finely
from gpu_tree._products.book import Book

STEPS = {COARSE: step_coarsely, FINE: step_finely}
SEARCH = RowModule("search", tuple(STEPS.values()))
# The inputs that change from pass to pass.
TRIED = ("sigma", "tol")
# An estimate: a search costs this many prices.
PRICES_A_SEARCH = 2.5
# A pass waits on about this many rounds of lattices, so it needs that many times the rows that one does to suit a GPU.
ROUNDS_A_PASS = 3
# It prices some rows at their sigmas and tolerances, with any pricer.
AnyPricer = Callable[[Ints, Floats, Floats, Options], Prices]


class Quotes(NamedTuple):
    """A book's rows on the host."""

    table: Floats  # a row for each field of `Quote`
    greeks: Floats  # a row for each that is wanted

    @classmethod
    def of(cls, given: dict[str, Any], options: Options) -> "Quotes":
        """`given` has the fields that do not change, and `allowed`."""
        count = len(given["price"])
        table = np.zeros((len(Quote.FIELDS), count))
        for name, values in (given | {"sigma": given["black"], "tol": max(ROUGH_TOL, options.tol)}).items():
            table[Quote.FIELDS.index(name)] = values
        return cls(table, np.full((len(options.quantities) - 1, count), np.nan))

    def column(self, name: str) -> Floats:
        values: Floats = self.table[Quote.FIELDS.index(name)]
        return values


class _Plan(NamedTuple):
    periods: Floats
    calculations: dict[int, list[Calculation]]  # for each phase


def _options_for(phase: int, options: Options) -> Options:
    return options if phase == FINE else dataclasses.replace(options, greeks=False, tol=max(ROUGH_TOL, options.tol))


def _search_run(backend: Backend, book: Book, quotes: Quotes, options: Options, plan: _Plan, halt: Ints) -> None:
    """Only a count comes back to the host after each pass."""
    xp, count, quantities = backend.xp, len(book), len(options.quantities)
    columns = input_columns(book, greek_tol=float(options.tol)) | {name: quotes.column(name) for name in TRIED}
    batch = make_batch(xp, columns, xp.asarray(plan.periods), count, quantities, options.wanted)
    found = Pass(xp.asarray(quotes.table.ravel()), batch.results, count, options.wanted, float(options.tol))
    quote = partial(Quote.column, found.quotes, count)
    for phase, step in STEPS.items():
        while not halt[0]:
            posed = (quote("phase") == phase) & (quote("declined") == 0.0)
            left = int(backend.to_host(xp.where(posed, 1.0, 0.0).sum()))
            if not left or are_stragglers(backend, -(-left // ROUNDS_A_PASS), count):
                break
            for name in TRIED:
                input_column(batch, columns, name)[:] = quote(name)
            batch.results[:count] = xp.where(posed, float(OPEN), float(PRICED))
            for calculate in plan.calculations[phase]:
                calculate(backend, batch if phase == FINE else batch._replace(quantities=1, wanted=1), halt)
            backend.run(SEARCH, step, count, found)
    ended = backend.to_host(xp.concatenate((found.quotes, batch.results[(FIRST_QUANTITY + 1) * count :])))
    quotes.table[:], quotes.greeks[:] = np.split(ended.reshape(-1, count), [len(Quote.FIELDS)])


def _backend_for(load: Load, options: Options, parts: list[GpuPart]) -> Backend:
    """A GPU only if it is worth having for all of the parts."""
    load = dataclasses.replace(load, cpu_seconds=PRICES_A_SEARCH * load.cpu_seconds)
    for part in parts:
        if not (backend := choose_backend(options, dataclasses.replace(load, part=part))).on_gpu:
            break
    return backend


def suits_in_place(book: Book, options: Options) -> Mask:
    return np.broadcast_to(PLAIN.takes(book, options) & (not has_calendar(book)), len(book))


def search_in_place(book: Book, quotes: Quotes, options: Options) -> str:
    """With the integral and the plain lattice, on rows that suit. Returns the back end's name."""
    pricers = [pricer for pricer in (INTEGRAL, PLAIN) if pricer.takes(book, options).any()]
    by_phase = {phase: _options_for(phase, options) for phase in STEPS}
    calculations = {phase: [pricer.calculation(book, by_phase[phase]) for pricer in pricers] for phase in STEPS}
    plan = _Plan(flat_periods(book.structures.periods), calculations)
    parts = [pricer.gpu_part(own) for pricer in pricers for own in by_phase.values()]

    def work(backend: Backend, rows: slice, halt: Ints) -> None:
        own = Quotes(quotes.table[:, rows], quotes.greeks[:, rows])
        with backend.device():
            _search_run(backend, book.take(rows), own, options, plan, halt)

    load = PLAIN.load(book, options)
    return deal_rows(work, load, _backend_for(load, options, [*dict.fromkeys(parts), SEARCH_ON_GPU]), options)


def search_by_host(quotes: Quotes, options: Options, price: AnyPricer) -> None:
    """Go on with every row that is still searching."""
    quotes.column("declined")[:] = 0.0
    for phase, step in STEPS.items():
        own = _options_for(phase, options)
        while len(rows := np.flatnonzero((quotes.column("phase") == phase) & (quotes.column("declined") == 0.0))):
            found = price(rows, quotes.column("sigma")[rows], quotes.column("tol")[rows], own)
            results = [found.outcome, np.zeros(2 * len(rows)), found.error, found.price, *found.greeks.values()]
            table = quotes.table[:, rows].ravel()
            NUMBA.run(
                SEARCH,
                step,
                len(rows),
                Pass(table, np.concatenate(results), len(rows), own.wanted, float(options.tol)),
            )
            quotes.table[:, rows] = table.reshape(-1, len(rows))
            if found.greeks:
                quotes.greeks[:, rows] = list(found.greeks.values())


def disagreement(gpu: Backend) -> str | None:
    """Two coarse steps and a fine one, for a call at the money whose price is a line in sigma."""
    terms = {"price": np.array([8.0]), "time_value": 8.0, "black": 0.2, "high": 5.0, "allowed": 1e-3}
    table = Quotes.of(terms | {"unit": 1.0, "root_time": 1.0, "size": 100.0, "bound": 100.0}, Options()).table

    def stepped(backend: Backend) -> Floats:
        with backend.device():
            quotes = backend.xp.asarray(table.flatten())
            for step, price in ((step_coarsely, 8.4), (step_coarsely, 8.01), (step_finely, 8.001)):
                results = backend.xp.asarray(np.array([PRICED, 0.0, 0.0, 0.0, price]))
                backend.run(SEARCH, step, 1, Pass(quotes, results, 1, 1, 1e-5))
            found: Floats = backend.to_host(quotes)
            return found

    return differs("a step of the search", stepped(gpu), stepped(NUMBA), AGREEMENT["float64"])


SEARCH_ON_GPU = GpuPart("search", disagreement)
