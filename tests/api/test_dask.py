"""A real cluster of two worker processes on the loopback address."""

import os
import signal

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, as_completed, futures_of

from gpu_tree import Calibration, Curve, Diffusion, InputError, Market, batch_price, implied_volatility, price_grid
from gpu_tree._api import cluster as command_cluster
from gpu_tree._cli.books import unrelated
from gpu_tree._cli.main import main
from gpu_tree._io.files import reading
from tests import mixed
from tests.support import PUT_PRICE, ROOT, frame, surface_named

ROWS = unrelated(12_000, seed=51)


@pytest.fixture(scope="module")
def client():
    batch_price(ROWS[:10])  # The workers then find the compile cache warm.
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_dask_frame_stays_lazy():
    lazy = batch_price(dd.from_pandas(frame(sigma=[0.2, -1.0]), npartitions=2), greeks=True)
    assert isinstance(lazy, dd.DataFrame) and lazy["delta"].dtype == float
    assert lazy.partitions[0].compute()["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    with pytest.raises(InputError, match="index 1"):
        lazy.compute()
    quotes = dd.from_pandas(frame(sigma=None, market_price=PUT_PRICE), npartitions=1)
    assert implied_volatility(quotes).compute()["implied_volatility"][0] == pytest.approx(0.2, abs=3e-5)


def test_a_partition_does_not_guess_the_date_order():
    rows = dd.from_pandas(
        frame(maturity=None, valuation_date="01/01/2026", expiry=["25/04/2026", "03/04/2026"]), npartitions=2
    )
    with pytest.raises(InputError, match="day_first"):
        batch_price(rows).compute()


def test_the_command_uses_a_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "CELLS_A_RUN", 700)
    ROWS[:1000].to_csv(tmp_path / "book.csv", index=False)
    arguments = [
        "price",
        str(tmp_path / "book.csv"),
        "-o",
        str(tmp_path / "out.csv"),
        "--scheduler",
        client.scheduler.address,
    ]
    assert main(arguments) == 0
    assert np.allclose(pd.read_csv(tmp_path / "out.csv")["price"], batch_price(ROWS[:1000])["price"], rtol=0, atol=1e-9)


def test_a_grid_is_priced_in_parts_on_a_cluster(client, monkeypatch):
    monkeypatch.setattr("gpu_tree._api.grid.POINTS_AT_ONCE", 5)
    market = Market(pd.DataFrame({"underlying": ["A", "B"], "spot": [100, 50]}), rate=0.05, sigma=0.2)
    axes = {"market": market, "moneyness": [0.9, 1, 1.1], "maturity": ["3M", "1Y"], "option_type": "put"}
    found, expected = price_grid(**axes, scheduler=client.scheduler.address), price_grid(**axes)
    assert found["price"].to_numpy() == pytest.approx(expected["price"].to_numpy(), abs=1e-9)


def test_curves_surfaces_fits_and_diffusions_reach_the_workers(client):
    fit = Calibration.load(ROOT / "tests" / "data" / "calibration_v1.json")
    for terms in (
        {"sigma": Curve([0.5, 1], [0.3, 0.25])},
        {"model": surface_named("coarse")},
        fit.parameters,
        {"model": Diffusion(lambda s: 0.05 * s, lambda s: 0.2 * s)},
    ):
        rows = frame(sigma=None, strike=[90.0, 100.0])
        out = client.compute(batch_price(dd.from_pandas(rows, npartitions=2), **terms)).result()
        written = {name: str(value) if isinstance(value, Curve) else value for name, value in terms.items()}
        expected = mixed.reference_values(rows.assign(**written), greeks=False)["price"]
        assert out["price"].tolist() == pytest.approx(expected.tolist(), abs=1e-3)


def test_a_cluster_matches_one_process_even_if_a_worker_is_killed(client):
    lazy = client.persist(batch_price(dd.from_pandas(ROWS, npartitions=60)))
    victim = min(client.run(os.getpid).values())
    parts = futures_of(lazy)
    next(as_completed(parts, loop=client.loop))
    os.kill(victim, signal.SIGKILL)
    out = client.compute(lazy).result()
    assert out.index.equals(ROWS.index) and np.array_equal(out["price"], batch_price(ROWS)["price"])


@pytest.mark.parametrize(("dying", "cause"), [("worker", "has had no worker"), ("scheduler", "was lost")])
def test_a_cluster_that_dies_is_named(tmp_path, monkeypatch, capsys, dying, cause):
    monkeypatch.setattr(command_cluster, "WORKERLESS_SECONDS", 1)
    ROWS[:10].to_csv(tmp_path / "book.csv", index=False)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50, "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **options) as cluster:
        real = command_cluster._result

        def after_a_death(client, _future, address):
            cluster.sync((cluster.scheduler if dying == "scheduler" else cluster.workers[0]).close)
            return real(client, client.submit(int, pure=False), address)

        monkeypatch.setattr(command_cluster, "_result", after_a_death)
        files = [str(tmp_path / "book.csv"), "-o", str(tmp_path / "out.csv")]
        assert main(["price", *files, "--scheduler", cluster.scheduler_address]) == 2
    assert cause in capsys.readouterr().err and not (tmp_path / "out.csv").exists()
