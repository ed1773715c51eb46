"""A market's table, its borrow rate, and the same market on a later day."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from tests.support import PUT, ROOT

TODAY, TOMORROW = "2027-03-01", "2027-03-02"
CURVES = {
    "rate": gt.Curve([0.1, 0.5, 2], [0.02, 0.04, 0.05]),
    "borrow_rate": gt.Curve(["2027-04-01", "2028-01-03"], [0.03, 0.01]),
}
SMILE = gt.VolatilitySurface([0.25] * 3 + [1] * 3, [80, 100, 120] * 2, [0.3, 0.25, 0.23, 0.28, 0.24, 0.23])
SKEW = gt.LocalVolatility([0.2, 1], [50, 150], [[0.4, 0.2], [0.25, 0.15]])
MODELS = [{"sigma": 0.2}, {"sigma": gt.Curve([0.1, 1], [0.4, 0.25])}, {"sigma": SMILE}, {"model": SKEW}]
MODELS += [{"sigma": 0.2, "model": "cev", "beta": -1}]
OPTIONS = pd.DataFrame({"option_type": ["put", "call"], "strike": [100, 105], "expiry": "2027-09-17"})


def prices(market, rows=OPTIONS, **more):
    return gt.batch_price(rows, market=market, tol=1e-6, **more)


@pytest.mark.parametrize("model", MODELS)
def test_one_quiet_day_earns_theta(model):
    market = gt.Market(spot=100, valuation_date=TODAY, dividends=[(0.2, 1.0), ("2027-08-02", 1.0)], **CURVES, **model)
    today = prices(market, greeks=["theta"])
    profit = prices(market.roll(TOMORROW))["price"] - today["price"]
    assert profit.to_numpy() == pytest.approx(today["theta"] / 365, rel=0.03)


@pytest.mark.parametrize("model", [MODELS[0], MODELS[1], MODELS[3], MODELS[4]])
def test_a_roll_is_the_days_of_a_scenario(model):
    paid = {"dividends": [(0.05, 2.0), (0.4, 1.0)], "proportional_dividends": [("2027-04-05", 0.02)]}
    market = gt.Market(spot=100, valuation_date=TODAY, **paid, **CURVES, **model)
    later = market.roll("2027-03-20").roll("2027-05-20")
    assert later.table["spot"].tolist() == pytest.approx([98 * 0.98])
    expected = gt.scenarios(OPTIONS, market=market, days=[80])["price"].to_numpy().ravel()
    assert prices(later)["price"].to_numpy() == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("calendar", [None, "XNYS"])
def test_a_conversion_earns_nothing_across_an_ex_date(calendar):
    rows = pd.DataFrame(
        {"option_type": ["stock", "put", "call"], "strike": 100, "expiry": "2027-09-17", "underlying": "A"}
    )
    table = pd.DataFrame({"underlying": ["A", "B"], "spot": [100, 50], "dividends": [f"{TOMORROW}:3", None]})
    market = gt.Market(table, rate=0, sigma=0.2, exercise="european", valuation_date=TODAY, trading_calendar=calendar)
    profit = prices(market.roll(TOMORROW), rows)["price"] - prices(market, rows)["price"]
    assert profit @ [1, 1, -1] + 3 == pytest.approx(0, abs=3e-4)
    assert market.roll(TOMORROW).table["spot"].tolist() == [97, 50]
    assert market.roll(TOMORROW).roll("2027-03-03").table["spot"].tolist() == [97, 50]


def test_past_its_last_pillar_a_curve_keeps_its_last_forward():
    market = gt.Market(rate=gt.Curve([0.1, 0.2], [0.02, 0.03]), sigma=SMILE, valuation_date=TODAY).roll("2029-01-02")
    assert market.table["rate"][0] == pytest.approx(0.04) and market.table["sigma"][0](100, 0.5) == pytest.approx(0.24)


@pytest.mark.parametrize(
    ("given", "message"), [({}, "no valuation_date"), ({"valuation_date": "2028-01-03"}, "only forwards")]
)
def test_a_roll_needs_an_earlier_date(given, message):
    with pytest.raises(gt.InputError, match=message):
        gt.Market(spot=100, **given).roll(TOMORROW)


def test_the_table_is_a_copy_that_makes_the_same_market():
    given = pd.DataFrame(
        {"underlying": ["A", "B"], "spot": [100, 90], "sigma": [SMILE, 0.3], "dividends": ["0.2:1", None]}
    )
    market = gt.Market(given, **CURVES, valuation_date=TODAY, trading_calendar="XNYS")
    table, rows = market.table, OPTIONS.assign(underlying=["A", "B"])
    assert prices(gt.Market(table), rows)["price"].tolist() == prices(market, rows)["price"].tolist()
    table["spot"] = 1.0
    assert market.table.set_index("underlying")["spot"].to_dict() == {"A": 100, "B": 90}


@pytest.mark.parametrize(
    ("dividend_yield", "borrow_rate", "total"),
    [(0.01, "2%", 0.03), (None, 0.03, 0.03), ("0.5:0.01;1:0.02", 0.01, "0.5:0.02;1:0.03")]
    + [("0.5:0.01;1:0.02", "0.25:0.04;1:0.01", "0.25:0.05;0.5:0.03;1:0.03")],
)
def test_borrow_is_added_to_the_yield(dividend_yield, borrow_rate, total):
    call = PUT | {"option_type": "call"}
    expected = gt.price(**call, dividend_yield=total)
    assert gt.price(**call, dividend_yield=dividend_yield, borrow_rate=borrow_rate) == pytest.approx(expected, abs=1e-3)
    market = gt.Market(borrow_rate=borrow_rate)
    assert gt.price(**call, dividend_yield=dividend_yield, market=market) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"borrow_rate": 3}, "borrow_rate is 3. It looks like percent"),
        ({"borrow_rate": 0.1, "model": "black"}, "does not use it"),
    ],
)
def test_a_bad_borrow_rate_is_named(given, message):
    with pytest.raises(gt.InputError, match=message):
        gt.price(**PUT, **given)


@pytest.mark.parametrize("stated", [{}, {"dividend_yield": 0.01}])
def test_a_fit_counts_its_borrow_once(stated, tmp_path):
    rows = pd.DataFrame({"strike": np.repeat([90.0, 100, 110], 2), "option_type": ["call", "put"] * 3, "maturity": 1.0})
    true = gt.batch_price(rows, spot=100, rate=0.05, sigma=0.2, dividend_yield=0.04)["price"].to_numpy()
    market, quotes = gt.Market(spot=100, rate=0.05, borrow_rate=0.03, **stated), rows.assign(market_price=true)
    gt.calibrate(quotes, "gbm", market=market).save(tmp_path / "fit.json")
    for fitted in (market.calibrate(quotes, "gbm"), gt.Market.load(tmp_path / "fit.json")):
        assert prices(fitted, rows)["price"].to_numpy() == pytest.approx(true, abs=5e-3)


@pytest.mark.parametrize("name", ["calibration_v3.json", "market_v3.json"])
def test_the_samples_of_version_3_open(name):
    """Both have a sigma of 20%, a rate of 5% and a borrow rate of 3%."""
    found = gt.price(market=gt.Market.load(ROOT / "tests" / "data" / name), strike=100, maturity=1, option_type="put")
    assert found == pytest.approx(gt.price(**PUT, dividend_yield=0.03), abs=0.01)
