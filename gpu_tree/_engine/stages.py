"""The stages of a round, each a loop over `range(begin, end, stride)` of a chunk's families or rows.

The CPU runs a whole range in one call. On a GPU each is a kernel, and a thread starts at its own place.
`demand` holds the width of the next lattice that each family wants, or 0 once it is done.
"""

import math

from gpu_tree._lattice.adaptive import build_adaptive, weigh_adaptive, width_at
from gpu_tree._lattice.binomial import lay_out_binomial, weigh_binomial
from gpu_tree._lattice.events import apply_event
from gpu_tree._lattice.grid import lay_out
from gpu_tree._lattice.storage import claim, words_for
from gpu_tree._lattice.terms import apply_terms
from gpu_tree._lattice.timetable import schedule
from gpu_tree._lattice.trinomial import lay_out_trinomial, weigh_trinomial
from gpu_tree._limits import MAX_LATTICE_WORDS, MAX_NODES, MAX_PAPER_WORK
from gpu_tree._portable import Floats, Ints, Records, compiled, portable, tail
from gpu_tree._readout.judge import appraise, judge, within_bounds
from gpu_tree._readout.reading import read_bumped, read_paper, read_row
from gpu_tree._records import (
    BINOMIAL,
    NO_BUMP,
    OPEN,
    OVERFLOW,
    PRICED,
    TOO_LARGE,
    WORK_LIMIT,
    Contract,
    Family,
    Greeks,
    Lattice,
    Quote,
    Row,
    Settings,
    Stop,
    Tally,
)

FIRST_RESOLUTION = 2


@portable
def next_resolution(m: int) -> int:
    """2, 3, 4, 6, 8, 12, ..."""
    return m * 4 // 3 if m % 3 == 0 else m * 3 // 2


