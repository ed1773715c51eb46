"""What a tick changes in a checked book, by the rules that its columns were checked by."""

import dataclasses
from typing import Any

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_MATURITY, MIN_PRICE
from gpu_tree._io.checks.check import check_price, refuse_absorbed_spots
from gpu_tree._io.checks.dynamics import check_sigma, is_signed, tabulate_models
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.problems import show
from gpu_tree._io.checks.sense import refuse_percent_sigma
from gpu_tree._io.checks.smiles import read_smiles, refuse_shapes
from gpu_tree._io.checks.stock import set_aside
from gpu_tree._io.checks.timing import Moment, years_between
from gpu_tree._io.parse.closing import has_time_of_day
from gpu_tree._io.parse.spelling import DAYS_A_YEAR
from gpu_tree._market.curve import is_curve
from gpu_tree._market.shifts import without_sigma_curves
from gpu_tree._market.smiles import Smiles
from gpu_tree._models import CEV, ESCROWED, TABULATED, models_with
from gpu_tree._products.book import Book


def read_years(made: Inputs, then: Moment, days: Any, valuation_date: Any) -> float:
    """Since `then`, which is the book's valuation date as it was read when the book was made."""
    if valuation_date is None:
        days = 0.0 if days is None else days
        if isinstance(days, bool) or not (
            isinstance(days, int | float | np.number) and 0 <= days <= DAYS_A_YEAR * MAX_MATURITY
        ):
            raise InputError(
                f"days is {show(days)}. Give the days since the book was made, as one number of 0 or more."
            )
        return float(days) / DAYS_A_YEAR
    if days is not None:
        raise InputError("days and valuation_date both give the time. Leave one of them out.")
    tick = made.with_values({"valuation_date": valuation_date})
    now = tick.dates("valuation_date")
    tick.problems.refuse_whole()
    years = np.unique(np.broadcast_to(years_between(then, now), made.count)[~made.problems.bad])
    if len(years) > 1 or np.isnan(years).any():
        raise InputError(f"valuation_date is {show(valuation_date)}, and the book has no single one. Give days.")
    if not made.spelling.calendar and np.any(has_time_of_day(then[0]) != has_time_of_day(now[0])):
        raise InputError(
            f"valuation_date is {show(valuation_date)}. An option expires at the close only if the valuation has a "
            "time of day, so give one both here and to the book, or to neither."
        )
    if (years < 0).any():
        raise InputError(f"valuation_date is {show(valuation_date)}, before the book's. Make a book for that time.")
    return float(years.max(initial=0.0))


def with_spots(inputs: Inputs, book: Book, tol: float) -> Book:
    """The book has a row for each of the input's, as it does below."""
    spot = check_price(inputs, "spot", inputs.numbers("spot"), signed=is_signed(inputs))
    book, model = book.with_market(spot=spot), compact(book.market.model)
    fields = book.terms.columns() | book.market.columns()
    if "absorb_lower" in inputs.columns or "absorb_upper" in inputs.columns:
        refuse_absorbed_spots(inputs, fields)
    if np.count_nonzero(on_cev := (model == CEV) | (model == ESCROWED) & (book.market.parameter0 != 0.0)):
        # Sigma is the volatility at the reference spot, which is the spot unless it is given.
        follows = on_cev & inputs.empty("reference_spot")
        book = book.with_market(parameter1=np.where(follows, np.maximum(spot, MIN_PRICE), book.market.parameter1))
    if np.count_nonzero(model == TABULATED):  # A Diffusion's table is laid out round its spots.
        table, surfaces = tabulate_models(inputs, fields, tol)
        structures = dataclasses.replace(book.structures, table=table, surfaces=surfaces)
        book = Book(book.terms, book.market.replace(table_start=fields["table_start"]), structures)
    return book


def with_flat_sigmas(book: Book) -> Book:
    return Book(book.terms, *without_sigma_curves(book.market, book.structures))


def with_sigmas(inputs: Inputs, book: Book) -> Book:
    """Stock, and a row whose model has no sigma, pass over theirs."""
    if is_curve(given := inputs.columns["sigma"]):
        raise InputError("sigma is a curve. A tick takes a number, a value for each row, or a VolatilitySurface.")
    book, model = with_flat_sigmas(book), compact(book.market.model)
    has_sigma = models_with("has_sigma", model) & ~book.terms.are_stock()
    fields = book.terms.columns() | book.market.columns() | {"sigma": inputs.numbers("sigma", 1.0)}
    with set_aside(inputs.problems, ~has_sigma):
        if isinstance(given, Smiles):
            smiles = read_smiles(inputs, fields)
            refuse_shapes(inputs, fields, "adaptive")
            book = dataclasses.replace(book, structures=dataclasses.replace(book.structures, smiles=smiles))
        else:
            check_sigma(inputs, fields["sigma"], has_sigma, models_with("lognormal", model))
            refuse_percent_sigma(inputs, fields | {"sigma": np.where(has_sigma, fields["sigma"], 0.0)})
    sigma = np.where(has_sigma, fields["sigma"], book.market.sigma)
    return book.with_market(sigma=sigma, smile=(has_sigma & isinstance(given, Smiles)).astype(np.int64))
