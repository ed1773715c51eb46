"""Surfaces and tables of moves, as people keep them. The files are one market in several layouts."""

import io
import time

import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from gpu_tree._cli.main import main
from tests import closed_forms
from tests.support import ROOT, frame

FILES = ROOT / "tests" / "data" / "surfaces_and_moves"


def put_at(maturity, sigma=0.256, **terms):
    rows = frame(**{"spot": 450.0, "strike": 405.0, "rate": 0.04} | terms, maturity=maturity, sigma=sigma)
    return closed_forms.black_scholes(rows)["price"].tolist()


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """In a folder with the sample files, and any others that are given as keywords."""
    monkeypatch.chdir(tmp_path)
    for path in FILES.iterdir():
        (tmp_path / path.name).write_bytes(path.read_bytes())

    def command(line, **files):
        for name, text in files.items():
            (tmp_path / f"{name}.csv").write_text(text)
        code, printed = main([*line.split(), *["--set=rate=0.04"] * ("rate=" not in line)]), capsys.readouterr()
        return code, printed.out, printed.err

    return command


def prices(result):
    assert result[0] == 0, result[2]
    return pd.read_csv(io.StringIO(result[1]))["price"].tolist()


@pytest.mark.parametrize(
    ("line", "maturity"),
    [
        ("book.csv --surface surface_long_moneyness.csv", 0.25),
        ("book.csv --surface surface_moneyness_pct.csv --unit sigma=%", 0.25),
        ("book_dated.csv --surface surface_days.csv --unit maturity=days", 90 / 365),
        ("book_dated.csv --surface surface_bloomberg.csv --unit sigma=%", 90 / 365),
        ("book_dated.csv --surface surface_volmid.csv --column sigma=VolMid --unit sigma=%", 90 / 365),
    ],
)
def test_the_sample_surfaces(run, line, maturity):
    assert prices(run(f"price {line}")) == pytest.approx(put_at(maturity))


@pytest.mark.parametrize(
    "text",
    [
        "Moneyness,3M,6M\n90,0.256,0.25\n100,0.21,0.2\n",
        "Tenor\\Moneyness,0.9,1\n3M,0.256,0.21\n",
        ",3M,6M\n90%,0.256,0.25\n100%,0.21,0.2\n",
        "Days,Strike,IV\n91.25,405,0.256\n91.25,450,0.21\n",
        "strike/days,91.25\n405,0.256\n450,0.21\n",
        "tenor,moneyness,forward,vol\n3M,81%,500,0.256\n3M,90%,500,0.24\n",
        "tenor,forward moneyness,spot,fwd,vol\n3M,0.81,450,500,0.256\n",
        "tenor,moneyness,spot,vol\n3M,1.0125,400,0.256\n3M,1.1,400,0.24\n",
        "Expiry,ImpFwd,90%,100%\n3M,454,0.256,0.21\n",
        "ticker,tenor,405,450\nAAA,3M,0.256,0.21\n",
        "Tenor;Moneyness;ImpliedVol\r\n3M;0,9;25,6%\r\n3M;1;21,0%\r\n",
    ],
)
def test_other_layouts_of_one_surface(run, text):
    assert prices(run("price book.csv --surface s.csv", s=text)) == pytest.approx(put_at(0.25))


@pytest.mark.parametrize(
    ("surface", "cause"),
    [
        ("surface_moneyness_bare.csv", "may be moneyness"),
        ("surface_moneyness_100.csv", "may be moneyness"),
        ("surface_delta.csv --unit sigma=%", "'10DP' is a delta"),
        ("surface_days.csv", "look like days"),
        ("surface_volmid.csv", "--column sigma=YOURS"),
        ("Tenor,10,25,50,75,90\n3M,0.3,0.25,0.2,0.2,0.2\n", "is a delta"),
        ("tenor,delta,vol\n3M,25,0.2\n", "is a delta"),
        ("maturity,strike,vol\n30,405,0.2\n", "look like days"),
        ("tenor,K/F,vol\n3M,0.9,0.2\n", "no forward column"),
    ],
)
def test_what_cannot_be_told_is_refused(run, surface, cause):
    code, _, error = run(f"price book_dated.csv --surface {surface if '.csv' in surface else 's.csv'}", s=surface)
    assert code == 2 and cause in error


