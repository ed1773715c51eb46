"""Where a surface, a fit or a root meets the rest of a market."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from gpu_tree._market import smiles
from tests import closed_forms
from tests.support import ROOT, frame

SURFACE = gt.VolatilitySurface([1, 1, 1, 2, 2, 2], [80, 100, 120] * 2, [0.24, 0.2, 0.18] * 2)
PUT = {"strike": 100, "option_type": "put", "exercise": "european"}


def black(**terms):
    return {name: values.item() for name, values in closed_forms.black_scholes(frame(**terms)).items()}


@pytest.mark.parametrize(
    ("market", "maturity", "same"),
    [
        ({"proportional_dividends": [(0.9, 0.05)]}, 1, {"spot": 95.0}),
        ({"proportional_dividends": [(0.3, 0.02), (1.5, 0.04)]}, 2, {"spot": 100 * 0.98 * 0.96}),
        ({}, 5, {}),
        ({"rate": "0.5:0.01;1:0.03;4:0.06"}, 4, {"rate": 0.06}),
        ({"model": "black"}, 1, {"dividend_yield": 0.05}),
        ({"model": "black", "rate": "0.5:0.02;2:0.05"}, 2, {"dividend_yield": 0.05}),
    ],
)
def test_a_local_volatility_gives_back_its_surface(market, maturity, same):
    market = gt.Market(**{"spot": 100, "rate": 0.05} | market)
    found = gt.price(model=SURFACE.local_volatility(market=market), market=market, maturity=maturity, **PUT)
    assert found == pytest.approx(black(maturity=maturity, **same)["price"], abs=0.01)


def test_on_a_future_a_move_of_the_rate_leaves_the_forward():
    market, flat = gt.Market(spot=100, rate=0.05, model="black"), gt.LocalVolatility([1], [100], [[0.2]])
    rows, expected = pd.DataFrame([PUT | {"maturity": 1.0}]), black(dividend_yield=0.05)["price"]
    assert gt.batch_price(rows, model=flat, market=market, greeks=True)["rho"][0] == pytest.approx(-expected, rel=0.01)
    moved = gt.scenarios(rows, model=flat, market=market, rate_move=[0.1])["price"].item()
    assert moved == pytest.approx(expected * np.exp(-0.1), abs=1e-3)


def test_the_work_on_many_maturities_is_linear_and_its_wings_are_the_same(monkeypatch):
    def surface(count):
        times, strikes = np.meshgrid(np.linspace(0.1, 3, count), np.linspace(80, 120, 20))
        return gt.VolatilitySurface(times, strikes, 0.2 + 0.1 * np.log(strikes / 100) ** 2 / np.sqrt(times))

    def points_read(count):
        read, made, real = [], surface(count), smiles.variance_on
        with monkeypatch.context() as patch:
            patch.setattr(smiles, "variance_on", lambda smile, places: read.append(len(places)) or real(smile, places))
            made.local_volatility(spot=100, rate=0.05)
        return sum(read)

    assert points_read(400) < 5 * points_read(100)
    random, made = np.random.default_rng(1), surface(30)
    strikes, times = random.uniform(20, 400, 20_000), random.uniform(0.1, 3, 20_000)
    np.testing.assert_allclose(made(strikes, times)[:500], made(strikes[:500], times[:500]), rtol=1e-12)


def test_a_fit_keeps_the_dates_of_its_dividends(tmp_path):
    quotes, later = gt.read_contracts(ROOT / "examples" / "quotes.csv"), {"valuation_date": "2026-03-20"}
    market = gt.Market(spot=100, rate=0.045, dividends=[("2026-03-16", 0.8)], valuation_date="2026-01-02")
    call = {"strike": 100, "expiry": "2026-07-02", "option_type": "call", "exercise": "european"}
    fit = gt.calibrate(quotes, "implied_surface", market=market)
    fit.save(tmp_path / "fit.json")
    maturity = 104 / 365
    carry = fit.parameters["dividend_yield"]
    terms = {
        "sigma": fit.parameters["sigma"](100, maturity),
        "dividend_yield": carry(maturity) if callable(carry) else carry,
    }
    expected = black(maturity=maturity, rate=0.045, option_type="call", **terms)["price"]
    for fitted in (fit.market, gt.Market.load(tmp_path / "fit.json"), market.calibrate(quotes, "implied_surface")):
        assert gt.price(market=fitted.replace(**later), **call) == pytest.approx(expected)


LAST_DAY = {"spot": 6000.0, "strike": 6000.0, "rate": 0.04, "sigma": 0.15, "option_type": "call"}


@pytest.mark.parametrize(
    ("root", "hours"),
    [
        *((root, 19.5) for root in ("SPX", "^SPX", "spx", "CBTX", "MBTX")),
        ("CBTXW", 26),
        ("MBTXW", 26),
        ("MXACW", 26),
        ("MXWLD", 26),
    ],
)
def test_roots_in_any_spelling(root, hours):
    rows = pd.DataFrame([LAST_DAY | {"root": root, "valuation_date": "2027-01-14 14:00", "expiry": "2027-01-15"}])
    for side in ("call", "put"):
        expected = black(**LAST_DAY | {"option_type": side}, maturity=hours / 8760)["price"]
        assert gt.batch_price(rows.assign(option_type=side))["price"][0] == pytest.approx(expected)


def test_a_valuation_with_no_zone_is_one_moment():
    """14:00 in Chicago is 18.5 hours before New York opens."""
    rows = pd.DataFrame({"root": ["SPX", "SPXW"], "valuation_date": "2027-01-14 14:00", "expiry": "2027-01-15"})
    out = gt.batch_price(rows, **LAST_DAY, expiry_time="15:00 America/Chicago")
    assert out["price"].tolist() == pytest.approx([black(**LAST_DAY, maturity=h / 8760)["price"] for h in (18.5, 25)])
