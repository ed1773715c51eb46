"""The `tol` promise and the honesty of `price_error`, on contracts that played no part in tuning either."""

import numpy as np

from gpu_tree import batch_price
from gpu_tree._cli.books import unrelated
from tests import hostile, peers
from tests.pricers.test_greeks import by_differences, share_within


def accuracy():
    for name, make in (("listed", unrelated), ("wide", hostile.wide_contracts)):
        rows = make(3000, seed=2032)
        out = batch_price(rows.assign(expected=peers.reference(rows)).dropna())
        error = (out["price"] - out["expected"]).abs()
        tolerances = error / (1e-5 * np.maximum(out["spot"], out["price"]))
        yield f"{name}: percent within tol", 100 * (tolerances <= 1).mean()
        yield f"{name}: 99th percentile error, in tolerances", tolerances.quantile(0.99)
        yield f"{name}: worst error, in tolerances", tolerances.max()
        yield f"{name}: percent within price_error", 100 * (error <= out["price_error"]).mean()
        yield f"{name}: median of price_error over error", (out["price_error"] / error).median()
    rows = unrelated(2000, seed=2029).query("maturity > 31 / 365 and rate > 1e-4")
    expected = by_differences(rows, lambda bumped: peers.qdfp(bumped, "accurate"))
    yield (
        "percent with all five greeks within their allowances",
        100 * share_within(batch_price(rows, greeks=True), expected),
    )
