"""Value functions, regions and stopping rules."""

import tracemalloc

import numpy as np
import pytest

from gpu_tree import InputError, convergence, price, solve
from gpu_tree._cli.paper.tables import EXAMPLES
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, frame

SCHEMES = [{}, {"scheme": "trinomial", "steps": 3000}, {"scheme": "binomial", "steps": 3000}]


def today(region):
    return region[region["time_to_maturity"] == region["time_to_maturity"].max()]


def test_the_value_function_agrees_with_quantlib():
    solution = solve(**PUT)
    assert solution.price == pytest.approx(PUT_PRICE, abs=1e-3)
    points = solution.value[10::47, ::40].to_dataframe().reset_index()
    rows = frame(spot=points["spot"].to_numpy(), maturity=points["time_to_maturity"].to_numpy(), dividend_yield=0.0)
    assert np.abs(points["value"] - peers.reference(rows)).max() < 1e-3
    assert solution.cancel_region.empty


def test_a_long_put_has_the_perpetual_boundary():
    ((_, lower, upper),) = today(solve(**PUT | {"maturity": 100}).exercise_region).to_numpy()
    assert lower == 0 and upper == pytest.approx(100 * 0.1 / 0.14, rel=0.005)


def test_negative_rates_give_two_boundaries():
    region = solve(**PUT | {"rate": -0.005, "dividend_yield": -0.05}).exercise_region
    ((_, lower, upper),) = today(region).to_numpy()
    assert 10 < lower < 15 and 60 < upper < 85
    assert region["lower"].iloc[0] == pytest.approx(10, rel=0.02)  # r K / q, just before maturity


def test_no_region_where_exercise_never_pays():
    assert solve(**PUT | {"option_type": "call"}).exercise_region.empty
    assert solve(**PUT, exercise="european").exercise_region.empty


def test_events_show_in_the_region():
    bermudan = solve(**PUT, exercise="bermudan", exercise_times=[0.25]).exercise_region
    ((time, _, upper),) = bermudan.to_numpy()
    assert time == 0.75
    assert closed_forms.black_scholes(PUT | {"spot": upper, "maturity": 0.75})["price"] == pytest.approx(
        100 - upper, abs=2e-3
    )
    call = solve(**PUT | {"option_type": "call"}, dividends="0.9:4")
    assert call.exercise_region["time_to_maturity"].tolist() == pytest.approx([0.1])
    assert call.value[-1].interp(spot=100) == pytest.approx(call.price, abs=2e-3)


def test_a_knock_in_shows_its_value_before_the_hit():
    solution = solve(**PUT, knock="in", lower_barrier=85)
    expected = peers.american_knock_in(PUT | {"dividend_yield": 0.0}, 85.0)
    assert solution.value[-1].interp(spot=100) == pytest.approx(expected, abs=3e-3)


def test_the_writer_cancels_at_the_strike_while_the_option_is_worth_more_than_the_penalty():
    region = solve(**PUT, penalty=3).cancel_region
    assert np.allclose(region[["lower", "upper"]], 100)
    first = region["time_to_maturity"].min()
    assert peers.reference(frame(maturity=first, dividend_yield=0.0))[0] == pytest.approx(3, abs=0.06)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_reward_that_is_a_discounted_put(scheme):
    terms = EXAMPLES["absorbed_gbm"]
    general = {name: terms[name] for name in terms if name not in ("strike", "option_type")}
    solution = solve(**general, **scheme, reward=lambda t, x: np.exp(-0.1 * t) * np.maximum(4 - x, 0))
    option = solve(**terms, **scheme)
    assert solution.price == pytest.approx(price(**terms, **scheme), abs=1e-9 if scheme else 8e-5)
    assert today(solution.exercise_region)["upper"].item() == pytest.approx(
        today(option.exercise_region)["upper"].item(), rel=0.01
    )


def test_an_absorbed_process_gets_its_best_later_reward():
    solution = solve(
        spot=100, maturity=1, rate=0, sigma=0.2, absorb_lower=90, reward=lambda t, x: np.sin(np.pi * t) + 0 * x
    )
    assert solution.price == pytest.approx(1, abs=1e-6)
    assert solution.value.sel(spot=90)[-1] == pytest.approx(1, abs=1e-6)


