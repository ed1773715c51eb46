"""Curves, local volatility, proportional dividends and barrier dates."""

import datetime as dt
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from gpu_tree import Curve, InputError, LocalVolatility, batch_price, implied_volatility, price, price_grid, solve
from gpu_tree._api.pricing import pricing_job
from gpu_tree._cli.books import unrelated
from gpu_tree._cli.main import main
from tests import closed_forms
from tests.mixed import text, tolerances
from tests.reference_solver.solver import solve_row
from tests.reference_solver.terms import pairs
from tests.support import PUT, PUT_PRICE, ROOT, assert_meets_tol, frame, surface_named

pytestmark = pytest.mark.usefixtures("each_pricer")
MARKETS = pd.read_csv(ROOT / "tests" / "data" / "markets.csv")
MARKETS["model"] = [
    surface_named(row.surface) if isinstance(row.surface, str) else row.model for row in MARKETS.itertuples()
]
TIMES = np.array([0.1, 0.25, 0.5, 1, 1.5])
RATE, YIELD = Curve(TIMES, [0.02, 0.03, 0.045, 0.05, 0.043]), Curve(TIMES, [0.03, 0.01, 0.02, 0.015, 0.02])
SIGMA = Curve(TIMES, [0.5, 0.35, 0.3, 0.31, 0.27])


def average(curve, maturity, power=1):
    totals = np.append(0, np.array(curve.values) ** power * curve.times)
    totals = np.append(totals, totals[-1] + 100 * (totals[-1] - totals[-2]) / (curve.times[-1] - curve.times[-2]))
    return (np.interp(maturity, [0, *curve.times, curve.times[-1] + 100], totals) / maturity) ** (1 / power)


@pytest.mark.parametrize("group", MARKETS["group"].unique())
def test_reference_markets(group):
    rows = MARKETS[MARKETS["group"] == group]
    out = batch_price(rows)
    out["spot"] = out["spot"].where(~out["option_type"].str.startswith("digital"), 10)
    assert_meets_tol(out, rows["expected"], reference_error=rows["doubt"])


def test_random_europeans_see_the_integrated_rate_and_variance():
    rows = unrelated(600, seed=91).drop(columns=["rate", "dividend_yield", "sigma"]).assign(exercise="european")
    out = batch_price(rows, rate=RATE, dividend_yield=YIELD, sigma=SIGMA, proportional_dividends="0.3:2%")
    flat = rows.assign(rate=average(RATE, rows["maturity"]), dividend_yield=average(YIELD, rows["maturity"]))
    flat = flat.assign(sigma=average(SIGMA, rows["maturity"], 2), spot=np.where(rows["maturity"] >= 0.3, 98, 100))
    assert_meets_tol(out, closed_forms.black_scholes(flat)["price"])


