"""Whether the table as a whole makes sense. Nothing here changes a value: it only warns."""

import difflib
import functools
from collections.abc import Collection, Hashable, Iterable

import numpy as np

from gpu_tree._core.errors import InputWarning, warn
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.units import how_to_say, split_unit
from gpu_tree._io.vendors.names import LIST_COLUMNS, meaning, plain
from gpu_tree._models import LOCAL, models_with

# A column whose median is past these is in percent, in decimals though it says percent, or in days.
PERCENT_SIGMA, DECIMAL_SIGMA, DAYS_MATURITY = 3.0, 0.02, 15.0
LISTED_TENORS = (*range(11), 12, 15, 20, 25, 30, 40, 50)
# Whole numbers are taken for a count of days only if some are above this.
FEWEST_DAYS = 13
# A multiple of this many years stands for a perpetual.
PERPETUAL = 100
SAMPLE = 2000
# Columns that are easy to leave out without an error, and what else people call them.
_BARRIERS = ("lower_barrier", "upper_barrier")
LOOKALIKES = {
    ("dividend_yield", "dividends"): "dividend div divs yield div_rate dividend_rate dividend_amount cash_dividends dy",
    ("exercise",): "style option_style ex_style exercise_kind american european is_american is_european",
    _BARRIERS: "barrier barrier_level barrier_price down_barrier up_barrier knock_out_level",
    ("knock",): "barrier_type knock_in knock_out knock_type",
    ("exercise_times",): "exercise_dates bermudan_dates",
    ("first_exercise",): "first_exercise_date first_exercise_time",
    ("barrier_times",): "barrier_dates monitoring_dates observation_dates",
}
MISSPELLABLE = (
    "dividend_yield",
    "exercise",
    "absorb_lower",
    "absorb_upper",
    "rebate",
    "penalty",
    *_BARRIERS,
    *LIST_COLUMNS,
)


def _sample(values: Floats) -> Floats:
    values = values[:: len(values) // SAMPLE + 1]
    return values[np.isfinite(values) & (values > 0)]


def look_like_days(times: Floats) -> bool:
    """Of times above 0 that have no unit. Whole numbers are years if they are listed tenors, or a ladder of them."""
    if not len(times) or times.max() <= FEWEST_DAYS:
        return False
    if (times % 1 != 0).any():
        return bool(np.median(times) > LISTED_TENORS[-1])
    listed = np.isin(times, LISTED_TENORS) | (times % PERPETUAL == 0)
    return not listed.all() and bool(times.max() > 2 * len(set(times)) or np.median(times) > LISTED_TENORS[-1])


def look_at_columns(inputs: Inputs, fields: Fields) -> None:
    if "sigma" in inputs.labels and "sigma" not in inputs.supplied and not any(inputs.curves("sigma")[1]):
        lognormal = models_with("lognormal", fields["model"]) & (fields["model"] != LOCAL)
        sigma = _sample(fields["sigma"] if lognormal.all() else np.where(lognormal, fields["sigma"], np.nan))
        title = inputs.title("sigma")
        middle = np.sort(sigma)[(len(sigma) - 1) // 2] if len(sigma) else 1.0
        if inputs.unit_of("sigma") is not None:
            if middle < DECIMAL_SIGMA and inputs.divisor("sigma") > 1:
                inputs.problems.suspect(
                    f"{title} was read in percent, and its median is only {100 * middle:.3g}%. If it holds decimals, "
                    f"say so with {how_to_say('sigma', 'decimal')}."
                )
        elif plain(inputs.labels["sigma"]) == "vol" and len(sigma) and (sigma % 1 == 0).all():
            inputs.problems.suspect(
                f"{title} holds only whole numbers, so it may be a volume. If so, take sigma from elsewhere "
                f"(--column or --set). If it is in percent, say so with {how_to_say('sigma', '%')}."
            )
        elif middle > PERCENT_SIGMA:
            inputs.problems.suspect(
                f"The whole column {title} looks like percent: its median is {middle:.4g}, which as a decimal is "
                f"{100 * middle:.4g}%. If so, say {how_to_say('sigma', '%')}; if not, give its unit as decimal."
            )
    if "maturity" in inputs.labels and inputs.unit_of("maturity") is None and "expiry" not in inputs.columns:
        years, header = _sample(fields["maturity"]), plain(inputs.labels["maturity"])
        named_days = "day" in header or header == "dte"
        if len(years) and (named_days or years.max() > FEWEST_DAYS) and inputs.columns["maturity"].dtype.kind != "m":
            counted = (
                (years % 1 == 0).all() and not np.isin(years, LISTED_TENORS).all() and years.max() > 2 * len(set(years))
            )
            if named_days or np.median(years) > DAYS_MATURITY or counted:
                inputs.problems.suspect(
                    f"The column {inputs.title('maturity')} looks like days, and was read as years: its median is "
                    f"{np.median(years):.4g}. Say {how_to_say('maturity', 'days')}, or give its unit as years."
                )


@functools.lru_cache(maxsize=4096)
def _resembles(header: str) -> tuple[str, ...]:
    name = plain(split_unit(header)[0].strip("[]"))
    for ours, others in LOOKALIKES.items():
        if name in map(plain, others.split()):
            return ours
    return tuple(difflib.get_close_matches(name[:40], MISSPELLABLE, 1, 0.85)) if name[:1] in "abdelpru" else ()


def warn_of_lookalikes(unused: Iterable[Hashable], given: Collection[str], kept: Collection[Hashable]) -> None:
    kept = {plain(name) for name in kept}
    found = {
        header: ours
        for header in unused
        if plain(header) not in kept and meaning(header) is None
        if (ours := _resembles(str(header))) and not any(name in given for name in ours)
    }
    if found:
        listed = ", ".join(f"{header!r} (like {' or '.join(ours)})" for header, ours in found.items())
        header, (name, *_) = next(iter(found.items()))
        warn(
            f"These columns were not used, though they look like ours: {listed}. To use one, map it, as in "
            f"columns={{{name!r}: {header!r}}} (--column {name}={header}). To pass one through without this "
            f"warning, use keep=[{header!r}] (--keep {header}).",
            InputWarning,
        )
