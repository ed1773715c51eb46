"""`Market`: many underlyings, their dividends, fits and files."""

import json
import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import gpu_tree
import gpu_tree as gt
from gpu_tree import AccuracyWarning, Curve, InputError, Market, batch_price
from gpu_tree._cli.main import main
from tests import closed_forms, mixed, peers
from tests.support import PUT, PUT_PRICE, ROOT, surface_named

# These dividends are a history that ends early. test_positions.py tests the warning.
DATA = ROOT / "tests" / "data"
TABLE = pd.DataFrame(
    {
        "underlying": ["XYZ", "ABC"],
        "spot": [100.0, 50.0],
        "sigma": [0.2, 0.3],
        "model": [None, "cev"],
        "beta": [None, -0.5],
    }
)
DIVIDENDS = pd.DataFrame({"underlying": "ABC", "ex_date": ["2025-10-01", "2026-03-15"], "amount": [9.0, 1.0]})
SHARED = {"rate": Curve([0.5, 2], [0.05, 0.04]), "valuation_date": "2026-01-01"}
BOOK = pd.DataFrame(
    {"underlying": ["ABC", "XYZ", "ABC"], "strike": [50.0, 100, 45], "maturity": 1.0, "option_type": "put"}
)
SPELT_OUT = BOOK.merge(TABLE, how="left").assign(rate=str(SHARED["rate"]), dividends=["0.2:1", None, "0.2:1"])


@pytest.fixture(scope="module")
def market():
    return Market(TABLE, dividends=DIVIDENDS, **SHARED)


def reference_values(rows):
    return pytest.approx(mixed.reference_values(rows, greeks=False)["price"].tolist(), abs=1e-3)


def test_every_call_and_every_kind_of_frame_takes_a_market(market):
    expected = reference_values(SPELT_OUT)
    assert batch_price(BOOK, market=market)["price"].tolist() == expected
    assert batch_price(pl.DataFrame(BOOK.to_dict("list")), market=market)["price"].to_list() == expected
    assert batch_price(dd.from_pandas(BOOK, npartitions=2), market=market).compute()["price"].tolist() == expected
    assert [gt.price(**row, market=market) for row in BOOK.to_dict("records")] == expected
    grid = gt.price_grid(underlying=["ABC", "XYZ"], strike=[50, 100, 45], maturity=1, option_type="put", market=market)
    assert grid["price"].to_numpy()[[0, 1, 0], [0, 1, 2]].tolist() == expected
    solved = gt.implied_volatility(BOOK.assign(market_price=expected.expected), market=market)
    assert solved["implied_volatility"].tolist() == pytest.approx([0.3, 0.2, 0.3], abs=1e-3)
    cube = gt.scenarios(BOOK.assign(qty=-2, multiplier=100), market=market, sigma_move=[0.05])
    moved = mixed.reference_values(SPELT_OUT.eval("sigma = sigma + 0.05"), greeks=False)["price"]
    assert cube["profit"].to_numpy().ravel() == pytest.approx(-200 * (moved - expected.expected).to_numpy(), abs=0.4)


def test_a_value_in_the_book_wins_whatever_its_unit(market):
    rows = BOOK.assign(**{"sigma (%)": [40, None, None]}, spot=[None, 90, None], model=[None, None, "black"])
    own = {
        "sigma": [0.4, 0.2, 0.3],
        "spot": [50, 90, 50],
        "model": ["cev", "gbm", "black"],
        "dividends": ["0.2:1", None, None],
    }
    assert batch_price(rows, market=market)["price"].tolist() == reference_values(SPELT_OUT.assign(**own))