def test_memory_is_bounded_at_30000_steps():
    solve(**EXAMPLES["absorbed_gbm"], scheme="binomial", steps=100)
    tracemalloc.start()
    solution = solve(**EXAMPLES["absorbed_gbm"], scheme="binomial", steps=30_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 100e6 and solution.value.shape[0] <= 202


def simulate(terms, paths, points, horizon=1.0):
    """Euler paths of the log spot, stopped at any absorbing level."""
    random = np.random.default_rng(41)
    times = np.linspace(0, horizon * terms["maturity"], points + 1)
    spots, mu = np.full((points + 1, paths), float(terms["spot"])), terms["rate"] - terms.get("dividend_yield", 0)
    low, high = terms.get("absorb_lower", 0), terms.get("absorb_upper", np.inf)
    for j in range(points):
        x = spots[j]
        sigma = np.where(x < terms.get("switch_level", np.inf), terms["sigma"], terms.get("sigma_above", 0))
        moved = x * np.exp((mu - sigma**2 / 2) * times[1] + sigma * np.sqrt(times[1]) * random.standard_normal(paths))
        spots[j + 1] = np.where((low < x) & (x < high), moved.clip(low, high), x)
    return times, spots.T.copy()


SMALL = {
    "spot": 4,
    "strike": 4.4,
    "maturity": 0.5,
    "rate": 0.2,
    "sigma": 0.3,
    "option_type": "put",
    "absorb_lower": 1,
    "absorb_upper": 8,
}


@pytest.mark.parametrize("scheme", ["binomial", "trinomial"])
def test_the_lifted_rule_earns_nearly_the_price_and_no_more(scheme):
    times, paths = simulate(SMALL, 5000, 6000)
    rows = np.arange(len(paths))

    def shortfall(steps):
        stopped = solve(**SMALL, scheme=scheme, steps=steps).stopping_time(times, paths)
        spots = paths[rows, np.searchsorted(times, stopped - 1e-12)]
        # The discounted spot is a martingale, which takes most of the noise out.
        rewards = np.exp(-0.2 * stopped) * (np.maximum(4.4 - spots, 0) + 0.6 * spots) - 0.6 * 4
        return price(**SMALL) - rewards.mean(), rewards.std() / np.sqrt(len(paths))

    (coarse, _), (fine, noise) = shortfall(3), shortfall(150)
    assert -3 * noise < fine < 3 * noise + 0.002 and coarse > fine + 2 * noise


@pytest.mark.parametrize(
    ("scheme", "changes"),
    [
        ("binomial", {}),
        ("trinomial", {}),
        ("trinomial", {"model": "two_regime", "sigma_above": 0.15, "switch_level": 4.05}),
    ],
)
def test_a_step_of_the_embedding_takes_h_on_average(scheme, changes):
    terms = SMALL | {"absorb_upper": 6} | changes
    times, paths = simulate(terms, 1000, 20_000, horizon=1.5)
    moves = solve(**terms, scheme=scheme, steps=12).embedding_times(times, paths)
    assert np.nan_to_num(moves[:, 4], nan=times[-1]).mean() / 4 == pytest.approx(0.5 / 12, rel=0.08)


@pytest.mark.parametrize("scheme", [{}, {"scheme": "trinomial", "steps": 40}, {"scheme": "binomial", "steps": 40}])
def test_the_rule_never_looks_ahead(scheme):
    times, paths = simulate(SMALL, 200, 2000)
    solution = solve(**SMALL, **scheme)
    whole, part = solution.stopping_time(times, paths), solution.stopping_time(times[:800], paths[:, :800])
    assert np.array_equal(part, np.where(whole <= times[799], whole, np.nan), equal_nan=True)
    assert 0 < np.isnan(part).sum() < 200 and solution.stopping_time(times, paths[0]) == whole[0]


def test_convergence_to_the_adaptive_price():
    study = convergence(steps=[200, 800, 3200], **PUT)
    assert study.reference == pytest.approx(PUT_PRICE, abs=1e-5) and -1.3 < study.slope < -0.7


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"maturity": 0}, "no tree"),
        ({"spot_range": (110, 120)}, "around the spot"),
        ({"reward": lambda t, x: np.log(x - 100)}, "reward"),
        ({"reward": max, "penalty": 1}, "penalty cannot"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(InputError, match=message):
        solve(**PUT | changes)
