"""Write some groups' rows as clauses, and describe the groups for the stages."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gpu_tree._core.limits import MAX_ADAPTIVE_WORK, MAX_REFINING_WORK
from gpu_tree._core.portable import Floats, Ints, Records, Table, compiled, inlined, portable, tail
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.lattice.layout.escrow import pieces_for
from gpu_tree._pricers.lattice.layout.moments import Sorting, Used, list_moments
from gpu_tree._pricers.lattice.layout.outline import is_never_negative, outline
from gpu_tree._pricers.lattice.layout.time_grid import segments_for
from gpu_tree._pricers.lattice.records import (
    BUMP_RATE,
    BUMP_SIGMA,
    NO_BUMP,
    Case,
    Chunk,
    Estimate,
    Group,
    Lattice,
    Moment,
    Reading,
    Row,
    Segment,
    Settings,
)
from gpu_tree._pricers.packing.clauses import Library, library_of, most_clauses, size_of, write_clauses
from gpu_tree._pricers.packing.records import RHO, VEGA, Packed, Result
from gpu_tree._pricers.routing.options import Options
from gpu_tree._products.records import PackedClause, PackedRow

# From this `tol` up, refining starts from a coarser lattice.
LOOSE_TOL = 2e-4
# A first guess at the room for each group's clauses and moments, and for each row's cash.
USUAL_CLAUSES, USUAL_MOMENTS = 6, 2


def settings_for(options: Options, **changed: Any) -> Table:
    wanted = options.wanted
    fields = {
        "steps": options.steps or min(options.resolution, 1),
        "least_resolution": options.resolution,
        "quantities": len(options.quantities),
        "last_bump": BUMP_RATE if wanted >> RHO else BUMP_SIGMA if wanted >> VEGA else NO_BUMP,
        "rounding": 2.0**-24 if options.dtype == "float32" else 0.0,
        "compensates": 0,
        "first_resolution": 2 if options.tol >= LOOSE_TOL else 3,
        "most_work": MAX_ADAPTIVE_WORK if options.steps else MAX_REFINING_WORK,
        "one_grid": 0,
    }
    return np.array([tuple((fields | changed).values())], Settings.dtype)


class Described(NamedTuple):
    cases: Records[Case]
    groups: Records[Group]
    rows: Records[Row]
    maturities: Floats
    cash: Floats


@inlined
def add_maturity(group: Group, maturities: Floats, maturity: float) -> None:
    """They are kept in order, each once."""
    at = group.maturities
    while at > 0 and maturities[at - 1] > maturity:
        at -= 1
    if at == 0 or maturities[at - 1] < maturity:
        for back in range(group.maturities - at):
            maturities[group.maturities - back] = maturities[group.maturities - back - 1]
        maturities[at], group.maturities = maturity, group.maturities + 1


@portable
def describe_rows(contracts: Records[PackedRow], library: Library, f: int, found: Described) -> int:
    """Returns the longest."""
    group, maturities = found.groups[f], tail(found.maturities, found.groups[f].first_maturity)
    longest, which = group.first_row, 0
    group.spot_low, group.spot_high, group.maturities = contracts[longest].spot, contracts[longest].spot, 0
    for r in range(group.first_row, group.first_row + group.rows):
        c = contracts[r]
        add_maturity(group, maturities, c.maturity)
        group.spot_low, group.spot_high = min(group.spot_low, c.spot), max(group.spot_high, c.spot)
        longest = r if c.maturity >= contracts[longest].maturity else longest
    for r in range(group.first_row, group.first_row + group.rows):
        c, row = contracts[r], found.rows[r]
        which = which if maturities[which] <= c.maturity else 0
        while maturities[which] < c.maturity:
            which += 1
        row.group, row.spot, row.maturity, row.which, row.size = f, c.spot, c.maturity, which, size_of(c, library)
    group.shortest = maturities[0]
    return longest


@portable
def room_for(c: Case, dates: Records[Period], group: Group) -> int:
    k, events = c.schedule, 0
    while dates[k].time <= c.maturity - SAME_TIME:
        k, events = k + 1, events + dates[k].event
    return segments_for(k - c.schedule + 1, events) + (
        pieces_for(c, dates, group.spot_low) if c.model == ESCROWED else 0
    )


@inlined
def copy_setting(c: PackedRow, case: Case) -> None:
    case.spot, case.maturity, case.model, case.schedule, case.tol = c.spot, c.maturity, c.model, c.schedule, c.tol
    case.rate, case.dividend_yield, case.sigma = c.rate, c.dividend_yield, c.sigma
    case.parameter0, case.parameter1, case.parameter2 = c.parameter0, c.parameter1, c.parameter2
    case.parameter3, case.table_start, case.row_length = c.parameter3, c.table_start, c.row_length
    case.absorb_lower, case.absorb_upper = c.absorb_lower, c.absorb_upper


@compiled
def describe_groups(
    contracts: Records[PackedRow],
    library: Library,
    table: Floats,
    starts: Ints,
    amounts: Ints,
    found: Described,
    s: Sorting,
) -> None:
    """`amounts` is empty unless the groups are meshes. It then changes where a row's cash differs from the last."""
    used = s.used
    for f in range(len(found.groups)):
        case, group = found.cases[f], found.groups[f]
        group.first_row, group.rows = starts[f] - starts[0], starts[f + 1] - starts[f]
        group.first_maturity, group.amounts, group.balancing = group.first_row, 0, 0.0
        longest = describe_rows(contracts, library, f, found)
        copy_setting(contracts[longest], case)
        case.size, case.mesh = found.rows[longest].size, len(amounts) > 0
        case.clauses = write_clauses(contracts[longest], library, s.written)
        list_moments(case, s)
        outline(case, s.written, tail(table, 0))
        for r in range(group.first_row, group.first_row + group.rows):
            if r == group.first_row or (case.mesh == 1 and amounts[r] != amounts[r - 1]):
                if case.mesh == 1:
                    write_clauses(contracts[r], library, s.written)
                    case.never_negative &= is_never_negative(case, s.written, tail(table, 0))
                for k in range(min(case.clauses, len(found.cash) - used.cash)):
                    found.cash[used.cash + k] = s.written[k].cash
                used.cash, group.amounts = used.cash + case.clauses, group.amounts + 1
            found.rows[r].first_cash = used.cash - case.clauses
        group.first_segment, group.room = used.segments, room_for(case, library.periods, group)
        used.segments += group.room


