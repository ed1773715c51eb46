"""`scenarios`."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics import inversion
from gpu_tree._analytics.exposure import UNDER_THE_LEAST, UNDER_THE_PAYOFF
from gpu_tree._analytics.moves import paid_within
from gpu_tree._analytics.repricing import ROWS_AT_ONCE, TABLE_ROWS_AT_ONCE, Moves, Repricer
from gpu_tree._analytics.status import OK
from gpu_tree._api.frames import adopt_spelling, as_pandas
from gpu_tree._api.holdings import Holdings, read_holdings
from gpu_tree._api.job import Job
from gpu_tree._api.keywords import PriceKeywords
from gpu_tree._api.pricing import pricing_job
from gpu_tree._backends.dispatch import progress_bar
from gpu_tree._core.errors import AccuracyWarning, InputError, InputWarning, warn
from gpu_tree._core.limits import MAX_GRID_POINTS
from gpu_tree._core.memory import check_room
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._io.checks.moves import AXES, MoveTable, read_moves
from gpu_tree._io.checks.underlyings import find_underlyings
from gpu_tree._io.positions.sizes import MIXED_CURRENCIES, currencies_in
from gpu_tree._io.positions.statements import unread_options
from gpu_tree._market.curve import DURATIONS, years_of
from gpu_tree._pricers.routing.options import Options, check_choice
from gpu_tree._pricers.routing.quotes import BELOW_LEAST, BELOW_PAYOFF, NO_INFORMATION
from gpu_tree._products.book import Book

if TYPE_CHECKING:
    import xarray as xr

# A point's three results and their temporary copies; and a row while it is priced.
BYTES_A_POINT, BYTES_A_ROW = 42, 800
WITH_NO_TIME_VALUE = {NO_INFORMATION: OK, BELOW_PAYOFF: UNDER_THE_PAYOFF, BELOW_LEAST: UNDER_THE_LEAST}


def scenarios(
    book: Any,
    *,
    spot_move: Iterable[float] | None = None,
    sigma_move: Iterable[float] | None = None,
    rate_move: Iterable[float] | None = None,
    days: Iterable[float] | None = None,
    moves: Any = None,
    sticky: str = "strike",
    **arguments: Unpack[PriceKeywords],
) -> "xr.Dataset":
    """Reprice a book under every combination of some moves of the market, or under a table of them.

    Returns `price`, `status` and `profit` over `contract` and each axis that is given, or `scenario`. The profit is
    the change in price, with what a stock or a contract's clauses pay meanwhile, times its `quantity` and `multiplier`.
    The function sigma(S) stays fixed. Takes
    `batch_price`'s constants and options too. `total_profit` is the sum over the contracts, and is NaN wherever one of
    theirs is.

    Positions count as in `risk`, with their marks.

    Args:
        book: A pandas or Polars frame, with one contract a row.
        spot_move: Shares of the spot.
        sigma_move: Added to sigma, to all of a curve's term volatilities, or to a whole surface.
        rate_move: Added to the rate, or to its whole curve.
        days: These bring maturity, dates and curves nearer. The spot falls by the dividends that pass.
        moves: In place of those four, a frame with a `scenario` column and any of them as columns. With an
            `underlying` column, each underlying has its own move in each scenario. Or a date, and a column of
            returns or of closes for each underlying. `columns` and `units` serve this table too.
        sticky: With "moneyness", an implied surface moves with the spot. With "strike" it stays.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> book = pd.DataFrame({"strike": [100], "quantity": [10]})
        >>> gpu_tree.scenarios(book, spot_move=[-0.3, 0], **put)["profit"].to_numpy().round()
        array([[239.,   0.]])
    """
    given = {"spot_move": spot_move, "sigma_move": sigma_move, "rate_move": rate_move, "days": days}
    frame, job = as_pandas(book), pricing_job(**arguments)
    table = None if moves is None else take_moves(as_pandas(moves), job)
    return run_scenarios(frame, given, job, table, sticky)


def take_moves(moves: pd.DataFrame, job: Job) -> MoveTable:
    """The job's `columns` serve both tables. Those that name a header of the moves' may be absent from the book."""
    table = read_moves(moves, job.columns, job.spelling.units, job.keep)
    job.columns = {name: header for name, header in job.columns.items() if name not in (*AXES, "scenario")}
    job.lend_columns(moves.columns)
    return table


def _axis(name: str, values: Any) -> Floats:
    low, high, meaning = AXES[name]
    try:
        listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
        if name == "days":
            listed = [365 * years_of(value) if isinstance(value, DURATIONS) else value for value in listed]
        axis = np.array(listed, float)
    except (TypeError, ValueError):
        axis = np.full(1, np.nan)
    if axis.ndim != 1 or not len(axis) or not ((axis >= low) & (axis <= high)).all():
        raise InputError(
            f"{name} is {str(values)[:60]}. Give a list of numbers from {low:g} to {high:g}. They are {meaning}."
        )
    return np.where(np.abs(axis) < 1e-14, 0.0, axis)


def with_volatilities(held: Holdings, options: Options) -> tuple[Book, Any]:
    """The book with the volatilities that its marks imply, and for each row None or a status.

    As in `risk`, a call or a put that is marked with no time value gets a volatility of 0, and that status. A row whose
    mark implies none for another reason is set aside.
    """
    problems, book = held.inputs.problems, held.book
    rows, notes = np.flatnonzero(~problems.bad), np.full(len(book), None, object)
    if not len(sought := np.flatnonzero(held.implied[rows])):
        return book, notes
    found = inversion.invert(book.take(sought), held.marks[rows[sought]], options)
    still = np.isin(found.codes, list(WITH_NO_TIME_VALUE)) & book.terms.are_plain()[sought]
    still &= held.marks[rows[sought]] >= 0.0
    sigma = book.market.sigma.copy()
    sigma[sought], notes[sought[still]] = (
        np.where(still, 0.0, found.sigma),
        [WITH_NO_TIME_VALUE[code] for code in found.codes[still]],
    )
    for code in np.unique(found.codes[np.isnan(sigma[sought])]):
        unsolved = np.zeros(problems.count, bool)
        unsolved[rows[sought[(found.codes == code) & ~still]]] = True
        reason = f"It implies no volatility: {inversion.REASONS[code]}. Give a sigma."
        problems.add(unsolved, "market_price", held.marks.__getitem__, reason, stops=False)
    if len(short := rows[np.isnan(sigma)]):
        warn(f"The mark implies no volatility{problems.where(short)}: see status.", AccuracyWarning)
    kept = ~problems.bad[rows]
    return book.with_market(sigma=sigma).take(kept), notes[kept]


def _check_size(shape: tuple[int, ...], at_once: int) -> None:
    if (points := math.prod(shape)) > MAX_GRID_POINTS:
        raise InputError(f"That is {points:,} prices, and the limit is {MAX_GRID_POINTS:,}. Run the book in parts.")
    needed = BYTES_A_POINT * (points + at_once) + BYTES_A_ROW * min(at_once, ROWS_AT_ONCE)
    check_room(points, needed, "Run the book in parts, or use fewer moves.")


def _on_axes(repricer: Repricer, axes: dict[str, Floats], progress: bool | None) -> tuple[Floats, Any, Floats]:
    """The prices and the statuses over contract and all four axes, and today's prices."""
    (spots, *others), shape = axes.values(), (len(repricer.book), *map(len, axes.values()))
    price, status = np.empty(shape), np.empty(shape, object)
    with progress_bar(math.prod(shape[2:]), progress, "market") as advance:
        for (i, sigma), (j, rate), (k, days) in itertools.product(*map(enumerate, others)):
            price[:, :, i, j, k], status[:, :, i, j, k] = repricer.reprice(Moves(spots[None], sigma, rate, days))
            advance(1)
    if not all(0.0 in axis for axis in axes.values()):
        return price, status, repricer.today()
    spot, i, j, k = (int(np.argmax(axis == 0.0)) for axis in axes.values())
    return price, status, price[:, spot, i, j, k]


