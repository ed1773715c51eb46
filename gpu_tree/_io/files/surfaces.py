"""An implied-volatility surface from a file: a long table with a row for each point, or a grid."""

import re
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA, MAX_MATURITY, MAX_SURFACE_POINTS
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import place_of
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.checks.timing import read_maturity
from gpu_tree._io.files.curves import tenor_in_years
from gpu_tree._io.files.lines import locator
from gpu_tree._io.files.reading import Reader
from gpu_tree._io.parse.spelling import Spelling, Unreadable, is_empty
from gpu_tree._io.parse.units import split_unit
from gpu_tree._io.vendors.names import any_meaning, plain

_STRIKE_WORD, _TIME_WORD = re.compile(r"strike|\bk\b"), re.compile(r"matur|expir|tenor|term|time|date|days|years|\bt\b")
_OTHER_NAMES = {"tenor": "maturity", "term": "maturity", "maturities": "maturity", "strikes": "strike"}
_OTHER_NAMES |= {"volatilities": "sigma", "vols": "sigma"}
# Where only their size tells the strikes from the maturities, they must be this many times larger.
CLEARLY_LARGER = 10.0


def _meaning(header: Any) -> str | None:
    return any_meaning(header) or _OTHER_NAMES.get(plain(split_unit(header)[0]))


def _numbers(cells: list[Any], spelling: Spelling) -> Any:
    """None if any is a date, a tenor or other text."""
    try:
        return np.array([spelling.number(cell) for cell in cells])
    except Unreadable:
        return None


def _strikes_run_down(path: str, frame: pd.DataFrame, spelling: Spelling) -> bool:
    down, across = _numbers(frame.iloc[:, 0].tolist(), spelling), _numbers(list(frame.columns[1:]), spelling)
    if (down is None) != (across is None):
        return across is None
    if all(map(tenor_in_years, frame.columns[1:])) and _meaning(frame.columns[0]) == "strike":
        return True  # Some strike is no number, and the checks will name it.
    corner = str(frame.columns[0]).casefold()
    strike, time = _STRIKE_WORD.search(corner), _TIME_WORD.search(corner)
    if down is not None and (strike or time):
        return not time or (strike is not None and strike.start() < time.start())
    for small, large in ((across, down), (down, across)) if down is not None else ():
        if np.nanmax(small) <= MAX_MATURITY and np.nanmedian(large) > CLEARLY_LARGER * np.nanmedian(small):
            return large is down
    raise InputError(
        f"{path} has the columns {', '.join(map(str, frame.columns[:6]))}. A surface needs maturity (or expiry), "
        "strike and sigma; or else a grid whose first cell says what runs down it: strike or maturity."
    )


def _as_long(path: str, frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """An empty cell of a grid is no point."""
    spelling.learn_decimal([*frame.columns[1:], *frame.to_numpy(object).ravel()[:2000]])
    down_first, cells = _strikes_run_down(path, frame, spelling), frame.iloc[:, 1:].to_numpy(object)
    rows, columns = np.nonzero(~np.vectorize(is_empty, otypes=[bool])(cells))
    down, across = frame.iloc[:, 0].to_numpy(object)[rows], frame.columns[1:].to_numpy(object)[columns]
    strikes, times = (down, across) if down_first else (across, down)
    time = "maturity (days)" if "days" in str(frame.columns[0]).casefold() else "maturity"
    long = pd.DataFrame(
        {time: times, "strike": strikes, "sigma": cells[rows, columns]}, frame.index[rows], dtype=object
    )
    long.attrs = frame.attrs
    return long


def read_surface_file(
    path: str, spelling: Spelling, encoding: str | None, valuation_date: str | None
) -> dict[str, Any]:
    """The arguments of a `VolatilitySurface`."""
    frame = next(Reader(path, spelling, encoding, side_by_side=False, most_rows=MAX_SURFACE_POINTS).frames())
    if len(frame) > MAX_SURFACE_POINTS or not len(frame):
        raise InputError(
            f"{path} has {len(frame):,} rows or more. A surface has from 1 to {MAX_SURFACE_POINTS:,} points."
        )
    if not {"sigma", "strike"} <= set(map(_meaning, frame.columns)):
        frame = _as_long(path, frame, spelling)
    labels = {
        name: header
        for header in frame.columns[::-1]
        if (name := _meaning(header)) in ("maturity", "expiry", "strike", "sigma")
    }
    if (place := place_of(frame, ("forward", "forwards", "fwd", "forwardprice"))) is not None:
        labels["forward"] = frame.columns[place]
    if not (time := next((name for name in ("maturity", "expiry") if name in labels), None)):
        raise InputError(f"{path} has no maturity or expiry column. Add one.")
    header, _ = labels.pop(time), labels.pop("expiry", None)
    times = frame[header].map(lambda cell: tenor_in_years(cell) or cell)
    spelling.learn_decimal(frame.to_numpy(object).ravel()[:2000])
    time = (
        "expiry"
        if time == "expiry" and times.equals(frame[header]) or _numbers(times.tolist(), spelling) is None
        else "maturity"
    )
    columns: dict[str, Any] = {name: frame[label] for name, label in labels.items()} | {time: times}
    if time == "expiry":
        own = [label for label in frame.columns if any_meaning(label) == "valuation_date"]
        if valuation_date is None and not own:
            raise InputError(f"The expiries in {path} are dates. Add --set valuation_date=DATE, or give years.")
        columns["valuation_date"] = frame[own[0]].iloc[0] if own else valuation_date
    inputs = Inputs(columns, labels | {time: header}, Problems(len(frame), locator(frame)), spelling)
    maturities, strikes, sigma = read_maturity(inputs), inputs.numbers("strike"), inputs.numbers("sigma")
    inputs.refuse(~(sigma > 0), "sigma", "Write a volatility above 0, or drop that point.")
    inputs.refuse(sigma > MAX_LOGNORMAL_SIGMA, "sigma", "Write a decimal, or 20% with its sign, or add --unit sigma=%.")
    inputs.refuse(~(strikes > 0), "strike", "Write a price above 0.")
    inputs.refuse(pd.Index(maturities + 1j * strikes).duplicated(), "strike", "That point is repeated. Drop one.")
    forwards = inputs.numbers("forward") if "forward" in labels else None
    try:
        inputs.problems.bad[:] = True  # A surface is whole or it is refused.
        inputs.problems.raise_if_any()
    except InputError as reason:
        raise InputError(f"In {path}: {reason}") from None
    return {"maturities": maturities, "strikes": strikes, "volatilities": sigma, "forwards": forwards}
