"""Convertibles, autocallables and employee calls, alone and in each call."""

import re

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import gpu_tree
from gpu_tree import Contract, InputError, batch_price, price
from gpu_tree._cli.main import main
from gpu_tree._products.catalogue import PRODUCTS
from tests import closed_forms, written
from tests.reference_solver.clauses import solve_contract
from tests.support import ROOT, frame

MARKET = {"spot": 100.0, "rate": 0.05, "sigma": 0.2}
BOND = {"option_type": "convertible", "maturity": 5.0, "conversion_ratio": 1.0, "coupon": 0.08, "hazard_rate": 0.02}
BOND |= {"recovery": 0.0, "call_schedule": "2:110", "put_schedule": "3:105"}
NOTE = {"option_type": "autocallable", "initial_spot": 100.0, "observation_times": "0.25;0.5;0.75;1", "coupon": 0.08}
NOTE |= {"coupon_type": "memory", "coupon_level": 0.9, "autocall_level": 1.05, "knock_in_level": 0.8}
GRANT = {"option_type": "employee_call", "strike": 100.0, "maturity": 6.0, "vesting": 2.0, "exit_rate": 0.1}
BOOK = pd.DataFrame([BOND, NOTE, GRANT, {"option_type": "put", "strike": 100.0, "maturity": 1.0}])


def alone(**market):
    return np.array([price(**row.dropna(), **MARKET | market) for _, row in BOOK.iterrows()])


def test_the_reference_notes_and_bonds():
    rows = pd.read_csv(ROOT / "tests" / "data" / "notes_and_bonds.csv")
    out = batch_price(rows)
    size = np.maximum(
        np.where(rows["option_type"] == "employee_call", rows["spot"], rows["face"].fillna(100)), out["price"]
    )
    size = np.fmax(size, rows["redemption"])
    assert (out["status"] == "ok").all()
    assert ((out["price"] - rows["expected"]).abs() - rows["doubt"] <= 1e-5 * size).all()


def test_a_put_under_a_trigger_beside_the_right_to_convert():
    terms = {"option_type": "convertible", "maturity": 2.0, "conversion_ratio": 1.0, "put_schedule": "1:100"}
    rights = [{"during": (0, 2), "shares": 1.0}, {"during": (1, 2), "below": 70.0, "cash": 100.0}]
    clauses = [right | {"by": "holder", "then": "end"} for right in rights]
    clauses += [{"on": 2.0, "above": 100.0, "shares": 1.0, "then": "end"}, {"on": 2.0, "cash": 100.0}]
    # Where the put is surely used, it is a wall, which the solver places exactly.
    del clauses[1]["by"]
    market = MARKET | {"spot": 80.0, "sigma": 0.25}
    assert price(**terms, put_trigger=0.7, **market) == pytest.approx(
        solve_contract(clauses, ["start"], market), abs=2e-3
    )


def test_ayache_forsyth_and_vetzals_convertible():
    assert price(**BOND, **MARKET) == pytest.approx(122.7316, abs=1.3e-3)


def test_a_note_with_a_memory_against_monte_carlo_over_its_trace():
    note, times = Contract.of(**NOTE), np.array([0.25, 0.5, 0.75, 1.0])
    shocks = np.random.default_rng(0).normal(size=(4_000, 4)).cumsum(axis=1)
    paths = 100 * np.exp(0.03 * times + 0.1 * np.concatenate([shocks, -shocks]))
    logs = (note.trace(times, path) for path in paths)
    paid = np.array([log["paid"].to_numpy() @ np.exp(-0.05 * log["time"].to_numpy()) for log in logs])
    assert price(**NOTE, **MARKET) == pytest.approx(paid.mean(), abs=3 * paid.std() / np.sqrt(len(paid)))


def test_an_employee_call_with_no_dividend_is_a_mix_of_europeans():
    points, weights = np.polynomial.legendre.leggauss(20)
    times = np.append(4 + 2 * points, 6)
    calls = closed_forms.black_scholes(frame(option_type="call", maturity=times, dividend_yield=0.0))["price"]
    expected = (calls * np.exp(-0.1 * times)) @ np.append(0.2 * weights, 1)
    assert price(**GRANT, **MARKET) == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("product", written.PRODUCTS)
def test_random_rows_are_within_tol_of_a_tighter_run(product):
    rows = written.PRODUCTS[product](30, seed=2)
    out = batch_price(rows)
    assert (out["status"] == "ok").all()
    assert written.misses(rows, out, batch_price(rows, steps=10_000)["price"]).max() <= 1


def test_greeks_are_the_slopes_of_the_price():
    out = batch_price(BOOK, **MARKET, greeks=True)
    for greek, name, move in (("delta", "spot", 0.5), ("vega", "sigma", 0.004), ("rho", "rate", 0.001)):
        up, down = (alone(**{name: MARKET[name] + side * move}, tol=1e-6) for side in (1, -1))
        np.testing.assert_allclose(out[greek], (up - down) / (2 * move), rtol=0.02, atol=1e-3, err_msg=greek)


