import numpy as np
import pytest

from gpu_tree import batch_price, price_grid
from gpu_tree._cli.books import unrelated
from tests import closed_forms, peers
from tests.mixed import ABSOLUTE_TOLERANCES
from tests.support import PUT, frame

pytestmark = pytest.mark.usefixtures("each_pricer")

BUMPS = {"delta": ("spot", 0.1), "theta": ("maturity", -1e-3), "vega": ("sigma", 1e-3), "rho": ("rate", 1e-4)}


def by_differences(rows, pricer):
    found = {}
    for greek, (column, bump) in BUMPS.items():
        up, down = (pricer(rows.assign(**{column: rows[column] + sign * bump})) for sign in (1, -1))
        found[greek] = (up - down) / (2 * abs(bump))
        if greek == "delta":
            found["gamma"] = (up + down - 2 * pricer(rows)) / bump**2
    return found


def share_within(out, expected):
    within = [np.abs(out[name] - expected[name]) <= tolerance for name, tolerance in ABSOLUTE_TOLERANCES.items()]
    return np.mean(np.all(within, axis=0))


def test_americans_against_quantlib():
    rows = unrelated(500, seed=21).query("maturity > 31 / 365 and rate > 1e-4")
    expected = by_differences(rows, lambda bumped: peers.qdfp(bumped, "accurate"))
    assert share_within(batch_price(rows, greeks=True), expected) >= 0.97


def test_europeans_against_the_closed_forms():
    rows = unrelated(500, seed=22).assign(exercise="european")
    assert share_within(batch_price(rows, greeks=True), closed_forms.black_scholes(rows)) == 1


def test_next_to_a_barrier():
    rows = frame(spot=[90.2, 91.0, 95.0, 110.0], option_type="call", exercise="european", dividend_yield=0.0)
    rows = rows.assign(lower_barrier=90.0, upper_barrier=np.nan, knock="out", rebate=0.0)
    expected = by_differences(rows, peers.european_barrier)
    assert share_within(batch_price(rows, greeks=True), expected) == 1


def test_with_a_dividend():
    def pricer(rows):
        # The dividend draws nearer with maturity as time passes.
        return np.array(
            [closed_forms.with_one_dividend(c, c["maturity"] - 0.5, 3, False) for c in rows.to_dict("records")]
        )

    out = batch_price(frame(), exercise="european", dividends="0.5:3", greeks=True)
    assert share_within(out, by_differences(frame(), pricer)) == 1


def test_gamma_is_smooth_and_never_negative_along_a_ladder():
    spots = np.arange(70, 140, 0.25)
    grid = price_grid(**PUT | {"spot": spots}, greeks=True)
    exercised = (grid["price"] == 100 - spots).to_numpy() | (grid["delta"] == -1).to_numpy()
    assert (grid["gamma"] >= 0).all() and (grid["gamma"][exercised] == 0).all()
    # QuantLib's boundary is at 80.87.
    assert exercised[spots < 80.5].all() and not exercised[spots > 81.2].any()
    assert np.abs(np.diff(grid["gamma"][spots > 81.2], 2)).max() < 3e-4


def test_greeks_leave_the_price_alone():
    rows = unrelated(50, seed=23)
    assert np.array_equal(batch_price(rows, greeks=True)["price"], batch_price(rows)["price"])


def test_with_no_volatility_or_no_time():
    rows = frame(sigma=[0.0, 0.2], maturity=[1.0, 0.0], strike=120.0, exercise="european")
    out = batch_price(rows, greeks=True)
    assert out["delta"].tolist() == pytest.approx([-1, -1], abs=1e-6)
    assert out["rho"].tolist() == pytest.approx([-120 * np.exp(-0.05), 0], abs=1e-3)
    assert out["theta"].tolist() == pytest.approx([6 * np.exp(-0.05), 0], abs=1e-3)
