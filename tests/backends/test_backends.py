"""Every back end against `numpy`, which is the definition. The GPU ones run emulated, and on any real GPU."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import Diffusion, batch_price, implied_volatility
from gpu_tree._backends import dispatch
from gpu_tree._cli.books import unrelated
from gpu_tree._cli.paper.tables import EXAMPLES
from tests import hostile
from tests.mixed import mixed_contracts
from tests.support import CASES, PUT_PRICE, frame

OWN = Diffusion(lambda s: 0.03 * s, lambda s: np.where(s < 95, 0.3, 0.2) * s, jumps=[95])
MIXED = pd.concat(
    [CASES.groupby("group").head(2), frame(sigma=None, model=OWN), frame(spot=[90.0, 99.0], maturity=[1.1, 2.0])]
)
SMOOTH = pd.DataFrame([EXAMPLES["capped"], EXAMPLES["absorbed_gbm"], EXAMPLES["cev"] | {"penalty": 1.0}])
ROUGH = pd.DataFrame([EXAMPLES["double_barrier"], EXAMPLES["two_regime"] | {"exercise": "european"}])
WORK = {
    "calendars": (mixed_contracts(16, seed=60).query("maturity < 0.5"), {"steps": 1, "greeks": "all"}),
    "adaptive": (MIXED, {"steps": 100, "greeks": True}),
    "refined": (MIXED[MIXED["group"].isin(["gbm", "game", "knock_out"])], {"dtype": "float64"}),
    "refined on trees": (MIXED[MIXED["group"].isin(["gbm", "game", "knock_out"])], {"closed_form": False}),
    "trinomial": (pd.concat([SMOOTH, ROUGH]), {"scheme": "trinomial", "steps": 150}),
    "binomial": (SMOOTH, {"scheme": "binomial", "steps": 90}),
}


def assert_agrees(rows, backend, **options):
    out, expected = batch_price(rows, backend=backend, **options), batch_price(rows, backend="numpy", **options)
    assert out.attrs["backend"] == backend and (out["status"] == "ok").all()
    assert ((out["price"] - expected["price"]).abs() <= 1e-10 * rows["spot"].abs()).all()
    for greek in out.columns[out.columns.get_loc("status") + 1 :]:
        np.testing.assert_allclose(out[greek], expected[greek], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("work", WORK)
def test_numba(work):
    assert_agrees(WORK[work][0], "numba", **WORK[work][1])


@pytest.mark.parametrize("backend", ["cuda", "cupy"])
@pytest.mark.parametrize("work", WORK)
def test_gpu(any_gpu, backend, work):
    assert_agrees(WORK[work][0], backend, **WORK[work][1])


@pytest.mark.parametrize("rows", [0, 1, 3, 5, 31, 33, 65])
def test_row_counts_around_a_warp_and_a_block(any_gpu, rows):
    assert_agrees(unrelated(rows, seed=rows), "cuda", steps=1)


def of_width(width):
    """A trinomial lattice with exactly this many nodes between two barriers."""
    half = (width - 0.5) * np.sqrt(1 / 1100) / 2
    return pd.DataFrame(
        {"model": "capped", "drift_floor": 0, "drift_cap": 0, "vol_floor": 1, "vol_cap": 1, "option_type": "put"}
        | {"spot": 100.0, "strike": 100.0, "maturity": 1.0, "rate": 0.3, "rebate": 1.0}
        | {"lower_barrier": 100 - half, "upper_barrier": 100 + half},
        index=[0],
    )


# A width, and the threads that sweep it. Each way of sweeping has one at each end of its range.
EDGES = [(width, 32) for width in (3, 31, 33, 64, 65, 96, 97, 128, 129, 256)]
EDGES += [(257, 64), (512, 64), (513, 128), (1024, 128), (1025, 256), (2048, 256), (2049, 256)]


@pytest.mark.parametrize(("width", "threads"), EDGES)
def test_widths_around_each_variants_edge(any_gpu, width, threads):
    assert_agrees(of_width(width), "cuda", scheme="trinomial", steps=1100)
    if any_gpu:
        assert set(any_gpu.launches) == {("sweep", threads)}


@pytest.mark.parametrize("steps", [1, 14, 15, 30, 31, 62, 63, 126, 127, 510, 511])
def test_binomial_widths_around_each_variants_edge(any_gpu, steps):
    # The lattice has 4 steps + 6 values, since the levels are out of its reach.
    rows = (
        of_width(9).drop(columns=["lower_barrier", "upper_barrier", "rebate"]).assign(absorb_lower=0, absorb_upper=200)
    )
    assert_agrees(rows.assign(vol_floor=1.2, vol_cap=1.2), "cuda", scheme="binomial", steps=steps)


@pytest.mark.parametrize(("rows", "steps"), [(MIXED, 100), (hostile.wide_contracts(6, seed=61), 2000)])
def test_float32_counts_its_rounding_in_price_error(any_gpu, rows, steps):
    single, double = batch_price(rows, backend="cuda", dtype="float32", steps=steps), batch_price(rows, steps=steps)
    rounding = (single["price"] - double["price"]).abs()
    assert (rounding <= 1e-6 * rows["spot"]).all() and rounding.max() > 0
    assert (rounding <= single["price_error"]).all() and single["price_error"].sum() > double["price_error"].sum()


def test_implied_volatility(any_gpu):
    out = implied_volatility(frame(sigma=None, market_price=PUT_PRICE), backend="cuda")
    assert out.attrs["backend"] == "cuda" and out["implied_volatility"][0] == pytest.approx(0.2, abs=3e-5)


@pytest.mark.gpu
def test_the_papers_longest_run_on_a_real_gpu():
    assert_agrees(SMOOTH[:2], "cuda", scheme="binomial", steps=30_000)


@pytest.mark.parametrize("backend", ["numba", "cuda"])
def test_a_large_unrelated_book_is_priced_in_runs_with_no_change(emulate, monkeypatch, backend):
    emulate()
    rows = unrelated(24, seed=63).assign(maturity=[0.0] * 9 + [0.5] * 15, lower_barrier=[None, 90.0] * 12)
    options = {"backend": backend, "greeks": True, "steps": 1}
    whole = batch_price(rows, **options)
    monkeypatch.setattr("gpu_tree._pricers.lattice.driver.LARGE_BOOK", 10)
    monkeypatch.setattr("gpu_tree._pricers.lattice.driver._price_groups", None)
    for kind in ("cpu.Numba", "cuda.backends.Cuda"):
        monkeypatch.setattr(f"gpu_tree._backends.{kind}.chunk_rows", 7)
    pd.testing.assert_frame_equal(batch_price(rows, **options), whole, check_exact=True)


def test_only_brief_work_stays_on_the_callers_thread(monkeypatch):
    """There Ctrl-C waits for each compiled call to end."""
    pools, real = [], dispatch.ThreadPoolExecutor
    monkeypatch.setattr(
        dispatch, "ThreadPoolExecutor", lambda *given, **more: pools.append(given) or real(*given, **more)
    )
    rows = frame(strike=np.linspace(90, 110, 600), dividends="0.3:1")
    batch_price(rows, threads=1)
    assert not pools
    batch_price(rows, threads=1, tol=2e-7)
    assert pools
