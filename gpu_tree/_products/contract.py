"""A contract as a list of clauses, and the rules that those must meet together."""

import dataclasses
import difflib
import graphlib
import html
import math
from collections.abc import Iterable, Mapping
from typing import Any, Self

import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_ACTIONS, MAX_CLAUSES, MAX_STATES
from gpu_tree._market.curve import Curve
from gpu_tree._products.clause import ENDED, START, Clause, as_tuple

FORMAT, VERSION = "gpu_tree contract", 1
# A longer list is shown by its ends.
SHOWN_ITEMS = 3


def _shown(value: Any) -> str:
    if not isinstance(value, tuple):
        return f"{value:.6g}" if isinstance(value, float) else str(value)
    if len(value) <= SHOWN_ITEMS:
        return ", ".join(map(_shown, value))
    return f"{_shown(value[0])} ... {_shown(value[-1])} ({len(value):,})"


def _as_json(value: Any) -> Any:
    if isinstance(value, Curve):
        times = [time if isinstance(time, float) else str(time) for time in value.times]
        return {"times": times, "values": list(value.values), "discount_factors": value.holds_discount_factors}
    if isinstance(value, tuple):  # JSON has no infinity, so a level that is absent at some time is null.
        return [None if item in (math.inf, -math.inf) else item for item in value]
    return value


def _from_json(name: str, value: Any) -> Any:
    if name == "intensity" and isinstance(value, Mapping):
        return (Curve.from_discount_factors if value["discount_factors"] else Curve)(value["times"], value["values"])
    if name in ("above", "below") and isinstance(value, list):
        return [(-math.inf if name == "above" else math.inf) if item is None else item for item in value]
    return value


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class ContractBase:
    """What the pricers need of a `Contract`, whose own methods read rows and dates."""

    clauses: tuple[Clause, ...]
    state: str

    def __init__(self, clauses: Iterable[Clause], state: str = START) -> None:
        listed = tuple(clauses) if isinstance(clauses, Iterable) else (clauses,)
        if not 0 < len(listed) <= MAX_CLAUSES:
            raise InputError(
                f"A Contract has {len(listed):,} clauses. Give 1 to {MAX_CLAUSES:,}; one clause can have many times."
            )
        for place, clause in enumerate(listed):
            if not isinstance(clause, Clause):
                raise InputError(f"A Contract's clause {place} is {str(clause)[:60]}. Give a list of gpu_tree.Clause.")
        vars(self).update(clauses=listed, state=state)
        vars(self)["_depths"] = self._sort_states(self._name_states())

    def _name_states(self) -> list[str]:
        named = dict.fromkeys(state for clause in self.clauses for state in as_tuple(clause.state))
        reached = dict.fromkeys([START, *(clause.then for clause in self.clauses if clause.then not in (None, ENDED))])
        known = [str(state) for state in reached]

        def unknown(what: str, state: Any) -> InputError:
            near = difflib.get_close_matches(str(state), known, 1, 0.0)[0]
            return InputError(f"{what} is {state!r}, and no clause leads to such a state. Did you mean {near!r}?")

        if not isinstance(self.state, str) or self.state == ENDED or not (self.state in reached or self.state in named):
            raise unknown("A Contract's state", self.state)
        states = list(dict.fromkeys([self.state, *known]))
        if len(states) > MAX_STATES:
            raise InputError(f"A Contract has {len(states):,} states, and the limit is {MAX_STATES:,}. Merge some.")
        actions, every = 0, set(states)
        for place, clause in enumerate(self.clauses):
            for state in as_tuple(clause.state):
                if state not in every:
                    raise unknown(f"The state of a Contract's clause {place}", state)
            actions += (len(as_tuple(clause.state)) or len(states)) * (len(as_tuple(clause.on)) or 1)
        if actions > MAX_ACTIONS:
            raise InputError(
                f"A Contract's clauses, times their times and their states, come to {actions:,}, and the limit is "
                f"{MAX_ACTIONS:,}. Give each clause only the states that it can find."
            )
        return states

    def _sort_states(self, states: list[str]) -> dict[str, int]:
        """Each state's depth. A clause with `during` leads only to a deeper one."""
        sources: dict[str, list[str]] = {}
        for clause in self.clauses:
            if clause.on is None and clause.then != ENDED:
                sources.setdefault(str(clause.then), []).extend(states_of(clause, states))
        try:
            order = list(graphlib.TopologicalSorter(sources).static_order()) if sources else []
        except graphlib.CycleError as error:
            raise InputError(
                f"A Contract's clauses with during lead round in a circle: {' to '.join(map(repr, error.args[1]))}. "
                "Give each the state that it leaves, or put one on dates."
            ) from None
        return dict.fromkeys(states, 0) | {state: depth for depth, state in enumerate(order)}

    def __hash__(self) -> int:
        if "_hash" not in vars(self):
            vars(self)["_hash"] = hash((self.clauses, self.state))
        return int(vars(self)["_hash"])

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.clauses, self.state)

    def _has_dates(self) -> bool:
        curves = (clause.intensity.times for clause in self.clauses if isinstance(clause.intensity, Curve))
        return any({*map(type, times)} != {float} for times in (*(clause._times for clause in self.clauses), *curves))

    def _table(self) -> pd.DataFrame:
        rows = [{name: _shown(value) for name, value in clause._given().items()} for clause in self.clauses]
        names = [field.name for field in dataclasses.fields(Clause) if any(field.name in row for row in rows)]
        return pd.DataFrame(rows, columns=names).fillna("")

    def __repr__(self) -> str:
        return f"Contract in the state {self.state!r}:\n{self._table().to_string(max_rows=40)}"

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str:
        return f"<p>Contract in the state {html.escape(repr(self.state))}</p>{self._table().to_html(max_rows=40)}"

    def to_dict(self) -> dict[str, Any]:
        """In plain JSON types, with a format version."""
        clauses = [{name: _as_json(value) for name, value in clause._given().items()} for clause in self.clauses]
        return {"format": FORMAT, "version": VERSION, "state": self.state, "clauses": clauses}

    @classmethod
    def from_dict(cls, given: Mapping[str, Any]) -> Self:
        """The contract that `to_dict` wrote."""
        if not isinstance(given, Mapping) or given.get("format") != FORMAT:
            raise InputError(f"That is no saved contract: its format must be {FORMAT!r}. Give what to_dict returned.")
        if given.get("version") != VERSION:
            raise InputError(
                f"That contract has the format version {given.get('version')!r}, "
                f"and this gpu_tree reads {VERSION}. Upgrade it."
            )
        try:
            clauses = [
                Clause(**{name: _from_json(name, value) for name, value in one.items()}) for one in given["clauses"]
            ]
            return cls(clauses, given["state"])
        except (KeyError, TypeError, AttributeError) as error:
            raise InputError(
                f"That saved contract is damaged ({type(error).__name__}: {error}). Save it again."
            ) from None


def states_of(clause: Clause, states: Iterable[str]) -> list[str]:
    """Those in which it acts. The one that it leads to comes first, so that it never acts twice at one moment."""
    own = as_tuple(clause.state) or states
    if clause.on is None:
        return [state for state in own if state != clause.then]
    return sorted(dict.fromkeys(own), key=lambda state: state != clause.then)
