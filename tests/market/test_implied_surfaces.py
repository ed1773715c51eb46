"""`VolatilitySurface`: what it reads, where it serves, its files, and its fit."""

import json
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from gpu_tree._cli.main import main
from tests import closed_forms
from tests.support import PUT_PRICE, ROOT, frame

SPOT, RATE = 100.0, 0.03
TIMES = np.array([0.1, 0.25, 0.5, 1.0])
MARKET = {"spot": SPOT, "rate": RATE, "dividends": "0.3:1"}


def svi(strike, maturity):
    """Gatheral and Jacquier's SSVI, with parameters that allow no arbitrage."""
    place, at_the_money = np.log(strike / SPOT) - RATE * maturity, 0.04 * maturity
    skew = 0.7 * place / at_the_money**0.4
    return np.sqrt(0.5 * at_the_money * (1 - 0.6 * skew + np.sqrt((skew - 0.6) ** 2 + 0.64)) / maturity)


def points(deviations, times=TIMES):
    deviation, maturity = (grid.ravel() for grid in np.meshgrid(deviations, times))
    return SPOT * np.exp(RATE * maturity + 0.2 * deviation * maturity**0.5), maturity


@pytest.fixture(scope="module")
def surface():
    strike, maturity = points(np.linspace(-5, 4, 28))
    return gt.VolatilitySurface(maturity, strike, svi(strike, maturity), SPOT * np.exp(RATE * maturity))


@pytest.fixture(scope="module")
def quotes():
    strike, maturity = points(np.linspace(-3, 2, 24))
    book = pd.DataFrame({"strike": strike.round(1), "maturity": maturity})
    book = pd.concat([book.assign(option_type=side) for side in ("call", "put")], ignore_index=True)
    price = gt.batch_price(book.assign(sigma=svi(book["strike"], book["maturity"])), **MARKET, dividend_yield=0.01)[
        "price"
    ]
    return book.assign(bid=(price - 0.02).clip(0), ask=price + 0.02)


@pytest.fixture(scope="module")
def fit(quotes):
    return gt.calibrate(quotes[quotes.index % 4 != 1], model="implied_surface", **MARKET)


def test_it_passes_through_its_points_and_is_smooth_between(surface):
    np.testing.assert_allclose(surface(surface.strikes, surface.maturities), surface.volatilities, rtol=1e-12)
    strikes = np.linspace(90, 110, 41)[:, None]
    np.testing.assert_allclose(surface(strike=strikes, maturity=TIMES), svi(strikes, TIMES), atol=5e-5)
    assert pickle.loads(pickle.dumps(surface)) == surface


def test_total_variance_is_linear_at_a_fixed_strike_or_moneyness():
    given = ([1, 1, 2, 2], [100, 110, 100, 110], [0.2, 0.18, 0.25, 0.23])
    assert gt.VolatilitySurface(*given)(100, 1.5) == pytest.approx(np.sqrt((0.04 + 0.125) / 2 / 1.5))
    moving = gt.VolatilitySurface(*given, forwards=[100, 100, 110, 110])
    assert moving(np.sqrt(100 * 110), 1.5) == pytest.approx(np.sqrt((0.04 + 2 * 0.23**2) / 2 / 1.5))


def test_curves_and_local_surfaces_can_be_called():
    np.testing.assert_allclose(gt.Curve([1, 2], [0.02, 0.03])([0, 1, 1.5, 3]), [0.02, 0.02, 0.04 / 1.5, 0.1 / 3])
    assert gt.Curve([1, 2], [0.3, 0.25])(1.5, volatility=True) == pytest.approx(np.sqrt((0.09 + 0.125) / 3))
    local = gt.LocalVolatility([1, 2], [80, 120], [[0.3, 0.1], [0.4, 0.2]])
    np.testing.assert_allclose(local(time=[1, 1.1, 9], spot=[100, 100, 10]), [0.2, 0.3, 0.4])


@pytest.mark.parametrize(
    ("strikes", "volatilities", "words"),
    [
        ([90, 90], [0.2, 0.2], "strike 90, is repeated"),
        ([90, 100], [0.2, -0.1], "point 1, at maturity 1 and strike 100, has -0.1"),
        ([90, 100], [np.nan, 0.2], "point 0.*Give one, or drop"),
        ([90, 100], [22, 20], "20% is 0.2"),
        ([90, 100, 110], [0.2, 0.2], "3 strikes, 2 volatilities"),
        (np.arange(1, 2e6), np.full(1_999_999, 0.2), "Thin it out"),
    ],
)
def test_a_bad_point_is_named(strikes, volatilities, words):
    with pytest.raises(gt.InputError, match=words):
        gt.VolatilitySurface(1, strikes, volatilities)


