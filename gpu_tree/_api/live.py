"""`LiveBook`."""

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.inversion import invert
from gpu_tree._analytics.moves import aged
from gpu_tree._analytics.passing import walked
from gpu_tree._api.arrays import as_array
from gpu_tree._api.device_arrays import as_dlpack, import_cupy, is_on_device
from gpu_tree._api.frames import adopt_spelling, as_pandas
from gpu_tree._api.implied import check_search
from gpu_tree._api.job import run_prices, with_blanks
from gpu_tree._api.keywords import PriceKeywords
from gpu_tree._api.pricing import pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Mask
from gpu_tree._io.checks.dynamics import read_model
from gpu_tree._io.checks.escrow import refuse_empty_shares
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import tidy_name
from gpu_tree._io.checks.products import accrued_interest
from gpu_tree._io.checks.quotes import read_quotes
from gpu_tree._io.checks.ticks import read_years, with_flat_sigmas, with_sigmas, with_spots
from gpu_tree._io.checks.underlyings import Underlyings, find_underlyings
from gpu_tree._models import GBM, models_with
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.quotes import SOLVED
from gpu_tree._pricers.search.memory import blank_memory
from gpu_tree._products.book import Book

# It stands in for the sigma of a book that has none, and is never priced with.
ANY_SIGMA = "20%"