@portable
def last_resolution(m: int) -> int:
    return max(m * 2 // 3 if m % 3 == 0 else m * 3 // 4, 1)


@portable
def fits(width: int, family: Family) -> bool:
    return width <= MAX_NODES and words_for(width, family.stops - family.events) <= MAX_LATTICE_WORDS


@portable
def give_up(family: Family, quotes: Records[Quote], outcome: int) -> None:
    for r in range(family.first_row, family.first_row + family.rows):
        if quotes[r].outcome == OPEN:
            quotes[r].outcome = outcome


@compiled
def lay_out_adaptive(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    table: Floats,
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    quotes: Records[Quote],
    demand: Ints,
    settings: Records[Settings],
) -> None:
    table_at = tail(table, 0)
    for f in range(begin, end, stride):
        family, lattice = families[f], lattices[f]
        c = contracts[family.first_row + family.rows - 1]
        lay_out(c, table_at, family, stops, settings[0].tol, lattice)
        demand[f] = width_at(lattice.cells, FIRST_RESOLUTION, c.knock_in)
        if lattice.outcome != OPEN or not fits(demand[f], family):
            demand[f] = 0
            give_up(family, quotes, WORK_LIMIT if lattice.outcome == OPEN else lattice.outcome)


@compiled
def prepare_adaptive(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    table: Floats,
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    quotes: Records[Quote],
    demand: Ints,
    work: Floats,
    chosen: Ints,
    starts: Ints,
    resolution: int,
    bump: int,
) -> None:
    table_at, work_at = tail(table, 0), tail(work, 0)
    for k in range(begin, end, stride):
        family, lattice = families[chosen[k]], lattices[chosen[k]]
        c = contracts[family.first_row + family.rows - 1]
        if bump == NO_BUMP:
            demand[chosen[k]] = 0
            build_adaptive(c, table_at, family, stops, lattice, work_at, starts[k], resolution)
        if lattice.outcome == OPEN:
            weigh_adaptive(c, table_at, lattice, work_at, bump)
            appraise(c, table_at, lattice, last_resolution(resolution))
        else:
            give_up(family, quotes, lattice.outcome)


@compiled
def read_adaptive(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    table: Floats,
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    quotes: Records[Quote],
    demand: Ints,
    work: Floats,
    rows: Records[Row],
    tallies: Records[Tally],
    greeks: Records[Greeks],
    settings: Records[Settings],
    bump: int,
    last_bump: int,
) -> None:
    table_at, work_at = tail(table, 0), tail(work, 0)
    for r in range(begin, end, stride):
        if quotes[r].outcome != OPEN:
            continue
        c, f, stop = contracts[r], rows[r].family, stops[rows[r].stop]
        lattice = lattices[f]
        if bump == NO_BUMP:
            read_row(c, table_at, lattice, work_at, stop, tallies[r])
        else:
            read_bumped(c, lattice, work_at, stop, tallies[r], bump)
        if bump == last_bump:
            judge(c, lattice, settings[0], tallies[r], quotes[r], greeks[r])
            if quotes[r].outcome == OPEN:
                width = width_at(lattice.cells, next_resolution(lattice.resolution), c.knock_in)
                if fits(width, families[f]):
                    demand[f] = width
                else:
                    quotes[r].outcome = WORK_LIMIT


@compiled
def lay_out_paper(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    table: Floats,
    families: Records[Family],
    lattices: Records[Lattice],
    quotes: Records[Quote],
    demand: Ints,
    settings: Records[Settings],
) -> None:
    """In the paper's schemes each row is a family of its own."""
    table_at = tail(table, 0)
    for f in range(begin, end, stride):
        c, lattice = contracts[f], lattices[f]
        lattice.steps, lattice.horizon, lattice.step = settings[0].steps, c.maturity, c.maturity / settings[0].steps
        if settings[0].scheme == BINOMIAL:
            lay_out_binomial(c, table_at, lattice)
        else:
            lay_out_trinomial(c, table_at, lattice)
        demand[f] = (lattice.cells + 1) * (2 if settings[0].scheme == BINOMIAL else 1)
        if lattice.outcome == OPEN and not (
            fits(demand[f], families[f]) and demand[f] * lattice.steps <= MAX_PAPER_WORK
        ):
            lattice.outcome = TOO_LARGE
        if lattice.outcome != OPEN:
            demand[f], quotes[f].outcome = 0, lattice.outcome


@compiled
def prepare_paper(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    table: Floats,
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    demand: Ints,
    work: Floats,
    chosen: Ints,
    starts: Ints,
) -> None:
    table_at, work_at = tail(table, 0), tail(work, 0)
    for k in range(begin, end, stride):
        f = chosen[k]
        c, lattice = contracts[f], lattices[f]
        claim(lattice, work_at, starts[k], lattice.cells + 1, demand[f])
        demand[f] = 0
        binomial = lattice.width > lattice.nodes
        if binomial:
            weigh_binomial(c, table_at, lattice, work_at)
        else:
            weigh_trinomial(c, table_at, lattice, work_at)
        apply_terms(c, lattice, work_at, binomial, 0.0)
        schedule(families[f], stops, lattice)


@compiled
def read_paper_rows(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    stops: Records[Stop],
    lattices: Records[Lattice],
    quotes: Records[Quote],
    work: Floats,
    rows: Records[Row],
) -> None:
    work_at = tail(work, 0)
    for r in range(begin, end, stride):
        if quotes[r].outcome == OPEN:
            value = read_paper(contracts[r], lattices[r], work_at, stops[rows[r].stop])
            finite = abs(value) < math.inf
            quotes[r].price = within_bounds(contracts[r], value) if finite else math.nan
            quotes[r].outcome = PRICED if finite else OVERFLOW


@compiled
def run_events(
    begin: int,
    end: int,
    stride: int,
    contracts: Records[Contract],
    families: Records[Family],
    stops: Records[Stop],
    lattices: Records[Lattice],
    work: Floats,
    chosen: Ints,
    segment: int,
    phase: int,
    shares: int,
) -> None:
    """One phase of the event that ends `segment`. Each lattice's nodes are dealt into `shares` places in the range."""
    work_at = tail(work, 0)
    for k in range(begin, end, stride):
        family, lattice = families[chosen[k // shares]], lattices[chosen[k // shares]]
        if lattice.outcome == OPEN:
            for i in range(k % shares, lattice.width, shares):
                apply_event(contracts[family.first_row], lattice, work_at, stops[family.first_stop + segment], phase, i)
