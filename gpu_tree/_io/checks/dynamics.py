"""The `model` column, and the columns that each model has or lacks."""

import contextlib
from typing import Any

import numpy as np

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_LOGNORMAL_SIGMA, MAX_PRICE
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.problems import MOST_NAMED
from gpu_tree._io.parse.spelling import Unreadable, is_empty
from gpu_tree._io.vendors.habits import refuse_placeholders
from gpu_tree._io.vendors.names import OWN_COLUMNS, plain
from gpu_tree._market.building import YIELDS
from gpu_tree._market.diffusion import Diffusion, extent, tabulate
from gpu_tree._market.surface import LocalVolatility, tabulate_surface
from gpu_tree._models import CEV, GBM, LOCAL, MODELS, TABULATED
from gpu_tree._models.dispatch import PARAMETER_SLOTS

Fields = dict[str, Any]
_CODES = {plain(model.name): code for code, model in enumerate(MODELS) if model.named}
EXAMPLES = {"spot": 100, "strike": 100, "maturity": 0.5, "valuation_date": "today", "option_type": "put", "rate": 0.04}
EXAMPLES |= {"sigma": 0.2, "market_price": 5.5}
OTHER_WAYS = {
    "maturity": "expiry and valuation_date will do for maturity.",
    "market_price": "bid and ask will do for market_price.",
}


def read_model(value: Any) -> int:
    if isinstance(value, Diffusion):
        return TABULATED
    if isinstance(value, LocalVolatility):
        return LOCAL
    if is_empty(value):
        return GBM
    if plain(value) not in _CODES:
        names = ", ".join(MODELS[code].name for code in sorted(_CODES.values(), key=lambda code: MODELS[code].future))
        raise Unreadable(f"Use one of {names}, or a gpu_tree.Diffusion or LocalVolatility.")
    return _CODES[plain(value)]


def is_signed_model(value: Any) -> bool:
    try:
        return MODELS[read_model(value)].signed
    except Unreadable:
        return False


def is_signed(inputs: Inputs) -> Mask:
    """The rows whose prices and levels may be below 0."""
    codes, values = inputs.distinct("model")
    return np.array([is_signed_model(value) for value in values])[codes]


def _refuse_percentages(inputs: Inputs, rows: Mask, name: str, values: Floats) -> None:
    def fix(value: Any) -> str:
        with contextlib.suppress(Unreadable):  # It is a percentage already, or absurd.
            if (number := inputs.spelling_of(name).number(value)) <= 100 * MAX_LOGNORMAL_SIGMA:
                return f'Volatility is a decimal: write {number / 100:.10g} or "{number:.10g}%".'
        return f"Volatility is a decimal, and at most {MAX_LOGNORMAL_SIGMA:g}."

    inputs.refuse(rows & (values > MAX_LOGNORMAL_SIGMA), name, fix)


def check_sigma(inputs: Inputs, sigma: Floats, rows: Mask, lognormal: Mask | bool) -> None:
    if 0.0 <= sigma.min(initial=0.0) and sigma.max(initial=0.0) <= MAX_LOGNORMAL_SIGMA:
        return
    _refuse_percentages(inputs, rows & lognormal, "sigma", sigma)
    inputs.refuse(rows & ~((sigma >= 0) & (sigma <= MAX_PRICE)), "sigma", "Write a volatility of 0 or more.")


def _zero_if_empty(values: Floats) -> Floats:
    empty = np.isnan(values)
    return np.where(empty, 0.0, values) if np.count_nonzero(empty) else values


