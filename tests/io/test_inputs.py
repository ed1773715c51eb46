"""What frames may hold, and what is refused."""

import datetime as dt
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from gpu_tree import InputError, batch_price, price, price_grid
from tests.support import PUT, PUT_PRICE, frame

RIGHT = pytest.approx(PUT_PRICE, abs=1e-3)


def test_the_result_is_the_input_and_three_more_columns():
    rows = frame(strike=[100.0, 90.0, 110.0], price=[1, 2, 3], price_input="x", note=["a", "b", "c"]).set_axis(
        [7, 7, 3]
    )
    before = rows.copy()
    out = batch_price(rows)
    pd.testing.assert_frame_equal(rows, before)
    assert list(out) == [*PUT, "price_input_input", "price_input", "note", "price", "price_error", "status"]
    assert out.index.tolist() == [7, 7, 3] and out["price"].iloc[0] == RIGHT and out.attrs["backend"] == "numba"
    assert batch_price(frame(price=1))["price_input"][0] == 1


@pytest.mark.parametrize("extra", [{}, {"dividends": "0.5:1", "model": "cev", "beta": -1.0, "lower_barrier": 5.0}])
def test_no_rows(extra):
    out = batch_price(frame(**extra)[:0], greeks=True)
    assert len(out) == 0 and out["price"].dtype == float and "rho" in out


@pytest.mark.parametrize(
    "convert",
    [
        pd.DataFrame.convert_dtypes,
        lambda f: f.convert_dtypes(dtype_backend="pyarrow"),
        lambda f: f.astype("category"),
        lambda f: f.astype(str),
        lambda f: f.astype(object),
        lambda f: f.assign(spot=Decimal(100), sigma="20%", strike=" $100.00", option_type=" P "),
        lambda f: f.rename(
            columns={"spot": "S", "strike": "K", "maturity": "T", "rate": "r", "sigma": "IV", "option_type": "cp_flag"}
        ),
        lambda f: f.rename(columns=lambda name: f" {name.replace('_', ' ').title()}"),
        lambda f: f.assign(vol=57.0, iv=3.0),
    ],
)
def test_every_dtype_and_name_gives_the_same_prices(convert):
    rows = frame(rebate=[np.nan, 0.0], exercise=[None, "American"])
    assert batch_price(convert(rows))["price"].tolist() == [RIGHT, RIGHT]


@pytest.mark.parametrize(
    ("now", "expiry", "days"),
    [
        ("2026-01-01", dt.date(2026, 1, 31), 30),
        (np.datetime64("2026-01-01T12:00"), "Jan 31, 2026 12:00 PM", 30),
        (20260101, "31-Jan-2026 6:00 PM", 30.75),
        ("1/1/26", "1/31/2026 0:00:00", 30),
        ("01.01.2026", "31.01.2026", 30),
        (46023, "2026/01/31", 30),
        (pd.Timestamp("2026-01-01 09:00", tz="Asia/Tokyo"), "2026-01-31T00:00:00Z", 30),
        (pd.Timestamp("2026-01-01 12:00", tz="America/New_York"), "2026-01-31 12:00", 30),
    ],
)
def test_dates(now, expiry, days):
    out = batch_price(frame(maturity=None, valuation_date=now, expiry=expiry))
    assert out["price"][0] == pytest.approx(price(**PUT | {"maturity": days / 365}), abs=1e-9)


def test_a_plain_expiry_after_a_time_of_day():
    def priced_after(hours):
        return pytest.approx(price(**PUT | {"maturity": (30 + hours / 24) / 365}), abs=1e-9)

    rows = frame(maturity=None, valuation_date=np.datetime64("2026-01-01T12:00"), expiry="Jan 31, 2026")
    assert batch_price(rows)["price"][0] == priced_after(4)
    assert batch_price(rows, expiry_time="00:00")["price"][0] == priced_after(-12)
    assert batch_price(rows.assign(valuation_date="2026-01-01T12:00-05:00"))["price"][0] == priced_after(4)
    in_utc = rows.assign(valuation_date="2026-01-01T12:00Z")
    assert batch_price(in_utc.assign(symbol="XYZ260131P00100000"))["price"][0] == priced_after(9)
    with pytest.raises(InputError, match="names a zone.*expiry_time"):
        batch_price(in_utc)


