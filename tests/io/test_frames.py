"""Awkward frames and containers give the same prices, or the same refusal, whichever library holds them."""

import datetime as dt
import io

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr

from gpu_tree import Curve, Diffusion, InputError, batch_price, price, price_grid, read_contracts, scenarios
from tests import peers
from tests.reference_solver.solver import solve_row
from tests.support import PUT, PUT_PRICE, frame


def reference_values(**terms):
    return solve_row(PUT | terms, greeks=False)["price"]


def in_polars(rows):
    def series(name, column):
        cells = column.tolist() if column.dtype.kind == "O" else column.to_numpy()
        return pl.Series(name, cells, pl.Object if isinstance(cells[0], Curve | Diffusion) else None)

    return pl.DataFrame([series(*item) for item in rows.items()])


def in_dask(rows):
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_pandas(rows, npartitions=2)


GBM = Diffusion(lambda s: 0.05 * s, lambda s: 0.2 * s)
AWKWARD = {
    "struct of lists": (
        {"dividends": [{"time": [0.25, 0.5], "amount": [1, 2]}] * 2},
        {},
        {"dividends": "0.25:1;0.5:2"},
    ),
    "float32 maturity": (
        {"maturity": np.full(2, 0.7, np.float32), "dividends": "0.7:5"},
        {},
        {"maturity": 0.7, "dividends": "0.7:5"},
    ),
    "float32 date": (
        {"maturity": [0.3] * 2, "dividends": f"{float(np.float32(0.3))}:5"},
        {},
        {"maturity": 0.3, "dividends": "0.3:5"},
    ),
    "decimal comma": (
        {"strike": ["1.250", "1.250,0"], "spot": 1250.0},
        {"decimal": ","},
        {"spot": 1250, "strike": 1250},
    ),
    "percent as text": ({"rate": ["5%", "0.05"]}, {}, {}),
    "curves": ({"rate": [Curve([1], [0.05])] * 2}, {}, {}),
    "models": ({"model": [GBM] * 2, "sigma": None}, {}, {}),
    "unrelated barrier_times": ({"barrier_times": ["daily", "252"]}, {}, {}),
    "no telling": ({"strike": ["1,250", "1,300"]}, {}, "Say which mark is decimal"),
    "scaled strikes": ({"strike": None, "strike_price": [1e5, 1.1e5]}, {}, "strike_divisor"),
    "bad side": ({"option_type": ["put", "straddle"]}, {}, "option_type is 'straddle'"),
}


@pytest.mark.parametrize("library", [pd.DataFrame, in_polars, in_dask])
@pytest.mark.parametrize("case", AWKWARD)
def test_the_same_prices_or_the_same_refusal(case, library):
    columns, options, expected = AWKWARD[case]

    def prices():
        return dask.compute(batch_price(library(frame(**columns)), **options))[0]["price"].to_list()

    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            prices()
    else:
        assert prices() == pytest.approx([reference_values(**expected)] * 2, abs=1e-5 * expected.get("spot", 100))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"strike": ["1.250", "1.250,5"]}, {}, "decimal="),
        (
            {"strike": None, "strike_price": [100, 100, 100, 1e5, 1e5, 1e5, 100, 1e5][:4] + [100] * 4},
            {},
            "strike_divisor",
        ),
        ({"sigma": None, "IV (%)": [0.2, 20]}, {"columns": {"sigma": "IV (%)"}}, "look converted already"),
        ({"sigma": None, "model": [GBM] * 2}, {}, "dataframe.convert-string"),
        ({"rate": [Curve.from_discount_factors(["2027-01-01"], [0.95])] * 2}, {}, "dataframe.convert-string"),
        ({"dividends": [np.array([[0.5, 1.0]])] * 2}, {}, "dataframe.convert-string"),
    ],
)
def test_a_partition_guesses_nothing(columns, options, message):
    with pytest.raises(InputError, match=message):
        batch_price(dd.from_pandas(frame(**columns), npartitions=2), **options).compute()


def test_dask_keeps_the_spelling_of_the_file():
    text = "spot;mine;maturity;rate;sigma;option_type\n" + "1200;1.200;1;0,05;0,2;put\n" * 2
    rows = dd.from_pandas(read_contracts(io.StringIO(text), decimal=","), npartitions=2)
    out = batch_price(rows, columns={"strike": "mine"}).compute()
    assert out["price"].tolist() == pytest.approx([12 * PUT_PRICE] * 2, abs=0.012)


@pytest.mark.parametrize("when", [np.timedelta64(3, "M"), np.timedelta64(2190, "h"), dt.timedelta(91.25)])
def test_a_duration_is_a_time_wherever_one_is_wanted(when):
    assert price(**PUT, dividends=[(when, 2)]) == pytest.approx(reference_values(dividends="0.25:2"), abs=1e-3)
    assert price(**PUT | {"maturity": when}) == pytest.approx(reference_values(maturity=0.25), abs=1e-3)
    assert Curve([when], [0.05]) == Curve([0.25], [0.05])
    assert scenarios(frame(), days=[when])["price"].item() == pytest.approx(reference_values(maturity=0.75), abs=1e-3)
    with pytest.raises(InputError, match="strike"):
        price(**PUT | {"strike": when})


@pytest.mark.parametrize("kind", [pd.Series, lambda v: pd.Series(v).convert_dtypes().unique(), xr.DataArray, pl.Series])
def test_any_librarys_array_is_an_axis_or_a_list(kind):
    grid = price_grid(**PUT | {"strike": kind([90.5, 100.0]), "option_type": kind(["put"])})
    expected = peers.reference(frame(strike=[90.5, 100.0], dividend_yield=0.0))
    assert grid["price"].to_numpy().ravel() == pytest.approx(expected, abs=1e-3)
    found = price(**PUT, exercise="bermudan", exercise_times=kind([0.25, 0.5]))
    assert found == pytest.approx(reference_values(exercise="bermudan", exercise_times="0.25;0.5"), abs=1e-3)


def test_a_lazy_frame_is_told_how_to_become_whole():
    with pytest.raises(InputError, match=r"\.collect\(\)"):
        batch_price(in_polars(frame()).lazy())
    with pytest.raises(InputError, match=r"\.compute\(\)"):
        scenarios(in_dask(frame()), spot_move=[0.1])
