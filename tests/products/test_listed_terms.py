"""What a listed option's symbol and dates say about its terms."""

import io

import numpy as np
import pandas as pd
import pytest

from gpu_tree import InputError, Market, batch_price, price, read_positions, risk
from tests import closed_forms, mixed
from tests.support import assert_meets_tol, frame

XNYS = {"trading_calendar": "XNYS"}
INDEX = {"spot": 6000, "rate": 0.04, "sigma": 0.15, "exercise": "european"}
SPX, SPXW = "SPX261218C06000000", "SPXW261218C06000000"


def index_call(hours):
    return closed_forms.black_scholes(INDEX | {"strike": 6000, "option_type": "call", "maturity": hours / 8760})[
        "price"
    ]


@pytest.mark.parametrize(
    ("now", "closing"),
    [("2026-12-17 16:00", "16:00"), ("2026-12-17T21:00Z", "16:00 America/New_York")],
)
@pytest.mark.parametrize("header", ["occ_symbol", "symbol"])
def test_spx_settles_at_the_open_and_spxw_at_the_close(header, now, closing):
    out = batch_price(pd.DataFrame({header: [SPX, SPXW]}), valuation_date=now, expiry_time=closing, **INDEX)
    assert out["price"].tolist() == pytest.approx([index_call(17.5), index_call(24)])


def test_a_position_keeps_its_root_in_any_order():
    held = read_positions(io.StringIO(f"Symbol,Qty,Underlying\n{SPX},1,SPX\n{SPXW},1,SPX\n"))[::-1]
    report = risk(held, valuation_date="2026-12-17 16:00", expiry_time="16:00", **INDEX)
    assert report["value"].tolist() == pytest.approx([100 * index_call(24), 100 * index_call(17.5)])


def test_a_calendar_refuses_a_last_night_and_a_long_week():
    with pytest.raises(InputError, match="night before has no variance"):
        price(occ_symbol=SPX, valuation_date="2026-12-17", **INDEX, **XNYS)
    with pytest.raises(InputError, match="7 days a week"):
        price(occ_symbol=SPXW, valuation_date="2025-12-17", trading_calendar="24/7", **INDEX)


def test_each_doubtful_root_is_its_rows_status():
    book = pd.DataFrame({"occ_symbol": [root + "261218C00100000" for root in ("SPX", "AAPL1", "2AAPL", "VIX")]})
    terms = {"rate": 0.04, "sigma": 0.2, "valuation_date": "2026-06-01"}
    status = batch_price(book, spot=100, **terms, errors="coerce")["status"]
    assert status[0] == status[2] == "ok" and "was adjusted" in status[1] and "follow the future" in status[3]
    batch_price(book[1:2], spot=100, **terms, keep=["occ_symbol"])
    batch_price(book[1:2], market=Market(pd.DataFrame({"underlying": ["AAPL1"], "spot": 100})), **terms)
    batch_price(book[3:], spot=100, **terms, model="black")


@pytest.mark.parametrize("time", ["12:00", "12:30", "13:00"])
def test_no_variance_accrues_over_lunch(time):
    call = {"spot": 100, "strike": 100, "rate": 0, "sigma": 0.3, "option_type": "call", "exercise": "european"}
    found = price(valuation_date=f"2025-08-29 {time}", expiry="2025-08-29", trading_calendar="XHKG", **call)
    assert found == pytest.approx(closed_forms.black_scholes(call | {"maturity": 3 / 5.5 / 252})["price"])


@pytest.mark.parametrize("calendar", ["XNYS", "XHKG"])
def test_a_dividend_falls_at_the_open(calendar):
    # With no rate, the call is exercised tonight or is a European on the dropped spot, for three sessions.
    rows = frame(option_type="call", strike=[90.0, 98.0, 101.0], rate=0.0, sigma=0.3, maturity=None)
    dates = {"valuation_date": "2026-11-16", "expiry": "2026-11-19", "dividends": "2026-11-17:0.5"}
    out = batch_price(rows, early_exercise=True, trading_calendar=calendar, **dates)
    held = closed_forms.black_scholes(rows.assign(spot=99.5, maturity=3 / 252))["price"]
    assert_meets_tol(out, np.maximum(held, 100 - rows["strike"]))
    assert out["exercise_now"].tolist() == [True, False, False]


@pytest.mark.usefixtures("each_pricer")
@pytest.mark.parametrize("paid", ["dividends", "proportional_dividends"])
def test_a_bermudan_decides_before_a_dividend_at_maturity(paid):
    rows = frame(
        option_type=["call", "call", "put"], maturity=[0.5, 0.7, 0.5], exercise="bermudan", exercise_times="0.1"
    )
    rows[paid] = "0.5:2" if paid == "dividends" else "0.5:0.02"
    out = batch_price(rows)
    assert out["price"][0] == pytest.approx(closed_forms.black_scholes(rows)["price"][0], abs=1e-3)
    assert_meets_tol(out, mixed.reference_values(rows, greeks=False)["price"])
