"""A thread to each row: arrays that stay on the device, and when `auto` starts a GPU."""

import collections
import os
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_tree import (
    BackendUnavailable,
    BackendWarning,
    InputError,
    batch_price,
    implied_volatility,
    price_arrays,
)
from gpu_tree._backends import choice
from gpu_tree._backends.cuda.backends import Cuda
from gpu_tree._backends.cuda.kernels import Kernels
from gpu_tree._backends.placement import Load, Placement
from gpu_tree._cli.books import CHAIN_MARKET, chain, unrelated
from gpu_tree._pricers.integral.driver import INTEGRAL_ON_GPU, ROW_SECONDS
from gpu_tree._pricers.plain.driver import PLAIN_ON_GPU
from gpu_tree._pricers.routing.on_gpu import MODULES
from tests import closed_forms
from tests.support import PUT, PUT_PRICE, frame


def columns_of(rows):
    columns = {name: column.to_numpy() for name, column in rows.items() if name != "option_type"}
    return columns | {"option_type": np.where(rows["option_type"] == "call", 1, -1)}


def on_device(columns):
    return {name: sys.modules["cupy"].asarray(values) for name, values in columns.items()}


def on_host(results):
    return {name: sys.modules["cupy"].asnumpy(values) for name, values in results.items()}


TERMS = [{}, {"exercise": "european"}, {"model": "cev", "beta": -0.5}, {"dividends": "0.1:0.5;0.6:0.5"}]


@pytest.mark.parametrize("count", [0, 1, 33, 131])
@pytest.mark.parametrize("terms", [*TERMS, {"closed_form": False}])
def test_device_arrays_give_what_the_cpu_does(any_gpu, monkeypatch, terms, count):
    monkeypatch.setattr(Cuda, "run_rows", 100)
    columns = columns_of(unrelated(count, seed=241).assign(spot=np.linspace(95, 105, count)))
    found, expected = (
        on_host(price_arrays(**on_device(columns), **terms, greeks=True)),
        price_arrays(**columns, **terms, greeks=True),
    )
    assert found.keys() == expected.keys() and found["ok"].dtype == bool and found["ok"].all()
    # With no terms the integral prices them, and its float32 exponentials differ between libraries.
    price_gap, greek_gap = (1e-6, 1e-5) if terms else (1e-5, 1e-4)
    np.testing.assert_allclose(found.pop("price"), expected["price"], rtol=0, atol=price_gap)
    for name, values in found.items():
        np.testing.assert_allclose(values, expected[name], rtol=1e-4, atol=greek_gap)


@pytest.mark.parametrize("terms", [TERMS[1], *(terms | {"closed_form": False} for terms in TERMS)])
def test_no_bytes_a_row_are_copied_and_a_round_has_one_sync(emulate, monkeypatch, terms):
    monkeypatch.setattr(choice, "STRAGGLERS", 0)
    cupy = emulate()
    columns = on_device(columns_of(unrelated(1500, seed=242)))
    cupy.bytes_up = 0
    price_arrays(**columns, **terms)
    rounds = cupy.launches["settle_rows_kernel", 128]
    assert cupy.bytes_up < 1000 and max(cupy.downloads) < 1000 and len(cupy.downloads) <= rounds + 4


@pytest.mark.parametrize("terms", TERMS)
def test_few_bytes_are_copied_for_the_integral_and_for_stragglers(emulate, terms):
    cupy = emulate()
    columns = on_device(columns_of(unrelated(1500, seed=242)))
    cupy.bytes_up = 0
    price_arrays(**columns, **terms)
    rounds = cupy.launches["settle_rows_kernel", 128]
    stages = cupy.launches["run_stage_kernel", 32]
    # The integral's tables go up, and a lattice's last few rows come down and go back.
    moved = cupy.bytes_up + sum(cupy.downloads)
    assert moved < 40_000 and len(cupy.downloads) <= rounds + 2 * stages + 6


def test_arrays_broadcast_from_either_side_and_come_by_dlpack(emulate):
    cupy = emulate()
    spots = cupy.asarray(np.array([90.0, 110.0], np.float32))
    foreign = SimpleNamespace(shared=spots, shape=spots.shape, __dlpack_device__=spots.__dlpack_device__)
    given = PUT | {"spot": foreign, "strike": np.array([[95.0], [105.0]])}
    expected = closed_forms.black_scholes(given | {"spot": np.array([90.0, 110.0])})["price"]
    np.testing.assert_allclose(on_host(price_arrays(**given, exercise="european"))["price"], expected, rtol=1e-12)


def test_other_rows_go_by_the_host(emulate):
    emulate()
    for terms in ({"sigma": np.array([0.2, 0.0, 0.3])}, {"lower_barrier": np.array([80.0, 90.0])}):
        found = on_host(price_arrays(**PUT | on_device(terms)))
        np.testing.assert_allclose(found["price"], batch_price(frame(**terms))["price"], atol=1e-6)


@pytest.mark.parametrize(
    "bad",
    [
        {"sigma": [0.2, -1.0]},
        {"spot": [1.0, np.nan]},
        {"option_type": [1, 0]},
        {"rate": [-0.9, 0.1], "maturity": [900.0, 1]},
    ],
)
def test_bad_values_on_the_device_get_the_same_errors(emulate, bad):
    emulate()
    with pytest.raises(InputError) as expected:
        price_arrays(**PUT | bad)
    with pytest.raises(InputError) as found:
        price_arrays(**PUT | on_device(bad))
    assert str(found.value) == str(expected.value)


def test_doubtful_values_on_the_device_get_the_same_refusal(emulate):
    emulate()
    with pytest.raises(InputError, match="looks like percent"):
        price_arrays(**PUT | on_device({"sigma": [0.2, 4.0, 5.0]}), exercise="european")


