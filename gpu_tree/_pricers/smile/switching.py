"""Put a book's rows on other local volatilities."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from gpu_tree._core.portable import Floats, Ints, Table
from gpu_tree._market.bumps import with_schedules
from gpu_tree._market.periods import SAME_TIME, with_more_times
from gpu_tree._market.shifts import as_futures
from gpu_tree._market.surface import LocalVolatility, tabulate_surface
from gpu_tree._models import BLACK, LOCAL
from gpu_tree._products.book import Book


def on_local_volatilities(book: Book, which: Ints, models: Sequence[LocalVolatility]) -> Book:
    """Each row is on the model of its number."""

    def with_rows(first: int, number: int) -> Table:
        times = models[number].times[:-1]
        own = with_more_times(book.structures.periods, first, times)
        own["row"] = times.searchsorted(own["time"] - SAME_TIME)
        return own

    market, shared = with_schedules(book.market, book.structures, which, with_rows)
    tables = [tabulate_surface(model.times, model.spots, model.volatilities) for model in models]
    starts = np.cumsum([len(shared.table), *(table.size for table in tables)])
    shared = dataclasses.replace(
        shared,
        table=np.concatenate([shared.table, *(table.ravel() for table in tables)]),
        surfaces={**shared.surfaces, **dict(zip(starts.tolist(), models, strict=False))},
    )
    switched = market.replace(
        model=LOCAL,
        sigma=1.0,
        smile=0,
        table_start=starts[which],
        row_length=np.array([table.shape[1] for table in tables])[which],
    )
    if (futures := market.model == BLACK).any():
        switched, shared = as_futures(switched, shared, futures)
    return Book(book.terms, switched, shared)


def on_variants(book: Book, model: LocalVolatility, variants: Sequence[Floats]) -> Book:
    """All the rows on each variant of the model's volatilities in turn. Their nodes and steps are the model's own."""
    book = on_local_volatilities(book, np.zeros(len(book), np.int64), [model])
    volatilities = (*variants, model.volatilities)
    tables = [tabulate_surface(model.times, model.spots, own, model.volatilities).ravel() for own in volatilities]
    *starts, last = np.cumsum([len(book.structures.table), *map(len, tables[:-1])])
    each = np.repeat(starts, len(book))
    shared = dataclasses.replace(book.structures, table=np.concatenate([book.structures.table, *tables]))
    copies = book.take(np.tile(np.arange(len(book)), len(variants)))
    return Book(copies.terms, copies.market.replace(table_start=each, parameter1=1.0 * (last - each)), shared)
