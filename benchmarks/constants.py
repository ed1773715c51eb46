"""Measure the constants of the error estimates that no theory gives: python -m benchmarks.constants

Each is printed beside the most that some rows ask of it. `python -m benchmarks --only hostile` judges them on others.
"""

import numpy as np

from gpu_tree import batch_price
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._pricers.accuracy import controller
from gpu_tree._pricers.integral import driver, stages
from gpu_tree._pricers.integral.put import Nudge
from gpu_tree._pricers.integral.rules import STAGES, tables_of
from gpu_tree._pricers.packing.batch import RowResult, flat_periods, make_batch
from gpu_tree._products.kinds import AMERICAN
from tests import hostile

ROWS, SEED = 4000, 3


def one_stage(rows, number):
    """The price and its estimated error, whether or not that would do."""
    columns = {name: rows[name].to_numpy() for name in rows if name != "option_type"}
    columns |= {"side": np.where(rows["option_type"] == "call", 1.0, -1.0), "exercise": AMERICAN}
    batch = make_batch(np, columns, flat_periods(BLANK_SCHEDULE), len(rows), 1)._replace(state=np.empty(len(rows)))
    stage = stages.Stage(number, np.arange(len(rows), dtype=float), tables_of(number, "float64"), 0.0, Nudge(1.0, 1.0))
    driver.run_on(NUMBA, batch, stage, "float64", np.zeros(1, np.int64))
    return (RowResult.column(batch.results, len(rows), name) for name in ("price", "error"))


def main():
    rows = hostile.at_the_boundary(ROWS, SEED)
    exact = batch_price(rows, tol=1e-8)["price"]
    deviation = rows["sigma"] * rows["maturity"] ** 0.5
    drift = (rows["rate"] - rows["dividend_yield"]).abs() * rows["maturity"] / deviation
    print(f"The integral, with CHANGE_SHARE {stages.CHANGE_SHARE} and QUADRATURE_ERROR {stages.QUADRATURE_ERROR}:")
    for number, size in enumerate(STAGES[:4]):
        price, estimate = one_stage(rows, number)
        share = ((price - exact).abs() / estimate)[drift + deviation < size.most_steepness]
        print(f"  {size.nodes} nodes: the error is {share.median():.2f} of its estimate, and at most {share.max():.2f}")

    # A small rate beside a large deviation is where the estimate fails first.
    random = np.random.default_rng(SEED)
    wide = rows.assign(
        maturity=4.0,
        sigma=random.uniform(0.5, 0.4999 * stages.MOST_DEVIATION, ROWS),
        strike=rows["spot"] * np.exp(random.uniform(-1.5, 2.5, ROWS)),
        rate=10 ** random.uniform(-6, -1, ROWS),
        dividend_yield=10 ** random.uniform(-6, -1, ROWS) * random.choice([-1, 1], ROWS),
    )
    out, tree = batch_price(wide), batch_price(wide, tol=1e-6, closed_form=False)
    share = (out["price"] - tree["price"]).abs() / (1e-5 * np.maximum(out["spot"], out["price"]))
    print(f"  up to a deviation of {stages.MOST_DEVIATION}, the error is at most {share.max():.2f} of tol")

    # At this `tol` nearly every row stops at its second lattice, of three cells in a deviation.
    gentle = drift < 0.7
    out = batch_price(rows[gentle], tol=0.01, closed_form=False)
    share = (out["price"] - exact[gentle]).abs() / (out["price_error"] - 3e-4 * np.maximum(out["spot"], out["price"]))
    print(f"Two lattices, with UNSEEN_SHARE {controller.UNSEEN_SHARE}:")
    print(f"  the error is {share.median():.2f} of its estimate, and at most {share.max():.2f}")


if __name__ == "__main__":
    main()
