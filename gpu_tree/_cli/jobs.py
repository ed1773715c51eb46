"""The jobs that `gpu-tree benchmark` times."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._api.arrays import price_arrays
from gpu_tree._api.implied import implied_volatility
from gpu_tree._api.live import LiveBook
from gpu_tree._api.pricing import batch_price
from gpu_tree._backends.cuda.device import open_device
from gpu_tree._cli import books
from gpu_tree._core.portable import Floats

# A job's error is measured on so many of its rows, against prices at this `tol`.
CHECKED_ROWS, TIGHT_TOL = 200, 2e-7


@dataclass
class PricingJob:
    """A frame, through `batch_price`."""

    rows: pd.DataFrame
    terms: dict[str, Any] = field(default_factory=dict)

    def ready(self, backend: str, device: int | None) -> Callable[[], Any]:
        """The call that is timed."""
        return partial(batch_price, self.rows, **self.terms, backend=backend, device=device, progress=False)

    def values(self, result: Any) -> Floats:
        """What the call found, on the host."""
        return np.asarray(result["price"], float)

    def automatic_backend(self, device: int | None) -> str:
        return str(self.ready("auto", device)().attrs["backend"])

    def spots(self) -> Floats:
        return np.broadcast_to(self.rows.get("spot", self.terms.get("spot")), len(self.rows))

    def comparable(self, values: Floats) -> Floats:
        """In a unit in which two runs differ by a few times `tol` at most."""
        return values / self.spots()

    def worst_error(self, values: Floats) -> float:
        """As a share of the spot, on an even sample of the rows."""
        sample = np.arange(len(self.rows))[:: len(self.rows) // CHECKED_ROWS + 1]
        return float((np.abs(self._errors(sample, values[sample])) / self.spots()[sample]).max())

    def _errors(self, sample: Any, values: Floats) -> Floats:
        return values - self._tight_prices(self.rows.iloc[sample])

    def _tight_prices(self, rows: pd.DataFrame) -> Floats:
        tight = PricingJob(rows, self.terms | {"greeks": False, "tol": TIGHT_TOL})
        return tight.values(tight.ready("numba", None)())


class ProductsJob(PricingJob):
    """Bonds and notes. Their `tol` is a share of their face of 100, if that is more than the spot."""

    def spots(self) -> Floats:
        return np.maximum(super().spots(), 100.0)


class ArraysJob(PricingJob):
    """Arrays, through `price_arrays`. On a GPU they are there before the clock starts, and the results stay there."""

    def ready(self, backend: str, device: int | None) -> Callable[[], Any]:
        sides = np.where(self.rows["option_type"] == "call", 1.0, -1.0)
        arrays = {name: column.to_numpy() for name, column in self.rows.assign(option_type=sides).items()}
        if backend == "numba":
            return lambda: price_arrays(**arrays, **self.terms, backend=backend, progress=False)["price"]
        gpu = open_device(device)
        with gpu.cupy.cuda.Device(gpu.index):
            arrays = {name: gpu.cupy.asarray(values) for name, values in arrays.items()}

        def call() -> Any:
            prices = price_arrays(**arrays, **self.terms, backend=backend, progress=False)["price"]
            gpu.cupy.asnumpy(prices[:1])  # This waits for the last kernel.
            return prices

        return call

    def values(self, result: Any) -> Floats:
        return np.asarray(result if isinstance(result, np.ndarray) else result.get())

    def automatic_backend(self, device: int | None) -> str:
        return "cuda"  # Arrays that are on a GPU are always priced there.


class LiveJob(PricingJob):
    """A tick of a `LiveBook` that was made at another spot, and with other volatilities."""

    def ready(self, backend: str, device: int | None) -> Callable[[], Any]:
        spot, sigma = self.terms["spot"], self.rows["sigma"].to_numpy()
        rows, terms = self.rows.assign(sigma=1.003 * sigma), self.terms | {"spot": 0.999 * spot}
        live = LiveBook(rows, **terms, backend=backend, device=device, progress=False)
        live.price()
        return partial(live.price, spot=spot, sigma=sigma)

    def automatic_backend(self, device: int | None) -> str:
        return PricingJob(self.rows, self.terms).automatic_backend(device)


class QuotesJob(PricingJob):
    """Quotes, through `implied_volatility`. The error is that of the price at the volatility found."""

    # A volatility is this many times less certain than a price over its spot.
    LOOSENESS = 30.0

    def ready(self, backend: str, device: int | None) -> Callable[[], Any]:
        return partial(implied_volatility, self.rows, **self.terms, backend=backend, device=device, progress=False)

    def values(self, result: Any) -> Floats:
        return np.asarray(result["implied_volatility"], float)

    def comparable(self, values: Floats) -> Floats:
        return values / self.LOOSENESS

    def _errors(self, sample: Any, values: Floats) -> Floats:
        """A quote with no time value has no volatility, and no error."""
        rows = self.rows.iloc[sample].assign(sigma=np.nan_to_num(values))
        return np.where(np.isnan(values), 0.0, self._tight_prices(rows) - rows["market_price"].to_numpy())


def _quotes(names: int) -> pd.DataFrame:
    chains = books.many_underlyings(names)
    return chains.drop(columns="sigma").assign(market_price=batch_price(chains, backend="numba")["price"])


def jobs(scale: float) -> dict[str, Callable[[], PricingJob]]:
    """Each is made only when its turn comes."""

    def count(usual: int) -> int:
        return max(int(usual * scale), 1)

    market, unrelated = books.CHAIN_MARKET, books.unrelated
    return {
        "Europeans with greeks": lambda: PricingJob(unrelated(count(10**6)), {"exercise": "european", "greeks": True}),
        "a million unrelated Americans": lambda: PricingJob(unrelated(count(10**6))),
        "unrelated Americans, as arrays on the device": lambda: ArraysJob(unrelated(count(4 * 10**6))),
        "unrelated Americans with greeks": lambda: PricingJob(unrelated(count(100_000)), {"greeks": True}),
        "unrelated CEV": lambda: PricingJob(books.unrelated_cev(count(100_000))),
        "a chain with dividends": lambda: PricingJob(books.chain(count(700)), market),
        "a listed chain": lambda: PricingJob(books.chain(count(150)), market),
        "a live chain, with delta and gamma": lambda: LiveJob(
            books.chain(count(150)), market | {"greeks": ["delta", "gamma"]}
        ),
        "a fitted surface": lambda: PricingJob(
            books.chain(count(30)).drop(columns="sigma"), market | {"model": books.fitted_surface()}
        ),
        "barriers with dividends": lambda: PricingJob(
            books.chain(count(90)).assign(sigma=0.2), market | {"upper_barrier": 540.0}
        ),
        "quotes to volatilities and greeks": lambda: QuotesJob(_quotes(count(160)), {"greeks": True}),
        "American barriers": lambda: PricingJob(unrelated(count(10_000)), {"lower_barrier": 75.0}),
        "convertibles": lambda: ProductsJob(books.convertibles(count(1_000))),
        "autocallable notes": lambda: ProductsJob(books.notes(count(1_000))),
    }
