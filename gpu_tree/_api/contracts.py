"""`Contract`."""

import math
from functools import partial
from typing import Any, Self, Unpack

import numpy as np
import pandas as pd

from gpu_tree._api.keywords import PriceKeywords
from gpu_tree._api.pricing import pricing_job
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Table
from gpu_tree._io.checks.periods import years_of_listing
from gpu_tree._io.checks.products import clause_years
from gpu_tree._io.parse.spelling import Spelling, Unreadable
from gpu_tree._pricers.rewriting.windows import as_contracts
from gpu_tree._products.clause import BY_TIME, ENDED, PARTIES, START, Clause
from gpu_tree._products.contract import ContractBase
from gpu_tree._products.kinds import VANILLA
from gpu_tree._products.records import DURING, END
from gpu_tree._products.stored import Storing
from gpu_tree._products.walking import LOG_WORDS, NEAR, PAID, PLACE, SPOT, STATE, TIME, Path, trace_path

# A row's terms say nothing of its market, but it is checked with one.
ANY_MARKET = {"spot": 1.0, "rate": 0.0, "sigma": 0.2}


def _as_clauses(packed: Table, names: dict[int, str]) -> list[Clause]:
    """An option's. Those that differ only in their times become one."""
    times: dict[tuple[Any, ...], list[float]] = {}
    for one in packed[np.argsort(packed["place"], kind="stable")]:
        window = (one["start"], one["end"]) if one["timing"] == DURING else None
        key = (
            window,
            one["place"],
            int(one["state"]),
            int(one["then"]),
            int(one["by"]),
            *(one[name] for name in BY_TIME),
        )
        times.setdefault(key, []).append(one["start"])
    return [
        Clause(
            on=None if window else on,
            during=window,
            state=names[state] if 1 in names else None,
            then=names[then],
            by=PARTIES[by],
            **dict(zip(BY_TIME, values, strict=True)),
        )
        for (window, _, state, then, by, *values), on in times.items()
    ]


def _reader(valuation_date: Any) -> Any:
    """From times, among which may be dates, to years."""
    spelling = Spelling()
    try:
        clock, lead = spelling.date(valuation_date)
    except Unreadable as reason:
        raise InputError(f"valuation_date is {valuation_date!r}. {reason}") from None

    def years(listing: Any) -> list[float]:
        if listing.has_dates and math.isnan(clock):
            raise Unreadable("Dates need a valuation_date. Pass one, or write years.")
        return years_of_listing(listing, clock, lead, None)

    return partial(clause_years, spelling, years)


def _path(times: Any, spots: Any, clock: Any) -> tuple[Floats, Floats]:
    try:
        listed = np.asarray(times)
        years, levels = (
            np.array(listed if listed.dtype.kind in "iuf" else clock(list(listed)), float),
            np.array(spots, float),
        )
    except (TypeError, ValueError) as reason:
        raise InputError(f"times must be years or dates, and spots numbers. {reason}") from None
    if years.ndim != 1 or years.shape != levels.shape or not len(years):
        raise InputError(f"times has the shape {years.shape}, and spots {levels.shape}. Give one spot for each time.")
    if not (
        np.isfinite(levels).all() and np.isfinite(years).all() and years[0] >= 0.0 and (np.diff(years) > 0.0).all()
    ):
        raise InputError("times must rise from 0 or later, and each spot must be finite.")
    return years, levels


