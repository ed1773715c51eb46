"""Where rows are few, each has a warp. That must give what a thread to each row gives."""

import numpy as np
import pandas as pd

from gpu_tree import batch_price
from tests.support import frame

RESULTS = ["price", "delta", "gamma", "theta", "vega", "rho"]
PLAIN = [
    {"dividends": "0.1:1;0.6:1", "strike": [95.0, 112.0]},
    {"option_type": "call", "dividends": "0.4:3", "strike": [90.0]},
    {"model": "cev", "beta": -0.5, "strike": [105.0]},
    {"exercise": "bermudan", "exercise_times": "0.3;0.6", "strike": [105.0]},
]


def test_a_warp_to_each_row_gives_what_the_cpu_does(emulate):
    cupy, compiled = emulate(warps=True), []
    cupy.edit = lambda code: compiled.append(code) or code
    rows = pd.concat([frame(**terms) for terms in PLAIN], ignore_index=True)
    found, expected = (batch_price(rows, greeks=True, tol=1e-4, backend=name) for name in ("cuda", "numba"))
    assert found.attrs["pricers"] == {"plain": len(rows)} and any("NODES_AT_ONCE = WARP" in code for code in compiled)
    np.testing.assert_allclose(found[RESULTS], expected[RESULTS], rtol=1e-5, atol=1e-5)
