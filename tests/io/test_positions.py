"""The files in data/layouts are made up, and each truth file says what its file holds."""

import datetime as dt
import io
import json
import math

import numpy as np
import pandas as pd
import pytest

from gpu_tree import InputError, InputWarning, Market, batch_price, implied_volatility, read_contracts, read_positions
from gpu_tree._cli.main import main
from gpu_tree._io.positions import sections
from gpu_tree._io.vendors.option_names import read_option
from tests.support import ROOT

LAYOUTS = ROOT / "tests/data/layouts"
BROKERS = "alpaca.json tradier.json etrade.csv fidelity.csv ibkr_activity.csv ibkr_flex.csv ibkr_tws.csv schwab.csv"
BROKERS += " tastytrade.csv thinkorswim.csv thinkorswim_account.csv"
CHAINS = "polygon_snapshot.json tda_chain.json databento_cbbo.csv thetadata_greeks.csv orats_strikes.csv"
CALL = "XYZ270115C00105000"


def truth(name):
    return pd.read_csv(LAYOUTS / f"{name.split('.')[0]}.truth.csv")


def read(text):
    return read_positions(io.StringIO(text))


@pytest.mark.parametrize("name", BROKERS.split())
def test_each_broker_gives_what_it_holds(name):
    found = read_positions(LAYOUTS / name).rename(columns={"option_type": "kind"})
    found["expiry"] = found["expiry"].dt.strftime("%Y-%m-%d")
    pd.testing.assert_frame_equal(found[truth(name).columns], truth(name), check_dtype=False)
    if name != "tradier.json":
        assert sorted(found["market_price"]) == pytest.approx([1.58, 1.97, 2.19, 3.8, 80.95, 101.25])


@pytest.mark.parametrize(
    "name",
    [
        *("XYZ   270115C00092500", "O:XYZ270115C00092500", " -XYZ270115C92.5", ".XYZ270115C92.5", "XYZ_011527C92.5"),
        *("XYZ 15JAN27 92.5 C", "XYZ 01/15/2027 92.50 C", "xyz Jan 15 '27 $92.50 Call", "XYZ $92.5 Call 1/15/2027"),
        *(
            "XYZ 270115 C 92.50",
            "XYZ 2027-01-15 C92.5",
            "CALL XYZ January 15, 2027 92.5",
            "XYZ 100 15 JAN 27 92.5 CALL",
        ),
    ],
)
def test_the_grammar_of_symbols(name):
    assert read_option(name)[:4] == ("XYZ", "call", 92.5, dt.date(2027, 1, 15))


def test_exports_as_a_spreadsheet_saves_them():
    assert read("Cash, as of noon, in USD\nSymbol;Qty;Last Price $\nXYZ;-5,0;1,58\n")["market_price"].tolist() == [1.58]
    shouted = (LAYOUTS / "ibkr_activity.csv").read_text().upper()
    assert read(shouted)["quantity"].tolist() == truth("ibkr_activity")["quantity"].tolist()


def test_a_side_column_gives_the_sign_and_nothing_else_is_guessed():
    assert read(f"Ticker,Contracts,Long/Short\n{CALL},2,Short\nXYZ,5,Long\n")["quantity"].tolist() == [-2, 5]
    with pytest.raises(InputError, match="Qty is '2' on line 2.*other sign"):
        read(f"Symbol,Qty,Market Value\n{CALL},2,-394\n")
    with pytest.raises(InputError, match="Side is 'long' on line 2"):
        read(f"Symbol,Qty,Side\n{CALL},-2,long\n")
    with pytest.raises(InputError, match="Qty is empty on line 2"):
        read(f"Symbol,Qty,Mark\n{CALL},,1.97\n")


def test_what_is_neither_stock_nor_option_is_named():
    text = "Symbol,Qty,Asset Class\nXYZ,1,STK\nES,1,FUT\n912828XG0,5000,\n/ESH7,2,\nABC,0,STK\nUSD,9,Cash\n"
    with pytest.warns(InputWarning, match=r"'ES' on line 3, '912828XG0' on line 4, '/ESH7' on line 5\.$"):
        assert read(text)["underlying"].tolist() == ["XYZ"]


def test_a_futures_options_are_not_given_to_the_heading_before():
    text = "Instrument,Qty,Mark\nXYZ,,\nXYZ INC,5,101\n/ES,,\n50 19 MAR 27 6000 CALL,1,80\n"
    with pytest.warns(InputWarning, match="6000 CALL' on line 5"):
        assert read(text)["option_type"].tolist() == ["stock"]


def test_a_fund_with_total_in_its_name_is_no_total():
    text = "Symbol,Description,Qty,Price\nVTI,VANGUARD TOTAL,5,300\nCASH,PATHWARD,2,70\nSWVXX,MONEY MARKET,9,1\n"
    text += "Total,,16,371\n"
    assert read(text)["underlying"].tolist() == ["VTI", "CASH"]


def test_positions_under_a_line_of_words_are_not_lost_in_silence():
    with pytest.raises(InputError, match=f"'{CALL}' on line 5"):
        read(f"Symbol,Qty,Mark\nXYZ,1,100\n\nOptions,Individual,Margin\n{CALL},2,1.97\n")


def test_a_currency_is_not_taken_for_a_stock():
    with pytest.warns(InputWarning, match="'USD' on line 3"):
        assert len(read("Symbol,Position,Price,Security Type\nXYZ,1,100,STK\nUSD,12346,,\n")) == 1