@pytest.mark.parametrize(
    "flat",
    [
        {"rate": Curve(TIMES, [0.05] * 5), "sigma": "0.5:0.2;3:20%", "dividend_yield": Curve([1], [0])},
        {"sigma": None, "model": LocalVolatility(TIMES, [50, 100, 170], np.full((5, 3), 0.2))},
        {"sigma": None, "model": LocalVolatility([1], [100], [[0.2]])},
    ],
)
def test_flat_markets_are_the_constant_model(flat):
    out, constant = batch_price(frame(**flat), greeks=True), batch_price(frame(), greeks=True)
    assert out["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    for greek in ("delta", "gamma", "theta", "vega", "rho"):
        assert out[greek][0] == pytest.approx(constant[greek][0], rel=0.005)


DAYS = np.arange(1, 401) / 365
WEEKDAYS = np.cumsum(np.arange(1, 401) % 7 > 1) / 365


@pytest.mark.parametrize(
    "daily",
    [
        {"rate": text(DAYS, 0.05 + 0.02 * np.exp(-DAYS / 0.3))},
        {"rate": text(DAYS, 0.05 + np.cumsum(np.random.default_rng(1).normal(0, 0.02, 400)) / 365 / DAYS)},
        {"sigma": ";".join(f"{t}:{0.24 * (w / t) ** 0.5}" for t, w in zip(DAYS, WEEKDAYS, strict=True))},
    ],
    ids=["smooth", "noisy", "still at weekends"],
)
def test_a_pillar_for_each_day(daily):
    terms = PUT | {"strike": 108.0} | daily
    out, expected = batch_price(pd.DataFrame([terms]), greeks=True), pd.DataFrame([solve_row(terms)])
    if "sigma" in daily:  # No forward variance can fall below 0, so vega is one-sided here.
        raised = ";".join(f"{time}:{value + 1e-3}" for time, value in pairs(daily["sigma"]))
        expected["vega"] = (solve_row(terms | {"sigma": raised}, greeks=False)["price"] - expected["price"]) / 1e-3
    allowed = tolerances(out, expected)
    assert out["status"][0] == "ok" and ((out[list(allowed)] - expected[list(allowed)]).abs() <= allowed).all(axis=None)


def test_one_curve_is_one_calendar_however_it_is_written():
    dates = [dt.date(2026, 3, 15), "2026-08-08"]
    factors = np.exp([-0.04 * 0.2, -0.05 * 0.6])
    written = [
        Curve([0.2, 0.6], [0.04, 0.05]),
        "0.2:4%; 0.6:0.05",
        "2026-03-15:0.04;2026-08-08:0.05",
        Curve(dates, [0.04, 0.05]),
        Curve.from_discount_factors([0, 0.2, 0.6], [1, *factors]),
        Curve.from_discount_factors(dates, factors),
        pickle.loads(pickle.dumps(Curve([0.1, 0.2, 0.6], [0.04, 0.04, 0.05]))),
        str(Curve([0.2, 0.6], [0.04, 0.05])),
    ]
    job = pricing_job(valuation_date="2026-01-01")
    book = job.check(job.inputs(frame(rate=written)))
    assert set(book.market.schedule) == {1} and book.structures.periods["rate"][1:] == pytest.approx([0.04, 0.055])


def test_grids_dask_and_files_take_curves(tmp_path, capsys):
    expected = solve_row(PUT | {"rate": str(RATE)}, greeks=False)["price"]
    grid = price_grid(**PUT | {"rate": [0.05, RATE], "strike": [90, 100]}, barrier_times=None)
    assert grid["price"].sel(strike=100).to_numpy() == pytest.approx([PUT_PRICE, expected], abs=1e-3)
    lazy = batch_price(dd.from_pandas(frame(rate=None, strike=[100.0, 100.0]), npartitions=2), rate=RATE)
    assert lazy.compute()["price"].tolist() == pytest.approx([expected] * 2, abs=1e-3)
    frame(rate=[RATE]).to_csv(tmp_path / "cell.csv", index=False)
    frame(rate=None).to_csv(tmp_path / "book.csv", index=False)
    pd.DataFrame({"years": TIMES, "zero rate (%)": 100 * np.array(RATE.values)}).to_csv(
        tmp_path / "curve.csv", index=False
    )
    for arguments in (["cell.csv"], ["book.csv", "--curve", f"rate={tmp_path / 'curve.csv'}"]):
        assert main(["price", str(tmp_path / arguments[0]), *arguments[1:], "-o", str(tmp_path / "out.csv")]) == 0
        assert pd.read_csv(tmp_path / "out.csv")["price"][0] == pytest.approx(expected, abs=1e-3)


def test_implied_volatility_on_curves():
    terms = PUT | {
        "rate": str(RATE),
        "dividend_yield": str(YIELD),
        "dividends": "0.002:1;0.4:1",
        "proportional_dividends": "0.8:0.01",
    }
    rows = pd.DataFrame(
        [terms | {"strike": strike, "option_type": side} for strike in (80.0, 110.0) for side in ("call", "put")]
    )
    quotes = [solve_row(row, greeks=False)["price"] for row in rows.to_dict("records")]
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=quotes))
    assert out["implied_volatility"].tolist() == pytest.approx([0.2] * 4, abs=1e-4)


@pytest.mark.parametrize("row", MARKETS.groupby("group").head(2).index)
def test_solve_takes_every_market(row):
    terms = MARKETS.loc[row].dropna().drop(["group", "surface", "expected", "doubt"], errors="ignore").to_dict()
    today = solve(**terms).value[-1].interp(spot=terms["spot"])
    assert today == pytest.approx(MARKETS["expected"][row], abs=1e-4 * terms["spot"])


def test_a_bermudans_region_includes_today():
    region = solve(**PUT, exercise="bermudan", exercise_times=[0, 0.5]).exercise_region
    assert region["time_to_maturity"].tolist() == [0.5, 1.0]