class Contract(ContractBase):
    """Any one-factor contract, as a list of clauses. It goes in a `contract` cell or keyword.

    It starts in `state`, and ends after its last time. At one moment its clauses apply in the order of the list, and
    each sees the state that those before it left. It never changes, and compares, hashes and pickles by value.

    Examples:
        >>> Clause = gpu_tree.Clause
        >>> chooser = gpu_tree.Contract([
        ...     Clause(on=0.25, by="holder", then="put"),
        ...     Clause(on=0.5, state="start", above=50, cash=-50, shares=1),
        ...     Clause(on=0.5, state="put", below=50, cash=50, shares=-1),
        ... ])
        >>> round(gpu_tree.price(contract=chooser, spot=50, rate=0.08, sigma=0.25), 3)
        6.107
    """

    @classmethod
    def of(cls, **terms: Unpack[PriceKeywords]) -> Self:
        """Any row's terms as clauses. It takes `price`'s keywords, and needs none of the market's.

        Dates become years from the `valuation_date`. A Bermudan's holder decides before a dividend on the same date,
        and that is the one thing that clauses cannot say.
        """
        market = {name: value for name, value in ANY_MARKET.items() if name != "sigma" or "model" not in terms}
        job = pricing_job(**market | terms)
        inputs = job.inputs(None)
        book = job.check(inputs)
        if inputs.contract is not None:
            return cls(inputs.contract.clauses, inputs.contract.state)
        if np.isfinite([book.terms.absorb_lower[0], book.terms.absorb_upper[0]]).any():
            raise InputError(
                "Absorbing levels belong to the market. Leave them out, and give them when you price the contract."
            )
        c = book.terms
        clauses = _as_clauses(
            as_contracts(book).stored.clauses, {END: ENDED, 0: START} | ({1: "knocked"} if c.knock_in[0] else {})
        )
        if c.knock_in[0] and not any(clause.then == "knocked" for clause in clauses):
            raise InputError("That knock-in is never watched. Check barrier_times, and the barrier's window.")
        if c.payout[0] == VANILLA:
            # To a lattice a payoff is the holder's right. At maturity it is paid whether or not the holder asks.
            side, strike, state = c.side[0], c.strike[0], "knocked" if c.knock_in[0] else None
            paid = Clause(
                on=c.maturity[0],
                state=state,
                cash=-side * strike + 0.0,
                shares=side,
                then=ENDED,
                **{"above" if side > 0 else "below": strike},
            )
            clauses = [clause for clause in clauses if not (clause.by == "holder" and clause.on == paid.on)] + [paid]
        return cls(clauses)

    def trace(self, times: Any, spots: Any, *, valuation_date: Any = None) -> pd.DataFrame:
        """Walk one path, on which nobody uses a right and nothing comes at random.

        Returns a row for each clause that acts: the `time`, the `spot`, the `clause`'s place in the list, the `state`
        that it leaves, and what it `paid`. Each spot holds until the next time, and the walk stops at the last.

        Args:
            times: Rising years, or dates.
            spots: The spot at each.
            valuation_date: Today, if the contract or the path has dates.
        """
        clock, kept = _reader(valuation_date), vars(self)
        years, levels = _path(times, spots, clock)
        if kept.get("_traced", (object(),))[0] != valuation_date:
            storing = Storing()
            storing.add(self, clock if self._has_dates() else None)
            kept["_traced"] = valuation_date, storing.stored().clauses
        clauses = kept["_traced"][1]
        dated = clauses["start"][(clauses["timing"] != DURING) & (clauses["start"] >= 0.0)]
        if dated.min(initial=math.inf) < years[0] - NEAR:
            raise InputError(
                f"The path starts at {years[0]:.6g}, and a clause acts at {dated.min():.6g}. Give a spot for that time."
            )
        log, end = np.empty((len(clauses), LOG_WORDS)), years[-1] + NEAR
        start = (
            np.append(max(years[0] - NEAR, 0.0), years[1:])
            if np.abs(dated - years[0]).min(initial=1.0) <= NEAR
            else years
        )
        log = log[
            : trace_path(clauses, Path(start, levels, len(years), end, end), np.empty(len(clauses), np.int64), log)
        ]
        states = np.array([*kept["_depths"], ENDED], object)[log[:, STATE].astype(np.int64)]
        return pd.DataFrame(
            {
                "time": log[:, TIME],
                "spot": log[:, SPOT],
                "clause": log[:, PLACE].astype(np.int64),
                "state": pd.array(states, dtype=str),
                "paid": log[:, PAID],
            },
            copy=False,
        )
