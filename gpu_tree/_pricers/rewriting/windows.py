"""Options as stored contracts. That is how one whose barrier is watched only for a time gets to the lattice."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpu_tree._core.columns import compact
from gpu_tree._core.portable import Mask, Records, compiled
from gpu_tree._market.periods import SAME_TIME, Period
from gpu_tree._pricers.packing.clauses import most_clauses
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._pricers.routing.offering import offer
from gpu_tree._pricers.routing.options import Options
from gpu_tree._pricers.routing.pricer import Pricer, Tolerance
from gpu_tree._pricers.routing.prices import Prices
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import ABSORBING_TERMS, CASH, CLAUSES, EUROPEAN
from gpu_tree._products.option import BARRIER, write_option
from gpu_tree._products.records import DURING, ON, PackedClause, PackedRow
from gpu_tree._products.rules.payoff import DIGITAL_SIZE
from gpu_tree._products.stored import StoredContract, with_forms
from gpu_tree._products.terms import Terms


@compiled
def _write(rows: Records[PackedRow], r: int, periods: Records[Period], clauses: Records[PackedClause]) -> int:
    return write_option(rows[r], periods, clauses)


def as_contracts(book: Book) -> Book:
    """The same rows, each with clauses in place of its terms."""
    terms, packed = book.terms, pack(book)
    keys = np.column_stack([*terms.columns().values(), book.market.schedule])
    _, firsts, numbers = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    packed.contracts["dated"] = terms.dated == 1
    room, parts = np.zeros(most_clauses(packed), PackedClause.dtype), []
    for row in firsts.tolist():
        clauses = room[: _write(packed.contracts, row, packed.dates, room)].copy()
        watches, start, end = clauses["place"] == BARRIER, clauses["start"], clauses["end"]
        start[watches], end[watches] = (
            np.maximum(start, terms.barrier_start[row])[watches],
            np.minimum(end, terms.barrier_end[row])[watches],
        )
        clauses["timing"][(clauses["timing"] == DURING) & (end - start < 2.0 * SAME_TIME)] = ON
        clauses = clauses[start < end + SAME_TIME]
        parts.append(clauses[np.lexsort((clauses["place"], clauses["start"]))])
    contracts, digital = np.zeros(1 + len(firsts), StoredContract.dtype), terms.payout[firsts] == CASH
    own = contracts[1:]
    own["count"], own["states"], own["maturity"] = (
        list(map(len, parts)),
        1 + terms.knock_in[firsts],
        terms.maturity[firsts],
    )
    own["first"], own["most_cash"], own["most_shares"] = (
        own["count"].cumsum() - own["count"],
        DIGITAL_SIZE * digital,
        ~digital,
    )
    kept = {name: getattr(terms, name) for name in ("maturity", *ABSORBING_TERMS)}
    plain = Terms(len(book), kept | {"payout": CLAUSES, "exercise": EUROPEAN, "contract": 1 + numbers.ravel()})
    return Book(plain, book.market, book.structures).with_stored(with_forms(contracts, np.concatenate(parts)))


@dataclass
class Windows:
    pricers: Sequence[Pricer]
    name: str = "windows"

    def takes(self, book: Book, options: Options) -> Mask:
        return (compact(book.terms.barrier_start) != 0.0) | (compact(book.terms.barrier_end) < np.inf)

    def price(self, book: Book, options: Options, tol: Tolerance) -> Prices:
        return offer(as_contracts(book), options, tol, self.pricers)
