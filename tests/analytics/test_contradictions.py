"""Quotes that contradict their market get one warning, and clean ones get none."""

import datetime as dt
import warnings

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from gpu_tree import (
    AccuracyWarning,
    InputError,
    batch_price,
    calibrate,
    implied_volatility,
    read_contracts,
)
from gpu_tree._io.vendors.holidays import is_us_holiday
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, ROOT, frame

FILES = ROOT / "tests" / "data" / "files"
CLOSE = {"rate": 0.0, "expiry_time": "16:00"}


def chain(maturities=(0.1, 0.5, 1), strikes=(90, 95, 100, 105, 110), sides=("call", "put"), **terms):
    maturity, strike, side = (axis.ravel() for axis in np.meshgrid(maturities, strikes, sides))
    rows = frame(maturity=maturity, strike=1.0 * strike, option_type=side, **{"exercise": "european"} | terms)
    quotes = rows.assign(market_price=closed_forms.black_scholes(rows)["price"])
    return quotes.drop(columns=["sigma", "dividend_yield"], errors="ignore")


@pytest.mark.parametrize(
    ("file", "cause", "fix"),
    [
        ("after_hours_spot.csv", "imply 100", {"spot": 100}),
        ("weekend_stamp.csv", "Nothing traded", {"valuation_date": "2023-08-18 16:00"}),
    ],
)
def test_a_title_that_is_at_odds_with_the_quotes(file, cause, fix):
    quotes = read_contracts(FILES / file)
    with pytest.raises(InputError, match=f"{cause}.*--set {next(iter(fix))}"):
        implied_volatility(quotes, **CLOSE)
    assert implied_volatility(quotes, **CLOSE, **fix)["implied_volatility"].tolist() == pytest.approx(
        [0.3] * 10, abs=1e-3
    )


def test_holidays_are_those_of_quantlib():
    days = [dt.date(2019, 1, 1) + dt.timedelta(k) for k in range(4000)]
    exchange = ql.UnitedStates(ql.UnitedStates.NYSE)
    closed = {day for day in days if exchange.isHoliday(ql.Date(day.day, day.month, day.year)) and day.weekday() < 5}
    assert {day for day in days if day.weekday() < 5 and is_us_holiday(day)} == closed - {dt.date(2025, 1, 9)}


def test_premiums_in_another_unit():
    coins, terms = read_contracts(FILES / "coin.csv"), {"rate": 0, "model": "black", "exercise": "european"}
    with pytest.raises(InputError, match="near 60%.*multiply them by the spot"):
        implied_volatility(coins, **terms)
    mended = implied_volatility(coins.assign(mark=coins["mark"].astype(float) * 1e5), **terms)
    assert mended["implied_volatility"][0] == pytest.approx(0.6, abs=1e-3)
    with pytest.raises(InputError, match="near 20%.*divide them by 100"):
        implied_volatility(chain().eval("market_price = 100 * market_price"))


def test_clean_quotes_get_no_warning():
    americans = chain(exercise="american").assign(sigma=0.2, dividend_yield=0.03)
    americans = americans.assign(market_price=peers.reference(americans)).drop(columns=["sigma", "dividend_yield"])
    for quotes in (chain(dividend_yield=0.03), americans, chain(maturities=[0.1], strikes=[85], sides=["put"])):
        with warnings.catch_warnings(action="error"):
            assert implied_volatility(quotes)["implied_volatility"].notna().any()


@pytest.mark.parametrize(
    "stamp",
    [
        "10 novembre 2023 à 16:00 UTC−5",
        "10. November 2023 um 16:00 GMT-5",
        "10 ноября 2023 г. в 16:00 GMT-5",
        '"10 de noviembre de 2023, 4:00 p. m. GMT-5"',
        "2023年11月10日 GMT-5 16:00",
        '"November 10, 2023 at 4:00 PM GMT-5"',
    ],
)
def test_cboes_title_in_the_browsers_language(stamp, tmp_path):
    quoted = f'"Date: {stamp[1:]}' if stamp[0] == '"' else f"Date: {stamp}"
    text = (FILES / "cboe_locale.csv").read_text().replace("Date: 10 novembre 2023 à 16:00 UTC−5", quoted)
    (tmp_path / "chain.csv").write_text(text)
    out = implied_volatility(read_contracts(tmp_path / "chain.csv"), rate=0, expiry_time="16:00 America/New_York")
    assert out["implied_volatility"].tolist() == pytest.approx([0.3, 0.3], abs=3e-4)


