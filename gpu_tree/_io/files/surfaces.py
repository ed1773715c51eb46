"""Implied-volatility surfaces from a file: a long table with a row for each point, or a grid."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA, MAX_SURFACE_POINTS
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import SYMBOL_HEADERS, UNDERLYING_HEADERS, tidy_name
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.checks.sense import FEWEST_DAYS, look_like_days
from gpu_tree._io.checks.timing import read_maturity
from gpu_tree._io.files.lines import join_runs, locator
from gpu_tree._io.files.reading import Reader
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.parse.units import how_to_say
from gpu_tree._io.vendors.names import find_columns, plain, spellings_of
from gpu_tree._market.curve import tenor_in_years

SPELLINGS = {
    "sigma": (*spellings_of("sigma"), "volatilities", "vols"),
    "strike": (*spellings_of("strike"), "strikes"),
    "moneyness": ("moneyness", "spotmoneyness", "k/s", "relativestrike", "percentstrike"),
    "forward_moneyness": ("forwardmoneyness", "fwdmoneyness", "k/f"),
    "maturity": (*spellings_of("maturity"), "maturities", "tenor", "term", "days", "years"),
    "expiry": spellings_of("expiry"),
    "valuation_date": spellings_of("valuation_date"),
    "spot": spellings_of("spot"),
    "forward": ("forward", "forwards", "fwd", "forwardprice", "impfwd"),
    "underlying": (*UNDERLYING_HEADERS, *SYMBOL_HEADERS, "name"),
}
LEVELS = ("strike", "forward_moneyness", "moneyness")
# What a grid may have beside its first column, for each of its rows.
BESIDE_A_GRID = ("underlying", "forward", "spot", "valuation_date", "maturity", "expiry")
_LEVEL_WORD = re.compile(
    r"(?P<forward_moneyness>(forward|fwd).?moneyness|k/f)|(?P<moneyness>moneyness|k/s)|strike|\bk\b"
)
_TIME_WORD = re.compile(r"matur|expir|\bexp\b|tenor|term|time|date|days|dte|years|\bt\b")
_DELTA = re.compile(r"delta|^[-+]?[\d.]+ ?%? ?(d ?[cp]?|[cp])$|^[cp] ?\d+ ?d?$|^(rr|bf) ?\d", re.IGNORECASE)
USUAL_DELTAS = {25.0, 50.0, 75.0}
# Where only their size tells the strikes from the maturities, they must be this many times larger.
CLEARLY_LARGER = 10.0
# A moneyness above this is in percent.
MOST_MONEYNESS = 10.0


@dataclass
class Points:
    arguments: dict[str, Any]  # of a `VolatilitySurface`
    kind: str  # "strike"; "moneyness", of each row's spot; or "unlabelled", if nothing says that they are strikes


def _numbers(cells: Any, spelling: Spelling) -> Floats | None:
    """None if any is a date, a tenor or other text."""
    try:
        return np.array([spelling.number(cell, percent=True) for cell in cells])
    except Unreadable:
        return None


def _with_time_unit(header: Hashable) -> str:
    unit = re.search("days|dte|weeks|months|years", str(header).casefold())
    return f"maturity ({unit[0].replace('dte', 'days')})" if unit else "maturity"


def _refuse_deltas(cells: Any) -> None:
    if found := next((cell for cell in cells if _DELTA.search(str(cell).strip())), None):
        raise InputError(
            f"{found!r} is a delta, and a surface by deltas is not read: their conventions vary. Give strikes or "
            "moneyness."
        )


@dataclass
class _Grid:
    """Its first column has one axis, and the headers of its cells have the other."""

    frame: pd.DataFrame
    places: dict[str, int]
    spelling: Spelling

    def __post_init__(self) -> None:
        beside = {name: place for name, place in self.places.items() if name in BESIDE_A_GRID}
        self.first = min({0, 1, 2, 3, 4} - {beside.get(name) for name in BESIDE_A_GRID[:4]})
        self.beside = {name: place for name, place in beside.items() if place != self.first}
        self.across = [k for k in range(self.frame.shape[1]) if k not in (self.first, *self.beside.values())]
        if not self.across:
            raise self._unknown_layout()
        self.corner, self.heads = str(self.frame.columns[self.first]).casefold(), self.frame.columns[self.across]
        self.down = self.frame.iloc[:, self.first]

    def _unknown_layout(self) -> InputError:
        return InputError(
            f"It has the columns {', '.join(map(str, self.frame.columns[:6]))}. A surface needs maturity (or expiry), "
            "strike (or moneyness) and sigma (--column sigma=YOURS); or else a grid whose first cell says what runs "
            "down it: strike, moneyness or maturity."
        )

    def _levels_run_down(self) -> bool:
        down, across = _numbers(self.down, self.spelling), _numbers(self.heads, self.spelling)
        level, time = _LEVEL_WORD.search(self.corner), _TIME_WORD.search(self.corner)
        if across is None and (down is not None or level):
            if not all(tenor_in_years(head) or re.search(r"\d", str(head)) for head in self.heads):
                raise self._unknown_layout()
            return True
        if across is not None and (down is None or level or time):
            return down is not None and level is not None and (not time or level.start() < time.start())
        for small, large in ((across, down), (down, across)):
            if small is not None and large is not None and np.nanmedian(large) > CLEARLY_LARGER * np.nanmedian(small):
                return large is down
        raise self._unknown_layout()

    def as_long(self) -> tuple[dict[str, Any], dict[str, Hashable], Any]:
        """The columns, their headers, and each point's row of the frame. An empty cell is no point."""
        _refuse_deltas([self.corner, *self.heads, *self.down])
        heads, cells = self.heads.to_numpy(object), self.frame.iloc[:, self.across].to_numpy(object)
        self.spelling.learn_decimal([*heads, *cells.ravel()[:2000]])
        filled = ~np.vectorize(is_empty, otypes=[bool])(cells)
        levels_down, named = self._levels_run_down(), _LEVEL_WORD.search(self.corner)
        level = named and (named.lastgroup or "strike")
        if not levels_down and is_empty(self.down.iloc[0]) and filled[0].all() and len(cells) > 1:
            heads, filled[0], level = cells[0], False, "strike"  # Bloomberg puts the strikes under their moneyness.
        rows, columns = np.nonzero(filled)
        levels, times = (self.down.to_numpy(object)[rows], heads[columns])[:: 1 if levels_down else -1]
        found = {name: self.frame.iloc[rows, place] for name, place in self.beside.items()}
        labels = {name: self.frame.columns[place] for name, place in self.beside.items()}
        found |= {"maturity": times, level or "strike": levels, "sigma": cells[rows, columns]}
        return (
            found,
            labels | {"maturity": _with_time_unit(self.corner), level or "strike": level or "", "sigma": "sigma"},
            rows,
        )


