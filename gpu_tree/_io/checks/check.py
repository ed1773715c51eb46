"""The rules that a contract must meet, and the records of those that do."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._core.errors import InputError
from gpu_tree._core.limits import MAX_GROWTH, MAX_PRICE, MIN_PRICE
from gpu_tree._core.portable import Floats, Ints, Mask, Table
from gpu_tree._io.checks.dynamics import Fields, is_signed, missing_columns, read_dynamics, tabulate_models
from gpu_tree._io.checks.escrow import read_dividend_model, refuse_empty_shares
from gpu_tree._io.checks.histories import refuse_short_histories
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.periods import read_schedules
from gpu_tree._io.checks.products import Written, read_products, written_rows
from gpu_tree._io.checks.sense import FEWEST_DAYS, refuse_doubtful_units
from gpu_tree._io.checks.smiles import read_smiles, refuse_shapes
from gpu_tree._io.checks.stock import as_stock, set_aside, stock_rows
from gpu_tree._io.checks.timing import read_maturity
from gpu_tree._io.checks.windows import read_windows
from gpu_tree._io.parse.units import in_percent_or_not
from gpu_tree._io.vendors.habits import fill_from_symbols, refuse_placeholders, true_strikes
from gpu_tree._io.vendors.names import CURVE_COLUMNS, PAYMENT_COLUMNS, RATE_COLUMNS, lacking
from gpu_tree._io.vendors.roots import Fact
from gpu_tree._market.shifts import as_futures
from gpu_tree._market.state import MarketColumns, Structures
from gpu_tree._models import ESCROWED, LOCAL, TABULATED, models_with, tabulated
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, ASSET, BERMUDAN, CASH, CLAUSES, EUROPEAN, LEVELS, LOCKED_OUT, VANILLA
from gpu_tree._products.terms import Terms

# The sign is the side, and the size is 1 more than the payout.
OPTION_TYPES = {"call": 1, "c": 1, "calls": 1, "ce": 1, "put": -1, "p": -1, "puts": -1, "pe": -1, "stock": 1} | {
    f"{kind}{gap}{side}": sign * (payout + 1)
    for kind, payout in (("digital", CASH), ("asset", ASSET))
    for side, sign in (("call", 1), ("put", -1))
    for gap in "_ -"
}
TYPES_LISTED = "call or put, or either after digital_ or asset_; or stock, convertible, autocallable or employee_call"
EXERCISES = {"american": AMERICAN, "a": AMERICAN, "european": EUROPEAN, "e": EUROPEAN, "bermudan": BERMUDAN}
KNOCKS = {"out": 0, "in": 1}

ORDINARY: dict[str, tuple[float, float]] = {
    "spot": (1e-9, 1e9),
    "strike": (1e-9, 1e9),
    "maturity": (0, FEWEST_DAYS),
    "sigma": (0, 2),
}
ORDINARY |= dict.fromkeys(("rate", "dividend_yield"), (-0.2, 0.5))


def check_contracts(inputs: Inputs, scheme: str, tol: float, find_sigma: bool = False) -> Book:
    """The book of the rows that pass. The others are in `inputs.problems`."""
    if (stock := stock_rows(inputs)) is None:
        fields, structures = _read_fields(inputs, scheme, tol, find_sigma)
    else:
        if "spot" in inputs.columns:
            check_price(inputs, "spot", np.where(stock, inputs.numbers("spot"), 1.0))
        if find_sigma:
            inputs.excuse(stock, "option_type", "A stock has no implied volatility.")
        for name in lacking({"spot", *inputs.columns}, find_sigma, True) if stock.all() else ():
            inputs.set_constant(name, None)
        with set_aside(inputs.problems, stock):
            fields, structures = _read_fields(inputs, scheme, tol, find_sigma)
        fields = as_stock(fields, stock)
    book = Book(Terms(inputs.count, fields), MarketColumns(inputs.count, fields), structures)
    if np.count_nonzero(inputs.on_futures):
        book = Book(book.terms, *as_futures(book.market, structures, inputs.on_futures & (book.market.model == LOCAL)))
    if "dividend_model" in inputs.columns:
        refuse_empty_shares(inputs, book)
    return book.take(~inputs.problems.bad) if inputs.problems.found else book


def _read_terms(inputs: Inputs, written: Written | None) -> Fields:
    """Those that every option has. A row with clauses has its own in place of some."""

    def unless_written(name: str = "") -> Any:
        return (
            contextlib.nullcontext()
            if written is None
            else set_aside(inputs.problems, written.without(name) if name else written.rows)
        )

    with unless_written():
        fill_from_symbols(inputs)
    signed = is_signed(inputs)
    spot = check_price(inputs, "spot", inputs.numbers("spot"), signed=signed)
    with unless_written():
        types = inputs.choices("option_type", OPTION_TYPES, 0, TYPES_LISTED)
    refuse_placeholders(inputs, "spot", spot)
    digitals = types.min(initial=0) < -1 or types.max(initial=0) > 1
    fields: Fields = {
        "spot": spot,
        "side": np.sign(types),
        "payout": np.abs(types) - 1 if digitals else np.array([VANILLA]),
    }
    with unless_written("strike"):
        fields["strike"] = check_price(
            inputs, "strike", true_strikes(inputs, inputs.numbers("strike"), spot), signed=signed
        )
    with unless_written("maturity"):
        fields["maturity"] = read_maturity(inputs)
    fields |= {"exercise": _read_exercise(inputs), "rate": inputs.numbers("rate", 0.0)}
    with unless_written():
        inputs.refuse(types == 0, "option_type", f"Write {TYPES_LISTED}.")
    return fields


def _read_fields(inputs: Inputs, scheme: str, tol: float, find_sigma: bool) -> tuple[Fields, Structures]:
    needs_sigma, written = not find_sigma and inputs.count > 0, written_rows(inputs)
    for name in lacking(inputs.columns, find_sigma, needs_sigma) if written or not inputs.count else ():
        unneeded = (
            inputs.may_lack
            if written is None
            else (written.own if name == "option_type" else written.without(name)) | inputs.problems.bad
        )
        if name in ("option_type", "strike", "maturity") and np.all(unneeded):
            inputs.set_constant(name, None)
    if missing := lacking(inputs.columns, find_sigma, needs_sigma):
        raise missing_columns(inputs, missing)
    with np.errstate(all="ignore"):
        fields = _read_terms(inputs, written)
        stored = written and read_products(inputs, fields, written)
        read_dynamics(inputs, fields, find_sigma)
        if inputs.listings.sources:
            _refuse_other_underlyings(inputs)
        _check_rates(inputs, fields)
        refuse_doubtful_units(inputs, fields)
        if "borrow_rate" in inputs.columns:
            fields["dividend_yield"] = fields["dividend_yield"] + fields["borrow_rate"]
        if any(name in inputs.columns for name in (*LEVELS, "knock", "rebate", "penalty")):
            _read_levels(inputs, fields)
        smiles = () if find_sigma else read_smiles(inputs, fields)
        if "dividends" in inputs.from_market:
            refuse_short_histories(inputs, fields["maturity"])
        dates, paying = read_schedules(inputs, fields)
        if "dividend_model" in inputs.columns:
            read_dividend_model(inputs, fields, paying.get("dividends", np.zeros(1, bool)))
        if "barrier_start" in inputs.columns or "barrier_end" in inputs.columns:
            read_windows(inputs, fields)
        if "dividend_model" in inputs.columns and (written or "barrier_end" in fields):
            fix = "A row with clauses, or with a barrier's window, cannot have them escrowed. Write spot."
            inputs.refuse(_needs_clauses(fields) & (fields["model"] == ESCROWED), "dividend_model", fix)
        if smiles:
            refuse_shapes(inputs, fields, scheme)
        table, surfaces = tabulate_models(inputs, fields, tol)
        if scheme != "adaptive":
            _check_paper_scheme(inputs, fields, table, paying, scheme)
    if len(dates) > 1:
        fields["curved"] = inputs.curved("sigma")
    return fields, Structures(dates, table, surfaces, smiles, stored)


def _needs_clauses(fields: Fields) -> Mask:
    windows = (fields.get("barrier_start", 0.0) != 0.0) | (fields.get("barrier_end", np.inf) < np.inf)
    return np.asarray(windows | (fields["payout"] == CLAUSES))


def ordinary_contract(given: Mapping[str, Any]) -> Book | None:
    """One GBM contract whose numbers are so far inside every limit that no check is needed, or else None."""
    numbers = {"dividend_yield": 0.0, **given}
    side, exercise = numbers.pop("option_type", None), numbers.pop("exercise", "american")
    if numbers.keys() != ORDINARY.keys() or not (type(side) is type(exercise) is str):
        return None
    inside = all(
        type(numbers[name]) in (float, int, np.float64) and low < numbers[name] < high
        for name, (low, high) in ORDINARY.items()
    )
    if not inside or side not in ("call", "put") or exercise not in ("american", "european"):
        return None
    fields = numbers | {"side": OPTION_TYPES[side], "exercise": EXERCISES[exercise]}
    return Book(Terms(1, fields), MarketColumns(1, fields), Structures())


def check_price(
    inputs: Inputs, name: str, values: Floats, optional: bool = False, signed: Mask | bool = False
) -> Floats:
    fine = (values >= MIN_PRICE) & (values <= MAX_PRICE)
    if np.count_nonzero(fine) < len(fine):
        fine = (
            fine
            | (values == 0)
            | (np.isnan(values) & optional)
            | (signed & (-values >= MIN_PRICE) & (-values <= MAX_PRICE))
        )
        inputs.refuse(~fine & ~(values > 0), name, "Write a price of 0 or more.")
        inputs.refuse(~fine, name, f"Write 0, or a price from {MIN_PRICE:g} to {MAX_PRICE:g}.")
    return values


def _read_exercise(inputs: Inputs) -> Ints:
    """Where nothing gives it, it is American, unless the row's symbol or underlying names a European series."""
    exercise = inputs.choices("exercise", EXERCISES, AMERICAN, "american, european or bermudan")
    if inputs.listings.sources and (unsaid := inputs.empty("exercise") & inputs.empty("first_exercise")).any():
        if (european := unsaid & inputs.listings.having(Fact.EUROPEAN)).any():
            return np.where(european, EUROPEAN, exercise)
    return exercise


