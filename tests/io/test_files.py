"""Files as people save them give the clean file's prices, through the library and the command alike."""

import codecs
import datetime as dt
import gzip
import io

import openpyxl
import pandas as pd
import pytest

from gpu_tree import InputError, batch_price, read_contracts
from gpu_tree._cli.main import main
from gpu_tree._io.files import reading
from gpu_tree._io.files.writing import replacing
from tests.support import frame

CLEAN = """id,spot,strike,valuation_date,expiry,rate,sigma,option_type,dividends
007,1250.5,1200,2026-01-02,2026-06-19,0.05,0.2,put,0.25:1.5
café,98.25,100,2026-01-02,2026-03-04,0.05,0.35,call,
"""
GERMAN = """id;spot;strike;valuation_date;expiry;rate;sigma;option_type;dividends
007;1.250,50 €;1.200;02.01.2026;19.06.2026;0,05;20 %;put;0,25:1,5
café;98,25 €;100;02.01.2026;04.03.2026;0,05;35,0%;call;
"""
AMERICAN = """id,Spot,Strike,Quote Date,Expiration,r,Implied Volatility,Type,Dividends
007,"$1,250.50","1,200",1/2/2026,6/19/2026,5%,20.00%,PUT,0.25:1.5
café,$98.25,100,1/2/2026,3/4/2026,5%,35.00%, Call
"""
FORMS = {
    "byte-order mark": codecs.BOM_UTF8 + CLEAN.encode(),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows": GERMAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "Excel's separator line": f"sep=;\n{GERMAN}".encode(),
    "US formats": AMERICAN.encode(),
    "title and empty rows": ("Book, as of today\n\n" + CLEAN.replace("\n", "\n,,,\n\n")).encode(),
    "trailing separators": CLEAN.replace("\n", ",,\n").encode(),
    "padding": CLEAN.replace(",", "  , ").encode(),
    "month names": CLEAN.replace("2026-06-19", "19-Jun-26").replace("2026-03-04", '"March 4, 2026"').encode(),
    "no last line end": CLEAN.strip().encode(),
    "gzip": gzip.compress(CLEAN.encode()),
}
ROWS = pd.DataFrame(
    {
        "id": ["007", "café"],
        "spot": [1250.5, 98.25],
        "strike": [1200, 100],
        "valuation_date": dt.datetime(2026, 1, 2),
        "expiry": [dt.datetime(2026, 6, 19), dt.datetime(2026, 3, 4)],
        "rate": 0.05,
        "sigma": [0.2, 0.35],
        "option_type": ["put", "call"],
        "dividends": ["0.25:1.5", None],
    }
)


def assert_reads_clean(path, output="out.csv"):
    assert main(["price", str(path), "-o", str(path.with_name(output))]) == 0
    for out in (batch_price(read_contracts(path)), read_contracts(path.with_name(output))):
        assert out["id"].tolist() == ["007", "café"]
        assert out["price"].astype(float).tolist() == pytest.approx(batch_price(ROWS)["price"].tolist(), abs=1e-9)


@pytest.mark.parametrize("form", FORMS)
def test_text(form, tmp_path):
    (path := tmp_path / "book.csv").write_bytes(FORMS[form])
    assert_reads_clean(path)


@pytest.mark.parametrize("output", ["out.tsv", "out.csv.gz", "out.parquet", "out.xlsx"])
@pytest.mark.parametrize("source", ["book.parquet", "book.xlsx", "book.csv"])
def test_each_format_to_each(source, output, tmp_path):
    path = tmp_path / source
    if source.endswith("xlsx"):
        ROWS.to_excel(path, index=False, startrow=2)
    elif source.endswith("csv"):
        path.write_text(CLEAN)
    else:
        ROWS.assign(dividends=[[(0.25, 1.5)], []]).to_parquet(path)
    assert_reads_clean(path, output)


def test_a_list_with_decimal_commas_needs_no_help_once_read():
    dividends = read_contracts(io.StringIO(GERMAN))["dividends"]
    assert dividends[0] == "0.25:1.5"


def test_dates_at_the_ends_of_the_calendar():
    expiry = read_contracts(io.StringIO("strike,expiry\n1,9999-12-31\n2,\n3,0001-01-01\n"))["expiry"]
    assert expiry.dt.year.fillna(0).tolist() == [9999, 0, 1]


