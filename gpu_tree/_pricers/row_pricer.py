"""Price a book's plain rows with the pricers that take rows side by side, a chunk at a time."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from gpu_tree._backends.choice import Backend, Load, choose_backend
from gpu_tree._backends.dispatch import deal_rows, lane_seconds
from gpu_tree._backends.runners import Kernel, Runner
from gpu_tree._core.columns import compact, is_shared
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._models import BACHELIER, ESCROWED, LOCAL, models_with
from gpu_tree._pricers.analytic.bachelier import invert_normal, price_normal
from gpu_tree._pricers.analytic.barriers import price_barriers
from gpu_tree._pricers.analytic.inverse import invert_formula
from gpu_tree._pricers.analytic.prices import price_by_formula
from gpu_tree._pricers.escrow import net_of_escrow
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.plain.smiles import with_spacing
from gpu_tree._pricers.plain.state import EVEN, POWER
from gpu_tree._pricers.prices import Prices
from gpu_tree._pricers.quotes import SEARCHING
from gpu_tree._pricers.records import OPEN
from gpu_tree._pricers.restating import Restated, clear_of_zero
from gpu_tree._pricers.rules.payoff import payoffs
from gpu_tree._pricers.select import plain_rows, plain_rows_of, single_barrier_rows
from gpu_tree._pricers.sheet import ERROR, FIELDS, OUTCOME, VALUES, flat_periods, make_sheet
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, EUROPEAN

# Given the sheet, the periods and the count of rows, it returns the results as `sheet` lays them out.
Calculation = Callable[[Runner, Floats, Floats, int, Ints], Floats]

RESTATEMENTS: dict[int, Callable[[Book], Restated]] = {ESCROWED: net_of_escrow, BACHELIER: clear_of_zero}


def _columns(book: Book, more: dict[str, Any]) -> dict[str, Any]:
    """The sheet's fields, with a number for each one that all rows share."""
    given = vars(book.terms) | vars(book.market) | more
    columns = {name: given[name] for name in FIELDS if name in given}
    return {
        name: values.item(0) if isinstance(values, np.ndarray) and is_shared(values) else values
        for name, values in columns.items()
    }


def _in_chunks(
    book: Book,
    more: dict[str, Any],
    options: Options,
    calculate: Calculation,
    outputs: dict[int, Any],
    seconds: float = 0.0,
) -> str:
    """Fill each output with the column of results that it is listed under. Returns the back end's name."""
    periods = flat_periods(book.structures.periods)
    if book.structures.surfaces and (book.market.model == LOCAL).any():
        book = with_spacing(book).with_market(table_start=book.market.table_start + len(periods))
        periods = np.append(periods, book.structures.table)
    columns = _columns(book, more)

    def work(backend: Backend, rows: slice, halt: Ints) -> None:
        count = rows.stop - rows.start
        own = {name: values[rows] if isinstance(values, np.ndarray) else values for name, values in columns.items()}
        with backend.device():
            runner = backend.runner
            results = calculate(runner, make_sheet(runner.xp, own, count), runner.xp.asarray(periods), count, halt)
            found = runner.to_host(results).reshape(-1, count)
        for field, output in outputs.items():
            output[rows] = found[field]

    return deal_rows(work, len(book), choose_backend(options, Load("rows", len(book), seconds)), options)


def _price_plain(
    book: Book, options: Options, runner: Runner, sheet: Floats, periods: Floats, count: int, halt: Ints
) -> Floats:
    quantities = len(options.quantities)
    results: Floats = runner.xp.empty((VALUES + quantities) * count, np.float64)
    outcomes = results[OUTCOME * count : (OUTCOME + 1) * count]
    if options.uses_formulas:
        runner.run(price_by_formula, count, sheet, periods, results, count, quantities)
    else:
        outcomes[:] = OPEN
    if runner.xp is not np or np.count_nonzero(outcomes) < count:
        kind = EVEN if models_with("geometric", compact(book.market.model)).all() else POWER
        runner.refine(sheet, periods, results, count, quantities, kind, options.lane_precision, halt)
    return results


def price_in_place(backend: Backend, template: Book, arrays: dict[str, Any], count: int, options: Options) -> Floats:
    """For columns that are on the back end's device, with the `template`'s first row for the others.

    The results stay there, a row for each of those that `sheet` lists. It runs on the caller's thread and stream.
    """
    runner, halt, parts = backend.runner, np.zeros(1, np.int64), []
    shared = _columns(template.take(slice(1)), {"tol": float(options.tol), "greek_tol": float(options.tol)})
    periods = runner.xp.asarray(flat_periods(template.structures.periods))
    for begin in range(0, count, backend.run_rows):
        size = min(backend.run_rows, count - begin)
        sheet = make_sheet(
            runner.xp, shared | {name: array[begin : begin + size] for name, array in arrays.items()}, size
        )
        parts.append(_price_plain(template, options, runner, sheet, periods, size, halt).reshape(-1, size))
    results: Floats = parts[0] if len(parts) == 1 else runner.xp.concatenate(tuple(parts), axis=1)
    return results