def _refuse_other_underlyings(inputs: Inputs) -> None:
    """These options are not on the price that a vendor gives beside them."""
    doubts = {
        Fact.ADJUSTED: (
            ~inputs.from_market.get("own spot", np.zeros(1, bool)),
            "The root ends in a digit, so the contract was adjusted and may not deliver 100 shares. Its spot is the "
            "deliverable's worth a share. List that root with such a spot in a market; or if this spot is that, pass "
            "keep=[{header!r}] (--keep {header}).",
        ),
        Fact.ON_A_FUTURE: (
            inputs.empty("model"),
            "Options on VIX follow the future of their expiry, and not the index. Give that future as spot, with "
            'model="black" (--set model=black).',
        ),
    }
    for fact, (unsettled, fix) in doubts.items():
        for header, column, rows in inputs.listings.doubted(fact, inputs.kept):
            name_at = column.iloc.__getitem__ if isinstance(column, pd.Series) else lambda _, name=column: name
            inputs.problems.add(rows & unsettled, str(header), name_at, fix.format(header=header))


def _check_rates(inputs: Inputs, fields: Fields) -> None:
    for name in filter(inputs.columns.__contains__, RATE_COLUMNS):
        largest = np.maximum(fields[name].max(initial=0.0), -fields[name].min(initial=0.0))
        if largest < 1 and largest * fields["maturity"].max(initial=0.0) <= MAX_GROWTH:
            continue
        size = np.abs(fields[name])
        inputs.refuse(~(size < np.inf), name, "Write a decimal, such as 0.05.")
        fix = f"Times the maturity, it may be at most {MAX_GROWTH:g}. It is a decimal: 5% is 0.05."
        inputs.refuse(size * fields["maturity"] > MAX_GROWTH, name, fix)
        bare = inputs.lack_a_unit(name) & (size >= 1)
        # Where most are in percent, so are the small ones.
        mostly = 2 * np.count_nonzero(bare) > np.count_nonzero(size)
        inputs.refuse(inputs.lack_a_unit(name) & (size > 0) if mostly else bare, name, in_percent_or_not(name))