def test_auto_adds_up_work_and_sends_only_what_fills_the_device(emulate, monkeypatch):
    cupy, rows = emulate(check=True), unrelated(600, seed=243)
    monkeypatch.setattr(choice, "FILLING_WARPS", 500)
    monkeypatch.setattr(choice, "GPU_CALL", 0.0)
    monkeypatch.setattr(choice, "WARP_SLOWNESS", 0.0)
    monkeypatch.setattr(choice, "GPU_START", 0.004)
    backends = [batch_price(rows, threads=1, closed_form=False).attrs["backend"] for _ in range(4)]
    assert backends == ["numba", "numba", "cuda", "cuda"]
    checked = {"order_rows", *MODULES["lanes"].kernels, *MODULES["lanes_float32"].kernels}
    assert {name for name, _ in cupy.launches} == checked and cupy.streams
    assert batch_price(rows[:400]).attrs["backend"] == "numba"


def test_a_faulty_row_kernel_is_found_before_its_first_use(emulate, small_batches_pay):
    emulate(check=True, edit=lambda code: code.replace("return fmaf(a, b, c);", "return fmaf(a, b, c) * 1.001f;"))
    with pytest.warns(BackendWarning, match="disagree"):
        assert batch_price(unrelated(300, seed=244)).attrs["backend"] == "numba"


def test_a_forked_child_is_told_to_spawn(emulate, monkeypatch):
    emulate()
    batch_price(frame(), backend="cuda")
    monkeypatch.setattr(os, "getpid", lambda: -1)
    with pytest.raises(BackendUnavailable, match="spawn"):
        batch_price(frame(), backend="cuda")


def test_repeated_calls_reuse_the_memory_pool(emulate):
    cupy, rows, sizes = emulate(), unrelated(40, seed=244), []
    for _ in range(5):
        batch_price(rows, backend="cuda")
        sizes.append(cupy.get_default_memory_pool().total_bytes())
    assert 0 < sizes[1] == sizes[-1]


def test_an_array_with_only_the_cuda_array_interface(emulate):
    class Older:
        __cuda_array_interface__ = {"version": 3}
        shared = emulate().asarray(np.array([100.0]))

    out = price_arrays(**PUT | {"strike": Older()})
    assert out["price"].values[0] == pytest.approx(PUT_PRICE, abs=1e-3)


def test_the_last_few_rows_of_a_chain_finish_on_the_host(emulate):
    cupy, rows = emulate(), chain(3)
    out, expected = (batch_price(rows, **CHAIN_MARKET, backend=name) for name in ("cuda", "numba"))
    np.testing.assert_allclose(out["price"], expected["price"], atol=1e-7 * CHAIN_MARKET["spot"])
    assert cupy.launches["sweep_lattices_kernel", 32] <= 5


def test_many_cores_do_not_put_off_the_start_of_a_gpu(emulate):
    emulate()
    placement, part = Placement(threads=16), INTEGRAL_ON_GPU["float32"]
    million = Load(part, "rows", 10**6, 10**6 * ROW_SECONDS / 16)
    assert [choice.choose_backend(placement, million).name for _ in range(4)] == ["numba"] * 3 + ["cuda"]


def test_auto_counts_on_warps_for_a_chain(emulate, monkeypatch):
    monkeypatch.setattr(choice, "GPU_START", 0.0)
    emulate()
    chain_on_four_cores = Load(PLAIN_ON_GPU["float32"], "rows", 5500, 5500 * 8e-6 / 4)
    assert choice.choose_backend(Placement(threads=4), chain_on_four_cores).name == "cuda"


def test_shared_memory_is_reserved_only_where_it_is_used(emulate, monkeypatch):
    emulate()
    reserved, launch = collections.defaultdict(set), Kernels.launch

    def noted(kernels, module, name, *arguments, shared=0):
        reserved[name].add(shared)
        launch(kernels, module, name, *arguments, shared=shared)

    monkeypatch.setattr(Kernels, "launch", noted)
    batch_price(unrelated(8), backend="cuda")
    batch_price(frame(strike=np.linspace(90, 110, 6), dividends="0.5:1"), backend="cuda")
    assert reserved["run_stage_kernel"] == {0}
    assert 0 < max(set().union(*reserved.values())) < 48 * 1024


def test_auto_keeps_a_chain_whose_slowest_row_would_hold_a_gpu_up(emulate, monkeypatch):
    monkeypatch.setattr(choice, "GPU_START", 0.0)
    emulate()
    assert batch_price(chain(140), **CHAIN_MARKET, threads=16).attrs["backend"] == "numba"


@pytest.mark.parametrize("backend", ["cuda", "cupy", "numpy"])
def test_a_search_for_volatility_stays_with_its_rows(emulate, backend):
    cupy, rows = emulate(), chain(2).query("maturity < 0.3")[::3]
    prices = batch_price(rows, **CHAIN_MARKET, greeks=True, backend="numba")
    quotes = rows.drop(columns="sigma").assign(market_price=prices["price"])
    out = implied_volatility(quotes, **CHAIN_MARKET, greeks=True, backend=backend)
    telling = prices["vega"] > 1.0
    assert out.attrs["backend"] == backend and telling.sum() > 10
    np.testing.assert_allclose(out["implied_volatility"][telling], rows["sigma"][telling], atol=1e-3)
    np.testing.assert_allclose(out["delta"][telling], prices["delta"][telling], atol=2e-3)
    if backend == "cuda":
        assert cupy.launches["step_coarsely_kernel", 128] > 0 and cupy.launches["step_finely_kernel", 128] > 0
