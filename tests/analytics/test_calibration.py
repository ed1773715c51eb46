"""Fits to quotes that the reference solver makes, their files, and the worked example."""

import json
import runpy
import shutil

import matplotlib.image
import numpy as np
import pandas as pd
import pytest

from gpu_tree import AccuracyWarning, Calibration, InputError, LocalVolatility, batch_price, calibrate
from gpu_tree._cli.books import unrelated
from gpu_tree._cli.main import main
from tests import closed_forms, mixed
from tests.reference_solver.solver import solve_row
from tests.support import PUT, ROOT, surface_named

MARKET = {"spot": 100.0, "rate": "0.25:0.05;1:0.045", "dividends": "0.1:0.8;0.6:0.8"}
SAVED = ROOT / "tests" / "data" / "calibration_v1.json"


def quoted(strikes=13, **model):
    """American calls and puts with a hidden carry of 1%, half a cent each side of the reference solver's prices."""
    maturity, place, side = (
        axis.ravel() for axis in np.meshgrid([1 / 12, 0.25, 0.5, 1], np.linspace(-1, 1, strikes), ["call", "put"])
    )
    rows = pd.DataFrame(
        {"maturity": maturity, "strike": np.round(100 * np.exp(0.35 * place * maturity**0.5), 1), "option_type": side}
    )
    true = mixed.reference_values(rows.assign(**MARKET, dividend_yield=0.01, **model), size=1, greeks=False)["price"]
    return rows.assign(true=true, bid=(true - 0.005).clip(lower=0), ask=true + 0.005)


@pytest.fixture(scope="module")
def smile():
    return quoted(17, model=surface_named("coarse"))


@pytest.fixture(scope="module")
def fit(smile):
    return calibrate(smile, **MARKET)


def test_a_known_cev_model_and_its_carry_are_recovered():
    quotes = quoted(7, model="cev", sigma=0.25, beta=-0.7)
    found = calibrate(quotes, "cev", **MARKET)
    assert set(found.parameters) == {"model", "sigma", "beta", "reference_spot", "dividend_yield"}
    assert (found.parameters["sigma"], found.parameters["beta"]) == pytest.approx((0.25, -0.7), rel=0.005)
    assert (
        found.parameters["dividend_yield"].values == pytest.approx([0.01] * 4, abs=3e-4)
        and found.quotes["inside"].all()
    )
    with pytest.warns(AccuracyWarning, match="fit is poor"):
        assert set(calibrate(quotes, "gbm", **MARKET, dividend_yield=0.01).parameters) == {"model", "sigma"}


def test_gbm_from_european_prices_of_one_side():
    rows = unrelated(30, seed=121).assign(rate=0.03, dividend_yield=0.0, sigma=0.31, option_type="put")
    rows = rows.assign(exercise="european", market_price=closed_forms.black_scholes(rows)["price"], sigma=9.0)
    found = calibrate(rows, "gbm")
    assert (
        found.parameters == {"model": "gbm", "sigma": pytest.approx(0.31, abs=1e-4)}
        and found.quotes["inside"].isna().all()
    )


def test_a_known_surfaces_prices_are_recovered_also_where_they_were_hidden(smile):
    hidden = smile.groupby("maturity")["strike"].rank(method="dense") % 4 == 0
    out = batch_price(smile, **MARKET, **calibrate(smile[~hidden], **MARKET).parameters)
    assert ((out["price"] - smile["true"]).abs() < 0.005).mean() > 0.9 and (
        out["price"] - smile["true"]
    ).abs().max() < 0.02


def test_the_surface_suits_barriers_and_greeks_and_reaches_beyond_the_quotes(fit):
    book = pd.DataFrame(
        {"strike": [100, 50, 100], "maturity": [0.75, 1, 3], "lower_barrier": [85, None, None], "option_type": "put"}
    )
    out = batch_price(book, **MARKET, **fit.parameters, greeks=True)
    true = mixed.reference_values(book.assign(**MARKET, dividend_yield=0.01, model=surface_named("coarse")))
    assert (out["status"] == "ok").all() and out["price"].tolist() == pytest.approx(
        true["price"].tolist(), rel=0.05, abs=0.06
    )
    assert out.loc[0, ["delta", "gamma", "vega"]].tolist() == pytest.approx(
        true.loc[0, ["delta", "gamma", "vega"]].tolist(), rel=0.05
    )
    own = book.assign(**MARKET, model=fit.parameters["model"], dividend_yield=str(fit.parameters["dividend_yield"]))
    assert (mixed.misses_with_a_second_look(own, out.assign(spot=100.0))[0] <= 1).all(axis=None)


