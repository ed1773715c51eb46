"""`scenarios`."""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpu_tree._analytics import inversion
from gpu_tree._analytics.exposure import UNDER_THE_LEAST, UNDER_THE_PAYOFF
from gpu_tree._analytics.moves import at_spots, moved, passed_fixings
from gpu_tree._analytics.status import FAULTS, OK, REASONS
from gpu_tree._api.frames import adopt_spelling, as_pandas
from gpu_tree._api.holdings import Holdings, read_holdings
from gpu_tree._api.job import Job
from gpu_tree._api.pricing import pricing_job
from gpu_tree._backends.dispatch import progress_bar
from gpu_tree._core.errors import AccuracyWarning, InputError, warn
from gpu_tree._core.limits import MAX_GRID_POINTS, MAX_MATURITY
from gpu_tree._core.memory import check_room
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.checks.statements import unread_options
from gpu_tree._market.curve import DURATIONS, years_of
from gpu_tree._market.periods import added_up
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.calendars import has_calendar
from gpu_tree._pricers.escrow import escrows
from gpu_tree._pricers.options import Options
from gpu_tree._pricers.quotes import BELOW_LEAST, BELOW_PAYOFF, NO_INFORMATION
from gpu_tree._pricers.records import ROUGH_GREEKS
from gpu_tree._pricers.route import LAST_PRICERS, PRICERS, price_book
from gpu_tree._products.book import Book

if TYPE_CHECKING:
    import xarray as xr

# Each axis's limits, and what it holds.
AXES = {
    "spot_move": (-1.0, 100.0, "shares of the spot: -0.1 is 10% down"),
    "sigma_move": (-10.0, 10.0, "added to sigma: 0.05 is five points"),
    "rate_move": (-1.0, 1.0, "added to the rate: 0.01 is one point"),
    "days": (0.0, 365 * MAX_MATURITY, "days that pass"),
}
ROWS_AT_ONCE = 1 << 18
# From this many spots, one general lattice costs less than a lane for each.
MANY_SPOTS = 10
# A point's three results and their temporary copies; and a row while it is priced.
BYTES_A_POINT, BYTES_A_ROW = 42, 800
WITH_NO_TIME_VALUE = {NO_INFORMATION: OK, BELOW_PAYOFF: UNDER_THE_PAYOFF, BELOW_LEAST: UNDER_THE_LEAST}
ABSORBED = "the moved spot is beyond an absorbing level"
EMPTIED = "the moved spot is worth no more than its escrowed dividends"


def scenarios(
    book: Any,
    *,
    spot_move: Iterable[float] | None = None,
    sigma_move: Iterable[float] | None = None,
    rate_move: Iterable[float] | None = None,
    days: Iterable[float] | None = None,
    **arguments: Any,
) -> "xr.Dataset":
    """Reprice a book under every combination of some moves of the market. The function sigma(S) stays fixed.

    Returns `price`, `status` and `profit` over `contract` and each axis that is given. The profit is the change in
    price, times a `quantity` column if there is one. Takes `batch_price`'s constants and options too.
    `total_profit` is its sum over the contracts, which is NaN wherever one of theirs is.

    Positions count as in `risk`, with their multipliers and marks. Only a table with its own spots and volatilities,
    and no `market`, is taken as a plain book.

    Args:
        book: A pandas or Polars frame, with one contract a row.
        spot_move: Shares of the spot.
        sigma_move: Added to sigma, to all of a curve's term volatilities, or to a whole surface.
        rate_move: Added to the rate, or to its whole curve.
        days: These bring maturity, dividends, dates and curves nearer.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> book = pd.DataFrame({"strike": [100], "quantity": [10]})
        >>> gpu_tree.scenarios(book, spot_move=[-0.3, 0], **put)["profit"].to_numpy().round()
        array([[239.,   0.]])
    """
    given = {"spot_move": spot_move, "sigma_move": sigma_move, "rate_move": rate_move, "days": days}
    return run_scenarios(as_pandas(book), given, pricing_job(**arguments))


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


def _with_volatilities(held: Holdings, options: Options) -> tuple[Book, Any]:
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


def _share_best_on_the_general_lattice(book: Book) -> Mask:
    """Side by side, each spot of a row with a cash dividend has its own lattice. One general one serves them all."""
    periods = book.structures.periods
    paying = added_up(periods, book.market.schedule, book.terms.maturity, periods["cash"] > 0) > 0
    return paying & (book.market.model != ESCROWED)


