"""`model="bachelier"`."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import gpu_tree
from gpu_tree import InputError, Market, batch_price, implied_volatility, price
from gpu_tree._cli.main import main
from tests import mixed, peers
from tests.support import frame

FORWARDS = [-37.0, -1e-12, 0.0, 1e-9, 0.03, 100.0]


def normal(**columns):
    return frame(**{"model": "bachelier", "exercise": "european", "sigma": 12.0} | columns)


def formula(rows):
    return np.array(
        [
            ql.bachelierBlackFormula(
                peers.SIDES[row.option_type],
                row.strike,
                row.spot,
                row.sigma * row.maturity**0.5,
                np.exp(-row.rate * row.maturity),
            )
            for row in rows.itertuples()
        ]
    )


def around(forwards, sigma):
    spot, score, side = (axis.ravel() for axis in np.meshgrid(forwards, [-4, -0.7, 0, 0.01, 3], ["call", "put"]))
    return normal(spot=spot, strike=spot + score * sigma * 0.6, option_type=side, sigma=sigma, maturity=0.36)


@pytest.mark.parametrize("sigma", [0.008, 12.0, 900.0])
def test_prices_and_volatilities_are_the_formulas(sigma):
    rows = around(FORWARDS, sigma)
    assert batch_price(rows)["price"].tolist() == pytest.approx(formula(rows), rel=1e-11, abs=0)
    outside = rows[(rows["option_type"] == "call") == (rows["strike"] >= rows["spot"])]
    out = implied_volatility(outside.drop(columns="sigma").assign(market_price=formula(outside)))
    assert out["implied_volatility"].tolist() == pytest.approx([sigma] * len(out), rel=1e-11)


def test_a_far_tail_is_inverted():
    rows = normal(spot=0.0, strike=[-100.0, -300.0, -400.0])
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=formula(rows)))
    assert out["implied_volatility"].tolist() == pytest.approx([12] * 3, rel=1e-9)


@pytest.mark.usefixtures("each_pricer")
@pytest.mark.parametrize("sigma", [0.008, 12.0])
def test_the_trees_meet_tol_of_the_forward_or_the_deviation(sigma):
    rows = around(FORWARDS, sigma)
    out = batch_price(rows, closed_form=False, greeks=True)
    allowed = 1e-5 * np.maximum.reduce([rows["spot"].abs(), out["price"], 0.6 * rows["sigma"]])
    assert (out["status"] == "ok").all() and (np.abs(out["price"] - formula(rows)) <= allowed).all()
    vega = (formula(rows.assign(sigma=1.001 * sigma)) - formula(rows.assign(sigma=0.999 * sigma))) / (0.002 * sigma)
    assert out["vega"].tolist() == pytest.approx(vega, rel=0.02, abs=5e-4)


@pytest.mark.parametrize("kind", ["call", "put", "digital_call", "digital_put", "asset_call", "asset_put"])
def test_each_greek_is_a_slope_of_the_price(kind):
    def found(spot=-3.0, sigma=0.0, rate=0.0, maturity=0.0):
        curves = {
            "sigma": gpu_tree.Curve([1 + maturity], [12 + sigma]),
            "rate": gpu_tree.Curve([1 + maturity], [0.05 + rate]),
        }
        row = normal(spot=spot, strike=2.0, maturity=1 + maturity, option_type=kind, sigma=None, rate=None)
        return batch_price(row, greeks="all", **curves).iloc[0]

    moves = {"spot": (-3.001, -2.999), "sigma": (-1e-3, 1e-3), "rate": (-1e-3, 1e-3), "maturity": (1e-3, -1e-3)}
    slopes = {"delta": "price spot", "gamma": "delta spot", "vega": "price sigma", "rho": "price rate"}
    slopes |= {"theta": "price maturity", "vanna": "delta sigma", "volga": "vega sigma", "charm": "delta maturity"}
    for greek, of in slopes.items():
        quantity, name = of.split()
        before, after = (found(**{name: value})[quantity] for value in moves[name])
        assert found()[greek] == pytest.approx((after - before) / 2e-3, rel=1e-4), greek
    assert found()["price"] == pytest.approx(
        mixed.reference_values(normal(spot=-3.0, strike=2.0, option_type=kind), greeks=False)["price"].item(), abs=2e-5
    )


@pytest.mark.usefixtures("each_pricer")
def test_an_american_depends_only_on_the_gap_to_its_strike():
    far = normal(strike=[80.0, 100.0, 115.0, 112.0], exercise="american", first_exercise=[0, 0, 0, 0.5])
    expected = mixed.reference_values(far, size=4)
    for spot in FORWARDS:
        rows = far.assign(spot=spot, strike=far["strike"] - 100 + spot)
        out = batch_price(rows, greeks=True)
        assert out["price"].tolist() == pytest.approx(expected["price"].tolist(), abs=1.5e-5 * max(abs(spot), 12))
        assert (mixed.misses(out.assign(spot=100.0), expected) <= 1).all(axis=None)
        quotes = rows.drop(columns="sigma").assign(market_price=expected["price"])
        assert implied_volatility(quotes)["implied_volatility"].tolist() == pytest.approx([12] * 4, rel=2e-3)


def test_the_volatility_of_a_digital_and_of_a_barrier():
    rows = normal(spot=-5.0, strike=-9.0, option_type=["digital_put", "call"], lower_barrier=[None, -30.0])
    quotes = rows.drop(columns="sigma").assign(market_price=mixed.reference_values(rows, greeks=False)["price"])
    assert implied_volatility(quotes)["implied_volatility"].tolist() == pytest.approx([12] * 2, rel=2e-3)


def test_no_time_or_no_volatility_leaves_the_payoff():
    kinds = ["put", "call", "digital_put", "digital_call", "asset_put"]
    assert batch_price(normal(spot=-2.0, strike=0.0, maturity=0.0, option_type=kinds))["price"].tolist() == [
        2,
        0,
        1,
        0,
        -2,
    ]
    assert price(**normal(spot=0.0, strike=1.0, sigma=0.0, exercise="american").iloc[0]) == 1


def test_the_strike_for_a_delta_at_a_forward_of_zero():
    out = gpu_tree.strike_from_delta(normal(spot=0.0, strike=None, rate=0.0, delta=[-0.25, -0.999]))
    assert out["strike"].tolist() == pytest.approx([12 * ql.InverseCumulativeNormal()(p) for p in (0.25, 0.999)])


def test_a_market_scenarios_and_the_command(tmp_path):
    table = pd.DataFrame({"underlying": ["CL", "NG"], "spot": [-37.0, 3.0], "sigma": [60.0, 12.0]})
    Market(table, model="bachelier", rate=0.05, exercise="european").save(tmp_path / "market.json")
    book = frame(underlying=["CL", "NG"], strike=0.0, spot=None, rate=None, sigma=None)
    moved = gpu_tree.scenarios(book, market=Market.load(tmp_path / "market.json"), spot_move=[0.5], sigma_move=[3])
    expected = formula(normal(spot=[-55.5, 4.5], strike=0.0, sigma=[63.0, 15.0]))
    assert moved["price"].to_numpy().ravel() == pytest.approx(expected)
    book.to_csv(tmp_path / "book.csv", index=False)
    files = [str(tmp_path / name) for name in ("book.csv", "market.json", "out.csv")]
    assert main(["price", files[0], "--market", files[1], "-o", files[2]]) == 0
    expected = formula(normal(spot=[-37.0, 3.0], strike=0.0, sigma=[60.0, 12.0]))
    assert pd.read_csv(files[2])["price"].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("scheme", ["trinomial", "binomial"])
def test_the_papers_schemes_and_solve(scheme):
    row = normal(spot=-0.4, strike=-0.2, sigma=1.0)
    assert price(**row.iloc[0], scheme=scheme, steps=4000) == pytest.approx(formula(row)[0], abs=5e-4)
    american = row.assign(exercise="american")
    edge = gpu_tree.solve(**american.iloc[0], spot_range=(-6, 2)).exercise_region["upper"].iloc[-1]
    beside = pd.concat([american] * 2).assign(spot=[edge - 0.05, edge + 0.05])
    time_values = mixed.reference_values(beside, greeks=False)["price"] + beside["spot"] + 0.2
    assert (time_values > 1e-5).tolist() == [False, True]


@pytest.mark.parametrize("given", [{"dividends": "0.5:1"}, {"dividend_yield": 0.02}])
def test_a_forward_pays_nothing(given):
    with pytest.raises(InputError, match=next(iter(given))):
        batch_price(normal(**given))
