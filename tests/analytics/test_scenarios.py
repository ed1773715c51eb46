"""Each scenario against the reference solver's price of the moved contract."""

import numpy as np
import pandas as pd
import pytest

from gpu_tree import AccuracyWarning, Diffusion, InputError, LocalVolatility, scenarios
from gpu_tree._cli.books import unrelated
from tests import closed_forms
from tests.mixed import text
from tests.reference_solver.solver import solve_row
from tests.reference_solver.terms import forward, numbers, pairs
from tests.support import PUT, frame, surface_named

pytestmark = pytest.mark.usefixtures("each_pricer")
BOOK = [
    PUT | {"dividends": "0.01:1;0.5:1", "rate": "0.02:0.03;0.5:0.04;2:0.05", "sigma": "0.02:0.4;0.3:0.25;1:0.22"},
    PUT
    | {"model": "cev", "beta": -0.8, "exercise": "bermudan", "exercise_times": f"{10 / 365!r};0.5", "strike": 115.0},
    PUT | {"sigma": np.nan, "model": surface_named("steep"), "lower_barrier": 95.0, "barrier_times": "0.01;0.4"},
    PUT | {"upper_barrier": 105.0, "knock": "in", "option_type": "digital_put"},
]


def rolled(curve, years, move, power):
    times = np.array([time for time, _ in pairs(curve) if time > years]) - years
    forwards = [forward(curve, time + years - 1e-9, power, move) for time in times]
    return text(times, (np.cumsum(forwards * np.diff(times, prepend=0)) / times) ** (1 / power))


def moved(row, spot_move, sigma_move, rate_move, days):
    years, row = days / 365, dict(row)
    spot = row["spot"] - sum(paid for time, paid in pairs(row.get("dividends")) if time <= years)
    row |= {"reference_spot": row["spot"], "spot": spot * (1 + spot_move), "maturity": row["maturity"] - years}
    for name, move, power in (("rate", rate_move, 1), ("sigma", sigma_move, 2)):
        row[name] = rolled(row[name], years, move, power) if isinstance(row[name], str) else row[name] + move
    for name in {"exercise_times", "barrier_times"} & row.keys():
        row[name] = text([time - years for time in numbers(row[name]) if time >= years])
    row["dividends"] = ";".join(f"{time - years}:{paid}" for time, paid in pairs(row.get("dividends")) if time > years)
    if isinstance(surface := row.get("model"), LocalVolatility):
        ahead = surface.times > years
        row["model"] = LocalVolatility(
            surface.times[ahead] - years, surface.spots, surface.volatilities[ahead] + sigma_move
        )
    if row["spot"] >= row.get("upper_barrier", np.inf):
        row |= {"upper_barrier": None, "knock": None}
    return row


def test_each_scenario_is_the_moved_contract():
    moves = {"spot_move": [-0.1, 0.08], "sigma_move": [0.05], "rate_move": [0.01], "days": [0, 10]}
    cube = scenarios(pd.DataFrame(BOOK, list("abcd")).assign(Quantity=[1, -2, 3, 100]), **moves)
    assert cube["price"].dims == ("contract", *moves) and (cube["status"] == "ok").all()
    for name, row, held in zip("abcd", BOOK, (1, -2, 3, 100), strict=True):
        today, allowed = solve_row(row, greeks=False)["price"], 1e-4 if name == "d" else 1e-3
        for place, found in cube.sel(contract=name).to_dataframe().iterrows():
            expected = solve_row(moved(row, *place), greeks=False)["price"]
            assert found["price"] == pytest.approx(expected, abs=allowed), (name, place)
            assert found["profit"] == pytest.approx(held * (expected - today), abs=2 * abs(held) * allowed)


def test_a_ladder_of_spots():
    rows, ladder = unrelated(200, seed=131).assign(exercise="european"), np.linspace(-0.2, 0.2, 21)
    cube = scenarios(rows, spot_move=ladder)
    expected = np.array([closed_forms.black_scholes(rows.assign(spot=100 * (1 + move)))["price"] for move in ladder]).T
    assert (np.abs(cube["price"] - expected) <= 1e-3 * (1 + ladder)).all() and (cube["profit"][:, 10] == 0).all()


def test_an_expired_option_is_worth_its_payoff():
    cube = scenarios(frame(maturity=2 / 365), spot_move=[-0.1], days=[2, 30])
    assert cube["price"].to_numpy().ravel() == pytest.approx([10, 10])


def test_moves_that_make_no_sense_get_a_status():
    models = [None, Diffusion(lambda s: 0 * s, lambda s: 0.2 * s), None, None]
    rows = frame(sigma=[0.03, None, 0.2, -1], model=models, absorb_lower=[None, None, 95, None])
    with pytest.warns(AccuracyWarning, match="3 rows"):
        cube = scenarios(rows, spot_move=[-0.1], sigma_move=[-0.05], errors="coerce")
    for status, words in zip(
        cube["status"].to_numpy().ravel(), ("below 0", "no sigma", "absorbing", "0 or more"), strict=True
    ):
        assert words in status
    assert cube["profit"].isnull().all()


@pytest.mark.parametrize(
    ("moves", "message"),
    [
        ({"spot_move": [-10]}, "10% down"),
        ({"days": [-1]}, "days that pass"),
        ({"rate_move": []}, "list of numbers"),
        ({"greeks": True}, "greeks"),
    ],
)
def test_bad_moves(moves, message):
    with pytest.raises(InputError, match=message):
        scenarios(frame(), **moves)


@pytest.mark.parametrize("paid", [{"dividends": "0.01:2;0.015:1"}, {"proportional_dividends": "0.01:3%"}])
def test_a_conversion_earns_nothing_across_an_ex_date(paid):
    rows = frame(option_type=["stock", "put", "call"], quantity=[1, 1, -1], rate=0.0, exercise="european", **paid)
    on_axes = scenarios(rows, days=[1, 7], spot_move=[0, 0.1])
    by_table = scenarios(rows, moves=pd.DataFrame({"scenario": [1, 2], "days": [1, 7], "spot_move": 0.1}))
    assert on_axes["price"][0, 0].to_numpy().tolist() == pytest.approx([100, 97])
    # Until a proportional dividend is paid, the stock has that much more delta than the two options.
    assert abs(on_axes["total_profit"].sel(spot_move=0)).max() < 2e-3
    assert abs(on_axes["total_profit"].sel(days=7)).max() < 2e-3
    assert abs(by_table["total_profit"][1]) < 2e-3


def test_a_dividend_that_passes_can_knock_an_option_and_revives_none():
    barriers = {"lower_barrier": [98, None, None], "upper_barrier": [None, 99, 99], "knock": ["out", "out", "in"]}
    found = scenarios(frame(**barriers, rebate=1.0, dividends="0.01:3", exercise="european"), days=[73])["price"]
    plain = closed_forms.black_scholes(frame(spot=97.0, maturity=0.8))["price"][0]
    assert found.to_numpy().ravel().tolist() == pytest.approx([1, 1, plain], abs=1e-3)
