"""Where rows are few, each has a warp. That must give what a thread to each row gives."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import batch_price
from gpu_tree._api.pricing import pricing_job
from gpu_tree._pricers.mesh import driver
from gpu_tree._pricers.route import price_book
from tests.support import frame, surface_named

RESULTS = ["price", "delta", "gamma", "theta", "vega", "rho"]
PLAIN = [
    {"dividends": "0.1:1;0.6:1", "strike": [95.0, 112.0]},
    {"option_type": "call", "dividends": "0.4:3", "strike": [90.0]},
    {"model": "cev", "beta": -0.5, "strike": [105.0]},
    {"exercise": "bermudan", "exercise_times": "0.3;0.6", "strike": [105.0]},
]
STRIKES = {"strike": np.linspace(85, 115, 6), "maturity": 0.3}
MESHES = [
    STRIKES | {"upper_barrier": 120, "dividends": "0.1:1"},
    STRIKES | {"lower_barrier": 90, "knock": "in", "model": "cev", "beta": -0.5},
]


@pytest.mark.parametrize(("pricer", "kinds", "greeks"), [("plain", PLAIN, True), ("mesh", MESHES, False)])
def test_a_warp_to_each_row_gives_what_the_cpu_does(emulate, pricer, kinds, greeks):
    cupy, compiled = emulate(warps=True), []
    cupy.edit = lambda code: compiled.append(code) or code
    rows = pd.concat([frame(**terms) for terms in kinds], ignore_index=True)
    found, expected = (batch_price(rows, greeks=greeks, tol=1e-4, backend=name) for name in ("cuda", "numba"))
    assert found.attrs["pricers"] == {pricer: len(rows)} and any("NODES_AT_ONCE = WARP" in code for code in compiled)
    compared = RESULTS if greeks else ["price"]
    np.testing.assert_allclose(found[compared], expected[compared], rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("option_type", ["call", "put"])
def test_wide_slices_and_compensated_steps_in_registers(emulate, monkeypatch, option_type):
    """At this `tol` most steps are compensated. The call's date makes some 500 nodes, which are stepped in tiles."""
    emulate(warps=True)
    monkeypatch.setattr(driver, "MOST_WORK", 1.5e5)
    rows = frame(strike=np.linspace(90, 115, 6), option_type=option_type, dividends="0.9995:0.4", sigma=None)

    def unsettled(backend):
        job = pricing_job(backend=backend, tol=1e-6, model=surface_named("steep"))
        return price_book(
            job.check(job.inputs(rows.drop(columns=["sigma", "model"], errors="ignore"))),
            job.options,
            pricers=[driver.Mesh()],
        ).price

    np.testing.assert_allclose(unsettled("cuda"), unsettled("numba"), rtol=0, atol=5e-6, equal_nan=False)
