"""Contracts that a user writes as clauses."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

from gpu_tree import Clause, Contract, Curve, InputError, batch_price, price
from tests import closed_forms
from tests.reference_solver.clauses import solve_contract
from tests.support import PUT, PUT_PRICE, ROOT, assert_meets_tol, frame
from tests.written import STATES, random_clauses, random_market

MARKET = {"spot": 100.0, "rate": 0.05, "sigma": 0.2}
DAYS, MONTHS = np.arange(1, 253) / 252, np.arange(1, 13) / 12
SNOWBALL = Contract(
    [
        Clause(on=DAYS, below=80, state="start", then="knocked"),
        Clause(on=MONTHS, above=103, cash=100 + 15 * MONTHS, then="end"),
        Clause(on=1.0, state="knocked", below=100, shares=1, then="end"),
        Clause(on=1.0, state="start", cash=15),
        Clause(on=1.0, cash=100),
    ]
)


def written(clauses):
    return Contract([Clause(**clause) for clause in clauses])


def test_the_reference_contracts():
    cases = json.loads((ROOT / "tests" / "data" / "contracts.json").read_text())
    out = batch_price(pd.DataFrame([case["market"] | {"contract": written(case["clauses"])} for case in cases]))
    expected = pd.DataFrame(cases)
    assert_meets_tol(out, expected["expected"], reference_error=expected["doubt"])


# 14 has a random event that leads to a state with a wall.
@pytest.mark.parametrize("seed", [1, 2, 5, 8, 10, 14])
def test_any_mix_of_clauses_against_finite_differences(seed):
    random = np.random.default_rng(seed)
    clauses, market = random_clauses(random), random_market(random)
    assert price(contract=written(clauses), **market) == pytest.approx(
        solve_contract(clauses, STATES, market), abs=3e-3
    )


def by_quantlib(option, engine, spot, rate, dividend_yield, sigma):
    today, days = ql.Settings.instance().evaluationDate, ql.Actual360()
    curves = [ql.YieldTermStructureHandle(ql.FlatForward(today, value, days)) for value in (dividend_yield, rate)]
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), sigma, days))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, volatility)
    option.setPricingEngine(engine(process))
    return option.NPV()


def test_haugs_put_on_a_call_and_his_chooser():
    today = ql.Settings.instance().evaluationDate
    early, late = ql.EuropeanExercise(today + 90), ql.EuropeanExercise(today + 180)
    market = {"spot": 500.0, "rate": 0.08, "dividend_yield": 0.03, "sigma": 0.35}
    payoffs = ql.PlainVanillaPayoff(ql.Option.Put, 50), ql.PlainVanillaPayoff(ql.Option.Call, 520)
    compound = ql.CompoundOption(payoffs[0], early, payoffs[1], late)
    sold = [Clause(on=0.25, by="holder", cash=50, then="sold")]
    sold += [Clause(on=0.5, state="sold", above=520, cash=520, shares=-1)]
    expected = by_quantlib(compound, ql.AnalyticCompoundOptionEngine, **market)
    assert price(contract=Contract(sold), **market) == pytest.approx(expected, abs=5e-3)

    market = {"spot": 50.0, "rate": 0.08, "dividend_yield": 0.0, "sigma": 0.25}
    chooser = [Clause(on=0.25, by="holder", then="put"), Clause(on=0.5, state="start", above=50, cash=-50, shares=1)]
    chooser += [Clause(on=0.5, state="put", below=50, cash=50, shares=-1)]
    expected = by_quantlib(ql.SimpleChooserOption(today + 90, 50, late), ql.AnalyticSimpleChooserEngine, **market)
    assert price(contract=Contract(chooser), **market) == pytest.approx(expected, abs=5e-4)


def test_a_defaultable_bond_on_a_curve_of_intensities():
    default = Clause(during=(0, 2), intensity=Curve([1, 2], [0.02, 0.03]), drop=0.5, cash=40, then="end")
    survives = np.exp(-np.array([0.07, 0.16]))
    recovered = 40 * (0.02 / 0.07 * (1 - survives[0]) + 0.04 / 0.09 * (survives[0] - survives[1]))
    found = price(contract=Contract([default, Clause(on=2, cash=100)]), **MARKET)
    assert found == pytest.approx(100 * survives[1] + recovered, abs=1e-3)


def test_a_written_call_has_the_formulas_greeks():
    call = Contract([Clause(on=1, above=100, cash=-100, shares=1)])
    out = batch_price(pd.DataFrame({"contract": [call]}), **MARKET, greeks="all")
    expected = closed_forms.black_scholes(frame(option_type="call", dividend_yield=0.0))
    for name in ("price", "delta", "gamma", "theta", "vega", "rho"):
        assert out[name].item() == pytest.approx(expected[name].item(), rel=3e-3), name


def test_rows_that_differ_in_amounts_share_a_mesh():
    strikes = np.linspace(80, 120, 9)
    puts = [Contract([Clause(during=(0, 1), by="holder", cash=strike, shares=-1, then="end")]) for strike in strikes]
    out = batch_price(pd.DataFrame({"contract": puts, **MARKET}))
    assert out.attrs["pricers"] == {"mesh": 9}
    assert_meets_tol(out, batch_price(frame(strike=strikes), tol=1e-8)["price"])


@pytest.mark.parametrize(
    "terms",
    [
        {},
        {"exercise": "european", "lower_barrier": 80, "knock": "in", "rebate": 2},
        {"exercise": "bermudan", "exercise_times": "0.3;0.6", "upper_barrier": 120, "barrier_times": "0.3;0.9"},
        {"option_type": "digital_call", "strike": 110, "first_exercise": 0.5},
        {"penalty": 3},
        {"lower_barrier": 85, "barrier_start": 0.2, "barrier_end": 0.7},
    ],
)
def test_an_options_terms_as_clauses(terms):
    terms = {"option_type": "put", "strike": 100, "maturity": 1} | terms
    market = MARKET | {"dividends": "0.45:2"}
    assert price(contract=Contract.of(**terms), **market) == pytest.approx(price(**terms, **market), abs=2e-3)


@pytest.mark.parametrize("knock", ["out", "in"])
def test_a_barriers_window(knock):
    terms = PUT | {"exercise": "european", "lower_barrier": 85.0, "knock": knock}
    hit = {"during": (0.2, 0.7), "below": 85.0, "state": "start", "then": "hit"}
    paid = {"on": 1.0, "below": 100.0, "cash": 100.0, "shares": -1.0, "state": "hit" if knock == "in" else "start"}
    expected = solve_contract([hit, paid], ["start", "hit"], MARKET)
    assert price(**terms, barrier_start=0.2, barrier_end=0.7) == pytest.approx(expected, abs=1e-3)
    assert price(**terms, barrier_start=0, barrier_end=1) == pytest.approx(price(**terms), abs=1e-3)


def test_contracts_sit_beside_options_and_other_text():
    rows = frame(contract=[SNOWBALL, "my note", None], rate=[0.02, 0.05, 0.05], dividend_yield=[0.04, 0, 0])
    rows.loc[0, ["option_type", "strike", "maturity"]] = None
    out = batch_price(rows)
    assert out["price"].tolist() == pytest.approx([98.229, PUT_PRICE, PUT_PRICE], abs=1.5e-3)
    assert out["contract"].tolist() == rows["contract"].tolist()


def test_dates_are_counted_from_the_valuation():
    dated = Contract([Clause(during=("2026-01-01", "2028-01-01"), by="holder", cash=100, shares=-1, then="end")])
    assert price(contract=dated, valuation_date="2027-01-01", **MARKET) == pytest.approx(PUT_PRICE, abs=1e-3)
    with pytest.raises(InputError, match="valuation_date"):
        price(contract=dated, **MARKET)


def test_with_no_volatility_the_one_path_is_followed():
    # The spot passes 103 in the eighth month.
    assert price(contract=SNOWBALL, **MARKET | {"sigma": 0}) == pytest.approx(110 * np.exp(-0.05 * 8 / 12), abs=1e-6)


def test_a_trace_has_each_clause_that_acts():
    log = SNOWBALL.trace(DAYS, np.where(DAYS < 0.499, 95.0, 70.0))
    assert log.to_numpy().tolist() == [[0.5, 70.0, 0, "knocked", 0.0], [1.0, 70.0, 2, "end", 70.0]]


def test_a_contract_is_a_value():
    copies = [pickle.loads(pickle.dumps(SNOWBALL)), Contract.from_dict(json.loads(json.dumps(SNOWBALL.to_dict())))]
    assert len({SNOWBALL, *copies}) == 1 and Contract(SNOWBALL.clauses, state="knocked") != SNOWBALL
    with pytest.raises(AttributeError):
        SNOWBALL.state = "knocked"


def test_a_contract_saved_in_version_1_opens():
    saved = Contract.from_dict(json.loads((ROOT / "tests" / "data" / "contract_v1.json").read_text()))
    default = Clause(during=(0, "2030-01-01"), intensity=Curve([1, 2], [0.02, 0.03]), drop=0.5, cash=40, then="end")
    assert saved == Contract([default, Clause(on=[1, 2], above=[90, 80], by="issuer", shares=1, then="called")])


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        ([{"cash": 1}], "one of on and during"),
        ([{"during": (0, 1), "cash": 1}], "must leave its state"),
        ([{"on": [1, 2], "cash": [1, 2, 3]}], "one for each of its 2 times"),
        ([{"on": 1, "cash": float("nan")}], "finite number"),
        ([{"on": 1, "by": "bank"}], '"holder" or "issuer"'),
        ([{"during": (0, 1), "drop": 0.5, "then": "end"}], "needs an intensity"),
        ([{"on": 1, "then": "knocked"}, {"on": 2, "state": "knoked", "cash": 1}], "knocked"),
        ([{"during": (0, 1), "state": a, "then": b} for a, b in (("start", "b"), ("b", "start"))], "cycle|circle"),
        ([{"on": list(range(20_001))}], "20,000"),
        ([{"on": 1, "then": f"state {k}"} for k in range(1_001)], "1,000"),
    ],
)
def test_bad_clauses_are_refused(clauses, message):
    with pytest.raises(InputError, match=message):
        written(clauses)


@pytest.mark.parametrize(
    "terms",
    [
        {"scheme": "trinomial", "steps": 100},
        {"dividends": "0.5:1", "dividend_model": "escrowed"},
        {"trading_calendar": "XNYS", "valuation_date": "2026-01-05"},
        {"lower_barrier": 80},
    ],
)
def test_what_a_contract_cannot_be_priced_with_is_refused(terms):
    with pytest.raises(InputError, match="clauses|ontract"):
        price(contract=SNOWBALL, **MARKET, **terms)
