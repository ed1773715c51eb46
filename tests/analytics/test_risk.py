import math
from statistics import NormalDist

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import AccuracyWarning, InputError, Market, batch_price, risk, scenarios
from gpu_tree._cli.main import main
from tests.support import ROOT

LAYOUTS = ROOT / "tests/data/layouts"
MARKET = Market(pd.DataFrame({"underlying": ["XYZ", "ABC"], "spot": [100.0, 50.0]}), rate=0.04)
NUMBERS = ["value", "delta", "cash_delta", "gamma", "theta", "vega", "rho"]


def call_by_hand(spot, strike, sigma, years=0.5, rate=0.04):
    """A call's numbers in the report's units. With no dividend, an American is worth as much."""
    normal, deviation, cash = NormalDist(), sigma * math.sqrt(years), strike * math.exp(-rate * years)
    d1 = math.log(spot / cash) / deviation + deviation / 2
    delta, owed, bell = normal.cdf(d1), cash * normal.cdf(d1 - deviation), normal.pdf(d1)
    theta = -spot * bell * deviation / (2 * years) - rate * owed
    vega, gamma = spot * bell * math.sqrt(years), bell / spot / deviation
    return np.array([spot * delta - owed, delta, delta * spot, gamma, theta / 365, vega / 100, years * owed / 100])


def by_hand(move=0.0):
    """A covered call on XYZ, and a call spread on ABC."""
    xyz, abc = 100 * (1 + move), 50 * (1 + move)
    covered = 200 * np.array([xyz, 1, xyz, 0, 0, 0, 0]) - 200 * call_by_hand(xyz, 105, 0.3)
    return np.array([covered, 500 * (call_by_hand(abc, 50, 0.25) - call_by_hand(abc, 55, 0.22))])


def positions(source="sigma"):
    book = pd.DataFrame(
        {
            "underlying": ["XYZ", "XYZ", "ABC", "ABC"],
            "option_type": ["stock", "call", "call", "call"],
            "strike": [None, 105, 50, 55],
            "maturity": [None, 0.5, 0.5, 0.5],
            "qty": [200, -2, 5, -5],
            "multiplier": [1, 100, 100, 100],
            "sigma": [None, 0.3, 0.25, 0.22],
        }
    )
    marks = [100, *(call_by_hand(*terms)[0] for terms in ((100, 105, 0.3), (50, 50, 0.25), (50, 55, 0.22)))]
    if source == "marks":
        return book.drop(columns="sigma").assign(market_price=marks)
    if source == "both":
        return book.assign(sigma=[None, None, 0.25, None], market_price=[*marks[:2], 9.0, marks[3]])
    return book


@pytest.mark.parametrize("source", ["sigma", "marks", "both"])
def test_a_covered_call_and_a_spread_match_black_scholes_in_money(source):
    totals = risk(positions(source), market=MARKET, by="underlying")
    assert totals.index.tolist() == totals["underlying"].tolist() == ["XYZ", "ABC"]
    assert totals[NUMBERS].to_numpy() == pytest.approx(by_hand(), rel=1e-7)
    cube = scenarios(positions(source), market=MARKET, spot_move=[-0.1, 0.2], sigma_move=[0])
    profit = [(by_hand(move) - by_hand())[:, 0].sum() for move in (-0.1, 0.2)]
    assert cube["profit"].sum("contract", skipna=False).to_numpy().ravel() == pytest.approx(profit, rel=1e-6)


def test_the_markets_volatility_comes_before_the_marks():
    report = risk(positions("marks"), market=MARKET.replace(sigma=0.4))
    assert report["value"][1] == pytest.approx(-200 * call_by_hand(100, 105, 0.4)[0])


def test_an_account_with_no_positions(tmp_path, capsys):
    (tmp_path / "none.csv").write_text("Symbol,Qty,Mark\nCash,,\n")
    assert risk(gpu_tree.read_positions(tmp_path / "none.csv"), rate=0.04, by="underlying").empty
    assert main(["risk", str(tmp_path / "none.csv"), "--set", "rate=0.04"]) == 0
    assert "cash_delta" in capsys.readouterr().out


def test_polars_in_is_polars_out():
    polars = pytest.importorskip("polars")
    book = polars.DataFrame(positions().to_dict("list"))
    assert risk(book, market=MARKET)["value"].sum() == pytest.approx(by_hand()[:, 0].sum())
    assert risk(book, market=MARKET, by="underlying")["vega"].to_list() == pytest.approx(by_hand()[:, 5].tolist())


def test_a_total_over_a_row_with_no_price_is_nan():
    book = positions("marks")
    book.loc[2, "market_price"] = 70.0
    with pytest.warns(AccuracyWarning, match=r"index 2\)"):
        totals = risk(book, market=MARKET, by="underlying")
    assert totals.loc["ABC", NUMBERS].isna().all() and totals.loc["ABC", "status"] == "1 of 2 positions are not ok"
    assert totals.loc["XYZ", "value"] == pytest.approx(by_hand()[0, 0])
    with pytest.raises(InputError, match=r"sigma is empty in 3 rows.*market_price"):
        risk(book.drop(columns="market_price"), market=MARKET)