class LiveBook:
    """A book that is read and checked once, and then repriced on every tick. Several threads may call one.

    It takes what `batch_price` takes, and keeps its promise: each answer is that for the book with the tick's values
    in its columns. What a tick leaves out is as in the book. A book with no `sigma` needs one at each price.

    Examples:
        >>> chain = pd.DataFrame({"strike": [90, 100], "option_type": "put", "maturity": 1, "sigma": 0.2})
        >>> live = gpu_tree.LiveBook(chain, spot=100, rate=0.05, greeks=["delta"])
        >>> live.price(spot=101, days=0.5)["delta"].round(2)
        array([-0.19, -0.39])
        >>> live.implied_volatility([2.47, 6.09])["implied_volatility"].round(2)
        array([0.2, 0.2])
    """

    def __init__(self, df: Any, **arguments: Unpack[PriceKeywords]) -> None:
        frame, self._job = as_pandas(df).copy(), pricing_job(**arguments)
        adopt_spelling(self._job, frame)
        self._inputs = inputs = self._job.inputs(frame)
        self._underlyings, self._index = find_underlyings(inputs, frame), frame.index
        codes, models = inputs.each("model", read_model, GBM)
        self._lacks_sigma = "sigma" not in inputs.columns and models_with("has_sigma", np.array(models)[codes]).all()
        if self._lacks_sigma:
            inputs.set_constant("sigma", ANY_SIGMA)
        # It is read once, since "now" and "today" move on.
        self._made_at = inputs.with_values({}).dates("valuation_date")
        book, sound = self._job.check(inputs), ~inputs.problems.bad
        # A row that was refused holds the place of another, so that a tick's values line up.
        self._book = book if sound.all() or not sound.any() else book.take(np.maximum(sound.cumsum() - 1, 0))
        # Each tick reads these two, and puts new ones in their place.
        self._rungs, self._memory = np.zeros(len(frame), np.int64), blank_memory(len(frame))

    def __len__(self) -> int:
        return self._inputs.count

    def __repr__(self) -> str:
        return f"LiveBook({len(self):,} rows)"

    def price(
        self, *, spot: Any = None, sigma: Any = None, days: float | None = None, valuation_date: Any = None
    ) -> dict[str, Any]:
        """What `price_arrays` returns, with a place for each of the book's rows.

        Args:
            spot: A number, a value for each row, or a mapping by underlying.
            sigma: A number, a value for each row, or a `VolatilitySurface`.
            days: Since the book was made. Dates stay where they are, and an expired option is worth its payoff.
            valuation_date: In place of `days`.
        """
        if sigma is None and self._lacks_sigma:
            raise InputError("The book has no sigma. Give one here, as in sigma=0.2.")
        inputs, book = self._at_tick({"spot": spot, "sigma": sigma}, days, valuation_date)
        sound, rungs = ~inputs.problems.bad, np.zeros(len(self), np.int64)
        numbers, results = run_prices(inputs, self._job, book.with_market(last_rung=self._rungs[sound]))
        rungs[sound] = results.rungs
        self._rungs = rungs
        if inputs.bonds:
            numbers["accrued_interest"] = accrued_interest(
                inputs, read_years(self._inputs, self._made_at, days, valuation_date)
            )[sound]
        return _for_all_rows(numbers, results.outcome == PRICED, sound, inputs, [spot, sigma])

    def implied_volatility(
        self,
        market_price: Any,
        *,
        spot: Any = None,
        days: float | None = None,
        valuation_date: Any = None,
        several: str | None = None,
    ) -> dict[str, Any]:
        """`implied_volatility`, any greeks at it, and `ok`, from a price for each row. NaN is no quote.

        `several` is `gpu_tree.implied_volatility`'s, and the other arguments are those of `price`.
        """
        job, given = self._job, {"spot": spot, "market_price": np.nan if market_price is None else market_price}
        check_search(job.options, several)
        inputs, book = self._at_tick(given, days, valuation_date)
        solvable, quotes = models_with("has_sigma", book.market.model) & ~book.terms.are_stock(), read_quotes(inputs)
        inputs.problems.bad[np.flatnonzero(~inputs.problems.bad)[~solvable]] = True
        book = with_flat_sigmas(book if solvable.all() else book.take(solvable))
        book = job.check_quotes(
            inputs,
            book,
            np.ones(len(self), bool),
            quotes,
            read_years(self._inputs, self._made_at, days, valuation_date),
        )
        sound, memory = ~inputs.problems.bad, blank_memory(len(self))
        own = self._memory[sound]
        found = invert(book, quotes.price[sound], job.options, several == "lowest", own)
        memory[sound] = own
        self._memory = memory
        numbers = {"implied_volatility": found.sigma, **job.in_units(job.options.only_asked(found.greeks))}
        return _for_all_rows(numbers, found.codes == SOLVED, sound, inputs, [spot, market_price])

    def _at_tick(self, given: dict[str, Any], days: Any, valuation_date: Any) -> tuple[Inputs, Book]:
        """The book has the rows that are still sound."""
        years, book = read_years(self._inputs, self._made_at, days, valuation_date), self._book
        given = {name: self._by_row(name, value) for name, value in given.items() if value is not None}
        inputs = self._inputs.with_values(given)
        if not len(book):
            return inputs, book
        with np.errstate(all="ignore"):
            if "spot" in given:
                book = with_spots(inputs, book, self._job.options.tol)
            book = aged(walked(book, years, False)[0] if years else book, years)
            book = with_sigmas(inputs, book) if "sigma" in given else book
            if "dividend_model" in inputs.columns:
                refuse_empty_shares(inputs, book)
        if self._job.errors == "raise":
            inputs.problems.raise_if_any()
        return inputs, book.take(~inputs.problems.bad) if inputs.problems.bad.any() else book

    def _by_row(self, name: str, value: Any) -> Any:
        """One value, or an array on the host with one for each row."""
        if is_on_device(value):
            cupy = import_cupy()
            value = cupy.asnumpy(cupy.from_dlpack(as_dlpack(value)))
        if isinstance(value, pd.Series) and not value.index.equals(self._index):
            if name != "spot" or not all(isinstance(label, str) for label in value.index):
                raise InputError(f"{name} is a Series whose index is not the book's. Reindex it, or give an array.")
            value = value.to_dict()
        if name == "spot" and isinstance(value, Mapping):
            return self._spots_by_row(value)
        values = as_array(name, value)
        if values.shape not in ((), (len(self),)):
            raise InputError(
                f"{name} has the shape {values.shape}, and the book has {len(self):,} rows. "
                "Give one value, or one for each row."
            )
        return values if values.ndim else values.item()

    def _spots_by_row(self, spots: Mapping[Any, Any]) -> Any:
        """An underlying that is left out keeps its spot."""
        if self._underlyings is None:
            raise InputError("spot is given by underlying, and the book names none. Add an underlying column.")
        given = Underlyings(own={tidy_name(name) or "": {"spot": spot} for name, spot in spots.items()})
        codes, names = self._underlyings[0], [given.known_as(name) or "" for name in self._underlyings[1]]
        strangers = [name for name in given.own if name not in names]
        if strangers and (lacking := [name for name in names if name and name not in given.own]):
            raise InputError(
                f"spot has the underlying {strangers[0]!r}, which the book has not, and lacks {lacking[0]!r}. If they "
                "are the same, spell them alike. If not, give the one or leave out the other."
            )
        moved = np.array([name in given.own for name in names])[codes]
        cells = pd.Series([given.own.get(name, {}).get("spot") for name in names]).to_numpy()[codes]
        return np.where(moved, cells, self._book.market.spot if len(self._book) else np.nan)


def _for_all_rows(numbers: dict[str, Any], ok: Mask, sound: Mask, inputs: Inputs, given: list[Any]) -> dict[str, Any]:
    """The results of the `sound` rows, on the GPU of any array that was given."""
    results, bad = {**numbers, "ok": ok}, inputs.problems.bad
    results = with_blanks(results, sound, bad) if bad.any() else results
    if not (on_device := [as_dlpack(value) for value in given if is_on_device(value)]):
        return results
    cupy = import_cupy()
    with cupy.cuda.Device(int(on_device[0].__dlpack_device__()[1])):
        return {name: cupy.asarray(values) for name, values in results.items()}
