"""What the public calls share: gather the inputs, run the engine, and report on each row."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._analytics.assignment import exercise_tonight, premiums
from gpu_tree._analytics.contradictions import refuse_other_spots, refuse_other_units
from gpu_tree._analytics.exposure import in_desk_units
from gpu_tree._analytics.status import FAULTS, OK, REASONS, SHORTFALLS, enough_steps, where_undefined
from gpu_tree._core.errors import AccuracyWarning, InputError, InputWarning, warn
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.check import check_contracts
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.lookalikes import refuse_lookalikes
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.checks.products import accrued_interest, take_product_columns, with_interest
from gpu_tree._io.checks.quotes import Quotes
from gpu_tree._io.checks.timing import NEW_YORK_CLOSE, years_to_next_day
from gpu_tree._io.checks.underlyings import Underlyings, apply_market, find_underlyings, names_in_use
from gpu_tree._io.files.lines import locator
from gpu_tree._io.parse.calendars import read_calendar
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.results import beside, text_column
from gpu_tree._io.vendors.names import (
    CURVE_COLUMNS,
    IN_DAYS,
    LAST_TRADES,
    NAMING_COLUMNS,
    SIZE_COLUMNS,
    UTC_STAMPS,
    mapped_place,
    meaning,
    plain,
    resolve,
)
from gpu_tree._market.surface import LocalVolatility
from gpu_tree._pricers.packing.records import PRICED, QUANTITIES, ROUGH_GREEKS, TOO_FEW_STEPS, UNDEFINED, WORK_LIMIT
from gpu_tree._pricers.routing.options import Options, check_choice
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._pricers.routing.route import price_book
from gpu_tree._products.book import Book

ROUTE = ("pricers", "declined")


def route_of(results: Prices) -> dict[str, dict[str, int]]:
    return {"pricers": results.pricers.counts(), "declined": results.declined.counts()}


@dataclass
class Answer:
    """Result columns for all of the input's rows."""

    numbers: dict[str, Floats]
    codes: Ints  # each row's place in `statuses`
    statuses: list[str]
    backend: str
    route: dict[str, dict[str, int]] = field(default_factory=dict)  # which pricers ran, and why not faster ones

    def attrs(self) -> dict[str, Any]:
        return {"backend": self.backend, **self.route}

    def columns(self) -> dict[str, Any]:
        """`status` comes before any greeks."""
        first = {name: values for name, values in self.numbers.items() if name not in QUANTITIES[1:]}
        return {**first, "status": text_column(self.statuses, self.codes), **self.numbers}


class MarketBase:
    """What a job needs of a `Market`, whose own methods make jobs."""

    _underlyings: Underlyings


