"""Whether a column as a whole is in the unit that it would be read in. If that is in doubt, the call is refused."""

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA
from gpu_tree._core.portable import Floats
from gpu_tree._io.checks.dynamics import Fields
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.parse.units import how_to_say
from gpu_tree._io.vendors.names import plain
from gpu_tree._market.curve import as_years
from gpu_tree._market.points import USUAL_VOLATILITY, look_like_percent
from gpu_tree._models import LOCAL, models_with

# Under a header that says percent, numbers below these have been converted already: a median, and the largest.
CONVERTED = {"sigma": 2.0, "rate": 0.2, "dividend_yield": 0.2, "borrow_rate": 0.2}
LISTED_TENORS = (*range(11), 12, 15, 20, 25, 30, 40, 50)
# Whole numbers are taken for a count of days only if some are above this.
FEWEST_DAYS = 13
# A multiple of this many years stands for a perpetual.
PERPETUAL = 100
# Fractions of a day, in a column that never passes this, are years that were converted already.
FEW_YEARS = 5.0
SAMPLE = 2000


def _sample(inputs: Inputs, *columns: Floats) -> list[Floats]:
    """Of the rows whose first column is above 0."""
    step = inputs.count // SAMPLE + 1
    some = np.broadcast_arrays(*(column[::step] for column in columns))
    return [column[np.isfinite(some[0]) & (some[0] > 0)] for column in some]


def look_like_days(times: Floats) -> bool:
    """Of times above 0 that have no unit. Whole numbers are years if they are listed tenors, or a ladder of them."""
    if not len(times) or times.max() <= FEWEST_DAYS:
        return False
    if (times % 1 != 0).any():
        return bool(np.median(times) > LISTED_TENORS[-1])
    listed = np.isin(times, LISTED_TENORS) | (times % PERPETUAL == 0)
    return not listed.all() and bool(times.max() > 2 * len(set(times)) or np.median(times) > LISTED_TENORS[-1])


def _refuse_converted(inputs: Inputs, name: str, values: Floats) -> None:
    """The header states a unit, and the values are in ours."""
    if name in (*inputs.spelling.units, *inputs.from_market):
        return
    if (divisor := inputs.divisor(name)) == 1.0 or inputs.in_percent(name).any():
        return
    if not len(written := _sample(inputs, np.abs(values))[0] * divisor):
        return
    if name == "maturity":
        converted = name not in inputs.guessed and written.max() < FEW_YEARS and (written.round(9) % 1 > 0).any()
    else:
        converted = (np.median(written) if name == "sigma" else written.max()) < CONVERTED[name]
    if converted:
        raise InputError(
            f"The header of {inputs.title(name)} states a unit, but values such as {written[0]:.6g} look converted "
            f"already. Say {how_to_say(name, 'years' if name == 'maturity' else 'decimal')}, or "
            f"{how_to_say(name, str(inputs.unit_of(name)))}."
        )


def refuse_percent_sigma(inputs: Inputs, fields: Fields) -> None:
    may_be_volume = plain(inputs.labels.get("sigma")) == "vol" and "sigma" in inputs.aliased
    if not (may_be_volume or fields["sigma"].max(initial=0.0) > USUAL_VOLATILITY):
        return
    bare = models_with("lognormal", fields["model"]) & (fields["model"] != LOCAL) & inputs.lack_a_unit("sigma")
    sigma, maturity = _sample(inputs, np.where(bare & ~inputs.curved("sigma"), fields["sigma"], 0), fields["maturity"])
    if may_be_volume and len(sigma) and (sigma % 1 == 0).all():
        raise InputError(
            f"{inputs.title('sigma')} holds only whole numbers, so it may be a volume. If so, take sigma from "
            f"elsewhere (--column or --set). If it is in percent, say so with {how_to_say('sigma', '%')}."
        )
    # Numbers that are all past the limit are refused row by row.
    if len(sigma) and sigma.min() <= MAX_LOGNORMAL_SIGMA and look_like_percent(sigma, maturity):
        inputs.problems.raise_if_any(
            f"{inputs.title('sigma')} looks like percent: its median is {np.median(sigma):.4g}, which as a decimal is "
            f"{100 * np.median(sigma):.4g}%. If so, say {how_to_say('sigma', '%')}; if not, give its unit as decimal."
        )


def _refuse_days(inputs: Inputs, maturity: Floats) -> None:
    header = plain(inputs.labels.get("maturity", ""))
    named_days = "day" in header or header == "dte"
    if not (named_days or maturity.max(initial=0.0) > FEWEST_DAYS) or "expiry" in inputs.columns:
        return
    codes, cells = inputs.distinct("maturity")
    in_figures = np.array([as_years(cell) is cell for cell in cells])[codes] & inputs.lack_a_unit("maturity")
    if len(years := _sample(inputs, np.where(in_figures, maturity, 0.0))[0]) and (named_days or look_like_days(years)):
        raise InputError(
            f"{inputs.title('maturity')} looks like days, and would be read as years: its median is "
            f"{np.median(years):.4g}. Say {how_to_say('maturity', 'days')}, or give its unit as years."
        )


def refuse_doubtful_units(inputs: Inputs, fields: Fields) -> None:
    for name in ("maturity", *CONVERTED):
        if inputs.labels.get(name, name) != name:
            _refuse_converted(inputs, name, np.where(inputs.curved(name), 0.0, fields[name]))
    refuse_percent_sigma(inputs, fields)
    _refuse_days(inputs, fields["maturity"])