def refuse_absorbed_spots(inputs: Inputs, fields: Fields) -> None:
    inputs.refuse(fields["spot"] < fields["absorb_lower"], "absorb_lower", "The spot cannot start below it.")
    inputs.refuse(fields["spot"] > fields["absorb_upper"], "absorb_upper", "The spot cannot start above it.")


def _read_levels(inputs: Inputs, fields: Fields) -> None:
    for name in (*LEVELS, "penalty"):
        values, none = inputs.numbers(name), Terms.DEFAULTS[name]
        values = np.where(values == none, np.nan, values)
        if none > 0:
            check_price(inputs, name, values, optional=True, signed=is_signed(inputs) & (name != "penalty"))
        else:  # A capped model's spot can fall below 0 too.
            inputs.refuse(np.abs(values) > MAX_PRICE, name, "Write a price, or leave it empty.")
            signed = ~models_with("linear_drift", fields["model"]) | is_signed(inputs)
            inputs.refuse((values < 0) & ~signed, name, "Write a price of 0 or more, or leave it empty.")
        fields[name] = np.where(np.isnan(values), none, values)
    lower, upper = fields["lower_barrier"], fields["upper_barrier"]
    inputs.refuse(
        (upper == 0) & ~is_signed(inputs), "upper_barrier", "Write a price above 0, or leave it empty for no barrier."
    )
    inputs.refuse(lower >= upper, "lower_barrier", "It must be below upper_barrier.")
    inputs.refuse(fields["absorb_lower"] >= fields["absorb_upper"], "absorb_lower", "It must be below absorb_upper.")
    refuse_absorbed_spots(inputs, fields)
    rebate = check_price(inputs, "rebate", inputs.numbers("rebate"), optional=True)
    fields["rebate"] = np.where(np.isnan(rebate), 0.0, rebate)
    fields["knock_in"] = knock_in = inputs.choices("knock", KNOCKS, 0, "out or in")
    no_barrier = np.isinf(lower) & np.isinf(upper)
    inputs.refuse(no_barrier & (knock_in == 1), "knock", "A knock-in needs lower_barrier or upper_barrier.")
    inputs.refuse(no_barrier & (rebate > 0), "rebate", "A rebate needs lower_barrier or upper_barrier.")
    inputs.refuse(
        (knock_in == 1) & (fields["penalty"] < np.inf), "penalty", "A knock-in cannot be a game option. Drop one."
    )
    fix = "A digital cannot be a game option. Drop one."
    inputs.refuse((fields["payout"] != VANILLA) & (fields["penalty"] < np.inf), "penalty", fix)