def test_a_twelfth_layout():
    held = {"shortQuantity": 2, "longQuantity": 0, "instrument": {"assetType": "OPTION", "symbol": CALL}}
    found = read(json.dumps({"securitiesAccount": {"type": "MARGIN", "positions": [held]}}))
    assert found[["underlying", "strike", "quantity", "multiplier"]].to_numpy().tolist() == [["XYZ", 105, -2, 100]]


def test_inner_values_that_name_no_contract_stay_inside():
    assert read_contracts(io.StringIO('[{"level": 100, "notes": {"rate": 9}}]')).columns.tolist() == ["level", "notes"]


def test_lots_are_not_counted_beside_their_summary():
    text = "Symbol,Quantity,LevelOfDetail\nXYZ,200,SUMMARY\nXYZ,150,LOT\nXYZ,50,LOT\n"
    assert read(text)["quantity"].tolist() == [200]


def test_a_value_that_denies_the_multiplier_is_refused():
    with pytest.raises(InputError, match="a Multiplier column"):
        read(f"Symbol,Qty,Mark,Value\n{CALL},2,1.97,39.40\n")


def test_a_file_whose_table_cannot_be_told_says_so():
    with pytest.raises(InputError, match="Several tables could hold the positions: 'One' on line 2, 'Two' on line 6"):
        read("One\nSymbol,Qty,Mark\nXYZ,1,2\n\nTwo\nSymbol,Quantity,Price\nABC,1,2\n")
    with pytest.raises(InputError, match="lists trades"):
        read("Symbol,Qty,Action,Price\nXYZ,1,Buy,100\n")
    with pytest.raises(InputError, match="No table"):
        read("a,b\n1,2\n")


def test_the_limits_hold(monkeypatch):
    deep = {"positions": [{"symbol": "XYZ"}]}
    for _ in range(9):
        deep = {"inside": deep}
    with pytest.raises(InputError, match="nested deeper"):
        read(json.dumps(deep))
    monkeypatch.setattr(sections, "MAX_STATEMENT_CELLS", 30)
    with pytest.raises(InputError, match="line 11 the file passes the limit"):
        read("Symbol,Qty\n" + "XYZ,1\n" * 20)


@pytest.mark.filterwarnings("ignore:The valuation has a time of day")
@pytest.mark.parametrize("name", CHAINS.split())
def test_each_chain_gives_its_volatility_and_its_prices(name):
    chain, known = read_contracts(LAYOUTS / name), truth(name)
    given = {"spot": 101.25} if name.startswith("databento") else {}
    assert implied_volatility(chain, rate=0.04, **given)["implied_volatility"].tolist() == pytest.approx(
        known["sigma"].tolist(), abs=5e-4
    )
    prices = batch_price(chain, rate=0.04, **(given and given | {"sigma": 0.3}))["price"].to_numpy()
    assert ((known["bid"] < prices) & (prices < known["ask"])).all()


def test_a_timestamp_still_passes_through_where_no_date_is_lacking():
    row = pd.DataFrame({"underlying_value": [100], "timestamp": ["soon"], "expiry": ["2030-01-01"], "maturity": [1]})
    assert batch_price(row, strike=100, rate=0, sigma=0.2, option_type="put")["status"].tolist() == ["ok"]


def discount_factors(times, **market):
    """A put on a worthless stock pays its strike."""
    puts = pd.DataFrame({"maturity": times, "strike": 1.0, "spot": 0.0, "option_type": "put", "exercise": "european"})
    return batch_price(puts, sigma=0.2, units={"maturity": "years"}, market=Market(**market))["price"].to_numpy()


@pytest.mark.parametrize("day", [None, "2026-12-17"])
def test_the_treasurys_securities_are_worth_par_on_its_curve(day):
    table = read_contracts(LAYOUTS / "treasury_par.csv")
    quoted = table.iloc[1 if day else 0]
    bill = discount_factors([0.25], rate=table, valuation_date=day)[0]
    assert bill == pytest.approx(1 / (1 + float(quoted["3 Mo"]) / 400), abs=1e-9)
    factors = discount_factors(np.arange(1, 61) / 2, rate=table, valuation_date=day)
    for years in (1, 2, 5, 10, 30):
        coupon = float(quoted[f"{years} Yr"]) / 200
        assert coupon * factors[: 2 * years].sum() + factors[2 * years - 1] == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("curve", "told"),
    [
        ("rate=fred_dgs.csv", "history of one rate"),
        ("dividend_yield=yfinance_dividends.csv", "not a yield"),
        ("dividend_yield=nasdaq_dividends.csv", "not a yield"),
    ],
)
def test_a_history_is_no_curve(curve, told, capsys, monkeypatch):
    monkeypatch.chdir(LAYOUTS)
    assert main(["risk", "thinkorswim.csv", "--curve", curve]) == 2
    assert told in capsys.readouterr().err


@pytest.mark.parametrize("name", ["nasdaq_dividends.csv", "yfinance_dividends.csv", "polygon_dividends.json"])
def test_tables_of_dividends_and_where_they_end(name):
    market = Market(dividends=read_contracts(LAYOUTS / name), valuation_date="2026-12-18", spot=100, rate=0.04)
    call = pd.DataFrame({"underlying": ["XYZ"], "strike": 1.0, "option_type": "call", "exercise": "european"})
    found = batch_price(call, market=market, sigma=0.2, expiry="2027-03-19")["price"][0]
    assert found == pytest.approx(100 - 0.85 * math.exp(-0.04 * 55 / 365) - math.exp(-0.04 * 91 / 365), abs=1e-3)
    with pytest.raises(InputError, match="ends on 2027-02-11.*Add your estimates"):
        batch_price(call, market=market, sigma=0.2, expiry="2027-06-17")