def test_a_surface_gives_way_to_the_rows_own_sigma_but_not_to_a_vendors():
    market, rows = Market(spot=100, rate=0.05, model=surface_named("coarse")), BOOK.iloc[[1, 1]]
    on_surface = mixed.reference_values(
        rows[:1].assign(spot=100.0, rate=0.05, model=surface_named("coarse")), greeks=False
    )["price"].item()
    assert batch_price(rows.assign(sigma=[0.2, None]), market=market)["price"].tolist() == pytest.approx(
        [PUT_PRICE, on_surface], abs=1e-3
    )
    assert batch_price(rows.assign(iv=0.2), market=market)["price"].tolist() == pytest.approx(
        [on_surface] * 2, abs=1e-3
    )


def test_a_row_finds_its_market_by_its_symbol_and_an_unknown_one_is_its_own_error(market):
    rows = pd.DataFrame({"symbol": ["ABC   270101P00050000", "XYZ270101P00100000", "QRS270101P00100000"]})
    out = batch_price(rows, market=market, errors="coerce")
    assert out["price"][:2].tolist() == reference_values(SPELT_OUT[:2]) and "underlying is 'QRS'" in out["status"][2]
    with pytest.raises(InputError, match="no such underlying. It has: XYZ, ABC"):
        batch_price(rows[2:], market=market)
    with pytest.raises(InputError, match="does not say which"):
        batch_price(BOOK.drop(columns="underlying"), market=market)


def test_a_market_never_changes_and_replace_gives_a_new_one(market):
    newer = market.replace(pd.DataFrame({"underlying": ["XYZ"], "spot": [90.0]}), sigma=0.25)
    assert batch_price(BOOK, market=newer)["price"].tolist() == reference_values(
        SPELT_OUT.assign(sigma=0.25, spot=[50, 90, 50])
    )
    assert batch_price(BOOK, market=market)["price"].tolist() == reference_values(SPELT_OUT)
    with pytest.raises(AttributeError):
        market.rate = 0.1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"table": TABLE.assign(underlying="XYZ")}, "underlying is 'XYZ' in 2 rows.*repeated"),
        ({"table": TABLE.assign(spot=[100, None])}, r"spot is empty in 1 row \(index 1: ABC\)"),
        ({"table": TABLE.assign(sigma=["0.2", "high"])}, "sigma is 'high'"),
        ({"dividends": DIVIDENDS.assign(ex_date=[None, "2026-03-15"])}, "ex_date is empty in 1 row"),
        ({"dividends": DIVIDENDS.drop(columns="ex_date")}, "needs ex_date"),
        ({"strike": 100}, "has no strike"),
    ],
)
def test_a_bad_market(arguments, message):
    with pytest.raises(InputError, match=message):
        Market(**arguments)


@pytest.mark.parametrize(("model", "names"), [("gbm", 40), ("local_volatility", 2)])
def test_a_table_of_many_underlyings_goes_from_quotes_to_prices_in_three_calls(model, names, tmp_path):
    random = np.random.default_rng(211)
    true = pd.DataFrame({"underlying": [f"N{k}X" for k in range(names)], "spot": random.uniform(20, 300, names)})
    true = true.assign(sigma=random.uniform(0.2, 0.5, names), dividend_yield=random.uniform(0, 0.04, names), rate=0.05)
    for column, values in (
        ("maturity", [0.25, 1]),
        ("share", np.linspace(0.85, 1.15, 7)),
        ("option_type", ["call", "put"]),
    ):
        true = true.merge(pd.Series(values, name=column), how="cross")
    true = true.assign(strike=true["spot"] * true["share"])
    quotes = true[["underlying", "strike", "maturity", "option_type"]].assign(market_price=peers.reference(true))
    with pytest.warns(AccuracyWarning, match="LOST could not be fitted"):
        chains = pd.concat([quotes, quotes[:1].assign(underlying="LOST")])
        fitted = Market(true[["underlying", "spot"]].drop_duplicates(), rate=0.05).calibrate(chains, model=model)
    fitted.save(tmp_path / "close.json")
    loaded, first = Market.load(tmp_path / "close.json"), quotes[:28].drop(columns="underlying")
    assert len(loaded.fits) == names and loaded.fits["N0X"].parameters == fitted.fits["N0X"].parameters
    for rows, market in ((quotes, fitted), (quotes, loaded), (first, fitted.fits["N0X"].market)):
        assert (
            (batch_price(rows, market=market)["price"] - rows["market_price"]).abs() < 1e-4 * true["spot"][: len(rows)]
        ).all()