def _places_in(table: MoveTable, held: Holdings, frame: pd.DataFrame, rows: Ints) -> Ints:
    """Of these rows' underlyings."""
    codes, names = find_underlyings(held.inputs, frame) or (np.zeros(len(frame), np.int64), [None])
    in_use, places = np.unique(codes[rows], return_inverse=True)
    return table.places_of([names[code] for code in in_use])[places]


def _among_all(values: Any, rows: Ints, count: int) -> Any:
    """The others are NaN."""
    if len(rows) == count:
        return values
    every = np.full((count, *values.shape[1:]), np.nan, values.dtype)
    every[rows] = values
    return every


def run_scenarios(
    frame: pd.DataFrame, given: dict[str, Any], job: Job, table: MoveTable | None = None, sticky: str = "strike"
) -> "xr.Dataset":
    import xarray as xr

    if job.options.greeks or job.options.scheme != "adaptive":
        raise InputError("scenarios gives prices on the adaptive scheme. Leave out greeks and scheme.")
    check_choice("sticky", sticky, ("strike", "moneyness"))
    axes = {name: np.zeros(1) if given[name] is None else _axis(name, given[name]) for name in AXES}
    coordinates: dict[str, Any] = {name: axis for name, axis in axes.items() if given[name] is not None}
    if table and coordinates:
        raise InputError(f"Both moves and {min(coordinates)} are given. Make that a column of the moves, or drop one.")
    if table:
        coordinates = {"scenario": table.scenarios.to_numpy()}
    shape = (len(frame), *map(len, coordinates.values()))
    _check_size(shape, TABLE_ROWS_AT_ONCE if table else len(frame) * len(axes["spot_move"]))

    adopt_spelling(job, frame)
    held, options = read_holdings(frame, job), dataclasses.replace(job.options, progress=False)
    problems, (book, notes) = held.inputs.problems, with_volatilities(held, options)
    rows, still = np.flatnonzero(~problems.bad), pd.notna(notes)
    if sticky == "moneyness" and book.structures.surfaces:
        raise InputError('sticky="moneyness" cannot move a LocalVolatility. Leave it out, or use an implied surface.')
    if sticky == "moneyness" and not book.structures.smiles:
        warn('sticky="moneyness" moves only a VolatilitySurface, and no row has one as its sigma.', InputWarning)
    repricer = Repricer(book, still, options, sticky == "moneyness")
    if table:
        with progress_bar(len(rows) * len(table.scenarios), job.options.progress, "price") as advance:
            price, status = repricer.under_table(Moves(**table.moves), _places_in(table, held, frame, rows), advance)
        today = repricer.today()
    else:
        price, status, today = _on_axes(repricer, axes, job.options.progress)

    for row in np.flatnonzero(still).tolist():
        status[row][status[row] == OK] = notes[row]
    if len(short := np.flatnonzero((status != OK).any(axis=tuple(range(1, status.ndim))))):
        warn(f"Some scenarios are not ok{problems.where(rows[short])}: see status.", AccuracyWarning)
    profit = (price.T - today).T
    if book.terms.are_stock().any() or book.structures.contracts:
        days = table.moves["days"][_places_in(table, held, frame, rows)] if table else axes["days"][None]
        paid = paid_within(book, np.broadcast_to(days, (len(rows), days.shape[1])))
        profit += paid if table else paid[:, None, None, None, :]
    price, status, profit = (_among_all(values, rows, len(frame)) for values in (price, status, profit))
    for row, reason in problems.statuses().items():
        status[row] = reason
    results = {"price": price, "status": status, "profit": (profit.T * held.size).T}
    cube = xr.Dataset(
        {name: (("contract", *coordinates), values.reshape(shape)) for name, values in results.items()},
        coords={"contract": frame.index.to_flat_index().to_numpy(), **coordinates},
    )
    return with_total(cube, frame)


def with_total(cube: "xr.Dataset", frame: pd.DataFrame) -> "xr.Dataset":
    """A total never leaves out a position, not even one that its file's reader did, and never adds two currencies."""
    total = cube["profit"].sum("contract", skipna=False)
    total.attrs = {"contracts": cube.sizes["contract"]}
    if unread := unread_options(frame):
        lacks, fix = f"the option {unread[0]!r} could not be read", "Fix its name, or delete its line."
    elif currencies_in(frame) is not None:
        lacks, fix = MIXED_CURRENCIES, "Run each currency's apart."
    else:
        return cube.assign(total_profit=total)
    warn(f"total_profit is NaN, since {lacks}. {fix}", AccuracyWarning)
    return cube.assign(total_profit=total.copy(data=np.full(total.shape, np.nan)).assign_attrs(lacks=lacks))
