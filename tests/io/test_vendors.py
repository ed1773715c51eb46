"""Vendors' tables, and tables that mean something other than they say."""

import datetime as dt
import gzip
import io
import json
import os
import pty
import shutil
import subprocess
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from gpu_tree import InputError, batch_price, implied_volatility, read_contracts
from gpu_tree._cli.main import main
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, ROOT, frame

FILES = ROOT / "tests" / "data" / "files"


@pytest.fixture
def run(capsys):
    def run(command, file, *flags, code=0):
        assert main([command, str(FILES / file), *flags]) == code
        out, err = capsys.readouterr()
        return pd.read_csv(io.StringIO(out)) if out else None, err

    return run


def black(**terms):
    return closed_forms.black_scholes(PUT | {"rate": 0.04} | terms)["price"]


def american(**terms):
    return peers.reference(frame(**{"rate": 0.04, "dividend_yield": 0.0} | terms))


EUROPEAN = ("--set", "rate=0.04", "--set", "exercise=european")


def test_a_quote_at_4_pm_keeps_its_whole_day(run):
    out, err = run("price", "quote_at_4pm.csv", *EUROPEAN)
    assert out["price"][0] == pytest.approx(20.61, abs=0.05) and "warning" not in err
    out, err = run("implied-vol", "quote_at_4pm.csv", *EUROPEAN, "--expiry-time", "4 PM")
    assert out["implied_volatility"][0] == pytest.approx(0.199, abs=6e-4) and "warning" not in err
    out, _ = run("price", "same_day_expiry.csv", *EUROPEAN)
    assert out["price"][0] == pytest.approx(black(spot=5000, strike=5000, maturity=0.25 / 365), abs=0.05)


@pytest.mark.parametrize(
    ("now", "expiry_time", "days"),
    [
        ("2026-01-01T12:00", "09:30", 181 - 2.5 / 24),
        ("2026-01-01T12:00Z", "16:00 America/New_York", 181 + 8 / 24),
        ("2026-01-01T12:00-05:00", dt.time(16, tzinfo=dt.UTC), 181 - 1 / 24),
        ("2026-01-01", "16:00 ET", 181),
    ],
)
def test_expiry_times(now, expiry_time, days):
    rows = frame(maturity=None, valuation_date=now, expiry="2026-07-01", exercise="european")
    assert batch_price(rows, expiry_time=expiry_time, tol=1e-7)["price"][0] == pytest.approx(
        black(rate=0.05, maturity=days / 365), abs=2e-5
    )


def test_a_barrier_date_on_the_last_day_is_at_expiry():
    terms = {"exercise": "european", "lower_barrier": 90}
    dated = frame(
        maturity=None, valuation_date="2026-01-01 16:00", expiry="2027-01-01", barrier_times="2027-01-01", **terms
    )
    found = batch_price(dated)["price"][0]
    inner = closed_forms.black_scholes(PUT | {"strike": 90})
    assert found == pytest.approx(black(rate=0.05) - inner["price"] + 10 * inner["rho"] / 90, abs=1e-3)


def test_volatilities_in_percent(run):
    for name in ("iv_percent_low.csv", "iv_percent_mixed.csv"):
        out, err = run("price", name, "--unit", "sigma=%")
        assert out["price"][0] == pytest.approx(147.33, abs=0.25) and "warning" not in err
        assert "looks like percent" in run("price", name, "--errors", "coerce", code=2)[1]
    err = run("price", "iv_percent_mixed.csv", code=2)[1]
    assert "--unit sigma=%" in err and "coerce" not in err


