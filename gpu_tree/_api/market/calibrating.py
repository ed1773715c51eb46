"""Fit a model to one underlying's quotes."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree._analytics import inversion
from gpu_tree._analytics.contradictions import check_stamp, refuse_other_units
from gpu_tree._analytics.fit.carry import Carry
from gpu_tree._analytics.fit.chain import Chain
from gpu_tree._analytics.fit.screening import (
    FEWEST_TO_SCREEN,
    IN_THE_MONEY,
    beyond_the_bounds,
    odd_one_out,
    refuse_mixtures,
    unfit_quotes,
    unfit_terms,
)
from gpu_tree._analytics.status import OK
from gpu_tree._api.frames import adopt_spelling
from gpu_tree._api.job import Job, calculate_prices
from gpu_tree._api.market.fit_file import SMILE_COLUMNS, Fit
from gpu_tree._api.volatility_surface import restored
from gpu_tree._backends.dispatch import progress_bar
from gpu_tree._core.errors import AccuracyWarning, InputError, holding_warnings, warn
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.checks.market_values import place_of, read_keywords, value_of
from gpu_tree._io.checks.problems import Problems
from gpu_tree._io.checks.quotes import Quotes, read_quotes
from gpu_tree._io.checks.underlyings import Underlyings, find_underlyings, names_in_use
from gpu_tree._io.parse.closing import as_iso
from gpu_tree._io.parse.spelling import Spelling
from gpu_tree._io.results import make_room
from gpu_tree._io.vendors.names import CURVE_COLUMNS, OWN_COLUMNS, PAYMENT_COLUMNS, RATE_COLUMNS, resolve, spellings_of
from gpu_tree._market.building import YIELDS
from gpu_tree._market.curve import Curve
from gpu_tree._models import ESCROWED
from gpu_tree._pricers.routing.options import check_choice

FEWEST_QUOTES = {"local_volatility": 5, "implied_surface": 5, "cev": 3, "gbm": 2}
SURFACES = ("local_volatility", "implied_surface")
MODEL_COLUMNS = ("model", "sigma", *OWN_COLUMNS)
# A fit is poor if fewer of its quotes than this lie inside bid and ask. With no spread, the room is this many of
# the assumed ones.
GOOD_SHARE, ASSUMED_ROOM = 0.7, 5.0
CARRY_STEPS = 3


def refuse_calendars(job: Job) -> None:
    if job.spelling.calendar:
        raise InputError(
            "A fit keeps its times in calendar years, so it takes no trading_calendar. Leave it out: a local "
            "volatility finds the weekends in the quotes themselves."
        )


def fit_quotes(frame: pd.DataFrame, model: str, job: Job) -> Fit:
    check_choice("model", model, FEWEST_QUOTES)
    if job.options.greeks:
        raise InputError("calibrate gives no greeks. Pass the fit's parameters to batch_price for those.")
    job.unused = MODEL_COLUMNS
    adopt_spelling(job, frame)
    inputs = job.inputs(frame)
    refuse_calendars(job)
    check_stamp(inputs)
    quotes, book = read_quotes(inputs), job.check(inputs, find_sigma=True)
    refuse_other_units(inputs, book, np.flatnonzero(~inputs.problems.bad), quotes)
    checked, status = np.flatnonzero(~inputs.problems.bad), np.full(len(frame), OK, object)
    for row, reason in inputs.problems.statuses().items():
        status[row] = reason
    refuse_mixtures(frame, inputs, book.market.spot)
    if (escrowed := book.market.model == ESCROWED).any() and model == "local_volatility":
        raise InputError('A local volatility is that of the spot itself. Set dividend_model to "spot", or fit cev.')

    def leave_out(rows: Ints, reasons: dict[str, Mask]) -> Mask:
        for reason, holds in reasons.items():
            status[rows[holds & (status[rows] == OK)]] = reason
        if (count := np.count_nonzero(kept := status[rows] == OK)) < FEWEST_QUOTES[model]:
            why = pd.Series(status[status != OK]).value_counts().head(3)
            raise InputError(
                f"Too few quotes can be used: {count} of {len(frame):,}, and {model} needs {FEWEST_QUOTES[model]}."
                + "".join(f" {number:,} left out: {str(reason).rstrip('.')}." for reason, number in why.items())
            )
        return kept

    usable = leave_out(checked, unfit_terms(book, quotes.price[checked], quotes.ask[checked], quotes.crossed[checked]))
    rows, book = checked[usable], book.take(usable)
    half_spread = 0.5 * (quotes.ask - quotes.bid)[rows]
    with np.errstate(all="ignore"), progress_bar(None, job.options.progress, "step") as advance:
        chain = Chain(book, quotes.price[rows], half_spread, lambda some, given: _price(job, inputs, rows[some], given))
        carry = Carry(chain, "dividend_yield" not in inputs.columns)
        for _ in range(CARRY_STEPS):
            implied = chain.black_volatility(chain.mid)
            carry.improve(
                {"sigma": np.nan_to_num(np.fmin(implied[carry.calls], implied[carry.puts]), nan=0.2).clip(0, 5)}, 1
            )
        if inputs.columns.keys().isdisjoint(YIELDS) and not len(carry.times):
            raise InputError(
                "No strike has both a call and a put, so no carry can be implied. Add the other side's quotes, or give "
                "dividend_yield, even if it is 0."
            )
        used = leave_out(rows, unfit_quotes(chain))
        unexplained = np.count_nonzero(beyond_the_bounds(chain) & (status[rows] != IN_THE_MONEY) & ~used)
        if model in SURFACES and not unexplained and (odd := odd_one_out(chain, used)) is not None:
            warn(
                f"The quote at strike {chain.strike[odd]:g} and {chain.maturity[odd]:.4g} years bends the surface far "
                f"from its neighbours in time{inputs.problems.where(rows[[odd]])}. Its expiry has under "
                f"{FEWEST_TO_SCREEN} quotes, too few to screen it out: check it, or add strikes.",
                AccuracyWarning,
            )

        def invert(some: Ints, given: dict[str, Any]) -> Floats:
            return _implied(job, inputs, rows[some], given, chain.mid[some])

        parameters = _fit(model, chain, carry, used, invert, lambda: advance(1)) | carry.parameters()
        price = np.full(len(frame), np.nan)
        price[checked] = _price(job, inputs, checked, parameters)
        smiles = _smiles(chain, price[rows], used)
    if (share := smiles["inside"].sum() / (len(smiles) + unexplained)) < GOOD_SHARE:
        advice = (
            'Try model="local_volatility".'
            if model not in SURFACES
            else "Check the spot, the rate, the dividends and the exercise style."
        )
        warn(f"The fit is poor: only {share:.0%} of the fitted quotes are met. {advice}", AccuracyWarning)
    return Fit(
        parameters,
        _with_results(frame, inputs, quotes, price, status),
        _market(inputs, chain, rows) | ({"dividend_model": "escrowed"} if escrowed.any() else {}),
        smiles,
        frozenset(inputs.supplied),
    )


def _fit(model: str, chain: Chain, carry: Carry, used: Mask, invert: Any, tick: Any) -> dict[str, Any]:
    # SciPy is slow to import, and pricing needs none of it.
    from gpu_tree._analytics.fit.implied import fit_implied
    from gpu_tree._analytics.fit.parametric import fit_parametric
    from gpu_tree._analytics.fit.surface import SurfaceFit

    if not (used & ~chain.unbid).any():
        raise InputError("Too few quotes can be used: none has a bid above 0. Give quotes nearer the money.")
    if model == "implied_surface":
        return {"sigma": restored(fit_implied(chain, carry, used, invert, tick))}
    return (
        SurfaceFit(chain, carry, used).run(tick)
        if model == "local_volatility"
        else fit_parametric(model, chain, carry, used, tick)
    )


def _part(job: Job, inputs: Inputs, rows: Ints, parameters: dict[str, Any]) -> tuple[Inputs, Job]:
    """Some of the input's rows. A parameter that is an array has a place for each, and `tol` may loosen the job's."""
    parameters = dict(parameters)
    options = dataclasses.replace(job.options, progress=False, tol=max(parameters.pop("tol", 0.0), job.options.tol))
    columns = {name: column.iloc[rows] if name in inputs.labels else column for name, column in inputs.columns.items()}
    arrays = {name: pd.Series(value) for name, value in parameters.items() if isinstance(value, np.ndarray)}
    spelling = dataclasses.replace(
        job.spelling, units={n: u for n, u in job.spelling.units.items() if n not in parameters}
    )
    labels = {**inputs.labels, **{name: name for name in arrays}}
    quiet = dataclasses.replace(job, errors="coerce", options=options)
    part = Inputs(columns | parameters | arrays, labels, Problems(len(rows), None), spelling)
    part.listings, part.kept, part.guessed = inputs.listings.take(rows), inputs.kept, inputs.guessed - parameters.keys()
    # The whole input has passed already, and a fitted number is in no doubt.
    part.from_market = dict.fromkeys((*CURVE_COLUMNS, "maturity", "own spot"), np.ones(1, bool))
    return part, quiet


def _price(job: Job, inputs: Inputs, rows: Ints, parameters: dict[str, Any]) -> Floats:
    with holding_warnings():  # The input's own were given when it was checked.
        return calculate_prices(*_part(job, inputs, rows, parameters)).numbers["price"]


def _implied(job: Job, inputs: Inputs, rows: Ints, parameters: dict[str, Any], quotes: Floats) -> Floats:
    part, quiet = _part(job, inputs, rows, parameters)
    with holding_warnings():
        book, sigma = quiet.check(part, find_sigma=True), np.full(len(rows), np.nan)
    sigma[~part.problems.bad] = inversion.invert(book, quotes[~part.problems.bad], quiet.options).sigma
    return sigma


def _smiles(chain: Chain, price: Floats, used: Mask) -> pd.DataFrame:
    half = np.nan_to_num(chain.half_spread)
    inside = np.abs(price - chain.mid) <= np.where(half > 0, half * (1 + 1e-9), ASSUMED_ROOM * chain.scales())
    volatilities = (chain.black_volatility(prices) for prices in (chain.mid - half, chain.mid + half, price))
    columns = (chain.maturity, chain.strike, chain.strike * chain.asset / chain.cash, *volatilities, inside)
    return pd.DataFrame(dict(zip(SMILE_COLUMNS, columns, strict=True)))[used].sort_values(
        ["maturity", "strike"], ignore_index=True
    )


def _with_results(frame: pd.DataFrame, inputs: Inputs, quotes: Quotes, price: Floats, status: Any) -> pd.DataFrame:
    inside: Any = (quotes.bid <= price) & (price <= quotes.ask)
    if "market_price" in inputs.columns:
        bid, ask = inputs.quietly("bid"), inputs.quietly("ask")
        inside = pd.array(np.broadcast_to((bid <= price) & (price <= ask), len(frame)), "boolean")
        inside[np.broadcast_to(np.isnan(bid + ask), len(frame))] = pd.NA
    results = {"price": price, "inside": inside, "status": pd.array(status, dtype=str)}
    return frame.set_axis(make_room(list(frame.columns), results), axis=1).assign(**results)


def _market(inputs: Inputs, chain: Chain, rows: Ints) -> dict[str, Any]:
    """What the quotes were priced on, for a book that lacks it."""
    longest = rows[chain.maturity.argmax()]
    dates = chain.book.structures.periods[chain.book.market.schedule[chain.maturity.argmax()] :]
    dates = dates[: np.isinf(dates["time"]).argmax() + 1]
    market: dict[str, Any] = {"spot": chain.spot}
    for name in filter(inputs.columns.__contains__, RATE_COLUMNS):
        if isinstance(curve := value_of(inputs, name, longest), Curve):
            market[name] = curve
        else:
            given = np.broadcast_to(np.nan_to_num(inputs.numbers(name, 0.0)), inputs.count)[rows]
            values = pd.Series(given).groupby(chain.expiry_of).median().to_numpy()
            market[name] = Curve(chain.expiries, values) if np.ptp(values) > 0 else float(values[0])
    for name, part in (("dividends", "cash"), ("proportional_dividends", "share")):
        if dates[part].any():
            market[name] = ";".join(f"{time!r}:{paid!r}" for time, paid in dates[["time", part]].tolist() if paid)
    if "valuation_date" in inputs.columns:
        clock, lead = (np.broadcast_to(part, inputs.count)[rows[0]] for part in inputs.dates("valuation_date"))
        if not np.isnan(clock):
            market["valuation_date"] = as_iso(clock, lead)
            market |= _dated_payments(inputs, longest, market["valuation_date"])
    return market


def _dated_payments(inputs: Inputs, row: int, today: str) -> dict[str, Any]:
    """What was given by dates stays so. As years it would move along with a later valuation date."""
    found = {}
    for name in filter(inputs.columns.__contains__, PAYMENT_COLUMNS):
        payments = value_of(inputs, name, row) or ()
        coming = [(time, paid) for time, paid in payments if not isinstance(time, str) or time[:19] > today[:19]]
        if any(isinstance(time, str) for time, _ in coming):
            found[name] = ";".join(f"{time}:{paid!r}" for time, paid in coming)
    return found


def _only_its_own(fit: Fit, values: dict[str, Any]) -> Underlyings:
    """If the quotes name their underlying, the fit serves that one alone."""
    inputs = Inputs({}, {}, Problems(len(fit.quotes), None), Spelling())
    if (place := place_of(fit.quotes, spellings_of("occ_symbol"))) is not None:
        inputs.add_column("occ_symbol", fit.quotes.iloc[:, place], "occ_symbol")
    names = names_in_use(*named) if (named := find_underlyings(inputs, fit.quotes)) else []
    return Underlyings(values, {names[0]: {}}, True) if len(names) == 1 else Underlyings(values)


def market_of(fit: Fit) -> Underlyings:
    return _only_its_own(fit, read_keywords(fit._market | fit.parameters))


def take_market(job: Job, book: pd.DataFrame, fit: Fit) -> None:
    """Have the job use the fit's model, whatever the book says, and any market column that the book lacks."""
    if clash := [name for name in MODEL_COLUMNS if name in job.constants]:
        raise InputError(f"The fit gives the model, so {clash[0]} is not used. Leave it out.")
    job.unused = (*job.unused, *MODEL_COLUMNS)
    present = {*resolve(book.columns, job.columns_in(book.columns), job.constants, job.unused), *job.constants}
    job.defaults = {name: value for name, value in (fit._market | fit.parameters).items() if name not in present}
    job.market = own if (own := _only_its_own(fit, {})).listed else None