def test_rows_that_expired_earlier_that_day_get_a_status():
    rows = frame(maturity=None, valuation_date="2026-01-02 16:30", expiry=["2026-01-02", "2027-01-02"])
    for out in (
        batch_price(rows, expiry_time="16:00"),
        implied_volatility(rows, market_price=6.0, expiry_time="16:00"),
    ):
        assert "expired earlier" in out["status"][0] and out["status"][1] == "ok"


@pytest.mark.parametrize(
    ("columns", "european"),
    [
        *(({"underlying": name}, True) for name in ("^SPX", "$SPX.X", "SPX Index", "^GSPC", "xsp", "NIFTY")),
        *(({"symbol": name}, True) for name in ("SPX   270115P00100000", "4XYZ270115P00100000", "BTC-15JAN27-100-P")),
        *(
            ({"symbol": name}, False)
            for name in ("OEX   270115P00100000", "SPXL270115P00100000", "1SPX270115P00100000")
        ),
        ({"underlying": "SPX", "exercise": "american"}, False),
    ],
)
def test_a_root_settles_the_exercise(columns, european):
    expected = closed_forms.black_scholes(PUT)["price"] if european else PUT_PRICE
    assert batch_price(frame(**columns))["price"][0] == pytest.approx(expected, abs=1e-3)


def test_roots_among_many_symbols_and_in_a_fit():
    symbols = [f"{root}270115P{strike:08}" for root in ("SPXW", "XYZ") for strike in range(300)]
    expected = np.repeat([closed_forms.black_scholes(PUT)["price"], PUT_PRICE], 300)
    np.testing.assert_allclose(batch_price(frame(symbol=symbols))["price"], expected, atol=1e-3)
    rows = frame(strike=[100.0, 110, 120], underlying="SPX")
    quotes = rows.drop(columns="sigma").assign(market_price=closed_forms.black_scholes(rows)["price"])
    assert calibrate(quotes, "gbm", dividend_yield=0).parameters["sigma"] == pytest.approx(0.2, abs=1e-4)


@pytest.mark.parametrize("model", ["gbm", "local_volatility"])
@pytest.mark.parametrize("strikes", [np.linspace(10, 30, 11), np.linspace(4, 80, 11)])
def test_a_large_carry_is_found_among_americans(model, strikes):
    rows = chain([0.05, 0.25, 1], strikes, spot=20.0, rate=0.04, exercise="american")
    quotes = rows.assign(market_price=peers.reference(rows.assign(sigma=1.8, dividend_yield=0.4)))
    assert calibrate(quotes, model).parameters["dividend_yield"].values == pytest.approx([0.4] * 3, abs=3e-3)


def test_one_side_alone_implies_no_carry_and_its_dropped_quotes_count():
    quotes = chain(strikes=np.linspace(40, 110, 15), sides=["call"], dividend_yield=0.03)
    with pytest.raises(InputError, match="no carry can be implied"):
        calibrate(quotes)
    with pytest.warns(AccuracyWarning, match="fit is poor"):
        calibrate(quotes, dividend_yield=0)


@pytest.mark.parametrize("strike", [90, 100, 110])
@pytest.mark.parametrize("maturity", [0.25, 0.5, 1])
def test_a_bad_quote_in_a_thin_chain(strike, maturity):
    quotes = chain([0.1, 0.25, 0.5, 1], [90, 100, 110])
    quotes["market_price"] += 1.0 * ((quotes["strike"] == strike) & (quotes["maturity"] == maturity))
    with warnings.catch_warnings(record=True, action="always") as caught:
        calibrate(quotes)
    assert any(f"strike {strike} and {maturity} years bends" in str(one.message) for one in caught)


def test_a_thin_chain_with_a_steep_skew_is_clean():
    quotes = chain([0.1, 0.25, 0.5, 1], [90, 100, 110])
    sigma = 0.2 - 0.1 * np.log(quotes["strike"] / 100) / quotes["maturity"] ** 0.4
    quotes["market_price"] = closed_forms.black_scholes(quotes.assign(sigma=sigma))["price"]
    assert (calibrate(quotes).quotes["price"] - quotes["market_price"]).abs().max() < 0.05


def test_a_surface_at_its_cap_and_quotes_with_no_spread():
    with warnings.catch_warnings(record=True, action="always") as caught:
        calibrate(chain([0.01, 0.02], sigma=3.0).eval("market_price = market_price * (1 + (maturity > 0.015))"))
    assert any("reaches its cap" in str(one.message) for one in caught)
    assert calibrate(chain().assign(bid=np.nan, ask=pd.NA), "gbm").quotes["inside"].isna().all()