def test_a_dated_barrier_is_watched_only_on_its_dates():
    terms = PUT | {"exercise": "european", "lower_barrier": 105, "strike": 120}
    # Watched at maturity alone, it is a put spread less a digital.
    inner = closed_forms.black_scholes(PUT | {"strike": 105})
    expected = closed_forms.black_scholes(PUT | {"strike": 120})["price"] - inner["price"] + 15 * inner["rho"] / 105
    assert price(**terms, barrier_times=[1.0]) == pytest.approx(expected, abs=1e-3)
    assert price(**terms, barrier_times=[2.0]) == pytest.approx(closed_forms.black_scholes(terms)["price"], abs=1e-3)


def test_with_no_volatility_the_path_follows_the_calendar():
    terms = PUT | {"sigma": 0, "rate": RATE, "option_type": "call", "strike": 90, "exercise": "european"}
    terms |= {"proportional_dividends": "0.5:0.02", "dividends": "0.5:1"}
    expected = 98 - np.exp(-0.045 * 0.5) - 90 * np.exp(-0.05)
    assert price(**terms, upper_barrier=102, barrier_times="0.25;0.75") == pytest.approx(expected, abs=1e-6)
    assert price(**terms, upper_barrier=102, barrier_times="0.49", rebate=1) == pytest.approx(np.exp(-0.0219), abs=1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Curve([1, 0.5], [0.1, 0.1]), "pillar 2 is 0.5, after 1. Sort"),
        (lambda: Curve([1, 1], [0.1, 0.1]), "repeated at pillar 2"),
        (lambda: Curve([1, 2], [0.1, np.nan]), "pillar 2 is nan"),
        (lambda: Curve([1, 2], [0.1]), "2 times and 1 values"),
        (lambda: Curve(np.arange(1, 6000) / 10, np.zeros(5999)), "5,000"),
        (lambda: Curve(1, 0.1), "flat sequence"),
        (lambda: Curve.from_discount_factors([1], [95]), "factor 1 is 95"),
        (lambda: price(**PUT | {"sigma": "0.5:0.4;1:0.2"}), "from 0.5 to 1 years is below 0. Raise .* 0.282843"),
        (lambda: price(**PUT | {"sigma": "0.5:20;1:21"}), "decimals"),
        (lambda: price(**PUT | {"rate": "2027-01-01:0.05"}), "valuation_date"),
        (lambda: price(**PUT | {"rate": "2027-01-01:0.05;2026-06-01:0.04"}, valuation_date="2026-01-01"), "Sort"),
        (lambda: price(**PUT | {"rate": "1:0.05;oops"}), "such as 0.25:0.0547"),
        (lambda: price(**PUT, proportional_dividends="0.5:2"), "share of the spot"),
        (lambda: price(**PUT, barrier_times="0.5"), "need lower_barrier"),
        (lambda: LocalVolatility([1, 2], [90, 100, 110], np.ones((3, 2))), "Transpose"),
        (lambda: LocalVolatility([1], [100, 90], [[0.2, 0.2]]), r"spots\[1\] is 90, after 100"),
        (lambda: LocalVolatility([1, 1], [100], [[0.2], [0.2]]), "repeated"),
        (lambda: LocalVolatility([1], [90, 100], [[0.2, np.nan]]), r"\[0\]\[1\], at time 1 and spot 100"),
        (lambda: LocalVolatility([1], [90, 100], [[20, 20]]), "20% is 0.2"),
        (lambda: LocalVolatility(np.arange(1, 2000) / 10, np.arange(1, 2000), []), "1,000,000"),
        (lambda: price(**PUT, model=surface_named("coarse")), "does not use it"),
    ],
)
def test_bad_markets_are_refused_with_the_place_and_the_mend(make, message):
    with pytest.raises(InputError, match=message):
        make()


@pytest.mark.parametrize("scheme", ["trinomial", "binomial"])
@pytest.mark.parametrize(
    ("terms", "named"),
    [
        ({"rate": RATE}, "curves"),
        ({"sigma": None, "model": surface_named("coarse")}, "local volatility"),
        ({"proportional_dividends": "0.5:0.01"}, "proportional dividends"),
        ({"lower_barrier": 90, "barrier_times": "0.5"}, "barrier dates"),
        ({"option_type": "digital_put"}, "digitals"),
    ],
)
def test_the_papers_schemes_refuse_them_by_name(scheme, terms, named):
    with pytest.raises(InputError, match=named):
        batch_price(frame(**terms), scheme=scheme, steps=100)
