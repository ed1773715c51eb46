"""Made-up files in the shapes of real exports, each of which was once misread. A truth file says what one holds."""

import io
import json
import os
import threading

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import AccuracyWarning, InputError, InputWarning, Market, read_contracts, read_positions, risk, scenarios
from gpu_tree._cli.main import main
from tests import closed_forms
from tests.support import PUT, ROOT, frame

FILES = ROOT / "tests/data/exports"
DAY = "--set rate=0.04 --set valuation_date=2026-12-18"
CALL = "XYZ270115C00105000"


@pytest.fixture
def run(capsys, monkeypatch):
    monkeypatch.chdir(FILES)
    return lambda command: (main(command.split()), *capsys.readouterr())


def read(text, **options):
    return read_positions(io.StringIO(text), **options)


@pytest.mark.parametrize(
    "name",
    "side_column.csv robinhood.csv tws_spxw.csv tws_cfd.csv fidelity_statement.csv merrill.csv zerodha.csv kite.json "
    "etrade_lots.csv etrade_worthless.csv tws_close_prefix.csv".split(),
)
def test_each_export_gives_what_it_holds_with_no_warning(name):
    found, truth = read_positions(FILES / name), pd.read_csv(FILES / f"{name.split('.')[0]}.truth.csv")
    found = found.assign(kind=found["option_type"], expiry=found["expiry"].dt.strftime("%Y-%m-%d"))
    pd.testing.assert_frame_equal(found[truth.columns], truth, check_dtype=False)


@pytest.mark.parametrize(
    ("command", "total"),
    [
        (f"side_column.csv {DAY} --market spots.csv", "XYZ 254.00 -141.0"),
        (f"robinhood.csv {DAY} --market spots.csv", "XYZ 254.00 -141.0"),
        ("etrade_stale_last.csv --set rate=0.04", "XYZ 19,856.00 128.0"),
        (f"tws_spxw.csv {DAY} --set spot=6000 --set exercise=european", "SPX 12,038.00 -12.3"),
        (f"tws_cfd.csv {DAY}", "XYZ 9,731.00 28.0"),
        ("etrade_worthless.csv --set rate=0.04", "DEFQ 0.00 40.0"),
        (f"dhan.csv {DAY} --set spot=25000 --set exercise=european", "NIFTY 5,994.30"),
    ],
)
def test_the_totals_of_the_report(run, command, total):
    code, out, told = run(f"risk {command}")
    assert code == 0 and total in " ".join(out.split()) and "underlyings" not in told


@pytest.mark.parametrize("header", ["side", "Long/Short", "direction", "position_type", "type"])
def test_a_column_of_longs_and_shorts_gives_the_sign_in_a_frame_too(header):
    book = frame(exercise="european", quantity=[2, 3], **{header: ["Short", "long"]})
    value = closed_forms.black_scholes(book)["price"]
    assert risk(book)["value"].tolist() == pytest.approx(list(value * [-2, 3]))
    assert np.sign(scenarios(book, spot_move=[-0.1])["profit"]).to_numpy().ravel().tolist() == [-1, 1]
    with pytest.raises(InputError, match="'flat' in 1 row.*Write long or short"):
        risk(book.assign(**{header: ["short", "flat"]}))


def test_scenarios_reads_an_export_as_risk_does(run):
    code, out, _ = run(f"scenarios scenarios_export.csv {DAY} --spot-move=-0.1,0,0.1")
    assert code == 0 and [round(float(line.split()[1])) for line in out.splitlines()[1:]] == [-590, 0, 395]
    held, given = read_positions(FILES / "scenarios_export.csv"), {"rate": 0.04, "valuation_date": "2026-12-18"}
    for how in (given, {"market": Market(**given)}):
        assert scenarios(held, spot_move=[-0.1, 0.1], **how)["total_profit"].round().values.tolist() == [-590, 395]


def test_a_file_is_opened_once(run, tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[(FILES / "merrill.csv").read_bytes()], daemon=True).start()
    assert "20,504.00" in run(f"risk {pipe} --set rate=0.04")[1]


def test_a_hedged_account_is_flat():
    held = read_positions(FILES / "hedged.csv")
    cube = scenarios(held, rate=0.04, spot_move=[-0.2, 0.2], sigma_move=[-0.05, 0.0])
    assert np.abs(cube["total_profit"]).max(skipna=False) < 1e-6 and (cube["status"] == "ok").all()


def test_a_mark_under_the_payoff_keeps_its_value_and_moves_as_the_payoff_does():
    held = read((FILES / "hedged.csv").read_text().replace("28.75", "28.70"))
    with pytest.warns(AccuracyWarning):
        put, total = risk(held, rate=0.04).iloc[1], risk(held, rate=0.04, by="underlying").iloc[0]
        cube = scenarios(held, rate=0.04, spot_move=[-0.2, 0.2])
    assert put[["value", "delta", "gamma", "theta", "vega", "rho"]].tolist() == pytest.approx([2870, -100, 0, 0, 0, 0])
    assert "below the payoff" in put["status"] and total[["value", "delta"]].tolist() == pytest.approx([12995, 0])
    assert cube["total_profit"].values == pytest.approx([0, 0], abs=1e-6)


