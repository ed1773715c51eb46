"""Rows of every kind on one implied surface: their prices, a desk's greeks, buckets, and a day's profit."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import Contract, Curve, InputError, Market, VolatilitySurface, batch_price, explain, risk, sensitivities
from gpu_tree._cli.books import CHAIN_MARKET, fitted_surface
from gpu_tree._cli.main import main
from tests.support import ROOT

TIMES, PLACES = np.array([0.25, 0.5, 1.0, 2.0]), np.array([0.8, 1.0, 1.2])
MATURITIES, DEVIATIONS = (axis.ravel() for axis in np.meshgrid(TIMES, np.linspace(-3, 2.5, 12)))
STRIKES = 100 * np.exp(0.22 * DEVIATIONS * MATURITIES**0.5)
SIGMAS = 0.22 * (1 - 0.07 * DEVIATIONS + 0.012 * DEVIATIONS**2)
RATES, DIVIDENDS = 0.045 - 0.003 * TIMES, [(0.1, 0.5), (0.6, 0.5), (1.1, 0.5)]
SURFACE = VolatilitySurface(MATURITIES, STRIKES, SIGMAS)
BARE = Market(spot=100, rate=Curve(TIMES, RATES), dividends=DIVIDENDS, valuation_date="2027-01-04")
MARKET = BARE.replace(sigma=SURFACE)
PUT = {"option_type": "put", "strike": 100.0, "maturity": 1.2}
NOTE = {"option_type": "autocallable", "initial_spot": 100, "observation_times": "0.25;0.5;0.75;1", "coupon": 0.08}
BOND = {"option_type": "convertible", "maturity": 1.8, "conversion_ratio": 1.0, "hazard_rate": 0.05}
BOOK = pd.DataFrame(
    [
        PUT,
        PUT | {"lower_barrier": 80},
        PUT | {"lower_barrier": 80, "knock": "in", "exercise": "european"},
        NOTE | {"knock_in_level": 0.7},
        BOND,
        {"option_type": "stock"},
    ]
).assign(quantity=100)
FIGURES = ["price", "delta", "gamma", "theta", "vega", "rho"]


def values(market=MARKET, book=BOOK, **changes):
    return 100 * batch_price(book, market=market.replace(**changes), tol=1e-6)["price"].to_numpy()


def shifted(rises):
    return VolatilitySurface(MATURITIES, STRIKES, SIGMAS + rises)


def tent(knots, k, at):
    return np.interp(at, knots, np.eye(len(knots))[k])


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_the_local_volatility_gives_back_the_vanillas(exercise):
    # No model gives both the American put and the American call at the money one volatility's prices.
    listed = [70, 90, 110, 130] + [99] * (exercise == "european")
    strikes, maturities = (axis.ravel() for axis in np.meshgrid(listed, [0.25, 0.4, 1, 1.7]))
    rows = pd.DataFrame({"strike": strikes, "maturity": maturities, "exercise": exercise})
    rows["option_type"] = np.where(strikes < 100, "put", "call")
    local = BARE.replace(model=SURFACE.local_volatility(market=BARE, exercise=exercise))
    np.testing.assert_allclose(values(local, rows), values(MARKET, rows), atol=1.0)


def test_a_fitted_surface_remembers_its_exercise(tmp_path):
    quotes, market = (
        gpu_tree.read_contracts(ROOT / "examples" / "quotes.csv"),
        Market(spot=100, rate=0.045, dividends="0.2:0.8"),
    )
    gpu_tree.calibrate(quotes, model="implied_surface", market=market).save(tmp_path / "fit.json")
    fit = gpu_tree.Calibration.load(tmp_path / "fit.json")
    surface, bare = fit.parameters["sigma"], fit.market.replace(sigma=None)
    assert surface.local_volatility(market=bare) == surface.local_volatility(market=bare, exercise="american")
    assert surface.local_volatility(market=bare) != surface.local_volatility(market=bare, exercise="european")


@pytest.mark.parametrize("market", [MARKET, Market(spot=100, rate=0.03, model="black", sigma=SURFACE)])
def test_a_knock_in_and_its_knock_out_are_the_vanilla_and_so_is_a_far_barrier(market):
    rows = pd.DataFrame({"lower_barrier": [np.nan, 85, 85, 1], "knock": ["out", "out", "in", "out"]})
    vanilla, out, inside, far = batch_price(rows, **PUT, exercise="european", market=market, greeks=True)[
        FIGURES
    ].values
    np.testing.assert_allclose(out + inside, vanilla, rtol=2e-3, atol=1e-4)
    np.testing.assert_allclose(far, vanilla, rtol=2e-3, atol=1e-4)


def test_a_put_that_is_written_as_clauses_has_the_vanillas_greeks():
    terms = PUT | {"exercise": "european"}
    out = batch_price(pd.DataFrame([terms, {"contract": Contract.of(**terms)}]), market=MARKET, greeks=True)
    np.testing.assert_allclose(*out[FIGURES].values, rtol=0.01)


def test_a_digital_is_a_tight_spread_on_the_surface():
    calls = values(
        MARKET, pd.DataFrame(PUT | {"option_type": "call", "exercise": "european", "strike": [104.5, 105.5]})
    )
    digital = pd.DataFrame([PUT | {"option_type": "digital_call", "exercise": "european", "strike": 105.0}])
    assert values(MARKET, digital).item() == pytest.approx(calls[0] - calls[1], abs=0.05)


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_greeks_are_those_of_moving_the_users_own_market(sticky):
    def at(spot):
        scale = spot / 100 if sticky == "moneyness" else 1
        return values(spot=spot, sigma=VolatilitySurface(MATURITIES, STRIKES * scale, SIGMAS))

    report, moved = risk(BOOK, market=MARKET, sticky=sticky), np.array([at(98), at(100), at(102)])
    np.testing.assert_allclose(report["delta"], (moved[2] - moved[0]) / 4, atol=0.4)
    np.testing.assert_allclose(report["gamma"], np.diff(moved, 2, axis=0)[0] / 4, atol=0.12)
    np.testing.assert_allclose(report["vega"], values(sigma=shifted(0.005)) - values(sigma=shifted(-0.005)), rtol=0.02)
    cube = gpu_tree.scenarios(BOOK, market=MARKET, spot_move=[-0.02, 0.02], sticky=sticky)
    np.testing.assert_allclose(cube["profit"].values.reshape(-1, 2).T, moved[::2] - moved[1], atol=0.3)


def test_a_local_volatility_gives_a_desks_greeks_unless_it_is_held():
    local = BARE.replace(model=SURFACE.local_volatility(market=BARE))
    european = BOOK[:1].assign(exercise="european")
    names = ["delta", "gamma", "theta", "vega", "rho"]
    np.testing.assert_allclose(risk(european, market=local)[names], risk(european, market=MARKET)[names], rtol=0.01)
    slope = (values(local, european, spot=101) - values(local, european, spot=99)) / 2
    assert risk(european, market=local, sticky="local")["delta"].item() == pytest.approx(slope.item(), abs=0.1)
    with pytest.raises(InputError, match="implied surface"):
        risk(european, market=MARKET, sticky="local")


def test_a_scenario_shifts_and_ages_the_surface():
    cube = gpu_tree.scenarios(BOOK[:3], market=MARKET, sigma_move=[0.02], days=[20])
    later = values(MARKET.replace(sigma=shifted(0.02)).roll("2027-01-24"), BOOK[:3].assign(maturity=1.2 - 20 / 365))
    np.testing.assert_allclose(100 * cube["price"].values.ravel(), later, atol=0.5)


def test_a_live_book_takes_a_new_surface():
    live = gpu_tree.LiveBook(BOOK[:3], market=MARKET)
    np.testing.assert_allclose(
        100 * live.price(sigma=shifted(0.02))["price"], values(MARKET, BOOK[:3], sigma=shifted(0.02)), atol=0.2
    )


def test_a_surface_with_an_arbitrage_gives_a_status():
    with pytest.warns(gpu_tree.InputWarning):
        falling = VolatilitySurface([0.5, 0.5, 1, 1], [50, 200, 50, 200], [0.4, 0.4, 0.2, 0.2])
    rows = pd.DataFrame(PUT | {"maturity": [0.4, 0.9], "lower_barrier": 80})
    with pytest.warns(gpu_tree.AccuracyWarning):
        out = batch_price(rows, spot=100, rate=0.03, sigma=falling)
    assert out["price"][0] == pytest.approx(batch_price(rows, spot=100, rate=0.03, sigma=0.4)["price"][0], abs=3e-3)
    assert np.isnan(out["price"][1]) and "arbitrage" in out["status"][1]


@pytest.mark.parametrize("model", ["surface", "local", "curve", "flat"])
def test_buckets_add_up_to_risks_figures(model):
    market = {
        "surface": lambda: MARKET,
        "local": lambda: BARE.replace(model=SURFACE.local_volatility(market=BARE)),
        "curve": lambda: BARE.replace(sigma=Curve([0.5, 1, 2], [0.2, 0.22, 0.25])),
        "flat": lambda: BARE.replace(sigma=0.2, rate=0.03),
    }[model]()
    table, report = (
        sensitivities(BOOK, market=market, factors=["sigma", "rate"], by="position"),
        risk(BOOK, market=market),
    )
    totals = table.pivot_table("sensitivity", "position", "factor", "sum")
    np.testing.assert_allclose(totals[["sigma", "rate"]], report[["vega", "rho"]], rtol=0.03)


def test_each_bucket_is_that_of_bumping_the_users_own_input():
    table = sensitivities(BOOK, market=MARKET, times=TIMES, moneyness=PLACES, by="position")

    def check(factor, k, moved, size, place=None):
        own = table.query("factor == @factor and time == @TIMES[@k]")
        own = own if place is None else own[own["moneyness"] == place]
        scale = table.query("factor == @factor")["sensitivity"].abs().groupby(table["position"]).sum().to_numpy()
        expected = (moved(size) - moved(-size)) * 0.01 / (2 * size)
        assert (np.abs(own["sensitivity"] - expected) <= 0.03 * scale + 1e-9).all(), (factor, k, place, own, expected)

    for k, j in ((2, 0), (2, 1), (3, 1)):
        rises = tent(TIMES, k, MATURITIES) * tent(PLACES, j, STRIKES / 100)
        check("sigma", k, lambda size, rises=rises: values(sigma=shifted(size * rises)), 0.001, PLACES[j])
    check("rate", 2, lambda size: values(rate=Curve(TIMES, RATES + size * tent(TIMES, 2, TIMES))), 0.002)
    check(
        "dividends",
        1,
        lambda size: values(dividends=[(t, cash * (1 + size * tent(TIMES, 1, t))) for t, cash in DIVIDENDS]),
        0.2,
    )
    fine = np.arange(1, 41) / 20

    def with_hazard(size):
        return values(
            MARKET, BOOK.assign(hazard_rate=[None] * 4 + [Curve(fine, 0.05 + size * tent(TIMES, 3, fine)), None])
        )

    check("hazard_rate", 3, with_hazard, 0.004)


def test_bad_buckets_are_refused():
    for bad in ({"times": [1, 0.5]}, {"moneyness": []}, {"factors": ["vega"]}, {"by": "desk"}, {"times": range(1, 99)}):
        with pytest.raises(InputError, match=next(iter(bad))):
            sensitivities(BOOK, market=MARKET, **bad)


def test_a_profit_is_explained_one_part_at_a_time():
    book = BOOK[:3].drop(columns="maturity").assign(expiry="2028-03-01")
    book = pd.concat([book, BOOK[-1:].drop(columns="maturity")])
    markets = [MARKET, MARKET.roll("2027-02-20")]
    for change in ({"spot": 97}, {"sigma": shifted(0.01)}, {"rate": 0.05}, {"dividend_yield": 0.004}):
        markets.append(markets[-1].replace(**change))
    expected = np.diff([values(market, book) for market in markets], axis=0)
    expected[0, -1] += 100 * 0.5  # The stock's dividend.
    out = explain(book, before=markets[0], after=markets[-1])
    np.testing.assert_allclose(out.filter(like="from_").T, expected, atol=0.5)
    total = explain(book.assign(desk="A"), before=markets[0], after=markets[-1], by="desk")["profit"].item()
    assert total == pytest.approx(expected.sum(), abs=0.5)
    with pytest.raises(InputError, match="later"):
        explain(book, before=markets[-1], after=markets[0])


def test_what_ends_on_the_way_is_worth_its_payoff():
    before = Market(spot=100, rate=0.0, sigma=0.2, valuation_date="2027-01-04")
    book = pd.DataFrame([PUT | {"maturity": 0.01}, PUT | {"lower_barrier": 95, "exercise": "european"}, NOTE]).assign(
        quantity=100
    )
    out = explain(book, before=before, after=before.roll("2027-04-20").replace(spot=90))
    np.testing.assert_allclose(out["profit"] + values(before, book), [1000, 0, 10200], atol=0.1)


def test_the_commands(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    BOOK[:2].to_csv("book.csv", index=False)
    MARKET.save("monday.json")
    MARKET.replace(spot=99).save("tuesday.json")
    assert main("risk book.csv --market monday.json --sensitivities -o buckets.csv --plot vega.png".split()) == 0
    vega = pd.read_csv("buckets.csv").query("factor == 'sigma'")["sensitivity"].sum()
    assert vega == pytest.approx(risk(BOOK[:2], market=MARKET)["vega"].sum(), rel=0.03)
    assert main("explain book.csv --before monday.json --after tuesday.json -o out.csv --plot parts.png".split()) == 0
    expected = values(MARKET, BOOK[:2], spot=99) - values(MARKET, BOOK[:2])
    np.testing.assert_allclose(pd.read_csv("out.csv")["from_spot"], expected, atol=0.2)
    assert "sigma at 90%" in capsys.readouterr().out
    assert main("explain book.csv --before monday.json --after tuesday.json -o tuesday.json".split()) == 2


def test_a_sharp_local_volatility_gives_the_greeks_of_each_europeans_implied_volatility():
    market = Market(**CHAIN_MARKET, model=fitted_surface())
    rows = pd.DataFrame(
        PUT | {"strike": [420.0, 445.0], "maturity": [1.0, 0.02], "exercise": "european", "quantity": 100}
    )
    quotes = rows.assign(market_price=batch_price(rows, market=market, tol=1e-6)["price"])
    implied = rows.assign(sigma=gpu_tree.implied_volatility(quotes, market=market)["implied_volatility"])
    names = ["delta", "gamma", "theta", "vega", "rho"]
    np.testing.assert_allclose(
        risk(rows, market=market)[names], risk(implied, market=market)[names], rtol=0.03, atol=0.03
    )


def test_a_brokers_export_is_explained_on_its_marks():
    held = gpu_tree.read_positions(ROOT / "examples" / "positions.csv")
    report = risk(held, rate=0.04, details=True)
    spots = report.groupby("underlying")["spot"].first().reset_index()
    before = Market(spots, rate=0.04)
    out = explain(held, before=before, after=before.replace(spots.assign(spot=spots["spot"] + 0.1)))
    np.testing.assert_allclose(out["profit"], 0.1 * report["delta"] + 0.005 * report["gamma"], atol=0.2)