def test_points_that_allow_an_arbitrage_are_named():
    with pytest.warns(gt.InputWarning, match="butterfly.*maturity 1, strike 100"):
        gt.VolatilitySurface(1, [95, 100, 105], [0.2, 0.23, 0.2])
    with pytest.warns(gt.InputWarning, match="calendar.*maturity 2, strike 100"):
        gt.VolatilitySurface([1, 2], [100, 100], [0.3, 0.2])


def test_it_serves_wherever_a_sigma_does(surface):
    rows = frame(strike=surface.strikes[[40, 70]], maturity=[0.25, 0.5], rate=RATE, exercise="european").drop(
        columns="sigma"
    )
    expected = closed_forms.black_scholes(rows.assign(sigma=svi(rows["strike"], rows["maturity"]), dividend_yield=0.0))
    found = [
        gt.batch_price(rows, sigma=surface, greeks=True),
        gt.batch_price(rows.assign(sigma=[surface, svi(rows["strike"][1], 0.5)])),
        gt.batch_price(rows, market=gt.Market(sigma=surface)),
        gt.batch_price(dd.from_pandas(rows, 2), sigma=surface).compute(),
        gt.price_arrays(**{name: rows[name].to_numpy() for name in rows}, sigma=surface),
    ]
    for out in found:
        np.testing.assert_allclose(out["price"], expected["price"], atol=1e-9)
    np.testing.assert_allclose(found[0][["delta", "vega"]], pd.DataFrame(expected)[["delta", "vega"]], atol=1e-8)
    wanted = rows.drop(columns="strike").assign(delta=np.asarray(expected["delta"]))
    np.testing.assert_allclose(gt.strike_from_delta(wanted, sigma=surface)["strike"], rows["strike"], rtol=1e-6)
    np.testing.assert_allclose(
        gt.risk(rows, sigma=surface, details=True)["sigma"], svi(rows["strike"], rows["maturity"])
    )


@pytest.mark.parametrize("terms", [{"upper_barrier": 130}, {"option_type": "digital_put"}, {"penalty": 5}])
def test_a_row_that_depends_on_the_shape_takes_no_escrow(surface, terms):
    with pytest.raises(gt.InputError, match="local volatility, which takes no escrowed"):
        gt.batch_price(frame(sigma=surface, dividends="0.5:1", dividend_model="escrowed", **terms))


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_sticky_scenarios(surface, sticky):
    rows = frame(sigma=surface, rate=RATE, exercise="european")
    moved = rows.assign(
        spot=90.0, sigma=0.01 + svi(100 / 0.9 if sticky == "moneyness" else 100.0, 1.0), dividend_yield=0.0
    )
    table = pd.DataFrame({"scenario": [1], "spot_move": -0.1, "sigma_move": 0.01})
    for given in ({"spot_move": [-0.1], "sigma_move": [0.01]}, {"moves": table}):
        price = gt.scenarios(rows, sticky=sticky, **given)["price"].item()
        assert price == pytest.approx(np.asarray(closed_forms.black_scholes(moved)["price"])[0], abs=2e-3)


def test_its_local_volatility_gives_back_blacks_prices(surface):
    strike, maturity = points(np.linspace(-2, 2, 9))
    rows = frame(strike=strike, maturity=maturity, rate=RATE, exercise="european").drop(columns="sigma")
    rows["option_type"] = np.where(strike > SPOT, "call", "put")
    price = gt.batch_price(rows, model=surface.local_volatility(spot=SPOT, rate=RATE))["price"]
    implied = gt.implied_volatility(rows.assign(market_price=price))["implied_volatility"]
    np.testing.assert_allclose(implied, svi(strike, maturity), atol=1e-3)


def test_a_fit_meets_hidden_quotes_and_finds_the_carry(quotes, fit):
    hidden = gt.batch_price(quotes[quotes.index % 4 == 1], market=fit.market)
    assert sorted(fit.parameters) == ["dividend_yield", "sigma"]
    assert hidden["price"].between(hidden["bid"], hidden["ask"]).mean() > 0.95
    np.testing.assert_allclose(fit.parameters["dividend_yield"](TIMES), 0.01, atol=1.5e-3)


