"""Headers that state a unit, and expiries that state a time."""

import io

import pytest

from gpu_tree import InputError, batch_price, implied_volatility, read_contracts
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, frame


@pytest.mark.parametrize(
    ("name", "header", "converted", "written"),
    [("sigma", "IV (%)", 0.2, 20), ("maturity", "dte (days)", 1 + 1e-7, 365), ("rate", "rate_pct", 0.05, 5)],
)
def test_values_that_were_converted_already_are_refused_until_their_unit_is_said(name, header, converted, written):
    with pytest.raises(InputError, match="look converted already"):
        batch_price(frame(**{name: None, header: converted}), columns={name: header})
    units = {name: "years" if name == "maturity" else "decimal"}
    out = batch_price(frame(**{name: None, header: converted}), columns={name: header}, units=units)
    as_written = batch_price(frame(**{name: None, header: written}), columns={name: header})
    assert [out["price"][0], as_written["price"][0]] == pytest.approx([PUT_PRICE] * 2, abs=1e-3)


def test_years_in_a_column_named_dte():
    with pytest.raises(InputError, match="read as years"):
        batch_price(frame(maturity=None, dte=1.0), columns={"maturity": "dte"})
    out = batch_price(frame(maturity=None, dte=1.0), columns={"maturity": "dte"}, units={"maturity": "years"})
    assert out["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


@pytest.mark.parametrize("side", [{"kind": "put"}, {"contract": "XYZ270115P00100000"}])
@pytest.mark.parametrize("stem", ["mid", "vol"])
def test_a_file_that_names_each_rows_side_is_never_unstacked(side, stem):
    text = frame(option_type=None, **side, **{f"call_{stem}": 1.0, f"put_{stem}": 2.0}).to_csv(index=False)
    assert read_contracts(io.StringIO(text)).shape == (1, 8)


@pytest.mark.parametrize("header", ["div_yield_pct", "q_pct"])
def test_a_yield_found_by_its_unit_is_adopted(header):
    out = batch_price(frame(**{header: 3.0}))
    assert out["price"][0] == pytest.approx(peers.reference(frame(dividend_yield=0.03))[0], abs=1e-3)


@pytest.mark.parametrize(
    "through", [lambda rows: rows, lambda rows: read_contracts(io.StringIO(rows.to_csv(index=False)))]
)
def test_an_expiry_that_states_midnight_keeps_it(through):
    terms = {"maturity": None, "valuation_date": "2026-06-18 12:00", "exercise": "european"}
    half_a_day, until_the_close = (closed_forms.black_scholes(PUT | {"maturity": h / 8760})["price"] for h in (12, 28))
    assert batch_price(through(frame(**terms, expiry="2026-06-19T00:00:00")))["price"][0] == pytest.approx(
        half_a_day, abs=1e-3
    )
    both = batch_price(through(frame(**terms, expiry=["2026-06-19T00:00:00", "2026-06-19"])))
    assert both["price"].tolist() == pytest.approx([half_a_day, until_the_close], abs=1e-3)


def test_names_that_count_only_in_newer_calls_pass_through():
    rows = frame(underlying="XYZ", symbol="?", multiplier="x", qty="many")
    assert batch_price(rows)["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    assert implied_volatility(rows, market_price=PUT_PRICE)["implied_volatility"][0] == pytest.approx(0.2, abs=1e-4)
