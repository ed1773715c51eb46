"""How a column is written: in percent or in days, say."""

import functools
import re
from collections.abc import Hashable, Mapping
from typing import Any

from gpu_tree._core.errors import InputError

# What a number in each unit is divided by.
_SHARES = {"decimal": 1.0, "%": 100.0, "percent": 100.0, "pct": 100.0, "bp": 1e4, "bps": 1e4}
_TIMES = {"years": 1.0, "yrs": 1.0, "months": 12.0, "weeks": 365 / 7, "days": 365.0, "hours": 365.0 * 24}
UNITS = {
    "maturity": _TIMES,
    **dict.fromkeys(("sigma", "sigma_above", "rate", "dividend_yield", "borrow_rate"), _SHARES),
}
UNITS |= {"spot_move": _SHARES | {"closes": 1.0}, "sigma_move": _SHARES, "rate_move": _SHARES}
_ANY_UNIT = "|".join(map(re.escape, {**_SHARES, **_TIMES}))
_SUFFIX = re.compile(
    rf"(?:[(\[] ?(?:in )?({_ANY_UNIT})(?: p\.?a\.?)? ?[)\]]|(%)|[ _](?:in[ _])?({_ANY_UNIT}))$", re.IGNORECASE
)


@functools.lru_cache(maxsize=4096)
def split_unit(header: Hashable) -> tuple[str, str | None]:
    """`Volatility (%)` is `Volatility` and `%`."""
    text = str(header).strip()
    match = _SUFFIX.search(text, max(len(text) - 24, 1))
    return (text[: match.start()], match[match.lastindex or 0].lower()) if match else (text, None)


def check_units(units: Any) -> dict[str, str]:
    if not isinstance(units, Mapping):
        raise InputError(f"units is {units!r}. Map our columns to their units, as in {{'sigma': '%'}}.")
    for name, unit in units.items():
        if name not in UNITS:
            raise InputError(f"A unit is given for {name!r}. These columns can have one: {', '.join(UNITS)}.")
        if not isinstance(unit, str) or unit.lower() not in UNITS[name]:
            raise InputError(f"The unit of {name} is {unit!r}. Use one of: {', '.join(UNITS[name])}.")
    return {name: unit.lower() for name, unit in units.items()}


def how_to_say(name: str, unit: str) -> str:
    return f"units={{{name!r}: {unit!r}}} (--unit {name}={unit})"


def in_percent_or_not(name: str) -> str:
    return (
        f'It looks like percent. Write 5% as 0.05 or "5%", or say {how_to_say(name, "%")}. If it is 100% or more, '
        "write it with the sign, or give its unit as decimal."
    )
