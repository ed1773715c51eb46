"""The public calls' keywords, for editors and type checkers. Most take many kinds of value, so only names are typed."""

from typing import Any, TypedDict


class MarketValues(TypedDict, total=False):
    spot: Any
    rate: Any
    dividend_yield: Any
    borrow_rate: Any
    sigma: Any
    dividends: Any
    proportional_dividends: Any
    dividend_model: Any
    valuation_date: Any
    exercise: Any
    absorb_lower: Any
    absorb_upper: Any
    beta: Any
    reference_spot: Any
    mean_reversion: Any
    long_run_mean: Any
    sigma_above: Any
    switch_level: Any
    drift_floor: Any
    drift_cap: Any
    vol_floor: Any
    vol_cap: Any


class ContractTerms(TypedDict, total=False):
    strike: Any
    maturity: Any
    rebate: Any
    penalty: Any
    strike_divisor: Any
    lower_barrier: Any
    upper_barrier: Any
    market_price: Any
    bid: Any
    ask: Any
    expiry: Any
    exercise_times: Any
    barrier_times: Any
    option_type: Any
    knock: Any
    occ_symbol: Any
    first_exercise: Any
    barrier_start: Any
    barrier_end: Any
    contract: Any
    underlying: Any
    symbol: Any
    quantity: Any
    multiplier: Any
    quoted: Any
    # The products' own.
    face: Any
    redemption: Any
    coupon: Any
    coupon_frequency: Any
    conversion_ratio: Any
    conversion_price: Any
    conversion_start: Any
    call_schedule: Any
    call_trigger: Any
    put_schedule: Any
    put_trigger: Any
    hazard_rate: Any
    credit_spread: Any
    recovery: Any
    default_drop: Any
    initial_spot: Any
    observation_times: Any
    issue_date: Any
    autocall_level: Any
    first_autocall: Any
    coupon_type: Any
    coupon_level: Any
    knock_in_level: Any
    knock_in_times: Any
    strike_level: Any
    knocked_in: Any
    missed_coupons: Any
    vesting: Any
    exit_rate: Any
    exit_rate_unvested: Any
    exercise_multiple: Any


class Columns(MarketValues, ContractTerms, total=False):
    model: Any


class FurtherSettings(TypedDict, total=False):
    scheme: Any
    steps: Any
    greeks: Any
    dtype: Any
    device: Any
    day_first: Any
    decimal: Any
    units: Any
    expiry_time: Any
    keep: Any
    closed_form: Any
    greek_units: Any
    trading_calendar: Any


class Settings(FurtherSettings, total=False):
    backend: Any
    tol: Any
    errors: Any
    columns: Any
    threads: Any
    progress: Any


class QuoteKeywords(Columns, FurtherSettings, total=False):
    market: Any


class Arguments(Columns, Settings, total=False):
    pass


class MarketKeywords(MarketValues, total=False):
    model: Any
    trading_calendar: Any


class PriceKeywords(Arguments, total=False):
    market: Any


class FitKeywords(MarketValues, ContractTerms, Settings, total=False):
    market: Any


class DeltaKeywords(PriceKeywords, total=False):
    delta: Any


class GridKeywords(DeltaKeywords, total=False):
    moneyness: Any
    forward_moneyness: Any
    early_exercise: Any


class ArrayKeywords(PriceKeywords, total=False):
    several: Any