def test_a_fit_to_noisy_quotes_allows_no_arbitrage(quotes):
    noise = np.random.default_rng(5).normal(0, 0.03, len(quotes)) * (quotes["bid"] > 0.2)
    noisy = quotes.assign(bid=quotes["bid"] + noise, ask=quotes["ask"] + noise + 0.05)
    fitted = gt.calibrate(noisy, model="implied_surface", **MARKET).parameters["sigma"]
    times = np.linspace(0.1, 1, 37)
    moneyness, forwards = (
        np.linspace(0.3, 2.2, 951)[:, None],
        np.exp(np.interp(times, fitted.maturities, np.log(fitted.forwards))),
    )
    sigma, grid = fitted(moneyness * forwards, times), np.broadcast_arrays(moneyness, times)
    rows = frame(
        spot=1.0, strike=grid[0].ravel(), maturity=grid[1].ravel(), sigma=sigma.ravel(), rate=0.0, option_type="call"
    )
    calls = np.asarray(closed_forms.black_scholes(rows.assign(dividend_yield=0.0))["price"]).reshape(sigma.shape)
    assert np.diff(calls, 2, axis=0).min() > -1e-11 and np.diff(sigma**2 * times).min() > -1e-12


def test_saving_takes_the_newest_version(fit, tmp_path):
    path = tmp_path / "saved.json"
    fit.save(path)
    assert json.loads(path.read_text())["version"] == 3 and gt.Calibration.load(path).parameters == fit.parameters
    gt.Market(spot=100, sigma=0.2).save(path)
    assert json.loads(path.read_text())["version"] == 3


@pytest.mark.parametrize("name", ["calibration_v2.json", "market_v2.json"])
def test_the_samples_of_version_2_open(name):
    """Both hold a surface that is level at 20%."""
    market = gt.Market.load(ROOT / "tests" / "data" / name)
    assert gt.price(market=market, strike=100, maturity=1, option_type="put") == pytest.approx(PUT_PRICE, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "maturity,strike,sigma\n1,90,0.22\n1,100,0.2\n2,100,0.21\n",
        "\ufeffExpiry;Strike;IV (%)\r\n2027-01-01;90;22,0\r\n2027-01-01;100;20,0\r\n",
        "strike,0.5,1\n90,23%,22%\n100,,20%\n",
        ",90,100\n6M,0.23,0.21\n1Y,0.22,0.2\n",
        "Strike,2026-07-01,2027-01-01\n90,0.23,0.22\n100,0.21,0.2\n",
    ],
)
def test_a_surface_file_is_a_long_table_or_a_grid(text, tmp_path):
    (tmp_path / "surface.csv").write_bytes(text.encode())
    frame().drop(columns="sigma").to_csv(tmp_path / "book.csv", index=False)
    files = [str(tmp_path / name) for name in ("book.csv", "surface.csv", "out.csv")]
    assert main(["price", files[0], "--surface", files[1], "--set", "valuation_date=2026-01-01", "-o", files[2]]) == 0
    assert pd.read_csv(files[2])["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_the_command_fits_saves_and_draws(quotes, fit, tmp_path):
    quotes.to_csv(tmp_path / "quotes.csv", index=False)
    sets = [f"--set={name}={value}" for name, value in MARKET.items()]
    files = ["-o", str(tmp_path / "fit.json"), "--plot", str(tmp_path / "fit.png")]
    assert main(["calibrate", str(tmp_path / "quotes.csv"), "--model", "implied_surface", *sets, *files]) == 0
    assert gt.Calibration.load(tmp_path / "fit.json").parameters["sigma"](100, 1) == pytest.approx(
        svi(100, 1), abs=2e-3
    )
    spots, density = gt.plot.density(fit).lines[-1].get_data()
    assert np.trapezoid(density, spots) == pytest.approx(1, abs=0.02)
    assert gt.plot.term_structure(fit).lines[1].get_ydata() == pytest.approx(0.2, abs=4e-3)


def test_curves_and_surfaces_are_cells_to_assign_though_they_can_be_called():
    curve, local = gt.Curve([0.5, 1.0], [0.05, 0.05]), gt.LocalVolatility([1.0], [50, 150], [[0.2, 0.2]])
    implied = gt.VolatilitySurface([1.0] * 3, [80, 100, 120], [0.2] * 3)
    for terms in ({"model": local}, {"sigma": implied}):
        rows = frame().drop(columns="sigma").assign(rate=curve, **terms)
        assert gt.batch_price(rows)["price"].iloc[0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_a_grids_bad_strike_is_named(tmp_path, capsys):
    (tmp_path / "grid.csv").write_text("strike,3M,6M\n90,24%,23%\n#DIV/0!,21%,21%\n")
    frame().drop(columns="sigma").to_csv(tmp_path / "book.csv", index=False)
    assert main(["price", str(tmp_path / "book.csv"), "--surface", str(tmp_path / "grid.csv")]) == 2
    assert "strike is '#DIV/0!'" in capsys.readouterr().err