def _read_frame(path: str, spelling: Spelling, encoding: str | None, columns: Mapping[str, Hashable]) -> pd.DataFrame:
    runs, points = [], 0
    for run in Reader(path, spelling, encoding, side_by_side=False).frames():
        runs.append(run)
        points += len(run) if "sigma" in find_columns([*run.columns], SPELLINGS, columns) else run.size - len(run)
        if points > MAX_SURFACE_POINTS:
            raise InputError(f"It has more than {MAX_SURFACE_POINTS:,} points, which is the limit. Thin it out.")
    if not points:
        raise InputError("It has no points. Give a volatility for some strikes and maturities.")
    return join_runs(runs)


def _inputs_of(frame: pd.DataFrame, places: dict[str, int], spelling: Spelling, valuation_date: str | None) -> Inputs:
    """With a `maturity` in years or in its unit, or else an `expiry`."""
    if "sigma" in places:
        if not places.keys() & LEVELS:
            _refuse_deltas(frame.columns)
            raise InputError("It has no strike or moneyness column. Name yours, as in --column strike=YOURS.")
        found = {name: frame.iloc[:, place] for name, place in places.items()}
        labels, rows = {name: frame.columns[place] for name, place in places.items()}, np.arange(len(frame))
    else:
        found, labels, rows = _Grid(frame, places, spelling).as_long()
    columns: dict[str, Any] = {
        name: pd.Series(np.asarray(cells, object), dtype=object) for name, cells in found.items()
    }
    spelling.learn_decimal(columns["sigma"][:2000])
    stated: dict[str, Any] = {name: columns.pop(name) for name in ("expiry", "maturity") if name in columns}
    if not (stated := {name: cells for name, cells in stated.items() if not all(map(is_empty, cells.unique()))}):
        raise InputError("It has no maturity or expiry column. Name yours, as in --column expiry=YOURS.")
    dated = "valuation_date" in columns or valuation_date is not None
    name = "expiry" if "expiry" in stated and (dated or "maturity" not in stated) else "maturity"
    years = {cell: tenor_in_years(cell) for cell in stated[name].unique()}
    header = labels[name]
    if any(years.values()):
        columns["maturity"], header = stated[name].map(lambda cell: years[cell] or cell), "maturity (years)"
        spelling.units = {**spelling.units, "maturity": "years"}
    elif name == "maturity" and _numbers(years, spelling) is not None:
        columns["maturity"] = stated[name]
        header = _with_time_unit(header)
    elif not dated:
        raise InputError("Its expiries are dates. Add --set valuation_date=DATE, or give years.")
    else:
        columns["expiry"] = stated[name]
    labels = {name: labels.get(name, header) for name in columns} | (
        {"maturity": header} if "maturity" in columns else {}
    )
    columns.setdefault("valuation_date", valuation_date)
    return Inputs(columns, labels, Problems(len(rows), lambda some: locator(frame)(rows[some])), spelling)