def read_dynamics(inputs: Inputs, fields: Fields, find_sigma: bool) -> None:
    """Add the model and its parameters to `fields`."""
    codes, kinds = inputs.each("model", read_model, GBM)
    fields["model"] = model = np.array(kinds, np.int64)[codes]
    given = {name: inputs.numbers(name) for name in OWN_COLUMNS if name in inputs.columns}
    sigma, yields = inputs.numbers("sigma", 1.0), [name for name in YIELDS if name in inputs.columns]
    fields |= {"sigma": _zero_if_empty(sigma), "dividend_yield": np.zeros(1)}
    fields |= {name: _zero_if_empty(inputs.numbers(name, 0.0)) for name in yields}
    refuse_placeholders(inputs, "sigma", sigma)
    if LOCAL in kinds:
        fields["sigma"] = np.where(model == LOCAL, 1.0, fields["sigma"])
    for code in sorted(set(kinds)):
        spec, rows = MODELS[code], model == code
        unused = f"The {spec.name} model does not use it. Leave it empty, or change the model."
        if not spec.has_sigma:
            inputs.refuse(rows & ~np.isnan(sigma), "sigma", unused)
            inputs.refuse(rows & find_sigma, "model", "That model has no sigma to solve for.")
        elif not find_sigma:
            if "sigma" not in inputs.columns and rows.all() and inputs.count and not inputs.problems.bad.all():
                raise missing_columns(inputs, ["sigma"])
            check_sigma(inputs, sigma, rows, spec.lognormal)
        for name in () if spec.has_yield else yields:
            if name in inputs.guessed:
                fields[name] = np.where(rows, 0.0, fields[name])
            else:
                inputs.refuse(rows & ((fields[name] != 0) | inputs.curved(name)), name, unused)
        for name, values in given.items():
            if name not in inputs.guessed and all(name != parameter.name for parameter in spec.columns):
                neutral = [p.neutral for other in MODELS for p in other.columns if p.name == name][0]
                inputs.refuse(rows & ~np.isnan(values) & (values != neutral), name, unused)
        own: dict[str, Floats] = {}
        for k, parameter in enumerate(spec.columns):
            name, low, high = parameter.name, max(parameter.low, -MAX_PRICE), min(parameter.high, MAX_PRICE)
            values = given.get(name, np.full(1, np.nan))
            if parameter.default_from:
                values = np.where(np.isnan(values), np.maximum(fields[parameter.default_from], low), values)
            inputs.refuse(rows & np.isnan(values), name, f"The {spec.name} model needs it.")
            inputs.refuse(rows & ((values < low) | (values > high)), name, f"Write a number from {low:g} to {high:g}.")
            if parameter.lognormal:
                _refuse_percentages(inputs, rows, name, values)
            if parameter.not_below:
                inputs.refuse(
                    rows & (values < own[parameter.not_below]), name, f"It cannot be below {parameter.not_below}."
                )
            own[name] = values
            fields[PARAMETER_SLOTS[k]] = np.where(rows, values, fields.get(PARAMETER_SLOTS[k], 0.0))
    if CEV in kinds:  # At a beta of 0 it is GBM.
        lognormal = (model == CEV) & (given.get("beta", np.nan) == 0.0)
        if lognormal.any():
            fields["model"] = np.where(lognormal, GBM, model)
            fields[PARAMETER_SLOTS[1]] = np.where(lognormal, 0.0, fields[PARAMETER_SLOTS[1]])


def missing_columns(inputs: Inputs, names: list[str]) -> InputError:
    if "spot" in names and len(several := inputs.underlyings) > 1:
        way = "--market FILE" if inputs.on_command_line else "market=gpu_tree.Market(table)"
        message = (
            f"There is no spot column, and there are {len(several):,} underlyings: {', '.join(several[:MOST_NAMED])}. "
            f"Add the column, or give a table with the underlying and the spot of each ({way})."
        )
        rest = [name for name in names if name != "spot"]
        return InputError(f"{message} {missing_columns(inputs, rest)}" if rest else message)
    if not inputs.labels and not inputs.on_command_line:
        verb, them = ("is", "it") if len(names) == 1 else ("are", "each")
        return InputError(
            f"{', '.join(names)} {verb} missing. Pass {them} as in {names[0]}=..., or give a column of that name."
        )
    if inputs.on_command_line:
        mapping, constants = f"--column {names[0]}=YOURS", " ".join(f"--set {name}={EXAMPLES[name]}" for name in names)
    else:
        mapping = f"columns={{{names[0]!r}: ...}}"
        constants = ", ".join(f"{name}={EXAMPLES[name]!r}" for name in names)
    others = "".join(f" {OTHER_WAYS[name]}" for name in names if name in OTHER_WAYS)
    return InputError(
        f"There is {' and '.join(f'no {name} column' for name in names)}. Add {'it' if len(names) == 1 else 'them'}, "
        f"name yours as in {mapping}, or give one value for all rows, as in {constants}.{others}"
    )


def tabulate_models(inputs: Inputs, fields: Fields, tol: float) -> tuple[Floats, dict[int, LocalVolatility]]:
    """One table for all the users' diffusions and surfaces, and the surfaces by where they start in it."""
    surfaces: dict[int, LocalVolatility] = {}
    codes, values = inputs.distinct("model")
    tables, size = [np.zeros(1)], 1
    for code, model in enumerate(values):
        if not isinstance(model, Diffusion | LocalVolatility):
            continue
        rows: Ints = np.flatnonzero((codes == code) & ~inputs.problems.bad)
        if not len(rows):
            continue
        if isinstance(model, LocalVolatility):
            surfaces[size] = model
            table = tabulate_surface(model.times, model.spots, model.volatilities)
        else:
            spots = np.broadcast_to(fields["spot"], inputs.count)
            try:
                table = tabulate(model, spots[rows], tol)[None]
            except InputError as reason:
                inputs.problems.add(codes == code, inputs.title("model"), lambda _: "Diffusion", str(reason))
                continue
            low, high = extent(table[0])
            fix = "The Diffusion's functions are not finite there, or on the way from its other spots."
            inputs.refuse((codes == code) & ((spots < low) | (spots > high)), "spot", fix)
        for name, value in (("table_start", size), ("row_length", table.shape[1] * isinstance(model, LocalVolatility))):
            fields[name] = np.where(codes == code, value, fields.get(name, 0))
        tables.append(table.ravel())
        size += table.size
    return np.concatenate(tables), surfaces