def test_bad_quotes_are_left_out_with_their_reasons(smile):
    quotes = smile.astype({"strike": object})
    stale, crossed, lonely, unread = quotes.index[(quotes["option_type"] == "put") & (quotes["maturity"] == 0.5)][
        [5, 2, 7, 0]
    ]
    quotes.loc[stale, ["bid", "ask"]] += 0.6
    quotes.loc[crossed, "bid"] += 1
    quotes.loc[lonely, "ask"], quotes.loc[unread, "strike"] = 0, "?"
    found = calibrate(quotes, **MARKET).quotes
    for row, words in (
        (stale, "stale"),
        (crossed, "bid is above"),
        (lonely, "no market price"),
        (unread, "Write a number"),
    ):
        assert words in found["status"][row]
    assert (found["price"] - smile["true"]).abs().max() < 0.02 and not found["inside"][stale]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda q: q[:3], "Too few quotes"),
        (lambda q: q[:0], "Too few quotes"),
        (lambda q: q.assign(ask=0.0), "left out: no market price"),
        (lambda q: q.assign(ticker=np.where(q.index % 2, "AAA", "BBB")), "more than one underlying: BBB, AAA"),
        (lambda q: q.assign(spot=np.where(q.index % 2, 100, 130)), "more than one underlying"),
    ],
)
def test_what_cannot_be_fitted(smile, change, message):
    with pytest.raises(InputError, match=message):
        calibrate(change(smile.assign(spot=100.0)), rate=0.05)


def test_a_saved_fit_comes_back_whole(fit, tmp_path):
    fit.save(tmp_path / "fit.json")
    loaded = Calibration.load(tmp_path / "fit.json")
    assert loaded.parameters == fit.parameters
    pd.testing.assert_frame_equal(loaded.quotes, fit.quotes)


def test_a_file_of_version_1_still_opens():
    loaded, saved = Calibration.load(SAVED), json.loads(SAVED.read_text())
    assert saved["version"] == 1 and loaded.parameters["model"] == LocalVolatility(**saved["parameters"]["model"])
    out = batch_price(loaded.quotes[["strike", "maturity", "option_type"]], **MARKET, **loaded.parameters)
    assert len(out) == 56 and (out["price"] - loaded.quotes["true"]).abs().max() < 0.02


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:999], "damaged"),
        (lambda text: "[]", "no saved calibration"),
        (lambda text: text.replace('"spot": 100.0', '"spot": 101.0'), "not those that were saved"),
        (lambda text: text.replace('"smiles"', '"frowns"'), "lacks 'smiles'"),
        (lambda text: text.replace('"version": 1', '"version": 4'), "version 4, which is newer"),
    ],
)
def test_a_damaged_or_newer_file(damage, message, tmp_path):
    (tmp_path / "fit.json").write_text(damage(SAVED.read_text()))
    with pytest.raises(InputError, match=message):
        Calibration.load(tmp_path / "fit.json")


def test_the_commands(smile, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    smile.to_csv("chain.csv", index=False)
    sets = [f"--set={name}={value}" for name, value in MARKET.items()]
    assert main(["calibrate", "chain.csv", *sets, "-o", "fit.json", "--quotes", "quotes.csv", "--plot", "fit.png"]) == 0
    assert "182.5" in capsys.readouterr().out and len(pd.read_csv("quotes.csv")) == len(smile)
    smile.assign(sigma=0.9, quantity=-2).to_csv("book.csv", index=False)
    assert main(["price", "book.csv", "--market", "fit.json", "-o", "out.csv"]) == 0
    assert (pd.read_csv("out.csv")["price"] - smile["true"]).abs().max() < 0.02
    moves = ["--spot-move=-0.1:0.1:3", "--sigma-move=0,5%"]
    assert main(["scenarios", "book.csv", "--market", "fit.json", *moves, "-o", "cube.csv", "--plot", "risk.png"]) == 0
    total = pd.read_csv("cube.csv").groupby(["spot_move", "sigma_move"])["profit"].sum()
    assert total[0, 0] == 0 and total[0, 0.05] < 0 and f"{total[0, 0.05]:,.4f}" in capsys.readouterr().out
    for name in ("fit.png", "risk.png"):
        red, _, blue, _ = matplotlib.image.imread(name).T
        assert (abs(red - blue) > 0.2).sum() > 300


def test_the_example_goes_from_a_chain_to_a_risk_table(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    made = runpy.run_path("examples/chain_to_risk.py")
    # examples/quotes.csv holds the reference solver's prices under this model.
    true = PUT | {"sigma": 0.22, "model": "cev", "beta": -2.0, "rate": 0.045, "dividend_yield": 0.005, "maturity": 0.5}
    expected = solve_row(true | {"dividends": "0.2:0.8", "lower_barrier": 85.0, "exercise": "european"}, greeks=False)
    assert made["priced"]["price"][0] == pytest.approx(expected["price"], rel=0.03) and made["table"].shape == (5, 3)


def test_a_high_yield_is_found_though_the_calls_are_exercised():
    maturity, z, side = (
        axis.ravel() for axis in np.meshgrid([0.05, 0.25, 1], np.linspace(-1.5, 1.5, 11), ["call", "put"])
    )
    book = pd.DataFrame({"maturity": maturity, "strike": 50 * np.exp(0.8 * z * maturity**0.5), "option_type": side})
    true = batch_price(book, spot=50, rate=0.04, sigma=0.8, dividend_yield=0.3)["price"]
    fit = calibrate(book.assign(bid=true - 0.01, ask=true + 0.01), spot=50, rate=0.04)
    assert fit.parameters["dividend_yield"].values == pytest.approx([0.3] * 3, abs=5e-4)
    assert (fit.quotes["price"] - true).abs().max() < 0.03