def test_no_total_or_picture_leaves_out_a_position(run, tmp_path):
    text = f"As of 2026-12-18\nSymbol,Qty,Mark\nXYZ,100,101.25\nABC,5,40\n{CALL},-1,1.97\n"
    with pytest.warns(InputWarning, match="left out"):
        held = read(text + "XYZ someday 95 PUT,1,2\n")
    totals = risk(held, rate=0.04, by="underlying")
    assert totals["value"].isna().tolist() == [True, False] and "could not be read" in totals["status"]["XYZ"]
    with pytest.warns(AccuracyWarning, match="total_profit is NaN.*someday"):
        axes = gpu_tree.plot.profit(scenarios(held, rate=0.04, spot_move=[0, 0.1]))
    assert np.isnan(axes.lines[0].get_ydata()).all() and "someday" in axes.texts[0].get_text()
    (tmp_path / "held.csv").write_text(text.replace("1.97", "500"))
    _, out, told = run(f"scenarios {tmp_path / 'held.csv'} --set rate=0.04 --spot-move=0.1")
    assert "NaN" in out and "above the upper bound" in told


def test_a_run_that_leaves_out_every_option_fails(run, tmp_path):
    (tmp_path / "held.csv").write_text("Symbol,Qty,Mark\nXYZ,100,101.25\nXYZ someday 95 PUT,1,2\n")
    for command in ("risk", "scenarios --spot-move=0.1"):
        code, _, told = run(f"{command} {tmp_path / 'held.csv'} {DAY}")
        assert code == 2 and "None of the file's options" in told and "--column symbol=" in told


def test_an_unknown_layout_is_mended_by_the_flags_that_its_error_names(run, tmp_path):
    (tmp_path / "held.csv").write_text("Thing,Held,Worth\nXYZ,200,101.25\nXYZ 15JAN27 105 C,2-,1.97\n")
    assert "--column quantity=YOURS --column symbol=YOURS" in run(f"risk {tmp_path / 'held.csv'} {DAY}")[2]
    flags = "--column quantity=Held --column symbol=Thing --column market_price=Worth"
    assert "19,856.00" in run(f"risk {tmp_path / 'held.csv'} {DAY} {flags}")[1]


def test_a_json_file_with_several_tables_names_the_flag():
    text = json.dumps({"a": {"open": [{"symbol": "XYZ", "qty": 1}], "shut": [{"symbol": "ABC", "qty": 2}]}})
    with pytest.raises(InputError, match=r"a\.open \(1 records\).*--table"):
        read(text)
    assert read(text, table="a.shut")["underlying"].tolist() == ["ABC"]
    with pytest.raises(InputError, match="no such table. It has: a.open"):
        read_contracts(io.StringIO(text), table="open")


def test_a_name_with_no_year_takes_it_from_the_statement():
    text = "Name,Qty,LTP\nNIFTY 5 JAN 24500 PUT,65,59\n"
    assert read(f"As of 2031-12-18\n{text}")["expiry"].tolist() == [pd.Timestamp("2032-01-05")]
    with pytest.raises(InputError, match="Nothing gives the year"):
        read(text)


@pytest.mark.parametrize(
    ("command", "told"),
    [
        (f"risk missing_spots.csv {DAY}", ["'ABC' in 1 row", "'DEF' in 2 rows"]),
        (f"price cboe_vol_column.csv {DAY} --set spot=101.25", ["--column sigma=IV"]),
        ("price dividends_book.csv --dividends dividends_other_ticker.csv", ["underlying is 'XYZ'", "XYZ.N"]),
        ("implied-vol digital_two_roots.csv", ["--several lowest"]),
    ],
)
def test_advice(run, command, told):
    printed = run(command)[2]
    assert all(words in printed for words in told), printed


@pytest.mark.parametrize("command", ["risk", "price --set sigma=0.3"])
def test_one_spot_is_never_advised_for_two_underlyings(run, tmp_path, command):
    (tmp_path / "held.csv").write_text(f"Symbol,Qty,Mark\n{CALL},-2,1.97\nABC270115P00047500,3,1.12\n")
    told = run(f"{command} {tmp_path / 'held.csv'} {DAY}")[2]
    assert "XYZ, ABC" in told and "--market" in told and "--set spot" not in told


@pytest.mark.parametrize(
    ("command", "sigma", "allowed"),
    [
        (f"symbol_no_expiry.csv {DAY} --set spot=101.25 --set exercise=european", 0.3, 2e-3),
        ("cboe_delayed.json --set rate=0.04", 0.21 * (28 / (28 - 6.5 / 24)) ** 0.5, 3e-4),  # RUT settles at the open.
        ("nse_chain.json --set rate=0.065", 0.15, 1e-5),
        ("bybit.json --set rate=0 --set valuation_date=2026-12-18", 0.5, 1e-5),
        ("digital_two_roots.csv --several lowest", 0.6, 1e-4),
    ],
)
def test_each_chain_gives_its_volatility(run, command, sigma, allowed):
    found = pd.read_csv(io.StringIO(run(f"implied-vol {command}")[1]))["implied_volatility"]
    assert found.to_numpy() == pytest.approx(sigma, abs=allowed)


def test_a_trailing_minus():
    assert gpu_tree.price(**PUT | {"rate": "1.5%-"}) == gpu_tree.price(**PUT | {"rate": -0.015})
    assert read("Symbol;Qty;Mark\nXYZ;1.250,00-;1,5\n")["quantity"].tolist() == [-1250]


@pytest.mark.parametrize("last", ["", "Total;8,1;8,3\n", ";8,1;8,3\n", "Average;4,05;4,15\n"])
def test_a_treasury_table_with_decimal_commas_and_a_last_row_of_totals(last):
    table = read_contracts(io.StringIO(f"Date;3 Mo;6 Mo\n2026-12-18;4,125;4,250\n2026-12-17;3,975;4,050\n{last}"))
    bill = {"spot": 0, "strike": 1, "maturity": 0.25, "sigma": 0.2, "option_type": "put", "exercise": "european"}
    assert gpu_tree.price(market=Market(rate=table), **bill) == pytest.approx(1 / (1 + 0.04125 / 4))
