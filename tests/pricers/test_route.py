"""Which pricer takes which rows, and how another is added."""

import numpy as np
import pytest

from gpu_tree import batch_price
from gpu_tree._pricers.packing.records import OPEN, PRICED
from gpu_tree._pricers.routing import route
from gpu_tree._pricers.routing.prices import Prices
from tests.support import PUT_PRICE, frame


class WorthlessStock:
    """A put on a stock at 0 is exercised at once, if there is interest to earn."""

    name = "toy"

    def takes(self, book, options):
        return (book.market.spot == 0) & (book.terms.side < 0) & (not options.greeks)

    def price(self, book, options, tol):
        earns = book.market.rate > 0
        found = Prices(book.terms.strike.copy(), np.zeros(len(book)), np.where(earns, PRICED, OPEN), {}, "")
        found.declined.set(~earns, "there is no interest")
        return found


@pytest.fixture
def with_the_toy():
    route.PRICERS.insert(0, WorthlessStock())
    yield
    del route.PRICERS[0]


def test_a_new_pricer_takes_its_rows_and_gives_back_the_rest(with_the_toy):
    out = batch_price(frame(spot=[0.0, 0.0, 100.0], rate=[0.05, -0.01, 0.05]), closed_form=False)
    assert out["price"].tolist() == pytest.approx([100, 100 * np.exp(0.01), PUT_PRICE], abs=1e-3)
    assert out.attrs["pricers"] == {"toy": 1, "deterministic": 1, "plain": 1}


def test_the_reason_for_a_slower_pricer_is_told(with_the_toy):
    assert batch_price(frame(spot=0.0, rate=-0.01)).attrs["declined"] == {"there is no interest": 1}


def test_each_row_is_counted_once():
    rows = frame(
        exercise=["european", "european", "american", "american", "american", "american"],
        lower_barrier=[None, 80, 80, None, None, None],
        model=["gbm"] * 3 + ["bachelier", "cev", "cev"],
        beta=[None] * 4 + [-0.5] * 2,
        maturity=[1] * 5 + [0],
    )
    expected = {"formula": 1, "barrier formula": 1, "general": 1, "plain": 2, "decided": 1}
    assert batch_price(rows).attrs["pricers"] == expected
    on_a_calendar = batch_price(rows.assign(maturity=0.05), trading_calendar="XNYS", valuation_date="2026-03-02")
    assert sum(on_a_calendar.attrs["pricers"].values()) == len(rows)
    assert batch_price(rows[:1], scheme="trinomial", steps=500).attrs["pricers"] == {"paper": 1}
