"""Odd and extreme input gives a price within its bounds, a status or an InputError."""

import contextlib
import gzip
import io
import json
import math
import re
import zipfile

import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from gpu_tree import InputError, batch_price, read_contracts
from tests.support import PUT, ROOT

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def sizes(*edges):
    return st.sampled_from(edges) | st.floats(-3, 3).map(lambda power: 10**power)


PRICES = sizes(0.0, 1e-100, 1e-9, 99.999999, 100.0, 1e9, 1e100)
RATES = st.sampled_from([0.0, 1e-300, -0.5, 2.0]) | st.floats(-0.1, 0.2)
MODELS = st.one_of(
    st.fixed_dictionaries({"dividend_yield": RATES}),
    st.fixed_dictionaries({"model": st.just("cev"), "beta": st.sampled_from([-3, -1, -0.5, -1e-12, 0.5])}),
    st.fixed_dictionaries({"model": st.just("two_regime"), "sigma_above": st.floats(0, 2), "switch_level": PRICES}),
)
CONTRACTS = st.fixed_dictionaries(
    {
        "spot": PRICES,
        "strike": PRICES,
        "maturity": st.sampled_from([0.0, 1e-300, 1e-9, 100.0]) | st.floats(0, 10),
        "rate": RATES,
        "sigma": st.sampled_from([0.0, 1e-300, 1e-7, 10.0]) | st.floats(0, 2),
        "option_type": st.sampled_from(["call", "put"]),
        "exercise": st.sampled_from(["american", "european"]),
    },
    optional={"lower_barrier": PRICES, "upper_barrier": PRICES, "penalty": PRICES, "dividends": st.just("0.3:2")},
)


@settings(max_examples=100)
@given(CONTRACTS, MODELS)
def test_extreme_contracts(c, model):
    units = {name: "decimal" for name in ("rate", "sigma", "dividend_yield", "sigma_above") if name in c | model}
    out = batch_price(pd.DataFrame([c | model]), errors="coerce", tol=1e-3, units=units).iloc[0]
    if math.isnan(out["price"]):
        # These are all that the manual lets be refused among such contracts, and all that may get no price.
        growth = max(abs(c["rate"]), abs(model.get("dividend_yield", 0))) * c["maturity"]
        lower, upper = c.get("lower_barrier", -1), c.get("upper_barrier", math.inf)
        refused = growth > 100 or lower >= upper or upper == 0 or model.get("switch_level") == 0
        extreme = c["maturity"] > 10 or c["sigma"] > 2 or not 1e-9 < c["spot"] < 1e9
        assert out["status"] != "ok" and (
            refused or (extreme and re.search("work limit|floating point", out["status"]))
        )
        return
    call = c["option_type"] == "call"
    most = (c["spot"] if call else c["strike"]) * max(
        math.exp(-(model.get("dividend_yield", 0) if call else c["rate"]) * c["maturity"]), 1
    )
    alive = c.get("lower_barrier", -1) < c["spot"] < c.get("upper_barrier", math.inf)
    least = max((c["spot"] - c["strike"]) * (1 if call else -1), 0) if alive and c["exercise"] == "american" else 0
    assert out["price"] >= least
    if out["status"] == "ok":
        assert out["price"] <= most + 3e-3 * max(c["spot"], most)


CELLS = st.one_of(
    st.text('0123456789.,-+e%$ /:;()[]TZapu"\t\n\x00', max_size=12),
    st.sampled_from(
        ["1e999", "nan", "inf", "1e" + "9" * 5000, "2026-02-30", "99/99/9999", "0001-01-01T00:00+23:59", "[1]", "[[]]"]
        + [
            "1:0.05;2:0.04",
            "2:0.3;1:0.1",
            "1:nan",
            "0:0",
            ":",
            "2026-06-01:1",
            "today",
            "1780344000",
            "--",
            "Total",
            "9999-12-31",
        ]
    ),
)
COLUMNS = st.sampled_from(
    [*PUT, "expiry", "valuation_date", "dividends", "exercise_times", "model", "occ_symbol", "lower_barrier"]
    + ["proportional_dividends", "barrier_times", "dividend_yield", "IV (%)", "dte", "call_bid", "put_bid", "[STRIKE]"]
)


def assert_sound(rows):
    out = batch_price(rows, errors="coerce", tol=1e-2)
    assert ((out["status"] != "ok") | ((out["price"] >= 0) & (out["price"] < math.inf))).all()


@settings(max_examples=300)
@given(
    st.dictionaries(
        COLUMNS, CELLS | st.sampled_from([True, None, 10**400, 1j, b"x", (), [[1]], {}, pd.NaT]), max_size=3
    )
)
def test_odd_cells(cells):
    with contextlib.suppress(InputError):
        assert_sound(pd.DataFrame([PUT, PUT | cells], dtype=object))


@settings(max_examples=300)
@given(st.dictionaries(COLUMNS, CELLS, max_size=3), st.sampled_from(",;\t"), st.binary(max_size=4), st.integers(0, 90))
def test_odd_files(cells, separator, noise, at):
    row = PUT | cells
    text = (separator.join(row) + "\n" + separator.join(map(str, row.values())) + "\n").encode()
    with contextlib.suppress(InputError):
        assert_sound(read_contracts(io.BytesIO(text[:at] + noise + text[at:])))


def packed(kind, text):
    if kind == "zip":
        with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr(zipfile.ZipInfo("book.csv"), text, zipfile.ZIP_DEFLATED)
        return buffer.getvalue()
    return {
        "gzip": gzip.compress(text.encode(), mtime=0),
        "json": json.dumps([PUT, PUT]).encode(),
        "text": text.encode(),
    }[kind]


WIDE = (ROOT / "tests" / "data" / "files" / "cboe_wide.csv").read_text()


@settings(max_examples=400)
@given(st.sampled_from(["zip", "gzip", "json", "text"]), st.binary(max_size=3), st.integers(0, 400), st.integers(0, 4))
def test_damaged_files(kind, noise, at, lost):
    whole = packed(kind, WIDE)
    at %= len(whole)
    with contextlib.suppress(InputError):
        rows = read_contracts(io.BytesIO(whole[:at] + noise + whole[at + lost :]))
        assert_sound(rows if kind == "json" else rows.assign(rate=0.04))