def _check_paper_scheme(inputs: Inputs, fields: Fields, table: Floats, paying: dict[str, Mask], scheme: str) -> None:
    def field(name: str) -> Table:
        return fields.get(name, np.array([(Terms.DEFAULTS | MarketColumns.DEFAULTS)[name]]))

    fix = f'The {scheme} scheme has no {{}}. Use scheme="adaptive".'
    inputs.refuse(field("exercise") >= BERMUDAN, "exercise", fix.format("Bermudan exercise"))
    inputs.refuse(field("exercise") == LOCKED_OUT, "first_exercise", fix.format("lock-outs"))
    for name, what in zip(PAYMENT_COLUMNS, ("cash dividends", "proportional dividends"), strict=True):
        inputs.refuse(paying.get(name, np.zeros(1, bool)), name, fix.format(what))
    if inputs.spelling.calendar:
        raise InputError(f"trading_calendar is given. {fix.format('trading calendars')}")
    for name in CURVE_COLUMNS:
        inputs.refuse(inputs.curved(name), name, fix.format("curves"))
    inputs.refuse(field("model") == LOCAL, "model", fix.format("local volatility"))
    inputs.refuse(_needs_clauses(fields), "option_type", fix.format("clauses, and no windows for barriers"))
    inputs.refuse(field("dated") == 1, "barrier_times", fix.format("barrier dates"))
    inputs.refuse(field("payout") != VANILLA, "option_type", fix.format("digitals"))
    inputs.refuse(field("knock_in") == 1, "knock", fix.format("knock-ins"))
    if scheme == "binomial":
        for name in ("lower_barrier", "upper_barrier"):
            inputs.refuse(np.isfinite(field(name)), name, fix.format("barriers"))
        jumps = models_with("has_jumps", field("model"))
        starts = np.where((field("model") == TABULATED) & ~inputs.problems.bad, field("table_start"), 0).astype(int)
        jumps = jumps | (table[np.where(starts > 0, starts + tabulated.JUMP_COUNT, 0)] > 0)
        inputs.refuse(jumps, "model", fix.format("discontinuous coefficients"))
