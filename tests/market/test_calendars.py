"""`trading_calendar`."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import InputError, Market, batch_price, implied_volatility, price
from gpu_tree._cli.main import main
from tests import closed_forms, mixed
from tests.support import PUT, assert_meets_tol, frame

XNYS = {"trading_calendar": "XNYS"}
# The Wednesday before Thanksgiving. Friday's session is short.
EVE = "2026-11-25"


def dated(**columns):
    return frame(**{"maturity": None, "valuation_date": EVE, "expiry": "2026-11-30", "exercise": "european"} | columns)


def by_hand(sessions, days, **columns):
    return closed_forms.black_scholes(
        frame(maturity=days / 365, sigma=0.2 * (sessions / 252 * 365 / days) ** 0.5, **columns)
    )


@pytest.mark.usefixtures("each_pricer")
@pytest.mark.parametrize(
    ("valuation_date", "expiry", "sessions", "days"),
    [
        (EVE, "2026-11-30", 2, 5),
        (EVE, "2026-11-27", 1, 2),
        ("2026-07-02", "2026-07-06", 1, 4),
        ("2026-03-06", "2026-03-09", 1, 3),  # The clocks change.
        ("2026-01-02", "2026-12-31", 250, 363),
        ("2026-11-27 11:15", "2026-11-30", 1.5, 3 + 4.75 / 24),
        ("2026-11-27T16:15Z", "2026-11-30", 1.5, 3 + 4.75 / 24),
        (EVE, "2026-12-01 09:30", 2, 6 - 6.5 / 24),
    ],
)
def test_a_european_has_its_sessions_counted_by_hand(valuation_date, expiry, sessions, days):
    rows, expected = dated(valuation_date=valuation_date, expiry=expiry), by_hand(sessions, days)["price"]
    assert_meets_tol(batch_price(rows, **XNYS), expected)
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=expected), **XNYS)
    assert out["implied_volatility"].item() == pytest.approx(0.2, abs=5e-4)


def test_the_formula_is_exact_with_its_greeks():
    def found(**columns):
        return batch_price(dated(**{"valuation_date": "2026-11-24"} | columns), greeks="all", **XNYS).iloc[0]

    out, expected = found(), pd.DataFrame(by_hand(3, 6)).iloc[0]
    expected["vega"] *= (3 / 252 * 365 / 6) ** 0.5
    assert out[["price", "delta", "gamma", "vega", "rho"]].tolist() == pytest.approx(expected.drop("theta").tolist())
    up, down = (found(sigma=f"0.01:{sigma};1:{sigma + 0.1}")["vega"] for sigma in (0.2001, 0.1999))
    assert found(sigma="0.01:0.2;1:0.3")["volga"] == pytest.approx((up - down) / 2e-4, rel=1e-4)
    quotes = dated(sigma=None, market_price=by_hand(2, 5)["price"].item())
    assert implied_volatility(quotes, **XNYS)["implied_volatility"].item() == pytest.approx(0.2, rel=1e-10)


@pytest.mark.usefixtures("each_pricer")
@pytest.mark.parametrize("day", ["2026-11-24", EVE, "2026-11-24 11:00"])
def test_theta_is_what_the_coming_day_costs(day):
    rows = dated(valuation_date=day, expiry="2027-03-19")
    theta = batch_price(rows, greeks=True, greek_units="desk", **XNYS)["theta"].item()
    change = gpu_tree.scenarios(rows, days=[1], tol=1e-6, **XNYS)["profit"].item()
    assert theta == pytest.approx(change, abs=4e-4) and (theta > 0) == (day == EVE)


def test_a_curve_of_term_volatilities_is_by_sessions():
    rows = dated(sigma="2026-11-27:0.1;2026-12-01:0.3", expiry=["2026-11-27", "2026-11-30", "2026-12-01"])
    variances = np.array([0.01, 0.01 + (3 * 0.09 - 0.01) / 2, 3 * 0.09])
    expected = [
        by_hand(variance / 0.04, days)["price"].item() for variance, days in zip(variances, (2, 5, 6), strict=True)
    ]
    assert batch_price(rows, **XNYS)["price"].tolist() == pytest.approx(expected)
    moved = gpu_tree.scenarios(rows[2:], sigma_move=[0.1], **XNYS)["price"].item()
    assert moved == pytest.approx(by_hand(3 * 4, 6)["price"].item())


def test_with_no_session_left_only_interest_runs():
    rows = dated(expiry="2026-11-26", strike=110.0, exercise=["european", "american"])
    assert batch_price(rows, **XNYS)["price"].tolist() == pytest.approx([110 * np.exp(-0.05 / 365) - 100, 10])
    out = implied_volatility(rows.drop(columns="sigma").assign(market_price=10.5), **XNYS)
    assert set(out["status"]) == {"no information about volatility"}


def test_americans_near_and_far_from_exercise_against_the_reference_solver():
    rows = frame(
        strike=[92.0, 100.0, 106.0, 110.0, 130.0, 101.0, 104.0, 95.0],
        maturity=np.array([46, 46, 46, 46, 46, 5, 5, 46]) / 365,
        option_type=["put"] * 7 + ["call"],
        dividends=[None] * 7 + [f"{20 / 365}:1.5"],
        valuation_date="2026-03-06",
        clock="XNYS",
    )
    out = batch_price(rows, greeks=True, **XNYS)
    misses, expected = mixed.misses_with_a_second_look(rows, out)
    assert (out["status"] == "ok").all() and (misses <= 1).all(axis=None), misses.to_string()
    found = implied_volatility(rows.drop(columns="sigma").assign(market_price=expected["price"])[:3], **XNYS)
    assert found["implied_volatility"].tolist() == pytest.approx([0.2] * 3, abs=3e-4)


def test_smoothing_keeps_the_promise_of_the_whole_schedule():
    random = np.random.default_rng(261)
    sigma, weeks = random.uniform(0.1, 0.6, 120), np.exp(random.uniform(0, np.log(30), 120)).astype(int)
    strikes = 100 * np.exp(random.normal(0, 0.9, 120) * sigma * np.sqrt(weeks / 52))
    rows = frame(strike=strikes, sigma=sigma, maturity=7 * weeks / 365, rate=0.04, valuation_date="2026-08-05")
    assert_meets_tol(batch_price(rows, **XNYS), batch_price(rows, steps=20_000, **XNYS)["price"])


def test_mixed_contracts_keep_both_promises():
    rows = mixed.mixed_contracts(130, seed=262, on_calendar=True).query("maturity < 0.06")[:14]
    # Two have dates before the first open, which leave a kink today.
    with pytest.warns(gpu_tree.AccuracyWarning, match="greeks did not settle in 2 rows"):
        out = batch_price(rows, greeks=True, **XNYS)
    misses = mixed.misses_with_a_second_look(rows, out)[0]
    assert (misses["price"] <= 3).all()
    misses = misses[out["status"] == "ok"]
    assert len(rows) == 14 and (misses <= 1).all(axis=None), misses.join(rows[list(mixed.FEATURES)]).to_string()


def test_a_call_is_exercised_at_the_last_close_before_its_ex_date():
    call = {"option_type": "call", "strike": 80.0, "exercise": "american", "expiry": "2026-12-18"}
    rows = dated(valuation_date=["2026-11-24", EVE, "2026-11-27 10:00"], dividends="2026-11-27:2", **call)
    out = batch_price(rows, early_exercise=True, **XNYS)
    assert out["exercise_now"].tolist() == [False, True, False] and out["early_exercise_premium"][2] < 1e-3


def test_a_market_a_grid_dask_and_the_command(tmp_path):
    import dask.dataframe

    expected = pytest.approx(by_hand(2, 5)["price"].item())
    Market(spot=100, rate=0.05, sigma=0.2, valuation_date=EVE, **XNYS).save(tmp_path / "market.json")
    terms = {"strike": [100.0], "expiry": "2026-11-30", "option_type": "put", "exercise": "european"}
    assert gpu_tree.price_grid(market=Market.load(tmp_path / "market.json"), **terms)["price"].item() == expected
    assert batch_price(dask.dataframe.from_pandas(dated()), **XNYS).compute()["price"].item() == expected
    assert gpu_tree.risk(dated(), **XNYS)["value"].item() == expected
    dated().to_csv(tmp_path / "in.csv", index=False)
    assert main(["price", str(tmp_path / "in.csv"), "--trading-calendar", "nyse", "-o", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["price"].item() == expected


def test_another_exchange():
    # London trades on Thanksgiving.
    assert batch_price(dated(), trading_calendar="XLON")["price"].item() == pytest.approx(by_hand(3, 5)["price"].item())


@pytest.mark.parametrize(
    ("given", "told"),
    [
        ({"valuation_date": None}, "trading_calendar needs dates"),
        ({"trading_calendar": "XNSY"}, "trading_calendar is 'XNSY'.*XNYS"),
        ({"maturity": 200}, "does not reach"),
        ({"model": "two_regime", "sigma_above": 0.3, "switch_level": 100}, "model.*trading_calendar"),
        ({"scheme": "trinomial", "steps": 500}, "trading_calendar"),
    ],
)
def test_refusals(given, told):
    with pytest.raises(InputError, match=f"(?s){told}"):
        price(**PUT | XNYS | {"valuation_date": EVE} | given)


def test_a_fit_refuses_it():
    with pytest.raises(InputError, match="no trading_calendar"):
        gpu_tree.calibrate(dated(sigma=None, market_price=1.0), **XNYS)


def test_a_row_beyond_the_calendar_does_not_take_the_others_with_it():
    out = batch_price(dated(expiry=["2026-11-30", "2126-11-29"]), errors="coerce", **XNYS)
    assert out["price"][0] == pytest.approx(by_hand(2, 5)["price"].item()) and "does not reach" in out["status"][1]


def test_puts_deep_in_the_money_with_a_dividend_at_the_first_close():
    # Their nodes grow finer towards today, and a night has no variance to make that change in.
    rows = frame(
        strike=[125.0, 140.0],
        sigma=0.28,
        maturity=[92 / 365, 281 / 365],
        dividends=f"{1 / 365}:0.4;{92 / 365}:0.4;{281 / 365}:0.4",
        valuation_date="2026-03-12",
    )
    expected = mixed.reference_values(rows.assign(clock="XNYS"), greeks=False)["price"]
    assert_meets_tol(batch_price(rows, steps=5000, **XNYS), expected)
    assert_meets_tol(batch_price(rows, **XNYS), expected)


def test_a_put_that_is_worth_holding_until_the_close_is_not_taken_as_exercised():
    # With a small tol it keeps its whole schedule. The time value is under 0.005.
    rows = frame(strike=107.607, maturity=618 / 365, rate=0.0703, sigma=0.1102, valuation_date="2026-06-30 15:00")
    expected = mixed.reference_values(rows.assign(clock="XNYS"), greeks=False, size=5)
    assert expected["price"].item() > 7.61 and expected["price_reference_error"].item() < 1e-4
    assert_meets_tol(
        batch_price(rows, tol=3e-6, **XNYS),
        expected["price"],
        tol=3e-6,
        reference_error=expected["price_reference_error"],
    )


@pytest.mark.parametrize("expiry", ["2027-01-04 10:30", "2027-01-03 12:00"])
def test_a_maturity_soon_after_a_closed_day(expiry):
    rows = dated(strike=[96.0, 100.0, 103.0], sigma=0.4, rate=0.07, expiry=expiry, exercise="american")
    assert_meets_tol(batch_price(rows, **XNYS), batch_price(rows, steps=20_000, **XNYS)["price"])


def test_smoothing_with_curves_dividends_and_a_lock_out():
    rows = dated(
        strike=[95.0, 100.0, 104.0, 108.0] * 2,
        option_type=["put"] * 4 + ["call"] * 4,
        exercise="american",
        expiry="2027-04-16",
        rate="0.02:0.03;0.1:0.05;0.3:0.045",
        dividend_yield="0.15:0.01;1:0.03",
        sigma="2026-12-04:0.3;2027-01-15:0.22;0.3:0.25",
        dividends="2026-11-27:0.5;2027-02-26:0.5",
        first_exercise=[None, "2026-12-21"] * 4,
    )
    out, expected = (batch_price(rows, greeks=True, **XNYS, **how) for how in ({}, {"steps": 20_000}))
    assert_meets_tol(out, expected["price"])
    for greek, tolerance in (("delta", 5e-4), ("vega", 0.05), ("rho", 0.05), ("theta", 0.05)):
        assert out[greek].tolist() == pytest.approx(expected[greek].tolist(), abs=tolerance), greek
