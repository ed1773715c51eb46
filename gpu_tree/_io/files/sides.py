"""Tables with calls and puts side by side, told by their shape, and made into two rows a strike."""

import collections
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._io.checks.inputs import holds_text
from gpu_tree._io.vendors.names import QUOTE_COLUMNS, any_meaning, plain
from gpu_tree._io.vendors.roots import EUROPEAN_ROOTS, OPENING_ROOTS

SIDES = {**dict.fromkeys(("c", "ce", "call", "calls"), "call"), **dict.fromkeys(("p", "pe", "put", "puts"), "put")}
SAMPLED_ROWS = 200
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|\d+")
_ROOT = r"^([A-Z]{1,6})\s*\d{6}[CP]\d{8}$"


@dataclass
class Layout:
    """The places of the shared columns and of each side's, with the name that each gets."""

    shared: dict[int, str]
    calls: dict[int, str]
    puts: dict[int, str]
    labelled: bool  # if not, the prices must say which side is which


def _side_and_stem(header: str) -> tuple[str | None, str]:
    words = list(_WORD.finditer(header[:80]))
    for word, stem in ((words[0], header[words[0].end() :]), (words[-1], header[: words[-1].start()])) if words else ():
        if word[0].lower() in SIDES:
            stem = stem.strip(" _-.:/")
            balanced = stem.count("(") == stem.count(")")
            return SIDES[word[0].lower()], stem.removesuffix("()").strip() if balanced else stem.strip("( )")
    return None, header


def find_layout(header: list[str], above: list[Any]) -> Layout | None:
    """`above` is the row over the header, which may hold the words calls and puts."""
    names = [re.sub(r"\.1$", "", name.strip("[]").strip()) for name in header]
    meanings = [any_meaning(name) for name in names]
    if "strike" not in meanings or "option_type" in meanings:
        return None
    found: dict[str | None, dict[int, str]] = {None: {}, "call": {}, "put": {}}
    for place, name in enumerate(names):
        side, stem = _side_and_stem(name)
        found[side][place] = stem
    both = {plain(stem) for stem in found["call"].values()} & {plain(stem) for stem in found["put"].values()}
    for side in ("call", "put"):
        for place in [place for place, stem in found[side].items() if plain(stem) not in both]:
            found[None][place] = names[place]
            del found[side][place]
    places = collections.defaultdict(list)
    for place, name in found[None].items():
        places[plain(name)].append(place)
    twice = [pair for name, pair in places.items() if len(pair) == 2 and name and meanings[pair[0]] != "strike"]
    labels = sorted((min(found[side]), side) for side in ("call", "put") if found[side])
    words = [SIDES[word] for cell in above if len(word := plain(cell).removesuffix("options")) > 1 and word in SIDES]
    order = [side for _, side in labels] or list(dict.fromkeys(words))
    first, second = order if len(order) == 2 else ("call", "put")
    for left, right in twice:
        found[first][left], found[second][right] = found[None].pop(left), found[None].pop(right)
    for place in [place for place in found[None] if meanings[place] == "strike"][1:]:
        del found[None][place]  # Each side may repeat the strike.
    stems = {any_meaning(stem) for stem in found["call"].values()}
    if not (stems & {*QUOTE_COLUMNS, "sigma"} or "" in found["call"].values()):
        return None
    spelt = {plain(stem): stem for stem in found["call"].values()}
    puts = {place: spelt[plain(stem)] for place, stem in found["put"].items()}
    return Layout(dict(sorted(found[None].items())), dict(sorted(found["call"].items())), puts, len(order) == 2)


def _falls_with_strike(frame: pd.DataFrame, layout: Layout, side: dict[int, str]) -> float:
    """The share of steps up in the strike at which this side's quote falls, less that at which it rises."""
    strike = next(place for place, name in layout.shared.items() if any_meaning(name) == "strike")
    quote = next((place for place, name in side.items() if any_meaning(name) in QUOTE_COLUMNS), strike)
    digits = (frame.iloc[:, k].astype(str).str.replace(r"[^\d.]", "", regex=True) for k in (strike, quote))
    strikes, quotes = (pd.to_numeric(column, errors="coerce").diff() for column in digits)
    return float(-np.nan_to_num(np.sign(strikes * quotes)).mean()) if len(frame) else 0.0


def settle_sides(frame: pd.DataFrame, layout: Layout) -> None:
    lead = _falls_with_strike(frame, layout, layout.calls) - _falls_with_strike(frame, layout, layout.puts)
    if lead < -0.5:
        layout.calls, layout.puts = layout.puts, layout.calls
    elif lead <= 0.5:
        raise InputError("Nothing says which side of the table holds the calls. Start its headers with call or put.")
    layout.labelled = True


def names_its_sides(frame: pd.DataFrame, layout: Layout) -> bool:
    """Whether a column that both sides would share says of each row that it is a call or a put."""
    for place in layout.shared:
        cells = frame.iloc[:SAMPLED_ROWS, place].dropna().astype(str).str.strip()
        cells = cells[cells != ""]
        if len(cells) and (cells.str.casefold().isin(SIDES) | cells.str.contains(r"\d{6}[CP]\d")).all():
            return True
    return False


def stack_sides(frame: pd.DataFrame, layout: Layout, facts: dict[str, str]) -> pd.DataFrame:
    """A call row and then a put row for each of the frame's."""
    if not layout.labelled:
        settle_sides(frame, layout)
    count, puts = len(frame), {name: place for place, name in layout.puts.items()}
    alternate = np.arange(2 * count).reshape(2, count).T.ravel()
    columns = [(name, frame.iloc[:, place].repeat(2)) for place, name in layout.shared.items()]
    columns.append(("option_type", pd.Series(np.tile(["call", "put"], count), dtype=str)))
    for place, name in layout.calls.items():
        column = pd.concat([frame.iloc[:, place], frame.iloc[:, puts[name]]]).iloc[alternate]
        if not name:  # The header was just the side: a symbol, or else a price.
            priced = column.astype(str).str.fullmatch(r"[-\d.,$ ]*|nan|None").all()
            name = (
                "option_price"
                if priced
                else "option_symbol"
                if column.astype(str).str.match(_ROOT).all()
                else "contract"
            )
        columns.append((name, column))
    known = {any_meaning(name) for name, _ in columns}
    columns += [
        (name, pd.Series([fact] * 2 * count, dtype=str))
        for name, fact in facts.items()
        if any_meaning(name) not in known
    ]
    stacked = pd.concat([column.reset_index(drop=True) for _, column in columns], axis=1).set_axis(
        [name for name, _ in columns], axis=1
    )
    if facts and "option_symbol" in stacked and stacked.columns.is_unique:
        _add_index_terms(stacked)
    return stacked


def _add_index_terms(stacked: pd.DataFrame) -> None:
    roots = stacked["option_symbol"].astype(str).str.extract(_ROOT, expand=False)
    if len(roots) and roots.isin(EUROPEAN_ROOTS).all() and "exercise" not in map(any_meaning, stacked.columns):
        stacked["exercise_style"] = "european"
    for name in stacked.columns:
        if any_meaning(name) == "expiry" and holds_text(stacked[name]):
            early = roots.isin(OPENING_ROOTS) & ~stacked[name].str.contains(":", regex=False, na=True)
            stacked[name] = stacked[name].where(~early, stacked[name] + " 09:30")
