"""`dividend_model="escrowed"`."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import gpu_tree
from gpu_tree import AccuracyWarning, InputError, Market, batch_price, implied_volatility, price
from tests import closed_forms, mixed, peers
from tests.support import PUT, assert_meets_tol, frame

DAYS, CASH = (73, 219), (2.0, 3.0)
ESCROWED = {"dividends": "0.2:2;0.6:3", "dividend_model": "escrowed"}


def quantlib(row, size):
    market = peers.Market()
    for name in ("spot", "rate", "dividend_yield", "sigma"):
        getattr(market, name).setValue(row[name])
    paid = ql.DividendVector([peers.TODAY + day for day in DAYS], CASH)
    engine = ql.FdBlackScholesVanillaEngine
    payoff = ql.PlainVanillaPayoff(peers.SIDES[row["option_type"]], row["strike"])
    option = ql.VanillaOption(payoff, ql.AmericanExercise(peers.TODAY, peers.TODAY + 365))
    scheme = ql.FdmSchemeDesc.Douglas()
    option.setPricingEngine(engine(market.process, paid, 365 * size, 1500, 0, scheme, False, -1e30, engine.Escrowed))
    return option.NPV()


def net_european(rows, days=0.0):
    carry = rows["rate"] - rows.get("dividend_yield", 0.0)
    escrow = sum(cash * np.exp(-carry * (day - days) / 365) for day, cash in zip(DAYS, CASH, strict=True))
    return closed_forms.black_scholes(rows.assign(spot=rows["spot"] - escrow, maturity=rows["maturity"] - days / 365))


@pytest.fixture(scope="module")
def americans():
    """QuantLib's error goes with its time step, and is extrapolated away."""
    rows = frame(
        strike=[100.0, 120.0, 100.0, 85.0, 100.0, 90.0],
        option_type=["put", "put", "call", "call", "put", "call"],
        dividend_yield=[0.0, 0.0, 0.0, 0.0, 0.02, 0.07],
    )
    return rows, [2 * quantlib(row, 8) - quantlib(row, 4) for row in rows.to_dict("records")]


@pytest.mark.usefixtures("each_pricer")
def test_americans_against_quantlib(americans):
    rows, expected = americans
    assert_meets_tol(batch_price(rows, **ESCROWED), expected, reference_error=2e-4)


@pytest.mark.usefixtures("each_pricer")
@pytest.mark.parametrize("tol", [1e-5, 1e-7])
def test_a_european_is_black_scholes_on_what_is_left(tol):
    rows = frame(strike=[80.0, 100.0, 120.0], option_type=["put", "call", "put"], dividend_yield=[0, 0.02, -0.01])
    out = batch_price(rows, exercise="european", tol=tol, **ESCROWED)
    assert_meets_tol(out, net_european(rows)["price"], tol)


def test_a_europeans_greeks_and_volatility_are_exact():
    rows = frame(strike=[90.0, 110.0], option_type=["call", "put"], dividend_yield=0.01, exercise="european")
    out, expected, step = batch_price(rows, greeks="all", **ESCROWED), net_european(rows), 1e-4
    later, earlier = net_european(rows, 365 * step), net_european(rows, -365 * step)
    higher, lower = (net_european(rows.assign(rate=0.05 + sign * step))["price"] for sign in (1, -1))
    expected["theta"], expected["charm"] = ((later[name] - earlier[name]) / (2 * step) for name in ("price", "delta"))
    expected["rho"] = (higher - lower) / (2 * step)
    for name, values in expected.items():
        assert out[name].tolist() == pytest.approx(list(values), rel=1e-6), name
    quotes = rows.drop(columns="sigma").assign(market_price=expected["price"])
    assert implied_volatility(quotes, **ESCROWED)["implied_volatility"].tolist() == pytest.approx([0.2] * 2, rel=1e-12)


@pytest.mark.usefixtures("each_pricer")
def test_early_exercise_keeps_the_greeks_promise():
    rows = frame(
        strike=[105.0, 90.0, 110.0, 150.0],
        option_type=["put", "call", "put", "put"],
        exercise=["american", "american", "bermudan", "american"],
        exercise_times=[None, None, "0.1;0.65", None],
        rate="0.5:0.04;1:0.06",
        **ESCROWED,
    )
    assert (mixed.misses_with_a_second_look(rows, batch_price(rows, greeks=True))[0] <= 1).all(axis=None)


def test_an_americans_volatility_comes_back(americans):
    rows, expected = americans
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=expected), **ESCROWED)
    assert out["implied_volatility"].tolist() == pytest.approx([0.2] * len(rows), abs=2e-4)


def test_scenarios_and_a_saved_market(tmp_path):
    Market(spot=100, rate=0.05, sigma=0.2, exercise="european", **ESCROWED).save(tmp_path / "market.json")
    book = frame(spot=None, rate=None, sigma=None)
    with pytest.warns(AccuracyWarning):
        out = gpu_tree.scenarios(
            book, market=Market.load(tmp_path / "market.json"), spot_move=[-0.96, 0.1], days=[30, 300]
        )
    first = net_european(frame(spot=110.0), 30)["price"].item()
    after = closed_forms.black_scholes(frame(spot=[0.04 * 95, 1.1 * 95], maturity=65 / 365))["price"]
    assert out["price"].to_numpy().ravel()[1:].tolist() == pytest.approx([after[0], first, after[1]])
    assert "escrowed dividends" in out["status"].to_numpy().ravel()[0]


def test_a_fit_remembers_that_its_dividends_were_escrowed():
    rows = frame(strike=[85.0, 90, 95, 100, 105], option_type=["put"] * 2 + ["call"] * 3, exercise="european")
    quotes = rows.drop(columns="sigma").assign(market_price=net_european(rows)["price"], dividend_yield=0.0)
    fit = gpu_tree.calibrate(quotes, model="gbm", **ESCROWED)
    again = batch_price(quotes[["strike", "maturity", "option_type", "exercise"]], market=fit.market)
    assert again["price"].tolist() == pytest.approx(quotes["market_price"].tolist(), abs=1e-3)
    with pytest.raises(InputError, match="dividend_model"):
        gpu_tree.calibrate(quotes, **ESCROWED)


def test_with_no_dividend_the_column_is_the_users_own():
    out = batch_price(frame(dividend_model=["our house model", "escrowed"], exercise="european"))
    assert out["price"].tolist() == pytest.approx([closed_forms.black_scholes(pd.Series(PUT))["price"]] * 2)


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"dividend_model": "forward"}, "dividend_model.*spot or escrowed"),
        ({"model": "two_regime", "sigma_above": 0.3, "switch_level": 100}, "dividend_model.*Only gbm and cev"),
        ({"spot": 4.5}, "dividends.*the whole spot"),
    ],
)
def test_refusals(given, told):
    with pytest.raises(InputError, match=f"(?s){told}"):
        price(**PUT | ESCROWED | given)