def test_a_percent_sign_is_not_applied_twice():
    text = "spot,strike,maturity,type,rate,sigma\n100,100,1,put,0.05,20%\n"
    for rows in (read_contracts(io.StringIO(text)), pd.read_csv(io.StringIO(text))):
        assert batch_price(rows, units={"sigma": "%"})["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_a_column_with_only_some_percent_signs(tmp_path):
    text = "spot,strike,maturity,type,rate,{}\n100,100,1,put,0.05,20%\n100,100,1,put,0.05,{}\n"
    both = pytest.approx([PUT_PRICE] * 2, abs=1e-3)
    for header, cell in (("sigma (%)", "20"), ("sigma (bp)", "2000"), ("sigma", "0.2")):
        rows = read_contracts(io.StringIO(text.format(header, cell)))
        assert batch_price(rows)["price"].tolist() == both
        rows.to_csv(tmp_path / "saved.csv", index=False)
        assert batch_price(read_contracts(tmp_path / "saved.csv"))["price"].tolist() == both
    with pytest.raises(InputError, match=r"as in 'sigma \(%\)'"):
        batch_price(read_contracts(io.StringIO(text.format("sigma", "2"))), units={"sigma": "%"})


@pytest.mark.parametrize(
    ("name", "header", "terms"),
    [
        ("sigma_above", "sigma_above_pct", {}),
        ("dividend_yield", "Dividend Yield (%)", {"model": "cir", "mean_reversion": 0.5, "long_run_mean": 100}),
    ],
)
def test_a_header_with_a_unit_passes_through_a_model_that_has_no_use_for_it(name, header, terms):
    rows = frame(**terms)
    out = batch_price(rows.assign(**{header: 3.0}))
    assert out["price"][0] == batch_price(rows)["price"][0] and out[header][0] == 3.0
    with pytest.raises(InputError, match="does not use it"):
        batch_price(rows.assign(**{header: 3.0}), columns={name: header})


def test_units_in_headers(run):
    assert run("price", "div_yield_ignored.csv")[0]["price"][0] == pytest.approx(8.65, abs=0.005)
    rows = frame(sigma=None, rate=None, maturity=None, **{"Volatility (%)": 20, "rate_bps": 500, "TTM [days]": 365})
    assert batch_price(rows)["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    with pytest.raises(InputError, match="look converted already"):
        batch_price(frame(sigma=None, **{"IV %": 0.2}))
    with pytest.raises(InputError, match="Use one of: years"):
        batch_price(frame(), units={"maturity": "%"})


@pytest.mark.parametrize(
    ("name", "flags"), [("ttm_in_days.csv", ()), ("dte.csv", ()), ("dte.csv", ("--column", "maturity=dte"))]
)
def test_maturities_in_days(run, name, flags):
    out, err = run("price", name, *flags, "--unit", "maturity=days")
    assert out["price"][0] == pytest.approx(2.146, abs=1e-3) and "warning" not in err
    if name == "dte.csv" and not flags:  # That header says so.
        assert run("price", name)[0]["price"][0] == out["price"][0]
    else:
        assert "--unit maturity=days" in run("price", name, *flags, code=2)[1]


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("vol_is_volume.csv", ("--set=spot=100", "--set=rate=0.04", "--set=maturity=0.25"), ["may be a volume"]),
        ("near_miss_names.csv", (), ["'dividend'", "'style'", "'barrier'", "--column", "--keep"]),
        ("short_row.csv", (), ["cut short", "Line 3"]),
        ("yymmdd.csv", (), ["year comes first"]),
    ],
)
def test_a_doubt_is_refused_with_its_cause(run, name, flags, words):
    err = run("price", name, *flags, code=2)[1]
    assert "warning" not in err and all(word in err for word in words)


def test_a_total_is_skipped_with_a_warning(run):
    assert "skipped: line 3" in run("price", "total_row.csv")[1]


@pytest.mark.parametrize("text", ["=1+1", "'=1+1", "''@x", "-1-2", "+A1", "-5", "-$1,250.5", "'quoted", "--", "-1e-5"])
def test_text_is_written_as_text_and_reads_back_as_it_was(tmp_path, text):
    frame(note=text).to_parquet(tmp_path / "book.parquet")
    assert main(["price", str(tmp_path / "book.parquet"), "-o", str(tmp_path / "out.csv")]) == 0
    harmless = text in ("-5", "-$1,250.5", "'quoted", "--", "-1e-5")
    assert pd.read_csv(tmp_path / "out.csv", dtype=str)["note"][0] == "'" * (not harmless) + text
    assert read_contracts(tmp_path / "out.csv")["note"][0] == text


def test_kept_columns_and_a_ladder_of_years_are_quiet():
    rows = frame(maturity=[1, 2, 5, 10, 30], style="blue", note="x", exercised=False)
    assert (batch_price(rows, keep=["style", "exercised"])["status"] == "ok").all()


def test_missing_and_crossed_quotes(run):
    missing = "no market price"
    expected = [missing, "ok", "the bid is above the ask", missing, missing, missing, "ok"]
    assert run("implied-vol", "one_sided.csv")[0]["status"].tolist() == expected
    assert run("implied-vol", "nasdaq_dashes.csv")[0]["status"].tolist() == ["ok", missing]


