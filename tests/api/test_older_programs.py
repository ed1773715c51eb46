"""What earlier releases gave, a program still gets, or it is told."""

import io
import lzma
import pickle
import subprocess
import sys

import numpy as np
import pytest

from gpu_tree import InputWarning, Solution, batch_price, implied_volatility, read_contracts, solve
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, ROOT, frame


@pytest.mark.parametrize(
    ("name", "header", "converted", "written"),
    [("sigma", "IV (%)", 0.2, 20), ("maturity", "dte (days)", 1 + 1e-7, 365), ("rate", "rate_pct", 0.05, 5)],
)
def test_values_that_were_converted_already_are_taken_as_they_stand(name, header, converted, written):
    with pytest.warns(InputWarning, match="as they stand"):
        out = batch_price(frame(**{name: None, header: converted}), columns={name: header})
    as_written = batch_price(frame(**{name: None, header: written}), columns={name: header})
    assert [out["price"][0], as_written["price"][0]] == pytest.approx([PUT_PRICE] * 2, abs=1e-3)


def test_years_in_a_column_named_dte():
    with pytest.warns(InputWarning, match="read as years"):
        out = batch_price(frame(maturity=None, dte=1.0), columns={"maturity": "dte"})
    assert out["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)


@pytest.mark.parametrize("side", [{"kind": "put"}, {"contract": "XYZ270115P00100000"}])
@pytest.mark.parametrize("stem", ["mid", "vol"])
def test_a_file_that_names_each_rows_side_is_never_unstacked(side, stem):
    text = frame(option_type=None, **side, **{f"call_{stem}": 1.0, f"put_{stem}": 2.0}).to_csv(index=False)
    assert read_contracts(io.StringIO(text)).shape == (1, 8)


@pytest.mark.parametrize("header", ["div_yield_pct", "q_pct"])
def test_a_yield_found_by_its_unit_is_adopted_with_a_warning(header):
    with pytest.warns(InputWarning, match="taken for dividend_yield"):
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
    with pytest.warns(InputWarning, match="16:00"):
        both = batch_price(through(frame(**terms, expiry=["2026-06-19T00:00:00", "2026-06-19"])))
    assert both["price"].tolist() == pytest.approx([half_a_day, until_the_close], abs=1e-3)


def test_names_that_count_only_in_newer_calls_pass_through():
    rows = frame(underlying="XYZ", symbol="?", multiplier="x", qty="many")
    assert batch_price(rows)["price"][0] == pytest.approx(PUT_PRICE, abs=1e-3)
    assert implied_volatility(rows, market_price=PUT_PRICE)["implied_volatility"][0] == pytest.approx(0.2, abs=1e-4)


# A Curve of 3% to half a year and 5% to a year, as 0.1.0 pickled it.
OLD_CURVE = (
    b"ccopy_reg\n_reconstructor\np0\n(cgpu_tree._curve\nCurve\np1\nc__builtin__\nobject\np2\nNtp3\nRp4\n(dp5\nVtimes\n"
    b"p6\n(F0.5\nF1.0\ntp7\nsVvalues\np8\n(F0.03\nF0.05\ntp9\nsVholds_discount_factors\np10\nI00\nsV_hash\np11\n"
    b"L-2346196981161601964L\nsb."
)


def test_an_old_pickle_of_a_curve_prices():
    rows = frame(exercise="european")
    out = batch_price(rows.drop(columns="rate"), rate=pickle.loads(OLD_CURVE))
    assert out["price"].item() == pytest.approx(closed_forms.black_scholes(rows)["price"].item())


def test_old_pickles_find_their_classes_before_the_package_is_imported():
    code = (
        "import pickle\n"
        "for name in '_fit.calibration Calibration', '_surface LocalVolatility', '_diffusion Diffusion':\n"
        "    module, kind = name.split()\n"
        "    print(pickle.loads(f'cgpu_tree.{module}\\n{kind}\\n.'.encode()).__name__)"
    )
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed.split() == ["Calibration", "LocalVolatility", "Diffusion"]


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_pickled_solution_stops_a_path_as_a_fresh_one_does(release):
    # The samples leave out their tables, whose pickles depend on the version of pandas.
    old = pickle.loads(lzma.decompress((ROOT / "tests" / "data" / f"solutions_{release}.pickle.xz").read_bytes()))
    fresh = {
        "trinomial": solve(**PUT, model="cev", beta=-0.5, scheme="trinomial", steps=60),
        "binomial": solve(**PUT | {"spot": 1, "strike": 1}, scheme="binomial", steps=210),
    }
    times = np.linspace(0, 1, 20_001)
    moves = np.random.default_rng(1).normal(0, 0.2 * times[1] ** 0.5, (3, len(times))) * (times > 0)
    for scheme, spot in (("trinomial", 100), ("binomial", 1)):
        paths = spot * np.exp(moves.cumsum(axis=1) - 0.3 * times)
        stopped = old[scheme].stopping_time(times, paths)
        assert isinstance(old[scheme], Solution) and (stopped < 1).any()
        assert stopped == pytest.approx(fresh[scheme].stopping_time(times, paths), nan_ok=True)