def _price_by(
    formula: Kernel,
    _book: Book,
    options: Options,
    runner: Runner,
    sheet: Floats,
    periods: Floats,
    count: int,
    _halt: Ints,
) -> Floats:
    quantities = len(options.quantities)
    results: Floats = runner.xp.empty((VALUES + quantities) * count, np.float64)
    schedules = () if formula is price_barriers else (periods,)
    runner.run(formula, count, sheet, *schedules, results, count, quantities)
    return results


def _invert(kernel: Kernel, runner: Runner, sheet: Floats, periods: Floats, count: int, _halt: Ints) -> Floats:
    results: Floats = runner.xp.empty((VALUES + 1) * count, np.float64)
    runner.run(kernel, count, sheet, periods, results, count)
    return results


def _price_all(
    book: Book, options: Options, tol: Floats | None, pricer: Callable[..., Floats], in_escrow: bool = False
) -> Prices:
    found, calculate = Prices.open(len(book), options), partial(pricer, book, options)
    outputs = {OUTCOME: found.outcome, ERROR: found.error}
    outputs |= dict(enumerate([found.price, *found.greeks.values()], VALUES))
    more = {"tol": float(options.tol) if tol is None else tol, "greek_tol": float(options.tol), "in_escrow": in_escrow}
    seconds = lane_seconds(book, options) if pricer is _price_plain and options.backend == "auto" else 0.0
    found.backend = _in_chunks(book, more, options, calculate, outputs, seconds)
    return found


def _price_restated(book: Book, options: Options, tol: Floats | None, restated: Restated) -> Prices:
    """`book` and `tol` have just the rows that were restated."""
    tol = np.full(len(book), options.tol if tol is None else tol) * restated.tol_share
    found = _price_all(restated.book, options, tol, _price_plain, restated.in_escrow)
    with np.errstate(all="ignore"):  # The rows that are still open hold no figures.
        figures = restated.restore({"price": found.price, **found.greeks})
        least = np.where(book.terms.exercise == AMERICAN, payoffs(book.terms, book.market.spot), 0.0)
        return Prices(np.maximum(figures.pop("price"), least), found.error, found.outcome, figures, found.backend)


def _open_among(found: Prices, offered: Mask) -> Ints:
    return np.flatnonzero(offered & (found.outcome == OPEN)) if offered.any() else np.arange(0)


def price_side_by_side(book: Book, options: Options, tol: Floats | None = None) -> Prices:
    """The rows that none of these pricers takes are left OPEN."""
    plain = plain_rows(book, options)
    if plain.all():
        return _price_all(book, options, tol, _price_plain)
    found = Prices.open(len(book), options)
    offers: list[tuple[Mask, Any]] = [
        (plain, _price_plain),
        (single_barrier_rows(book, options), partial(_price_by, price_barriers)),
        (plain_rows_of(book, options, BACHELIER) & options.uses_formulas, partial(_price_by, price_normal)),
    ]
    for offered, calculate in offers:
        if len(rows := _open_among(found, offered)):
            found.fill(rows, _price_all(book.take(rows), options, None if tol is None else tol[rows], calculate))
    for model, restate in RESTATEMENTS.items():
        if len(rows := _open_among(found, plain_rows_of(book, options, model))):
            restated = restate(book.take(rows))
            if len(rows := rows[restated.rows]):
                found.fill(
                    rows, _price_restated(book.take(rows), options, None if tol is None else tol[rows], restated)
                )
    return found


def _invert_all(book: Book, quotes: Floats, options: Options, kernel: Kernel) -> tuple[Floats, Ints, str]:
    sigma, outcome = np.empty(len(book)), np.empty(len(book), np.int64)
    more, outputs = {"tol": float(options.tol), "quote": quotes}, {OUTCOME: outcome, VALUES: sigma}
    return sigma, outcome, _in_chunks(book, more, options, partial(_invert, kernel), outputs)


def invert_formulas(book: Book, quotes: Floats, options: Options) -> tuple[Floats, Ints, str]:
    """Each row's sigma and its outcome, which is SEARCHING where no formula gives it, and the back end's name."""
    plain = plain_rows(book, options)
    if options.uses_formulas and plain.all():
        return _invert_all(book, quotes, options, invert_formula)
    sigma, outcome, backend = np.full(len(book), np.nan), np.full(len(book), SEARCHING), options.backend
    if not options.uses_formulas:
        return sigma, outcome, backend
    escrowed = plain_rows_of(book, options, ESCROWED) & (book.terms.exercise == EUROPEAN)
    normal = plain_rows_of(book, options, BACHELIER)
    for offered, kernel in ((plain, invert_formula), (escrowed, invert_formula), (normal, invert_normal)):
        if len(rows := np.flatnonzero(np.broadcast_to(offered, len(book)))):
            some = net_of_escrow(book.take(rows)).book if offered is escrowed else book.take(rows)
            sigma[rows], outcome[rows], backend = _invert_all(some, quotes[rows], options, kernel)
    return sigma, outcome, backend