def _split(found: Described, most: int) -> Described:
    """No group is left with more than so many sets of amounts. The parts of one are laid out alike."""
    rows: Any = found.rows
    new_cash, new_group = (np.diff(rows[name], prepend=-1) != 0 for name in ("first_cash", "group"))
    counted = np.cumsum(new_cash)
    firsts = np.flatnonzero(new_cash & ((counted - np.maximum.accumulate(counted * new_group)) % most == 0))
    cases, groups = (np.asarray(table).take(rows["group"][firsts]) for table in (found.cases, found.groups))
    groups["first_row"], groups["rows"] = firsts, np.diff(firsts, append=len(rows))
    groups["amounts"], groups["first_segment"] = (
        np.add.reduceat(new_cash, firsts),
        groups["room"].cumsum() - groups["room"],
    )
    rows["group"] = np.repeat(np.arange(len(firsts)), groups["rows"])
    return found._replace(cases=cases, groups=groups)


class Grouped(NamedTuple):
    """Some rows of a book, group by group."""

    book: Packed
    order: Ints | None  # None if the book's rows are in order already
    starts: Ints  # of each group in that order, and where the last ends
    amounts: Ints | None = None  # for meshes: in that order, a number that rows with the same cash share

    def rows(self) -> Ints | slice:
        own = slice(self.starts[0], self.starts[-1])
        return own if self.order is None else self.order[own]


def make_chunk(
    grouped: Grouped, settings: Table, side_by_side: int = 1, zeros: Callable[[int, Any], Any] = np.zeros
) -> Chunk:
    """A lattice rolls at most `side_by_side` sets of amounts. `zeros` makes the arrays that only the stages use."""
    book, starts, chosen = grouped.book, grouped.starts, grouped.rows()
    own: Any = book.contracts[chosen] if isinstance(chosen, slice) else book.contracts.take(chosen)
    amounts = starts[:0] if grouped.amounts is None else grouped.amounts[starts[0] : starts[-1]]
    count, groups, quantities, most = len(own), len(starts) - 1, int(settings["quantities"][0]), most_clauses(book)
    room = [USUAL_CLAUSES * groups, USUAL_MOMENTS * groups, USUAL_CLAUSES * max(groups, len(amounts))]
    while True:
        used: Any = np.zeros(1, Used.dtype)
        arrays: Any = (
            *(np.empty(groups, kind.dtype) for kind in (Case, Group)),
            np.empty(count, Row.dtype),
            np.empty(count),
            np.empty(room[2]),
        )
        found = Described(*arrays)
        arrays = (
            np.empty(most, PackedClause.dtype),
            *np.empty((2, most), np.int64),
            np.empty(room[0] + 1, PackedClause.dtype),
            np.empty(room[1] + 1, Moment.dtype),
            used[0],
        )
        sorting = Sorting(*arrays)
        describe_groups(own, library_of(book), book.table, starts, amounts, found, sorting)
        *needed, segments = used[0].item()
        if all(wanted <= had for wanted, had in zip(needed, room, strict=True)):
            break
        room = needed
    if len(amounts) and np.asarray(found.groups)["amounts"].max() > side_by_side:
        found = _split(found, side_by_side)
        groups, segments = len(found.groups), int(np.asarray(found.groups)["room"].sum())
    arrays = (
        *(found.cases, sorting.clauses[: needed[0] + 1], sorting.moments[: needed[1] + 1], found.cash[: needed[2]]),
        *(book.dates, book.table, settings, found.groups, found.rows, found.maturities),
        zeros(segments, Segment.dtype),
        zeros(groups, Lattice.dtype),
        zeros(count, Reading.dtype),
        zeros(count * quantities, Estimate.dtype),
        zeros(count, Result.dtype),
        zeros(max(count * (quantities - 1), 1), np.dtype(np.float64)),
        zeros(groups, np.dtype(np.int64)),
    )
    return Chunk(*arrays)
