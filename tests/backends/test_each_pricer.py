"""Each pricer on each back end, against Numba."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import Clause, Contract, batch_price
from gpu_tree._cli.books import unrelated
from tests import written
from tests.europeans import as_contracts, on_curves, ordinary, with_barriers
from tests.mixed import plain_contracts
from tests.support import frame, surface_named

GREEKS = ["delta", "gamma", "theta", "vega", "rho"]
STRIKES = np.linspace(82, 104.5, 6)


@pytest.mark.parametrize("backend", ["numpy", "cuda", "cupy"])
def test_formulas(any_gpu, backend):
    rows = pd.concat(
        [as_contracts(ordinary(33, 13)), as_contracts(with_barriers(ordinary(32, 14), 15)), on_curves(18, 16)]
    )
    out, expected = (batch_price(rows, backend=name, greeks="all") for name in (backend, "numba"))
    assert out.attrs["backend"] == backend and "general" not in out.attrs["pricers"]
    names = ["price", *out.columns[-8:]]
    np.testing.assert_allclose(out[names], expected[names], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("backend", ["numpy", "cupy", "cuda"])
@pytest.mark.parametrize("dtype", ["auto", "float64"])
def test_the_integral(any_gpu, backend, dtype):
    rows = pd.concat([unrelated(30, seed=16), frame(spot=[81.0, 82.0])], ignore_index=True)
    found, expected = (batch_price(rows, greeks="all", backend=name, dtype=dtype) for name in (backend, "numba"))
    assert found.attrs["pricers"] == {"integral": len(rows)}
    np.testing.assert_allclose(found["price"], expected["price"], atol=1e-5)
    np.testing.assert_allclose(found[GREEKS], expected[GREEKS], rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("dtype", ["auto", "float64"])
@pytest.mark.parametrize("backend", ["numpy", "cuda", "cupy"])
def test_the_plain_lattice(any_gpu, backend, dtype):
    surface = frame(strike=[90.0, 105.0], sigma=None, maturity=0.3, model=surface_named("coarse"))
    rows = pd.concat([plain_contracts(24, seed=236).query("maturity < 0.6"), unrelated(33, seed=237)])
    for some, greeks in ((rows, "all"), (surface, False)):
        out, expected = (
            batch_price(some, backend=name, dtype=dtype, greeks=greeks, closed_form=False)
            for name in (backend, "numba")
        )
        assert out.attrs["backend"] == backend
        assert ((out["price"] - expected["price"]).abs() <= (1e-7 if dtype == "auto" else 1e-10) * some["spot"]).all()
        for greek in out.columns[out.columns.get_loc("status") + 1 :]:
            np.testing.assert_allclose(out[greek], expected[greek], rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("backend", ["numpy", "cupy", "cuda"])
def test_meshes(any_gpu, backend):
    kinds = [
        {"option_type": "call", "lower_barrier": 80, "dividends": "0.3:2", "rebate": 1},
        {"lower_barrier": 90, "knock": "in", "model": "cev", "beta": -0.5},
    ]
    rows = pd.concat([frame(strike=STRIKES, maturity=0.4, **terms) for terms in kinds], ignore_index=True)
    spanning = frame(strike=np.repeat(STRIKES, 4), maturity=[0.3, 0.31, 0.5, 0.9] * 6, lower_barrier=80)
    rows = pd.concat([rows, spanning], ignore_index=True)
    found, expected = (batch_price(rows, greeks=True, tol=1e-4, backend=name) for name in (backend, "numba"))
    assert found.attrs["pricers"] == {"mesh": len(rows)}
    np.testing.assert_allclose(found[["price", *GREEKS]], expected[["price", *GREEKS]], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("backend", ["numpy", "cupy", "cuda"])
def test_rows_that_are_written_as_clauses(any_gpu, backend):
    mixed = [written.random_clauses(np.random.default_rng(seed)) for seed in (3, 14)]
    contracts = [Contract([Clause(**clause) for clause in clauses]) for clauses in mixed]
    rows = pd.concat([draw(2, seed=5) for draw in written.PRODUCTS.values()], ignore_index=True)
    for some in (rows, pd.DataFrame({"contract": contracts}).assign(spot=100.0, rate=0.03, sigma=0.25)):
        out, expected = (batch_price(some, backend=name, steps=30) for name in (backend, "numba"))
        assert out.attrs["backend"] == backend
        np.testing.assert_allclose(out["price"], expected["price"], atol=2e-4)