@dataclass
class Job:
    """A calculation, and how to find its inputs in a frame."""

    calculate: Callable[[Inputs, "Job"], Answer]
    unused: Collection[str]
    options: Options
    errors: str
    columns: Mapping[str, Hashable]
    constants: dict[str, Any]
    spelling: Spelling
    keep: Collection[Hashable] = ()
    on_command_line: bool = False
    # Values that give way to any column, such as a saved fit's.
    defaults: dict[str, Any] = field(default_factory=dict)
    market: Underlyings | None = None
    counts_sizes: bool = False
    reads_delta: bool = False
    greek_units: str = "plain"
    early_exercise: bool = False
    several: str | None = None
    # The names whose header in `columns` is one of another table's, such as a surface's.
    lent: frozenset[str] = frozenset()

    def __post_init__(self) -> None:
        check_choice("greek_units", self.greek_units, ("plain", "desk"))
        check_choice("errors", self.errors, ("raise", "coerce"))
        if not isinstance(self.columns, Mapping):
            raise InputError(f"columns is {self.columns!r}. Map our names to yours, as in {{'sigma': 'impliedvol'}}.")

    def lend_columns(self, headers: Collection[Hashable]) -> None:
        self.lent |= {name for name, theirs in self.columns.items() if mapped_place([*headers], theirs) is not None}

    def columns_in(self, headers: Collection[Hashable]) -> dict[str, Hashable]:
        """Those of `columns` that are meant for a book with these headers."""
        return {
            name: theirs
            for name, theirs in self.columns.items()
            if name not in self.lent or mapped_place([*headers], theirs) is not None
        }

    def inputs(self, frame: pd.DataFrame | None, held: list[tuple[Hashable, pd.Series]] | None = None) -> Inputs:
        """Without a frame, the constants are one contract. `held` is the frame's items, if they are at hand."""
        held = held or ([] if frame is None else list(frame.items()))
        headers = [header for header, _ in held]
        if self.lent:
            self.columns, self.lent = self.columns_in(headers), frozenset()
        for name in (*SIZE_COLUMNS * (not self.counts_sizes), *NAMING_COLUMNS * (self.market is None)):
            if name in self.constants:
                place = "in scenarios" if name in SIZE_COLUMNS else "with a market"
                raise InputError(f"{name} counts only {place}. Leave it out.")
        if not self.reads_delta and ("delta" in self.constants or "delta" in self.columns):
            raise InputError("delta is read only by strike_from_delta. Leave it out.")
        supplied = self.market.names() if self.market else ()
        if self.market and self.spelling.calendar is None:
            self.spelling.calendar = read_calendar(self.market.shared.get("trading_calendar"))
        places = resolve(headers, self.columns, self.constants, self.unused, supplied)
        on_surface = isinstance(self.constants.get("model"), LocalVolatility) or (
            self.market and self.market.has_surfaces()
        )
        if frame is not None and on_surface:
            # A chain's own implied volatilities are no input to a surface that was asked for by name.
            places = {
                name: k
                for name, k in places.items()
                if name != "sigma" or plain(frame.columns[k]) == name or name in self.columns
            }
        if frame is None:
            inputs = Inputs(dict(self.constants), {}, Problems(1, None), self.spelling)
            if self.market:
                apply_market(inputs, None, self.market, self.unused)
            self._add_listings(inputs, held)
            return inputs
        series = {name: held[place][1] for name, place in places.items()}
        labels = {name: held[place][0] for name, place in places.items()}
        if len(frame):
            self._follow_headers(labels)
        inputs = Inputs(
            self.defaults | series | self.constants, labels, Problems(len(frame), locator(frame)), self.spelling
        )
        inputs.on_command_line = self.on_command_line
        inputs.guessed = {name for name, label in labels.items() if name not in self.columns and not meaning(label)}
        inputs.aliased = {
            name for name, label in labels.items() if name not in self.columns and plain(label) != plain(name)
        }
        inputs.from_market = dict.fromkeys(self.defaults.keys() & CURVE_COLUMNS, np.ones(1, bool))
        if self.market:
            apply_market(inputs, frame, self.market, self.unused)
        self._add_listings(inputs, held)
        if len(places) < len(held) or not len(frame):
            unused = [item for k, item in enumerate(held) if k not in places.values()]
            refuse_lookalikes(inputs, take_product_columns(inputs, unused, self.keep), self.keep)
        if "spot" not in inputs.columns and (named := find_underlyings(inputs, frame)):
            inputs.underlyings = names_in_use(*named)
        return inputs

    def _add_listings(self, inputs: Inputs, held: list[tuple[Hashable, pd.Series]]) -> None:
        inputs.kept = self.keep
        for name in ("occ_symbol", *NAMING_COLUMNS):
            inputs.listings.add(inputs.labels.get(name, name), inputs.columns.get(name))
        inputs.listings.add_by_header(held)

    def _follow_headers(self, labels: dict[str, Hashable]) -> None:
        """What a vendor's name for a column says of its unit or its clock."""
        taken = {name: plain(str(label).strip("[]")) for name, label in labels.items() if name not in self.columns}
        if taken.get("maturity") in IN_DAYS:
            self.spelling.units = {"maturity": "days", **self.spelling.units}
        if taken.get("valuation_date") in UTC_STAMPS and self.spelling.closing is None:
            self.spelling.closing = NEW_YORK_CLOSE
        if taken.get("market_price") in LAST_TRADES:
            warn(
                f"There is no bid and ask, so {labels['market_price']!r} was taken for market_price. A last "
                "trade may be stale.",
                InputWarning,
            )

    def check(self, inputs: Inputs, find_sigma: bool = False) -> Book:
        book = check_contracts(inputs, self.options.scheme, self.options.tol, find_sigma)
        if self.errors == "raise":
            inputs.problems.raise_if_any()
        return book

    def check_quotes(self, inputs: Inputs, book: Book, quoted: Mask, quotes: Quotes, years: float = 0.0) -> Book:
        """The book without the rows whose market their quotes contradict. `quoted` marks those whose quotes count.

        A bond's clean quote gets the interest that has accrued, so many `years` after the valuation.
        """
        sound = ~inputs.problems.bad
        some = book if quoted.all() else book.take(quoted[sound])
        for refuse in (refuse_other_units, refuse_other_spots):
            refuse(inputs, some, np.flatnonzero(quoted & sound), quotes)
        quotes.price = (
            with_interest(inputs, np.where(quoted, quotes.price, np.nan), years) if inputs.bonds else quotes.price
        )
        if self.errors == "raise":
            inputs.problems.raise_if_any()
        return book.take(~refused) if (refused := inputs.problems.bad[sound]).any() else book

    def in_units(self, greeks: dict[str, Any]) -> dict[str, Any]:
        return in_desk_units(greeks) if self.greek_units == "desk" else greeks

    def run(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with the results beside it."""
        held = list(frame.items())
        answer = self.calculate(self.inputs(frame, held), self)
        out = beside(frame, held, answer.columns(), bool(self.constants or self.market or self.defaults))
        out.attrs = {name: value for name, value in frame.attrs.items() if name not in ROUTE} | answer.attrs()
        return out


def without_clauses(inputs: Inputs, job: Job, book: Book) -> Book:
    """For the calls that move a row's strike."""
    if not np.count_nonzero(written := book.terms.contract > 0):
        return book
    rows = np.isin(np.arange(inputs.count), np.flatnonzero(~inputs.problems.bad)[written])
    inputs.refuse(
        rows, "option_type", "A strike is found only for a call, a put or a digital. Give this row's terms in full."
    )
    if job.errors == "raise":
        inputs.problems.raise_if_any()
    return book.take(~written)


def with_blanks(numbers: dict[str, Any], rows: Ints | Mask, bad: Mask) -> dict[str, Any]:
    """The results of some `rows` among all of the input's, with NaN or False wherever a row is `bad`."""
    found = {}
    for name, values in numbers.items():
        blank = False if values.dtype == bool else np.nan
        found[name] = np.full(len(bad), blank)
        found[name][rows] = values
        found[name][bad] = blank
    return found


def spread_out(
    numbers: dict[str, Floats], rows: Ints, codes: Ints, statuses: list[str], problems: Problems, backend: str
) -> Answer:
    """Place the results of the checked `rows` among those that were refused."""
    if not problems.found:
        return Answer(numbers, codes, statuses, backend)
    everywhere = np.zeros(problems.count, np.int64)
    everywhere[rows] = codes
    place = {status: code for code, status in reversed(list(enumerate(statuses)))}
    statuses = list(statuses)
    for row, status in problems.statuses().items():
        if status not in place:
            place[status] = len(statuses)
            statuses.append(status)
        everywhere[row] = place[status]
    return Answer(with_blanks(numbers, rows, problems.bad), everywhere, statuses, backend)


def run_prices(inputs: Inputs, job: Job, book: Book, night: Floats | None = None) -> tuple[dict[str, Any], Prices]:
    """The result columns of a checked book, which has the input's sound rows."""
    rows, results = (~inputs.problems.bad).nonzero()[0], price_book(book, job.options)
    greeks = job.in_units(job.options.only_asked(results.greeks))
    numbers: dict[str, Any] = {"price": results.price, "price_error": results.error, **greeks}
    if night is not None:
        numbers["early_exercise_premium"], short = premiums(book, results.price, job.options)
        numbers["exercise_now"] = exercise_tonight(book, results.price, night[rows], job.options)
        results.outcome[short & (results.outcome == PRICED)] = WORK_LIMIT
    if np.count_nonzero(results.outcome != PRICED):
        _report(inputs, job, book, rows, results.outcome)
    return numbers, results


def price_checked(inputs: Inputs, job: Job, book: Book, night: Floats | None) -> Answer:
    rows = (~inputs.problems.bad).nonzero()[0]
    numbers, results = run_prices(inputs, job, book, night)
    statuses = [REASONS.get(code, OK) for code in range(max(REASONS) + 1)]
    answer = spread_out(numbers, rows, results.outcome, statuses, inputs.problems, results.backend)
    answer.route = route_of(results)
    if inputs.bonds or inputs.may_accrue:
        answer.numbers["accrued_interest"] = np.where(inputs.problems.bad, np.nan, accrued_interest(inputs))
    return answer


def calculate_prices(inputs: Inputs, job: Job) -> Answer:
    night = years_to_next_day(inputs) if job.early_exercise else None
    return price_checked(inputs, job, job.check(inputs), night)


def _report(inputs: Inputs, job: Job, book: Book, rows: Ints, outcome: Ints) -> None:
    problems, options = inputs.problems, job.options
    faults = dict(FAULTS)
    if len(short := np.flatnonzero(outcome == TOO_FEW_STEPS)):
        steps = enough_steps(book, short, options)
        fix = f"{steps:,} steps would do." if steps else 'No step count would do: use scheme="adaptive".'
        fix += " Absorbing levels nearer the spot would need fewer." * (options.scheme == "trinomial")
        faults[TOO_FEW_STEPS] = (
            "steps",
            f"That is too few for the {options.scheme} scheme's probabilities and grid. {fix}",
        )
    everywhere = np.full(problems.count, PRICED)
    everywhere[rows] = outcome
    undefined = np.flatnonzero(outcome == UNDEFINED)
    for table in np.unique(book.market.table_start[undefined]):
        some = undefined[book.market.table_start[undefined] == table]
        inputs.refuse(np.isin(np.arange(problems.count), rows[some]), "spot", where_undefined(book, some[0]))
    for code, (name, fix) in faults.items():
        if name == "steps":
            problems.add(everywhere == code, name, lambda _: options.steps, fix)
        else:
            inputs.refuse(everywhere == code, name if name in inputs.columns else "expiry", fix)
    if job.errors == "raise":
        problems.raise_if_any()
    if len(short := np.flatnonzero(np.isin(everywhere, list(SHORTFALLS)))):
        what = "The greeks did not settle" if (everywhere[short] == ROUGH_GREEKS).all() else "tol was not reached"
        warn(
            f"{what}{problems.where(short)}. The best price found is kept: see price_error and status.",
            AccuracyWarning,
        )