@pytest.mark.parametrize(
    ("name", "flags", "days", "carry"),
    [
        ("cboe_wide.csv", ("--set", "rate=0.04"), 46 - 31 / 1440, 0.0),
        ("optionsdx_wide.csv", ("--set", "rate=0.04"), 46, 0.0),
        ("orats_wide.csv", (), 46, 0.02),
    ],
)
def test_calls_and_puts_side_by_side(run, name, flags, days, carry):
    terms = {"option_type": ["call", "put"], "maturity": days / 365, "dividend_yield": carry}
    out = run("price", name, *flags)[0]
    assert out["option_type"].tolist() == ["call", "put"] and out["price"].tolist() == pytest.approx(
        american(**terms), abs=1e-3
    )
    sigma = run("implied-vol", name, *flags)[0]["implied_volatility"].to_numpy()
    assert american(**terms, sigma=sigma) == pytest.approx([3.1, 2.6], abs=1e-3)


@pytest.mark.parametrize(
    "text",
    [
        "Bid,Ask,Strike,Ask,Bid\n5,6,95,2,1\n2,3,100,4,3\n",
        "Bid,Ask,Strike,Bid,Ask\n1,2,95,5,6\n3,4,100,2,3\n",
        "Puts,,,Calls,\nBid,Ask,Strike,Bid,Ask\n1,2,95,5,6\n3,4,100,2,3\n",
        "strike,put_bid,put_ask,call_bid,call_ask\n95,1,2,5,6\n100,3,4,2,3\n",
        "Bid (Call),Ask (Call),Strike,Bid (Put),Ask (Put)\n5,6,95,1,2\n2,3,100,3,4\n",
    ],
)
def test_sides_are_told_by_their_shape(text):
    rows = read_contracts(io.StringIO(text)).rename(columns=str.lower)
    assert rows[["option_type", "strike", "bid", "ask"]].to_numpy().tolist() == [
        ["call", 95, 5, 6],
        ["put", 95, 1, 2],
        ["call", 100, 2, 3],
        ["put", 100, 3, 4],
    ]


def test_cboes_index_options_are_european_and_some_end_at_the_open():
    text = (FILES / "cboe_wide.csv").read_text().replace("XYZ2607", "SPX2607")
    out = batch_price(read_contracts(io.StringIO(text)), rate=0.04, tol=1e-6)
    assert out["price"][1] == pytest.approx(black(maturity=(46 - 7 / 24 - 1 / 1440) / 365), abs=1e-4)