def test_a_term_sheet_in_dates_and_percents():
    sheet = {"valuation_date": "2027-01-01", "maturity": None, "expiry": "2031-12-31", "coupon": "8%", "face": 1000}
    sheet |= {"call_schedule": "2028-12-31:110%", "put_schedule": "2029-12-31:105%", "conversion_ratio": 10}
    terms = {name: value for name, value in (BOND | sheet).items() if value is not None}
    assert price(**terms, **MARKET) == pytest.approx(1227.316, abs=1.3e-2)


def test_a_clean_quote_gains_its_accrued_interest():
    bond = pd.DataFrame([BOND | {"maturity": 4.8}])
    out = batch_price(bond, **MARKET)
    assert out["accrued_interest"].item() == pytest.approx(1.6)
    quotes = pd.concat([bond, bond]).assign(
        quoted=["dirty", "clean"], market_price=out["price"].item() - np.array([0, 1.6])
    )
    found = gpu_tree.implied_volatility(quotes, spot=100, rate=0.05)
    assert found["implied_volatility"].tolist() == pytest.approx([0.2, 0.2], abs=2e-4)
    with pytest.raises(InputError, match="quoted"):
        gpu_tree.implied_volatility(quotes.drop(columns="quoted"), spot=100, rate=0.05)


def test_on_dask_in_a_file_and_in_a_live_book(tmp_path):
    expected = pytest.approx(alone(), abs=1e-3)
    assert batch_price(dd.from_pandas(BOOK, npartitions=4), **MARKET).compute()["price"].tolist() == expected
    BOOK.assign(**MARKET).to_csv(tmp_path / "book.csv", index=False)
    assert main(["price", str(tmp_path / "book.csv"), "-o", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["price"].tolist() == expected
    assert gpu_tree.LiveBook(BOOK, **MARKET | {"spot": 90.0}).price(spot=100.0)["price"].tolist() == expected


def test_in_a_grid():
    grid = gpu_tree.price_grid(**NOTE | {"coupon": [0.04, 0.08]}, **MARKET | {"spot": [90.0, 100.0]})
    assert grid["price"].sel(coupon=0.08, spot=90).item() == pytest.approx(alone(spot=90.0)[1], abs=1e-3)


def test_in_risk_and_scenarios():
    held = BOOK.assign(quantity=2, underlying="A", **MARKET)
    assert gpu_tree.risk(held, by="underlying")["value"].item() == pytest.approx(2 * alone().sum(), abs=1e-2)
    moved = gpu_tree.scenarios(held, spot_move=[-0.1])
    np.testing.assert_allclose(moved["price"].to_numpy().ravel(), alone(spot=90.0), atol=2e-3)


def test_what_is_paid_as_days_pass_is_profit():
    # In 100 days one observation passes. At a spot of 110 it calls the note, and at 100 it pays a coupon of 2.
    notes = pd.DataFrame([NOTE, NOTE]).assign(**MARKET | {"spot": [110.0, 100.0]})
    left = ";".join(str(time - 100 / 365) for time in (0.5, 0.75, 1.0))
    later = price(**NOTE | {"observation_times": left, "coupon_frequency": 4}, **MARKET)
    profit = gpu_tree.scenarios(notes, days=[100])["profit"].to_numpy().ravel()
    np.testing.assert_allclose(profit, np.array([102, later + 2]) - batch_price(notes)["price"], atol=2e-3)


@pytest.mark.parametrize(
    ("terms", "column", "mend"),
    [
        (BOND | {"conversion_ratio": None}, "conversion_ratio", "or a conversion_price"),
        (BOND | {"conversion_price": 50}, "conversion_ratio", "Drop one"),
        (BOND | {"call_schedule": "2:1.1"}, "call_schedule", "104%"),
        (BOND | {"credit_spread": 0.01}, "credit_spread", "Drop one"),
        (BOND | {"coupon": 8}, "coupon", "%"),
        (BOND | {"call_triger": 1.3}, "call_triger", "call_trigger"),
        (NOTE | {"knock_in_level": 80}, "knock_in_level", "%"),
        (NOTE | {"observation_times": "0.5;0.25"}, "observation_times", "rise"),
        (NOTE | {"coupon_type": "phoenix"}, "coupon_type", "memory"),
        (GRANT | {"vesting": 7}, "vesting", "after maturity"),
        (GRANT | {"upper_barrier": 200}, "upper_barrier", "empty"),
    ],
)
def test_bad_terms_name_the_row_the_column_and_the_mend(terms, column, mend):
    rows = pd.DataFrame([GRANT, terms], index=["good", "bad"])
    with pytest.raises(InputError, match=f"(?s)(?=.*bad)(?=.*{column}).*{mend}"):
        batch_price(rows, **MARKET)
    assert batch_price(rows, **MARKET, errors="coerce")["price"].isna().tolist() == [False, True]


def test_the_contributors_recipe_adds_a_product(monkeypatch):
    page = (ROOT / "docs" / "contributing.md").read_text().partition("## Adding a product")[2]
    names = {"__name__": __name__}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    monkeypatch.setitem(PRODUCTS, "bonus_certificate", names["BonusCertificate"])
    found = price(option_type="bonus_certificate", maturity=1, bonus=115, barrier_level=80, **MARKET)
    put = price(option_type="put", exercise="european", maturity=1, strike=115, lower_barrier=80, **MARKET)
    assert found == pytest.approx(100 + put, abs=1e-3)
