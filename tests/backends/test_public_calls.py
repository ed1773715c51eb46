"""Every public call on a GPU, against the CPU, with rows that finish on the host at each phase."""

import itertools

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree._backends.choice import choose_backend
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.cuda.backends import ROWS_IN_WARPS
from gpu_tree._backends.cuda.device import open_device
from gpu_tree._backends.placement import Load
from gpu_tree._cli import books
from gpu_tree._pricers.plain import rounds, warps
from gpu_tree._pricers.plain.driver import PLAIN_ON_GPU
from gpu_tree._pricers.plain.ordering import order_by_arrays, order_rows
from gpu_tree._pricers.plain.state import NO_TURN
from gpu_tree._pricers.routing.options import Options
from tests import ticks
from tests.support import PUT, frame

TOL = 1e-5
MARKET = {"spot": 100.0, "rate": 0.05, "dividends": "0.1:1;0.35:1"}
CHAIN = pd.DataFrame(
    itertools.product(np.linspace(90, 110, 6), [0.05, 0.4], ["call", "put"]),
    columns=["strike", "maturity", "option_type"],
).assign(sigma=lambda rows: 0.45 - rows["strike"] / 500)
# Rows for the formulas, the integral, the plain lattice, a mesh and the general lattice.
BOOK = pd.concat(
    [
        CHAIN,
        CHAIN[:3].assign(exercise="european"),
        CHAIN.query("option_type == 'put' and maturity > 0.1").assign(sigma=0.25, upper_barrier=125.0),
        CHAIN[2:3].assign(option_type="digital_call"),
    ],
    ignore_index=True,
)
DECIDERS = {"plain": "plain.rounds", "search": "search.driver"}


def quotes():
    prices = gpu_tree.batch_price(CHAIN, **MARKET, backend="numba")["price"]
    return CHAIN.drop(columns="sigma").assign(market_price=prices)


def prices(**options):
    return gpu_tree.batch_price(BOOK, **MARKET, **options).drop(columns=BOOK.columns)


def grid(**options):
    axes = {"strike": np.linspace(90, 110, 6), "maturity": [0.05, 0.4], "lower_barrier": [None, 80.0]}
    return gpu_tree.price_grid(**axes, **MARKET, sigma=0.2, option_type="put", **options).to_dataframe()


def surfaces(**options):
    market = gpu_tree.Market(pd.DataFrame({"underlying": ["A", "B"], "spot": [100, 50]}), rate=0.05, dividends="0.1:1")
    axes = {"forward_moneyness": [0.9, 1.1], "maturity": ["1M", "6M"], "option_type": ["call", "put"]}
    return gpu_tree.price_grid(market=market, **axes, sigma=0.2, borrow_rate=0.01, **options).to_dataframe()


def arrays(**options):
    return pd.DataFrame(gpu_tree.price_arrays(**{name: CHAIN[name].to_numpy() for name in CHAIN}, **MARKET, **options))


def volatilities(**options):
    return gpu_tree.implied_volatility(quotes(), **MARKET, **options).drop(columns=quotes().columns)


def strikes(**options):
    return gpu_tree.strike_from_delta(CHAIN[1:4:2].drop(columns="strike"), delta=-0.3, **MARKET, **options)[["strike"]]


def risk(**options):
    return gpu_tree.risk(quotes().assign(quantity=1.0), **MARKET, **options)[["value", "delta", "vega", "status"]]


def scenarios(**options):
    return gpu_tree.scenarios(BOOK[::3], spot_move=[-0.1, 0.1], days=[3], **MARKET, **options)["price"].to_dataframe()


def fit(**options):
    return gpu_tree.calibrate(quotes(), "cev", **MARKET, dividend_yield=0.0, **options).quotes[["price"]]


def lone(**options):
    return pd.DataFrame({"price": [gpu_tree.price(**PUT, dividends="0.3:1", **options)]})


def convergence(**options):
    return gpu_tree.convergence(steps=[50, 100], **PUT, **options).table[["price"]]


def assert_same(call, **options):
    found, expected = call(backend="cuda", **options), call(backend="numba", **options)
    found, expected = (table.drop(columns="price_error", errors="ignore") for table in (found, expected))
    pd.testing.assert_frame_equal(found, expected, rtol=5e-3 if options.get("greeks") else 1e-5, atol=TOL * 100)
    if "price" in found:
        np.testing.assert_allclose(found["price"], expected["price"], rtol=0, atol=TOL * 100)


@pytest.fixture
def finish_on_the_host(monkeypatch):
    """Have one decider send its rows to the host at one of its questions, and the others never."""

    def arrange(which, at):
        asked = itertools.count()
        for name, module in DECIDERS.items():

            def decide(backend, *_, chosen=name == which):
                return backend.name == "cuda" and chosen and next(asked) >= at

            monkeypatch.setattr(f"gpu_tree._pricers.{module}.are_stragglers", decide)
        return asked

    return arrange


