"""`LiveBook`, against `batch_price` on the book as it stands at each tick."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import InputError, LiveBook, batch_price
from gpu_tree._cli import books
from gpu_tree._pricers.search import driver
from tests import ticks
from tests.support import frame

TWO = frame(underlying=["A", "SPXW"], spot=[100.0, 90.0], strike=95.0)


def test_a_walk_of_every_kind_of_row():
    live = ticks.live_book()
    for tick in ticks.ticks(seed=1):
        ticks.assert_follows(live, tick)


def test_several_threads_walk_one_book():
    live = ticks.live_book()
    with ThreadPoolExecutor(4) as pool:
        assert len(list(pool.map(lambda tick: ticks.assert_follows(live, tick), ticks.ticks(seed=2)))) == len(
            ticks.WALK
        )


def test_a_valuation_date_is_its_days():
    live = ticks.live_book()
    assert live.price(valuation_date="2026-03-13")["price"] == pytest.approx(live.price(days=11)["price"], abs=1e-3)


@pytest.mark.parametrize("greeks", [False, ["delta", "gamma"], True])
def test_volatilities_follow_small_moves_and_large_ones(greeks):
    random = np.random.default_rng(3)
    strike, maturity = (axis.ravel() for axis in np.meshgrid(np.linspace(80, 120, 21), [0.05, 0.3, 1.0]))
    chain = pd.DataFrame({"strike": strike, "maturity": maturity, "option_type": random.choice(["call", "put"], 63)})
    live, solved = LiveBook(chain, spot=100, rate=0.05, dividends="0.02:1;0.27:1", greeks=greeks), 0
    for days, spot, level in [
        (0, 100, 0.3),
        (0.01, 100.05, 0.3),
        (0.02, 100.2, 0.303),
        (7, 101, 0.31),
        (8, 100, 0.31),
        (9, 85, 0.6),
    ]:
        paid = [(time - days / 365, 1.0) for time in (0.02, 0.27) if time > days / 365]
        rows, market = chain.assign(maturity=maturity - days / 365), {"spot": spot, "rate": 0.05, "dividends": paid}
        true = batch_price(rows, sigma=level, **market, tol=1e-6, greeks=True)
        found = live.implied_volatility(true["price"].to_numpy(), spot=spot, days=days)
        telling = (true["vega"] > 1.0).to_numpy()
        assert found["ok"][telling].all()
        assert (np.abs(found["implied_volatility"] - level) * true["vega"])[telling].max() < 1.5e-5 * spot
        if greeks:
            assert found["delta"][telling] == pytest.approx(true["delta"][telling], abs=2e-3)
        solved += telling.sum()
    assert solved > 250


def test_a_quiet_tick_needs_no_coarse_prices(monkeypatch):
    live = LiveBook(frame(strike=[95.0, 105.0], dividends="0.3:1"))
    live.implied_volatility([4.0, 9.0])
    monkeypatch.setitem(driver.STEPS, driver.COARSE, None)
    assert live.implied_volatility([4.01, 9.01], spot=100.01)["ok"].all()


def test_rows_with_no_sigma_to_find_do_not_stop_the_others():
    live = ticks.live_book()
    found = live.implied_volatility(live.price()["price"], several="lowest")
    assert not found["ok"][-3:].any()
    assert found["implied_volatility"][:6] == pytest.approx(0.25, abs=2e-4)


def test_lattices_get_coarser_again():
    rows = books.unrelated(200).assign(dividends="0.1:1")
    live = LiveBook(rows, greeks=["delta"])
    live.price()
    usual = live._rungs.sum()
    live._rungs = np.full(200, 6)
    for _ in range(8):
        found = live.price()
    assert live._rungs.sum() < 1.25 * usual
    assert found["price"] == pytest.approx(batch_price(rows, tol=1e-6)["price"], abs=1e-3)


def test_spots_by_underlying_by_row_and_for_all():
    live, expected = LiveBook(TWO), batch_price(TWO.assign(spot=[100.0, 93.0]))["price"].to_numpy()
    for spot in (
        {"SPX": 93},
        {"A": 100, "SPXW": 93, "OTHER": 1},
        pd.Series({"A": 100, "SPXW": 93}),
        [100, 93],
        pd.Series([100, 93]),
    ):
        assert live.price(spot=spot)["price"] == pytest.approx(expected, abs=1e-3)
    assert live.price(spot=93)["price"][1] == pytest.approx(expected[1], abs=1e-3)


def test_a_sigma_replaces_a_curve_or_a_surface():
    surface = gpu_tree.VolatilitySurface([0.5, 0.5, 1, 1], [80, 120, 80, 120], [0.3, 0.2, 0.35, 0.25])
    rows = frame(sigma=["0.5:0.1;1:0.4", surface, 0.2], dividends="0.4:1")
    live = LiveBook(rows)
    for sigma in (0.3, surface):
        expected = batch_price(rows.drop(columns="sigma").assign(maturity=0.8, dividends="0.2:1"), sigma=sigma)
        assert live.price(sigma=sigma, days=73)["price"] == pytest.approx(expected["price"], abs=1e-3)
    assert live.price()["price"] == pytest.approx(batch_price(rows)["price"], abs=1e-3)


def test_the_book_keeps_its_units_and_its_own_copy():
    rows = frame(sigma=[20.0, 30.0])
    live = LiveBook(rows, units={"sigma": "%"})
    rows["strike"] *= 2
    assert live.price(sigma=20)["price"] == pytest.approx(6.0904, abs=1e-3)


def test_bad_rows_of_the_book_and_of_a_tick_are_not_ok():
    live = LiveBook(frame(strike=[-1.0, 100, 100, 100]), errors="coerce")
    found = live.price(spot=[100, np.nan, 100, 100], sigma=[0.2, 0.2, -1, 0.2])
    assert found["ok"].tolist() == [False, False, False, True]
    assert found["price"] == pytest.approx([np.nan] * 3 + [6.0904], abs=1e-3, nan_ok=True)
    assert live.price()["ok"].tolist() == [False, True, True, True]
    assert live.implied_volatility(6.09)["ok"].tolist() == [False, True, True, True]


@pytest.mark.parametrize("rows", [frame(strike=[100.0])[:0], frame(strike=[-1.0])])
def test_a_book_with_no_sound_row(rows):
    live = LiveBook(rows, errors="coerce")
    assert not live.price(spot=99, sigma=0.3, days=1)["ok"].any()
    assert len(live.implied_volatility(3.0, spot=99)["ok"]) == len(rows)


@pytest.mark.parametrize(
    ("tick", "message"),
    [
        ({"spot": [100, -1]}, r"spot is -1 in 1 row \(index 1\). Write a price"),
        ({"spot": [1, 2, 3]}, "the book has 2 rows"),
        ({"spot": [1, [2, 3]]}, "rows of different lengths"),
        ({"spot": {"B": 1}}, "the underlying 'B'"),
        ({"sigma": pd.Series([0.2, 0.3], [1, 0])}, "index is not the book's"),
        ({"sigma": [20, 30]}, "Volatility is a decimal"),
        ({"sigma": "0.5:0.1;1:0.4"}, "sigma is a curve"),
        ({"days": -1}, "days is -1"),
        ({"valuation_date": "2026-01-01"}, "the book has no single one"),
    ],
)
def test_a_bad_tick_is_named(tick, message):
    with pytest.raises(InputError, match=message):
        LiveBook(TWO).price(**tick)


def test_time_passes_from_one_now_to_the_next():
    expiry = (pd.Timestamp.now() + pd.Timedelta(hours=1)).isoformat()
    live = LiveBook(
        frame(strike=[100.0], exercise="european").drop(columns="maturity"), expiry=expiry, valuation_date="now"
    )
    time.sleep(0.2)
    # The price falls as the time left does, so at least 0.2 s have passed.
    assert live.price(valuation_date="now")["price"] < live.price(days=0.19 / 86_400)["price"]


def test_a_time_of_day_needs_one_in_the_book():
    with pytest.raises(InputError, match="both here and to the book"):
        ticks.live_book().price(valuation_date="2026-03-03 10:00")


def test_a_book_with_no_sigma_is_never_priced_with_a_guess():
    with pytest.raises(InputError, match="The book has no sigma"):
        LiveBook(TWO.drop(columns="sigma")).price()


@pytest.mark.parametrize("greeks", [["delta"], ["gamma", "theta"], ["vega"], ["rho", "delta"], ["charm"]])
def test_a_list_of_greeks_gives_those_alone(greeks):
    rows = ticks.book_at(0, 100.0, ticks.BOOK["sigma"])
    some, every = (batch_price(rows, **ticks.MARKET, greeks=asked) for asked in (greeks, "all"))
    assert set(some.columns) - {*rows, "price", "price_error", "status"} == set(greeks)
    assert some["price"].tolist() == every["price"].tolist()
    for name in greeks:
        assert some[name].to_numpy() == pytest.approx(
            every[name].to_numpy(), rel=5e-3, abs=5e-3 * (name != "gamma") + 1e-4, nan_ok=True
        )


def test_a_list_of_greeks_in_the_other_calls():
    put = {"spot": 100, "maturity": 1, "rate": 0.05, "option_type": "put", "greeks": ["gamma"]}
    assert set(gpu_tree.price_arrays(strike=[90, 100], sigma=0.2, **put)) == {"price", "price_error", "gamma", "ok"}
    assert "delta" not in gpu_tree.price_grid(strike=[90, 100], sigma=0.2, **put)
    assert gpu_tree.implied_volatility(pd.DataFrame({"market_price": [6.09]}), strike=100, **put).columns[-1] == "gamma"
    with pytest.raises(InputError, match="greeks is .*a list of some of: delta"):
        gpu_tree.price_arrays(strike=100, sigma=0.2, **put | {"greeks": ["vomma"]})
