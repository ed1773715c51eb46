"""Scenarios remember what has happened to a contract, and greeks hold on curves and in the last minutes."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import Curve, InputError, batch_price, price_grid, scenarios
from gpu_tree._cli.books import unrelated
from tests import closed_forms, mixed
from tests.reference_solver.solver import solve_row
from tests.support import PUT, frame

pytestmark = pytest.mark.usefixtures("each_pricer")
DAILY = mixed.text(np.arange(1, 31) / 365)
CALL = {"option_type": "call", "exercise": "european", "maturity": 30 / 365}
OTHER_MOVES = {"sigma_move": [0, 0.05], "rate_move": [0, 0.01]}


def black(**terms):
    return closed_forms.black_scholes(PUT | CALL | terms)["price"]


@pytest.mark.parametrize("days", [10, 30, 45])
def test_a_fixing_on_the_last_day_sees_the_moved_spot(days):
    rows = frame(**CALL, upper_barrier=110.0, barrier_times=DAILY, knock=["out", "out", "in"], rebate=[0.0, 2.0, 0.0])
    found = scenarios(rows, spot_move=[0.2], days=[days])["price"].to_numpy().ravel()
    assert found == pytest.approx([0, 2, black(spot=120, maturity=max(30 - days, 1e-12) / 365)], abs=1e-3)


def test_an_american_acts_before_the_fixing_that_would_end_it():
    rows = frame(**CALL | {"exercise": "american"}, upper_barrier=110.0, barrier_times=DAILY)
    assert scenarios(rows, spot_move=[0.2], days=[10])["price"].item() == pytest.approx(20)


def test_earlier_fixings_see_todays_spot():
    rows = frame(**CALL, spot=[112.0, 100.0], upper_barrier=110.0, barrier_times=repr(2 / 365))
    found = scenarios(rows, spot_move=[-0.1, 0.2], days=[10])["price"].to_numpy()[:, :, 0]
    assert found[0].tolist() == [0, 0]
    assert found[1] == pytest.approx(black(spot=np.array([90, 120]), maturity=20 / 365), abs=1e-3)


@pytest.mark.parametrize("exercise", ["american", "european"])
def test_no_move_revives_a_knocked_option(exercise):
    rows = frame(spot=[89.0, 111.0], lower_barrier=90.0, upper_barrier=110.0, rebate=[0.0, 1.5], exercise=exercise)
    cube = scenarios(rows, spot_move=[-0.1, 0, 0.1], days=[0, 400], **OTHER_MOVES)
    assert (cube["price"][0] == 0).all() and (cube["price"][1] == 1.5).all() and (cube["profit"] == 0).all()


def test_a_knocked_in_option_stays_in_and_an_absorbed_spot_stays_put():
    rows = frame(
        **CALL, spot=89.0, strike=80.0, lower_barrier=[90.0, None], knock=["in", None], absorb_lower=[None, 89]
    )
    found = scenarios(rows, spot_move=[0.1])["price"].to_numpy().ravel()
    assert found == pytest.approx([black(spot=97.9, strike=80), 9 * np.exp(-0.05 * 30 / 365)], abs=1e-3)


def test_a_sigma_move_shifts_the_pillars_and_the_curve_goes_on_from_there():
    times, values = np.array([10 / 365, 0.25, 0.6]), np.array([0.33, 0.27, 0.25])
    terms = {"model": "black", "option_type": "call", "strike": 92.094, "maturity": 500 / 365}
    rows = frame(**terms, rate=0.04, sigma=[Curve(times, values)])
    cube = scenarios(rows, spot_move=[-0.15, 0, 0.3], sigma_move=[-0.04], rate_move=[0.01])
    for found, spot in zip(cube["price"].to_numpy().ravel(), (85.0, 100.0, 130.0), strict=True):
        moved = terms | {"spot": spot, "rate": 0.05, "sigma": mixed.text(times, values - 0.04)}
        assert found == pytest.approx(solve_row(moved, greeks=False)["price"], abs=1e-5 * spot)


def test_sizes_count_in_a_plain_book_unless_they_are_kept():
    terms = {"strike": 95.0, "maturity": 0.5, "rate": 0.04, "sigma": 0.3, "option_type": "put"}
    rows, change = frame(**terms, exercise="european", qty=-2, multiplier=100), black(**terms, spot=90) - black(**terms)
    kept = scenarios(rows, spot_move=[-0.1], keep=["qty", "multiplier"])
    assert kept["profit"].item() == pytest.approx(change, abs=2e-3)
    counted = scenarios(rows, spot_move=[-0.1])
    assert counted["profit"].item() == pytest.approx(-200 * change, abs=0.4)


def test_a_result_too_large_for_the_memory_is_refused_at_once(monkeypatch):
    monkeypatch.setattr("gpu_tree._core.memory.free_bytes", lambda: 1.5 * 2**30)
    with pytest.raises(InputError, match="48,000,000 prices need .* 1.5 GB is free"):
        scenarios(frame(strike=np.arange(1.0, 4801)), spot_move=np.linspace(0, 1, 100), days=range(100))
    with pytest.raises(InputError, match="GB is free"):
        price_grid(**PUT | {"spot": np.arange(1.0, 7000), "strike": np.arange(1.0, 7000)})


@pytest.mark.parametrize(
    "curves",
    [
        {"sigma": "0.25:0.3;1:0.2"},
        {"rate": "0.25:0.09;1:0.03"},
        {"dividend_yield": "0.1:0.08;1:0.01", "sigma": "0.3:0.15;1:0.3"},
    ],
)
@pytest.mark.parametrize("terms", [{"exercise": "european"}, {"option_type": "put"}, {"model": "cev", "beta": -0.5}])
def test_every_greek_on_a_curve(curves, terms):
    rows = frame(**{"option_type": "call", "strike": [80.0, 100.0, 110.0]} | curves | terms)
    out, expected = batch_price(rows, greeks="all"), mixed.reference_values(rows)
    assert (mixed.misses(out, expected) <= 1).all(axis=None)
    # Beside a put's exercise boundary, volga is too rough for the reference solver to tell.
    for name, tolerance in [("charm", 0.005), ("vanna", 0.05)] + [("volga", 4.0)] * ("option_type" not in terms):
        assert out[name].tolist() == pytest.approx(expected[name].tolist(), abs=tolerance, rel=0.05), name


@pytest.mark.parametrize("terms", [{}, {"exercise": "american", "option_type": "call"}, {"upper_barrier": 1e3}])
def test_greeks_in_the_wings_minutes_from_expiry(terms):
    random, rows = np.random.default_rng(201), unrelated(400, seed=201)
    rows = rows.assign(maturity=10 ** random.uniform(-6, -2.5, 400), sigma=random.uniform(0.1, 1.5, 400))
    wings = random.uniform(3, 6, 400) * random.choice([-1, 1], 400)
    rows = rows.assign(strike=100 * np.exp(wings * rows["sigma"] * rows["maturity"] ** 0.5), dividend_yield=0.0)
    rows.loc[0, ["strike", "maturity", "sigma", "rate"]] = 100.90575, 3.70936e-6, 1.00736, 0.045
    rows = rows.assign(**{"exercise": "european"} | terms)
    out, expected = batch_price(rows, greeks=True), pd.DataFrame(closed_forms.black_scholes(rows))
    assert ((out[list(expected)] - expected).abs() <= mixed.tolerances(rows, expected)).all(axis=None)