def _read_levels(inputs: Inputs) -> tuple[Floats, str]:
    """Each point's strike, or its share of a spot that the file lacks, and which of the two."""
    name = next(name for name in LEVELS if name in inputs.columns)
    signed = bool(inputs.in_percent(name).any())
    codes, values = inputs.each(name, lambda cell: inputs.spelling.number(cell, percent=True), np.nan)
    levels, labelled = np.array(values)[codes], bool(inputs.labels[name])
    inputs.refuse(~(levels > 0), name, "Write a number above 0.")
    if name == "strike" and not signed:
        if (
            not labelled
            and USUAL_DELTAS <= {*levels, *(100 * levels)}
            and np.isin(levels.max() + levels.min(), (1, 100))
        ):
            _refuse_deltas([f"{levels.max():g} delta"])
        return levels, "strike" if labelled else "unlabelled"
    levels = levels / (100.0 if not signed and np.nanmedian(levels) > MOST_MONEYNESS else 1.0)
    # Bloomberg's moneyness is of the spot, though it gives an implied forward.
    has_forward = "forward" in inputs.columns and plain(inputs.labels["forward"]) != "impfwd"
    if name == "forward_moneyness" and "forward" not in inputs.columns:
        raise InputError("Its moneyness is of the forward, and it has no forward column. Add one.")
    if name == "forward_moneyness" or (has_forward and "spot" not in inputs.columns):
        return levels * inputs.numbers("forward"), "strike"
    return (levels * inputs.numbers("spot"), "strike") if "spot" in inputs.columns else (levels, "moneyness")


def _read_points(inputs: Inputs) -> dict[str | None, Points]:
    maturities, (strikes, kind), sigma = read_maturity(inputs), _read_levels(inputs), inputs.numbers("sigma")
    if "maturity" in inputs.columns and inputs.unit_of("maturity") is None and len(times := maturities[maturities > 0]):
        if look_like_days(times) or times.min() > FEWEST_DAYS:
            raise InputError(
                f"Its maturities, such as {times.max():g}, look like days. Say {how_to_say('maturity', 'days')}, or "
                "put days or years in its header."
            )
    inputs.refuse(~(sigma > 0), "sigma", "Write a volatility above 0, or drop that point.")
    inputs.refuse(sigma > MAX_LOGNORMAL_SIGMA, "sigma", "Write a decimal, or 20% with its sign, or add --unit sigma=%.")
    codes, cells = inputs.distinct("underlying")
    names = pd.Series(np.array([tidy_name(cell) or "" for cell in cells], object)[np.broadcast_to(codes, inputs.count)])
    inputs.refuse((names == "").to_numpy() & (names != "").any(), "underlying", "Name each point's underlying.")
    repeated = pd.DataFrame({"name": names, "time": maturities, "strike": strikes}).duplicated().to_numpy()
    inputs.refuse(
        repeated, next(name for name in LEVELS if name in inputs.columns), "That point is repeated. Drop one."
    )
    columns = {"maturities": maturities, "strikes": strikes, "volatilities": sigma}
    if "forward" in inputs.columns and kind != "moneyness":
        columns["forwards"] = inputs.numbers("forward")
    inputs.problems.refuse_whole()
    return {
        name or None: Points({field: values[rows] for field, values in columns.items()}, kind)
        for name, rows in names.groupby(names, sort=False).indices.items()
    }


def read_surface_file(
    path: str, spelling: Spelling, encoding: str | None, columns: Mapping[str, Hashable], valuation_date: str | None
) -> tuple[dict[str | None, Points], list[Hashable]]:
    """Each underlying's points, or under None those of a file that names none; and the file's headers."""
    frame = _read_frame(path, spelling, encoding, columns)
    places = find_columns([*frame.columns], SPELLINGS, columns)
    return _read_points(_inputs_of(frame, places, spelling, valuation_date)), list(frame.columns)