def test_a_formula_stays_text(tmp_path):
    (tmp_path / "in.csv").write_text(CLEAN.replace("007", "=1+1").replace("id", "=id", 1))
    assert main(["price", str(tmp_path / "in.csv"), "-o", str(tmp_path / "out.xlsx")]) == 0
    sheet = openpyxl.load_workbook(tmp_path / "out.xlsx").active
    assert [(sheet[at].value, sheet[at].data_type) for at in ("A1", "A2")] == [("=id", "s"), ("=1+1", "s")]


def test_a_workbook_with_two_books_needs_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        ROWS.to_excel(book, sheet_name="one")
        ROWS[:1].to_excel(book, sheet_name="two")
    with pytest.raises(InputError, match="--sheet"):
        read_contracts(path)
    assert len(read_contracts(path, sheet="two")) == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "Title\n\n" + CLEAN.replace("café", '"two\nlines"') + "\nx,1,1,2026-01-02,2026-06-19,0.05,high,put\n",
            r"'high' in 1 row \(line 8\)",
        ),
        (CLEAN.replace("98.25", "98,25").replace("call,", "call,0.1:1"), "Line 3 has 10 cells"),
        (CLEAN.replace("café", '"café'), "Line 3 cannot be read"),
        ("spot;strike;maturity;rate;sigma;type\n1.250;1200;1;0;20%;put\n", "--decimal"),
        ("\n\n", "empty"),
    ],
)
def test_faults_name_their_line_or_option(text, message, tmp_path, capsys):
    (path := tmp_path / "book.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        batch_price(read_contracts(path))
    assert main(["price", str(path)]) == 2
    assert capsys.readouterr().out == ""


def test_a_date_order_that_the_first_rows_do_not_settle_stops_the_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(reading, "CELLS_A_RUN", 20)
    row = "100,100,01/01/2026,{},0.05,0.2,put\n".format
    (path := tmp_path / "book.csv").write_text(
        "S,K,date,expiry,r,sigma,type\n" + row("03/04/2026") * 9 + row("25/04/2026")
    )
    assert main(["price", str(path), "--errors", "coerce"]) == 2
    assert "day first or month first" in capsys.readouterr().err
    assert main(["price", str(path), "--day-first"]) == 0
    assert capsys.readouterr().out.count(",ok") == 10


def test_the_historical_option_data_layout(tmp_path, capsys):
    (path := tmp_path / "chain.csv").write_text(
        "underlying,underlying_last, exchange,optionroot,type,expiration,quotedate,strike,last,impliedvol,delta\n"
        "XYZ,100,W,XYZ270102P00100000,put,01/02/2027,01/02/2026,100,6,0.2,0\n"
    )
    assert main(["price", str(path), "--set", "rate=0.05"]) == 0
    out, err = capsys.readouterr()
    assert ",6.090" in out and "sigma=impliedvol" in err and "warning" not in err


def test_zeros_in_the_cboe_layout_are_missing_data(tmp_path):
    (path := tmp_path / "chain.csv").write_text(
        '"underlying_symbol","quote_date"     ,"expiration"     ,"strike","option_type",'
        '"active_underlying_price_1545","implied_volatility_1545"\n'
        '"^XYZ"             ,1/14/2026 0:00:00,1/14/2027 0:00:00,100.00  ,"p"          ,0.00  ,0.00\n'
        '"^XYZ"             ,1/14/2026 0:00:00,1/14/2027 0:00:00,100.00  ,"p"          ,100.00,0.00\n'
        '"^XYZ"             ,1/14/2026 0:00:00,1/14/2027 0:00:00,100.00  ,"p"          ,100.00,0.20\n'
    )
    out = batch_price(read_contracts(path), rate=0.05, errors="coerce")
    assert out["status"].str.count("missing data").tolist() == [2, 1, 0]
    assert out["underlying_symbol"][0] == "^XYZ" and out["price"][2] == pytest.approx(6.0904, abs=1e-3)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
def test_no_stale_result_keeps_a_results_name(tmp_path, kind):
    first, second = tmp_path / f"first.{kind}", tmp_path / "second.csv"
    frame(spot=None).to_csv(tmp_path / "book.csv", index=False)
    assert main(["price", str(tmp_path / "book.csv"), "--set=spot=100", "--greeks", "-o", str(first)]) == 0
    assert main(["price", str(first), "--set=spot=90", "-o", str(second)]) == 0
    columns = set(pd.read_csv(second).columns)
    assert {"price", "delta_input", "rho_input"} <= columns and not {"delta", "gamma", "theta", "vega", "rho"} & columns


def test_a_private_file_is_private_while_it_is_written(tmp_path):
    (path := tmp_path / "private.csv").touch(0o600)
    with replacing(path):
        assert [file.stat().st_mode & 0o777 for file in tmp_path.iterdir()] == [0o600, 0o600]
