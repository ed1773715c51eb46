"""`batch_price` and `price`."""

import dataclasses
from collections.abc import Collection, Hashable, Mapping
from typing import Any, TypeVar, Unpack

from gpu_tree._api.frames import run_on
from gpu_tree._api.job import Job, MarketBase, calculate_prices
from gpu_tree._api.keywords import Columns, PriceKeywords
from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.check import ordinary_contract
from gpu_tree._io.checks.inputs import SEQUENCES, as_constant
from gpu_tree._io.parse.calendars import read_calendar
from gpu_tree._io.parse.closing import read_closing
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.parse.units import check_units
from gpu_tree._io.vendors.names import QUOTE_COLUMNS
from gpu_tree._pricers.packing.records import PRICED
from gpu_tree._pricers.routing.options import Options, check_choice
from gpu_tree._pricers.routing.route import price_book

Frame = TypeVar("Frame")
_DEFAULTS = Options()
_OPTION_NAMES = tuple(field.name for field in dataclasses.fields(Options) if field.name not in ("sticky", "resolution"))


def pricing_job(**arguments: Any) -> Job:
    """Sort `batch_price`'s keyword arguments into options and constants."""
    options = Options(**{name: arguments.pop(name) for name in _OPTION_NAMES if name in arguments})
    spelling = Spelling(arguments.pop("day_first", None), arguments.pop("decimal", None))
    units, expiry_time, keep = (arguments.pop(name, None) for name in ("units", "expiry_time", "keep"))
    spelling.units = {} if units is None else check_units(units)
    spelling.closing = None if expiry_time is None else read_closing(expiry_time)
    spelling.calendar = read_calendar(arguments.pop("trading_calendar", None))
    errors, columns = arguments.pop("errors", "raise"), arguments.pop("columns", None)
    keep = () if keep is None else tuple(keep) if isinstance(keep, SEQUENCES) else (keep,)
    market, greek_units = arguments.pop("market", None), arguments.pop("greek_units", "plain")
    if "early_exercise" in arguments:
        raise InputError("early_exercise is for batch_price and price_grid. Leave it out.")
    if not (market is None or isinstance(market, MarketBase)):
        raise InputError(
            f"market is a {type(market).__name__}. Give a gpu_tree.Market; a Calibration has one as .market."
        )
    constants = {name: as_constant(name, value) for name, value in arguments.items()}
    return Job(
        calculate_prices,
        QUOTE_COLUMNS,
        options,
        errors,
        {} if columns is None else columns,
        constants,
        spelling,
        keep,
        market=market._underlyings if market else None,
        greek_units=greek_units,
    )


def table_job(early_exercise: bool = False, **arguments: Any) -> Job:
    """For the calls whose result has room for further columns."""
    job = pricing_job(**arguments)
    check_choice("early_exercise", early_exercise, (False, True))
    if early_exercise and job.options.scheme != "adaptive":
        raise InputError('early_exercise needs scheme="adaptive". Leave one of them out.')
    job.early_exercise = early_exercise
    return job


def batch_price(
    df: Frame,
    scheme: str = "adaptive",
    backend: str = "auto",
    tol: float = 1e-5,
    steps: int | None = None,
    greeks: bool | str | Collection[str] = False,
    errors: str = "raise",
    columns: Mapping[str, Hashable] | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    *,
    market: MarketBase | None = None,
    dtype: str = "auto",
    device: int | None = None,
    day_first: bool | None = None,
    decimal: str | None = None,
    units: Mapping[str, str] | None = None,
    expiry_time: Any = None,
    keep: Collection[Hashable] | None = None,
    closed_form: bool = True,
    greek_units: str = "plain",
    early_exercise: bool = False,
    trading_calendar: str | None = None,
    **constants: Unpack[Columns],
) -> Frame:
    """Price each row of a pandas, Polars or Dask frame. docs/columns.md lists the columns.

    Returns a new frame: the input, with `price`, `price_error` and `status`.

    Args:
        df: One contract a row.
        scheme: "adaptive", or the paper's "trinomial" or "binomial", which need `steps`.
        backend: "auto", "cuda", "cupy", "numba" or "numpy".
        tol: The error allowed, as a share of the larger of spot and price.
        steps: Time steps. The adaptive scheme then takes at least this many, in place of meeting `tol`.
        greeks: Add `delta`, `gamma`, `theta`, `vega` and `rho`; with "all", also `vanna`, `volga` and `charm`.
            A list of names adds only those, and saves the time of the others.
        errors: "raise" an InputError for bad rows, or "coerce" them to NaN and a `status`.
        columns: Our names mapped to yours, such as {"sigma": "impliedvol"}.
        threads: CPU threads; by default one for each core.
        progress: Show a progress bar; by default, for long work in a terminal.
        market: A `Market`, from which each row takes whatever it leaves empty.
        dtype: The sweeps' precision. "auto" takes float32 where `tol` allows, and "float64" never does.
        device: The number of the GPU to use.
        day_first: Whether 01/02/2026 is the first of February.
        decimal: The decimal mark of numbers held as text, "." or ",".
        units: How columns are written, such as {"sigma": "%", "maturity": "days"}.
        expiry_time: When an option expires on its last day, such as "16:00 America/New_York".
        keep: Columns to take as they are, though their names or values would be refused as doubtful.
        closed_form: False keeps on the tree the rows that have an exact formula.
        greek_units: "desk" gives theta and charm a day, and the others a point (0.01) of sigma or of the rate.
        early_exercise: Add `early_exercise_premium` and `exercise_now`.
        trading_calendar: An exchange, such as "XNYS". Variance then accrues only in its sessions, 252 to a year.
        **constants: One value for a column that the frame lacks, such as `rate=0.05`.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> out = gpu_tree.batch_price(pd.DataFrame({"strike": [90, 100]}), **put)
        >>> out[["strike", "price", "status"]].round(2)
           strike  price status
        0      90   2.47     ok
        1     100   6.09     ok
    """
    job = table_job(
        scheme=scheme,
        backend=backend,
        tol=tol,
        steps=steps,
        greeks=greeks,
        errors=errors,
        columns=columns,
        threads=threads,
        progress=progress,
        market=market,
        dtype=dtype,
        device=device,
        day_first=day_first,
        decimal=decimal,
        units=units,
        expiry_time=expiry_time,
        keep=keep,
        closed_form=closed_form,
        greek_units=greek_units,
        early_exercise=early_exercise,
        trading_calendar=trading_calendar,
        **constants,
    )
    priced: Frame = run_on(df, job)
    return priced


def price(**arguments: Unpack[PriceKeywords]) -> float:
    """The price of one contract. Takes `batch_price`'s columns and options as keywords.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> round(gpu_tree.price(strike=100, **put), 2)
        6.09
    """
    if (book := ordinary_contract(arguments)) is not None:
        found = price_book(book, _DEFAULTS)
        if found.outcome[0] == PRICED:
            return float(found.price[0])
    job = pricing_job(**arguments)
    if job.options.greeks:
        raise InputError("price returns one number. For greeks, use price_grid or batch_price.")
    return float(calculate_prices(job.inputs(None), job).numbers["price"][0])