def _reprice(book: Book, shifts: tuple[float, float, float], moves: Floats, options: Options) -> tuple[Floats, Any]:
    """Prices and statuses over contract and spot. A contract's spots are priced together, and so share a sweep."""
    shifted, reasons = moved(book, *shifts)
    fixings = passed_fixings(book, shifts[-1])
    count, run = len(book), max(ROWS_AT_ONCE // len(moves), 1)
    price, status = np.full((count, len(moves)), np.nan), np.full((count, len(moves)), ABSORBED, object)
    words = np.array(
        [
            REASONS.get(code, FAULTS.get(code, ("", "The price is not defined there."))[1])
            for code in range(ROUGH_GREEKS)
        ],
        object,
    )
    sound = ~np.any(list(reasons.values()), axis=0)
    general = _share_best_on_the_general_lattice(shifted) & (len(moves) >= MANY_SPOTS and not has_calendar(shifted))
    for rows, pricers in ((sound & ~general, PRICERS), (sound & general, LAST_PRICERS)):
        for some in np.array_split(np.flatnonzero(rows), np.count_nonzero(rows) // run + 1) if rows.any() else ():
            spread, absorbed = at_spots(shifted.take(some), fixings[some], moves)
            places = (some[:, None] * len(moves) + np.arange(len(moves))).ravel()
            escrow = escrows(spread).amount
            emptied = (escrow > 0.0) & (spread.market.spot <= escrow)
            status.ravel()[places[emptied]] = EMPTIED
            if len(places := places[kept := ~(absorbed | emptied)]):
                found = price_book(spread if kept.all() else spread.take(kept), options, None, pricers)
                price.ravel()[places], status.ravel()[places] = found.price, words[found.outcome]
    for reason, holds in reasons.items():
        status[holds] = reason
    return price, status


def run_scenarios(frame: pd.DataFrame, given: dict[str, Any], job: Job) -> "xr.Dataset":
    import xarray as xr

    if job.options.greeks or job.options.scheme != "adaptive":
        raise InputError("scenarios gives prices on the adaptive scheme. Leave out greeks and scheme.")
    axes = {name: np.zeros(1) if given[name] is None else _axis(name, given[name]) for name in AXES}
    shape = (len(frame), *map(len, axes.values()))
    if math.prod(shape) > MAX_GRID_POINTS:
        raise InputError(
            f"That is {math.prod(shape):,} prices, and the limit is {MAX_GRID_POINTS:,}. Run the book in parts."
        )
    points, at_once = math.prod(shape), math.prod(shape[:2])
    needed = BYTES_A_POINT * (points + at_once) + BYTES_A_ROW * min(at_once, ROWS_AT_ONCE)
    check_room(points, needed, "Run the book in parts, or use fewer moves.")
    adopt_spelling(job, frame)
    held, options = read_holdings(frame, job), dataclasses.replace(job.options, progress=False)
    inputs, quantity, (book, notes) = held.inputs, held.size, _with_volatilities(held, options)
    still = pd.notna(notes)
    rows = np.flatnonzero(~inputs.problems.bad)
    price, status, today = np.full(shape, np.nan), np.empty(shape, object), np.full(len(frame), np.nan)
    spots, *others = axes.values()
    with progress_bar(math.prod(shape[2:]), job.options.progress, "market") as advance:
        for (i, sigma), (j, rate), (k, days) in itertools.product(*map(enumerate, others)):
            # A volatility that stands at 0 for want of any time value falls no further.
            floored = (
                book.with_market(sigma=np.where(still, max(-sigma, 0.0), book.market.sigma)) if still.any() else book
            )
            price[rows, :, i, j, k], status[rows, :, i, j, k] = _reprice(floored, (sigma, rate, days), spots, options)
            advance(1)
    if all(0.0 in axis for axis in axes.values()):
        spot, i, j, k = (int(np.argmax(axis == 0.0)) for axis in axes.values())
        today = price[:, spot, i, j, k]
    else:
        today[rows] = _reprice(book, (0.0, 0.0, 0.0), np.zeros(1), options)[0][:, 0]
    for row, note in zip(rows[still], notes[still], strict=True):
        status[row][status[row] == OK] = note
    if len(short := np.flatnonzero((status[rows] != OK).any(axis=(1, 2, 3, 4)))):
        warn(f"Some scenarios are not ok{inputs.problems.where(rows[short])}: see status.", AccuracyWarning)
    for row, reason in inputs.problems.statuses().items():
        status[row] = reason
    dimensions = ("contract", *(name for name in AXES if given[name] is not None))
    kept = [size for name, size in zip(("contract", *AXES), shape, strict=True) if name in dimensions]
    results = {"price": price, "status": status, "profit": ((price.T - today) * quantity).T}
    cube = xr.Dataset(
        {name: (dimensions, values.reshape(kept)) for name, values in results.items()},
        coords={"contract": frame.index.to_flat_index().to_numpy(), **{name: axes[name] for name in dimensions[1:]}},
    )
    return with_total(cube, unread_options(frame))


def with_total(cube: "xr.Dataset", unread: list[str]) -> "xr.Dataset":
    """A total never leaves out a position, not even one that its file's reader did."""
    total = cube["profit"].sum("contract", skipna=False)
    total.attrs = {"contracts": cube.sizes["contract"]}
    if unread:
        total = total.copy(data=np.full(total.shape, np.nan))
        total.attrs["lacks"] = f"the option {unread[0]!r} could not be read"
        warn(f"total_profit is NaN, since {total.attrs['lacks']}. Fix its name, or delete its line.", AccuracyWarning)
    return cube.assign(total_profit=total)