def test_files_of_version_1_still_open():
    loaded = Market.load(DATA / "market_v1.json")
    assert batch_price(BOOK, market=loaded)["price"].tolist() == reference_values(SPELT_OUT)
    terms = {"strike": 100, "maturity": 0.5, "option_type": "put", "exercise": "european"}
    expected = closed_forms.black_scholes(PUT | terms)["price"]
    assert gt.price(**terms, underlying="FIT", market=loaded) == pytest.approx(expected, abs=0.01)
    assert len(loaded.fits["FIT"].quotes) == 10
    quotes = gt.Calibration.load(DATA / "calibration_v1.json").quotes
    out = batch_price(quotes[["strike", "maturity", "option_type"]], market=Market.load(DATA / "calibration_v1.json"))
    assert (out["price"] - quotes["true"]).abs().max() < 0.02


@pytest.mark.parametrize(
    ("change", "message"), [({"version": 4}, "newer"), ({"shared": {}}, "not those that were saved")]
)
def test_a_damaged_or_newer_file(change, message, tmp_path):
    (tmp_path / "close.json").write_text(json.dumps(json.loads((DATA / "market_v1.json").read_text()) | change))
    with pytest.raises(InputError, match=message):
        Market.load(tmp_path / "close.json")


def test_the_command_takes_a_saved_market_or_tables(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, table in {
        "book": BOOK,
        "dividends": DIVIDENDS,
        "table": TABLE.assign(**{name: str(value) for name, value in SHARED.items()}),
    }.items():
        table.to_csv(f"{name}.csv", index=False)
    for flags in (
        ["--market", str(DATA / "market_v1.json")],
        ["--market", "table.csv", "--dividends", "dividends.csv"],
    ):
        assert main(["price", "book.csv", *flags, "-o", "out.csv"]) == 0
        assert pd.read_csv("out.csv")["price"].tolist() == reference_values(SPELT_OUT)


def test_a_markets_volatility_in_percent_is_read_by_its_header_or_doubted():
    table = pd.DataFrame({"underlying": ["XYZ"], "spot": 100, "model": "gbm", "IV (%)": 20})
    assert batch_price(BOOK[1:2], market=Market(table, rate="5%"))["price"].item() == pytest.approx(PUT_PRICE, abs=1e-3)
    with pytest.raises(InputError, match="looks like percent"):
        Market(TABLE.assign(sigma=[5.0, 6.0]))


@pytest.mark.parametrize("name", ["multiplier", "underlying"])
def test_a_keyword_that_would_count_for_nothing_is_refused(name):
    with pytest.raises(InputError, match=f"{name} counts only"):
        gt.price(**PUT, **{name: 100})


def test_a_notebook_shows_tables_and_keeps_text_as_text():
    market = gpu_tree.Market(pd.DataFrame({"underlying": ["<b>", "XYZ"], "spot": [50, 100]}), rate=0.045)
    assert "&lt;b&gt;" in market._repr_html_().lower()
    calls = pd.DataFrame({"strike": [90.0, 100.0, 110.0], "bid": [16.6, 10.4, 0.5], "ask": [16.8, 10.5, 0.6]})
    terms = {"spot": 100, "rate": 0.05, "dividend_yield": 0, "maturity": 1, "option_type": "call"}
    with warnings.catch_warnings(action="ignore"):
        shown = gpu_tree.calibrate(calls, model="gbm", **terms)._repr_html_()
    assert "inside their spreads" in shown and "sigma" in shown