@pytest.mark.parametrize("greeks", [False, True, "all"])
@pytest.mark.parametrize("call", [prices, grid, arrays, volatilities])
def test_the_calls_with_greeks(any_gpu, finish_on_the_host, call, greeks):
    finish_on_the_host("plain", 0)
    assert_same(call, greeks=greeks)


@pytest.mark.parametrize("call", [surfaces, strikes, risk, scenarios, fit, lone, convergence])
def test_the_other_calls(any_gpu, finish_on_the_host, call):
    finish_on_the_host("plain", 0)
    assert_same(call)


@pytest.mark.parametrize("greeks", [False, True])
@pytest.mark.parametrize(
    ("call", "decider", "at"),
    [
        *((volatilities, decider, at) for decider in ("plain", "search") for at in (1, 2)),
        (volatilities, "search", 0),
        (prices, "plain", 2),
    ],
)
def test_rows_finish_on_the_host_at_each_phase(any_gpu, finish_on_the_host, call, decider, at, greeks):
    asked = finish_on_the_host(decider, at)
    assert_same(call, greeks=greeks)
    assert next(asked) > at


def test_few_rows_are_refined_in_one_launch_and_a_row_that_does_not_fit_waits(emulate, finish_on_the_host, monkeypatch):
    def launches():
        cupy, rows = emulate(warps=True), CHAIN[2:4]
        found, expected = (gpu_tree.batch_price(rows, **MARKET, backend=name)["price"] for name in ("cuda", "numba"))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)
        return cupy.launches["refine_in_warp_kernel", 32]

    finish_on_the_host("neither", 0)
    assert launches() == 1
    for module in (rounds, warps):
        monkeypatch.setattr(module, "LAUNCH_UPDATES", 1 << 12)
    assert launches() > 2


def test_a_live_book_follows_its_market(any_gpu):
    live = ticks.live_book(backend="cuda", greeks=["delta"])
    for tick in list(ticks.ticks(seed=3))[1::2]:
        ticks.assert_follows(live, tick)


def test_a_live_book_answers_on_the_device_of_its_arrays(any_gpu):
    cupy, live = open_device(None).cupy, gpu_tree.LiveBook(CHAIN, **MARKET, backend="cuda")
    prices = live.price(sigma=cupy.asarray(np.full(len(CHAIN), 0.4)))["price"]
    for _ in range(2):
        found = live.implied_volatility(prices)["implied_volatility"]
        assert not isinstance(found, np.ndarray)
        assert cupy.asnumpy(found)[2::4] == pytest.approx(0.4, abs=1e-4)


@pytest.mark.parametrize("count", [1, 255, 3000])
def test_a_round_is_ordered_as_arrays_order_it(any_gpu, count):
    random, gpu = np.random.default_rng(count), choose_backend(Options(backend="cuda"), Load(PLAIN_ON_GPU["float32"]))
    columns = random.permutation(count), random.choice([4.0, 5.0, 6.0, NO_TURN], count), random.uniform(1, 99, count)
    with gpu.device():
        found, expected = order_rows(gpu, *map(gpu.xp.asarray, columns)), order_by_arrays(NUMBA, *columns)
        assert [gpu.to_host(rows).tolist() for rows in found[:2]] == [rows.tolist() for rows in expected[:2]]
    if len(expected.pending):
        assert found[2:] == pytest.approx(expected[2:], rel=1e-5)
        assert found.widest >= expected.widest


def listed_chain(large):
    return books.chain(160 if large else 2), books.CHAIN_MARKET


def surface(large):
    rows = books.chain(160) if large else books.chain(8).query("0.05 < maturity < 0.07")
    return rows.drop(columns="sigma"), books.CHAIN_MARKET | {"model": books.fitted_surface()}


def americans(large):
    return books.unrelated(10**6 if large else 300), {}


def barriers(large):
    return frame(strike=np.linspace(80, 120, 10_000 if large else 40), upper_barrier=130, dividends="0.3:1"), {}


def many_names(large):
    return books.many_underlyings(200 if large else 1), {"greeks": True}


@pytest.mark.parametrize("book", [listed_chain, surface, americans, barriers, many_names])
def test_books_with_a_thread_to_each_row(any_gpu, book):
    """The emulator gives a thread to each row however few they are, so its books are small."""
    rows, terms = book(large=any_gpu is None)
    assert any_gpu or len(rows) > min(ROWS_IN_WARPS * open_device(None).processors, 9000)
    found, expected = (gpu_tree.batch_price(rows, **terms, backend=name) for name in ("cuda", "numba"))
    assert found.attrs["backend"] == "cuda" and (found["status"] == "ok").all()
    assert ((found["price"] - expected["price"]).abs() <= TOL * rows.get("spot", terms.get("spot"))).all()


@pytest.mark.gpu
def test_auto_comes_to_use_a_real_gpu():
    rows = books.unrelated(10**6)
    assert [gpu_tree.batch_price(rows, threads=4).attrs["backend"] for _ in range(4)][-1] == "cuda"