def test_each_underlying_has_its_surface_and_each_row_its_moneyness(run):
    surface = "Who,tenor,moneyness,vol\nA,3M,0.9,0.256\nA,3M,1,0.2\nB,3M,0.9,0.4\nB,3M,1,0.35\n"
    book = "underlying,spot,strike,maturity,option_type,exercise,iv\n" + "".join(
        f"{name},{spot},{0.9 * spot},0.25,put,european,0.9\n" for name, spot in (("A", 450), ("B", 50), ("C", 9))
    )
    found = prices(run("price b.csv --surface s.csv --column underlying=Who", s=surface, b=book))
    assert found == pytest.approx(put_at(0.25, [0.256, 0.4, 0.9], spot=[450.0, 50, 9], strike=[405.0, 45, 8.1]))


def test_no_call_rises_past_the_last_strike_and_a_bad_spread_is_named(run):
    result = run("price book_wing.csv --surface surface_wing.csv --set rate=0.002 --set dividend_yield=0.015")
    assert (np.diff(prices(result)[1:]) < 0).all() and "calls rise with the strike" in result[2]


def test_a_huge_grid_is_refused_quickly(run):
    rows = "".join(f"{strike}{',0.2' * 2000}\n" for strike in range(1, 1200))
    code, _, error = run("price book.csv --surface s.csv", s=f"strike{',1' * 2000}\n{rows}")
    assert code == 2 and "1,000,000 points" in error


def value_at_risk(returns):
    moved = put_at(0.25, 0.2, spot=450 * (1 + returns), strike=441.0)
    return -np.quantile(-100 * (np.array(moved) - put_at(0.25, 0.2, strike=441.0)), 0.01)


@pytest.mark.parametrize(
    "moves",
    [
        "moves_wide_returns.csv",
        "moves_long_names.csv --column scenario=Date --column spot_move=Return",
        "m.csv --column scenario=When --column underlying=Who --column spot_move=Change --unit spot_move=%",
    ],
)
def test_layouts_of_returns(run, moves):
    long = pd.read_csv(FILES / "moves_long_names.csv").set_axis(["When", "Who", "Change"], axis=1)
    _, printed, _ = run(f"scenarios held.csv --moves {moves}", m=long.assign(Change=100 * long["Change"]).to_csv())
    assert f"At 99%: value at risk {value_at_risk(long['Change'].to_numpy()):.2f}" in printed


def test_closes_in_any_order_from_a_file_or_a_frame(run):
    closes = pd.read_csv(FILES / "moves_closes.csv", index_col=0, parse_dates=True)
    expected = value_at_risk(closes["AAA"].pct_change().to_numpy()[1:])
    for name in ("moves_closes", "m"):
        printed = run(f"scenarios held.csv --moves {name}.csv", m=closes[::-1].to_csv())[1]
        assert f"At 99%: value at risk {expected:.2f}" in printed
    cube = gt.scenarios(pd.read_csv(FILES / "held.csv"), moves=closes.assign(NEW=np.nan).rename_axis(None), rate=0.04)
    assert -cube["total_profit"].quantile(0.01) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("values", "cause"), [([1.002, 0.99, 1.01], "prices or returns"), ([0.4, -0.3, 0.2], "looks like percent")]
)
def test_a_wide_table_that_could_be_either(values, cause):
    with pytest.raises(gt.InputError, match=cause):
        gt.scenarios(frame(), moves=pd.DataFrame({"A": values}, pd.date_range("2026-01-05", periods=3)))


def test_moves_that_share_no_scenario_are_refused_quickly():
    moves, start = (
        pd.DataFrame({"scenario": range(60_000), "underlying": range(60_000), "spot_move": 0.01}),
        time.time(),
    )
    with pytest.raises(gt.InputError, match="60,000 underlyings and 60,000 scenarios"):
        gt.scenarios(frame(), moves=moves)
    assert time.time() - start < 20


def test_ties_do_not_dilute_the_shortfall(run):
    losses = np.sort(45_000 * pd.read_csv(FILES / "moves_ties.csv")["spot_move"].to_numpy())
    printed = run("scenarios held_stock.csv --moves moves_ties.csv --set rate=0")[1]
    assert -losses[: len(losses) // 20].mean() == 4500 and "value at risk 0.00, expected shortfall 4,500.00" in printed


def test_positions_with_no_names_are_refused(run):
    code, _, error = run("risk p.csv", p="Symbol,Quantity,Mark\n,100,5\n,-2,1.5\n")
    assert code == 2 and "no names" in error