def test_stock_is_worth_the_spot_in_every_call():
    assert gpu_tree.price(option_type="stock", spot=42.0) == 42
    assert gpu_tree.price_arrays(option_type="stock", spot=np.array([1.0, 2.0]))["price"].tolist() == [1, 2]
    book = pd.DataFrame({"option_type": ["Stock", "put"], "strike": [None, 100], "maturity": [None, 1]})
    market = {"spot": 100, "rate": "1:0.05;2:0.04", "dividends": "0.5:2", "model": "cev", "beta": -0.5}
    out = batch_price(book, sigma=0.2, lower_barrier=60, greeks="all", **market)
    assert out.loc[0, ["price", "delta", "gamma", "theta", "vega", "rho"]].tolist() == [100, 1, 0, 0, 0, 0]
    assert out["price"][1] == batch_price(book[1:], sigma=0.2, lower_barrier=60, greeks="all", **market)["price"][1]
    cube = scenarios(book, sigma=0.2, spot_move=[0.1], sigma_move=[-0.05], days=[30], **market)
    assert cube["profit"][0].item() == pytest.approx(10)
    assert "no implied" in gpu_tree.implied_volatility(book, market_price=8, **market)["status"][0]
    with pytest.raises(InputError, match="spot is -1"):
        gpu_tree.price(option_type="stock", spot=-1.0)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        ({"option_type": "put", "strike": 150}, True),
        ({"option_type": "put", "strike": 103}, False),
        ({"option_type": "put", "strike": 150, "exercise": "european"}, False),
        ({"option_type": "put", "strike": 150, "dividends": "2026-12-21:1"}, False),
        ({"option_type": "put", "strike": 150, "rate": 0.0}, False),
        ({"strike": 60}, False),
        # It is Friday. The call's time value after the drop is its put, next to nothing, and 0.17 of interest.
        ({"strike": 60, "dividends": "2026-12-21:0.2"}, True),
        ({"strike": 60, "dividends": "2026-12-21:0.1"}, False),
        ({"strike": 60, "dividends": "2026-12-22:1"}, False),
        ({"strike": 99, "dividends": "2026-12-21:1"}, False),
        ({"strike": 99, "expiry": "2026-12-18", "exercise": "european"}, True),
        ({"strike": 99, "expiry": "2026-12-21"}, False),
    ],
)
def test_who_is_exercised_before_the_next_open(terms, expected):
    row = {"option_type": "call", "spot": 100, "rate": 0.04, "sigma": 0.2, "expiry": "2027-01-15"} | terms
    assert risk(pd.DataFrame([row]), valuation_date="2026-12-18")["exercise_now"].tolist() == [expected]


def test_a_put_marked_at_its_payoff_moves_with_the_stock():
    row = pd.DataFrame({"underlying": ["XYZ"], "strike": 150, "quantity": -1, "market_price": 50})
    report = risk(row, market=MARKET, option_type="put", maturity=0.5, multiplier=100).iloc[0]
    assert report[["value", "delta", "gamma", "exercise_now", "status"]].tolist() == [-5000, 100, 0, True, "ok"]


def test_a_statement_gives_its_own_spots_and_date_unless_the_market_does():
    held = gpu_tree.read_positions(LAYOUTS / "thinkorswim.csv")
    totals = risk(held, rate=0.04, by="underlying")
    assert totals["value"].tolist() == pytest.approx([3010, -8095, 20513])
    assert (totals["cash_delta"] / totals["delta"]).tolist() == pytest.approx([48.4, 1210.5, 101.25])
    market = Market(pd.DataFrame({"underlying": ["XYZ"], "spot": [102.0]}), rate=0.04, valuation_date="2026-12-21")
    with pytest.raises(InputError, match="The marks are from 2026-12-18"):
        risk(held[held["underlying"] == "XYZ"], market=market)
    assert risk(held[held["underlying"] == "XYZ"], market=market, sigma=0.3)["value"].iloc[0] == 20400


def test_the_command_prints_both_tables_and_draws(tmp_path, capsys):
    (tmp_path / "paid.csv").write_text("underlying,ex_date,amount\nXYZ,2026-12-21,1\n")
    text = (LAYOUTS / "thinkorswim.csv").read_text("utf-8-sig")
    (tmp_path / "held.csv").write_text(text.replace("105 CALL,-2,28,1.77,1.97", "80 CALL,-2,28,1.77,21.30"))
    files = ["--curve", f"rate={LAYOUTS / 'treasury_par.csv'}", "--dividends", tmp_path / "paid.csv"]
    assert main(list(map(str, ["risk", tmp_path / "held.csv", *files, "--plot", tmp_path / "risk.png"]))) == 0
    lines = capsys.readouterr().out.splitlines()
    (assigned,) = (" ".join(line.split()) for line in lines if line.endswith("  may be assigned tonight"))
    assert assigned.startswith("XYZ") and "call 2027-01-15 80 -2" in assigned
    assert any(line.split()[:2] == ["ABC", "3,010.00"] for line in lines)
    assert (tmp_path / "risk.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_tells_of_one_spot_and_no_multiplier_and_keeps_names_as_text(tmp_path, capsys):
    openpyxl = pytest.importorskip("openpyxl")
    book = positions().drop(columns="multiplier").replace({"ABC": "=1+1"})
    book.to_csv(tmp_path / "book.csv", index=False)
    flags = ["--set", "spot=100", "--set", "rate=0.04", "-o", str(tmp_path / "out.xlsx")]
    assert main(["risk", str(tmp_path / "book.csv"), *flags]) == 2
    assert "One spot is given for 2 underlyings" in capsys.readouterr().err
    book.assign(spot=100).to_csv(tmp_path / "book.csv", index=False)
    assert main(["risk", str(tmp_path / "book.csv"), *flags[2:]]) == 0
    assert "no multiplier column, so it is 1" in capsys.readouterr().err
    cell = openpyxl.load_workbook(tmp_path / "out.xlsx").active["A4"]
    assert (cell.value, cell.data_type) == ("=1+1", "s")