def test_dates_that_could_go_either_way():
    rows = frame(maturity=None, valuation_date="01/02/2026", expiry="01/03/2026")
    with pytest.raises(InputError, match="day first or month first"):
        batch_price(rows)
    assert batch_price(rows, day_first=False)["price"][0] == price(**PUT | {"maturity": 1 / 365})
    assert batch_price(rows, day_first=True)["price"][0] == price(**PUT | {"maturity": 28 / 365})


def test_the_error_names_rows_column_value_and_mend():
    rows = frame(sigma=[0.2, 57.8, 57.8, 57.8]).set_axis([1, 4, 9, 11])
    with pytest.raises(InputError) as caught:
        batch_price(rows)
    assert 'sigma is 57.8 in 3 rows (index 4, 9, 11). Volatility is a decimal: write 0.578 or "57.8%".' in str(
        caught.value
    )


@pytest.mark.parametrize(
    ("column", "value", "fix"),
    [
        ("spot", -1.0, "0 or more"),
        ("spot", "5%", "no percentage"),
        ("spot", 1e200, "1e+100"),
        ("strike", None, "0 or more"),
        ("strike", "abc", "Write a number"),
        ("strike", "1,234", "decimal="),
        ("maturity", "2026-06-19", "use expiry"),
        ("maturity", np.inf, "years"),
        ("rate", np.nan, "decimal"),
        ("rate", 500.0, "at most"),
        ("sigma", "2000%", "at most 10"),
        ("sigma", -0.2, "0 or more"),
        ("option_type", "straddle", "call or put"),
        ("option_type", "", "call or put"),
        ("exercise", "asian", "american, european"),
        ("exercise", "bermudan", "needs its dates"),
        ("exercise_times", "0.5", "Only a Bermudan"),
        ("model", "heston", "gbm, cev"),
        ("model", "cev", "needs it"),
        ("beta", -0.5, "does not use it"),
        ("dividend_yield", "#N/A", "Write a number"),
        ("knock", "in", "needs lower_barrier"),
        ("rebate", 1.0, "needs lower_barrier"),
        ("upper_barrier", 0.0, "above 0"),
        ("absorb_lower", 120.0, "cannot start below"),
        ("penalty", -1.0, "0 or more"),
        ("dividends", "0.5", "(time, amount)"),
        ("dividends", "0.5:-1", "0 or more"),
        ("dividends", "2026-06-01:1", "valuation_date"),
        ("dividends", "0.5:1;" * 6000, "limit is 5,000"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_bad_cell_stops_the_batch_or_only_its_row(column, value, fix):
    rows = frame(**{column: [PUT.get(column), value]})
    with pytest.raises(InputError, match=r"in 1 row \(index 1\)") as caught:
        batch_price(rows)
    out = batch_price(rows, errors="coerce", greeks=True)
    assert fix in str(caught.value) and fix in out["status"][1]
    assert out["status"][0] == "ok" and out["price"][0] == RIGHT and out[["price", "delta"]].iloc[1].isna().all()


@pytest.mark.parametrize(
    ("columns", "arguments", "message"),
    [
        ({}, {"rate": 0.05}, "both as a constant"),
        ({"rate": None}, {}, "no rate column"),
        ({"rate": None}, {"rate": [0.05]}, "Give one value"),
        ({}, {"dividend_yeld": 0.01}, "Did you mean dividend_yield"),
        ({}, {"market_price": 1}, "not used"),
        ({}, {"columns": {"sigma": "nothing"}}, "no columns have that name"),
        ({"sigma": None, "iv": 0.2, "vol": 0.3}, {}, "could each be sigma"),
        ({"expiry": "2026-02-01", "valuation_date": "2026-01-01"}, {}, "disagrees"),
        ({"maturity": None, "expiry": "2025-02-01", "valuation_date": "2026-01-01"}, {}, "before valuation_date"),
        ({"maturity": None, "expiry": "June 2026", "valuation_date": "2026-01-01"}, {}, "Write a date"),
        ({"maturity": None, "expiry": "13/02/2026", "valuation_date": "01/14/2026"}, {}, "one order"),
        ({}, {"scheme": "trinomial"}, "needs steps"),
        ({}, {"steps": 10**9}, "1,000,000"),
        ({}, {"tol": 0}, "share of the spot"),
        ({}, {"threads": 0}, "whole number"),
        ({}, {"backend": "gpu"}, "'cuda'"),
        ({}, {"errors": "ignore"}, "'coerce'"),
        ({}, {"dtype": "float32"}, "CUDA"),
    ],
)
def test_bad_calls(columns, arguments, message):
    with pytest.raises(InputError, match=message):
        batch_price(frame(**columns), **arguments)


def test_a_rate_that_looks_like_a_percentage_is_refused_until_its_unit_is_said():
    with pytest.raises(InputError, match="rate is 5 .*--unit rate=%"):
        batch_price(frame(rate=5.0))
    for rate, units in ((5.0, {"rate": "decimal"}), ("500%", None)):
        found = batch_price(frame(rate=rate, option_type="call"), units=units)["price"][0]
        assert found == pytest.approx(100 - 100 * np.exp(-5), abs=1e-3)
    statuses = [batch_price(frame(rate=rates), errors="coerce")["status"] for rates in ([0.04, 0.05, 5], [0.5, 4, 5])]
    assert [(status == "ok").tolist() for status in statuses] == [[True, True, False], [False] * 3]


def test_yfinance():
    chain = pd.DataFrame(
        {"contractSymbol": ["XYZ270101P00100000"] * 2, "strike": 100.0, "impliedVolatility": [0.2, 1e-5]}
    )
    out = batch_price(chain, spot=100, rate=0.05, valuation_date="2026-01-01", errors="coerce")
    assert out["price"][0] == RIGHT and "missing data" in out["status"][1]


def test_optionmetrics_strikes_are_never_taken_silently():
    chain = pd.DataFrame(
        {"date": [20260101], "exdate": 20270101, "cp_flag": "P", "strike_price": 100_000, "impl_volatility": 0.2}
    )
    with pytest.raises(InputError, match="strike_divisor=1000"):
        batch_price(chain, spot=100, rate=0.05, errors="coerce")
    assert batch_price(chain, spot=100, rate=0.05, strike_divisor=1000)["price"][0] == RIGHT


def test_a_grid_has_an_axis_for_each_sequence():
    grid = price_grid(
        **PUT | {"strike": [90, 100, 110], "option_type": ("call", "put")}, dividends=[(2.0, 1.0), (3.0, 1.0)]
    )
    assert grid["price"].dims == ("strike", "option_type") and (grid["status"] == "ok").all()
    assert grid["price"].sel(strike=100, option_type="put") == RIGHT
    assert price_grid(**PUT)["price"] == RIGHT
    assert price_grid(**PUT, dividends=[[], [(0.5, 1.0)]])["price"][0] == RIGHT
    with pytest.raises(InputError, match="'strike': -1"):
        price_grid(**PUT | {"strike": [1, -1]})
    with pytest.raises(InputError, match="limit is 50,000,000"):
        price_grid(**PUT | dict.fromkeys(("spot", "strike", "maturity"), range(1, 1000)))


def test_several_threads_may_call_at_once():
    rows = frame(sigma=np.linspace(0.1, 0.5, 200))
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda k: batch_price(rows[: 5 + 39 * (k % 6)])["price"], range(24)))
    assert all(np.array_equal(result, results[5][: len(result)]) for result in results)