def test_vendors_habits(run):
    out, err = run("implied-vol", "ce_pe.csv", "--set", "rate=0.04")
    terms = {"spot": 25000, "strike": 25000, "maturity": 29 / 365, "option_type": ["call", "put"]}
    assert (
        american(**terms, sigma=out["implied_volatility"].to_numpy()) == pytest.approx([420, 300], abs=0.25)
        and "stale" in err
    )
    out, err = run("price", "unix_time.csv", "--set", "rate=0.04")
    assert (
        out["price"][0] == pytest.approx(black(maturity=46 / 365, option_type="call"), abs=1e-3)
        and "warning" not in err
    )
    out, err = run("implied-vol", "barchart_footer.csv", "--set=spot=100", "--set=rate=0.04", "--set=maturity=0.126")
    assert out["status"].tolist() == ["ok"] and "skipped: line 3" in err
    for name in ("chain.zip", "chain.json"):
        assert run("price", name)[0]["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    assert "damaged" in run("price", "damaged.csv.gz", code=2)[1]


@pytest.mark.parametrize("text", [json.dumps({"data": [PUT, PUT], "at": 1}), f"{json.dumps(PUT)}\n{json.dumps(PUT)}\n"])
def test_other_shapes_of_json(text):
    assert batch_price(read_contracts(io.StringIO(text)))["price"].tolist() == pytest.approx([PUT_PRICE] * 2, abs=1e-3)


def test_implied_volatilities_go_back_in_with_their_greeks(run, tmp_path):
    run("implied-vol", "iv_roundtrip.csv", "--greeks", "-o", str(tmp_path / "iv.csv"))
    out = run("price", tmp_path / "iv.csv")[0]
    expected = closed_forms.black_scholes(
        PUT | {"option_type": "call", "rate": 0.04, "maturity": 0.25, "sigma": out["implied_volatility"][0]}
    )
    assert out["price"][0] == pytest.approx(4.5, abs=1e-3)
    assert out.loc[0, list(expected)].tolist() == pytest.approx(list(expected.values()), rel=0.005)
    blank = implied_volatility(frame(sigma=None, market_price=[np.nan]), greeks="all")
    assert list(blank)[-10:-7] == ["implied_volatility", "status", "delta"] and blank["charm"].isna().all()


def test_sheets_that_we_did_not_write_are_never_lost(run, tmp_path):
    path = shutil.copy(FILES / "two_sheets.xlsx", tmp_path)
    assert "would destroy" in run("price", path, "-o", path, code=2)[1]
    assert (tmp_path / "two_sheets.xlsx").read_bytes() == (FILES / "two_sheets.xlsx").read_bytes()
    for _ in range(2):
        run("price", "formula.csv", "-o", str(tmp_path / "out.xlsx"))
    assert [cell.value for cell in openpyxl.load_workbook(tmp_path / "out.xlsx").active[2][:3]] == ["=1+1", 100, 100]
    out, err = run("price", "formula.csv", "--escape-formulas")
    assert out["id"].tolist() == ["'=1+1", "'+1+1", "'-1+1", "'@SUM(1)"] and "warning" not in err


def test_another_code_page_is_refused_until_it_is_named():
    text = frame(name="Газпром").to_csv(index=False).encode("cp1251")
    with pytest.raises(InputError, match="--encoding"):
        read_contracts(io.BytesIO(text))
    assert read_contracts(io.BytesIO(text), encoding="cp1251")["name"][0] == "Газпром"


def test_long_runs_of_commas_and_spaces():
    lines = frame().to_csv(index=False).splitlines()
    padded = read_contracts(io.StringIO("".join(f"{line}{',' * 30_000}\n" for line in lines)))
    assert list(padded) == list(PUT)
    with pytest.raises(InputError, match="Write a number"):
        batch_price(frame(spot="1" + " " * 8000 + "x"))


def oversized(kind, path):
    if kind in ("line", "commas"):
        path.write_bytes(gzip.compress((b"a" if kind == "line" else b",") * (1 << 24), 1) * 64)
    elif kind == "columns":
        path.write_text(",".join(f"c{k}" for k in range(100_000)) + "\n" + "1," * 100_000)
    else:
        frame().to_excel(small := io.BytesIO())
        with zipfile.ZipFile(small) as old, zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as new:
            for name in old.namelist():
                huge = b'<c t="inlineStr"><is><t>' + b"a" * (1 << 27) + b"</t></is></c></row>"
                new.writestr(name, old.read(name).replace(b"</row>", huge, 1))


CAPPED = """
import resource, sys
from gpu_tree._cli import tables
from gpu_tree._cli.main import main
resource.setrlimit(resource.RLIMIT_DATA, (1 << 30, 1 << 30))
sys.exit(any(main(["price", path]) != 2 for path in sys.argv[1:]))
"""


def test_oversized_files_are_refused_within_a_gigabyte(tmp_path):
    kinds = ("line", "commas", "columns", "cell")
    for kind in kinds:
        oversized(kind, tmp_path / kind)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *(tmp_path / kind for kind in kinds)], capture_output=True, text=True, cwd=ROOT
    )
    assert done.returncode == 0 and done.stderr.count("limit") == 4, done.stderr


def test_all_the_missing_columns_in_the_callers_own_syntax(run):
    err = run("implied-vol", "vol_is_volume.csv", code=2)[1]
    assert "--set spot=100 --set maturity=0.5 --set rate=0.04" in err and "columns=" not in err
    with pytest.raises(InputError, match="no spot column and no rate column and no sigma column.*spot=100, rate"):
        batch_price(frame(spot=None, rate=None, sigma=None))


def test_today_and_the_help(capsys):
    rows = frame(maturity=None, expiry=dt.date.today() + dt.timedelta(365))
    assert batch_price(rows, valuation_date="today")["price"][0] == pytest.approx(
        PUT_PRICE, abs=0.01
    )  # Midnight may pass.
    with pytest.raises(SystemExit):
        main(["price", "--help"])
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("spot, strike", "years", "0.2 or 20%", "gpu-tree price book.csv"))


def test_a_narrow_terminal_keeps_the_id(tmp_path):
    frame(id="trade-7", **dict.fromkeys((f"note{k}" for k in range(9)), "some words")).to_csv(
        tmp_path / "book.csv", index=False
    )
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "gpu_tree", "price", tmp_path / "book.csv", "--greeks"]
    subprocess.run(command, stdout=theirs, check=True, cwd=ROOT, env=os.environ | {"COLUMNS": "50"})
    shown = os.read(ours, 4096).decode()
    assert "trade-7" in shown and "6.090" in shown and max(map(len, shown.splitlines())) <= 50


def test_an_error_of_writing_names_the_users_file(run, tmp_path, monkeypatch):
    def refuse(partial, _target):
        raise PermissionError(13, "Permission denied", partial)

    monkeypatch.setattr(os, "replace", refuse)
    err = run("price", "chain.json", "-o", str(tmp_path / "mine.csv"), code=1)[1]
    assert "mine.csv: Permission denied" in err and "partial" not in err
