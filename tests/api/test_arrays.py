"""`price_arrays`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpu_tree import InputError, batch_price, price_arrays
from gpu_tree._cli.books import unrelated
from tests import closed_forms, peers
from tests.support import PUT, PUT_PRICE, frame

EUROPEAN = PUT | {"exercise": "european"}


def test_arrays_broadcast_and_sides_may_be_signs():
    given = {"spot": np.array([90.0, 100, 110]), "strike": np.array([[95], [105]]), "option_type": np.array([1, -1, 1])}
    out = price_arrays(**EUROPEAN | given, greeks=True)
    expected = closed_forms.black_scholes(PUT | given | {"option_type": np.array(["call", "put", "call"])})
    assert out["ok"].dtype == bool and out["ok"].all() and out["price_error"].shape == (2, 3)
    for name, values in expected.items():
        np.testing.assert_allclose(out[name], values, rtol=1e-11)


def test_americans_lists_text_and_series():
    rows = unrelated(50, seed=3)
    out = price_arrays(**dict(rows.items()) | {"strike": rows["strike"].tolist()})
    np.testing.assert_allclose(out["price"], peers.qdfp(rows, "accurate"), atol=2e-3)


def test_a_list_of_dividends_and_a_curve_hold_for_every_element():
    market = {"dividends": [(0.3, 1.0), (0.8, 1.0)], "rate": "0.5:0.04;2:0.05"}
    out = price_arrays(**PUT | market | {"strike": [95.0, 105.0]})
    rows = frame(strike=[95.0, 105.0], rate=None)
    assert out["price"].tolist() == batch_price(rows, **market)["price"].tolist()


def test_scalars_and_nothing():
    out = price_arrays(**PUT | {"option_type": -1})
    assert out["price"].shape == () and out["price"] == pytest.approx(PUT_PRICE, abs=1e-3)
    assert price_arrays(**PUT | {"strike": np.zeros((0, 3))})["price"].shape == (0, 3)


@pytest.mark.parametrize(
    "bad", [{"sigma": [0.2, -1]}, {"spot": [1, np.nan]}, {"maturity": [1, np.inf]}, {"sigma": [1, 20]}]
)
def test_bad_values_get_the_errors_of_a_frame(bad):
    with pytest.raises(InputError) as in_frame:
        batch_price(frame(**bad))
    with pytest.raises(InputError) as in_arrays:
        price_arrays(**PUT | bad)
    assert str(in_arrays.value) == str(in_frame.value)
    out = price_arrays(**PUT | bad, errors="coerce")
    assert out["ok"].tolist() == [True, False] and np.isnan(out["price"][1])


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"option_type": [[1, 0]], "strike": [[90], [95]]}, r"option_type is 0 in 2 rows \(index \(0, 1\), \(1, 1\)\)"),
        ({"spot": [1, 2], "strike": [1, 2, 3]}, r"spot \(2,\), strike \(3,\)"),
        ({"spot": np.ma.masked_array([100, 1], [0, 1])}, "spot is empty"),
        ({"sigmas": [0.2]}, "Did you mean sigma"),
        ({"market_price": [5.0]}, "market_price is not used"),
        ({"spot": [[1], [1, 2]]}, "different lengths"),
    ],
)
def test_errors_of_arrays(bad, message):
    with pytest.raises(InputError, match=message):
        price_arrays(**PUT | bad)


def test_quotes_give_implied_volatilities():
    quote = closed_forms.black_scholes(PUT)["price"]
    out = price_arrays(**pd.Series(EUROPEAN).drop("sigma"), market_price=[quote, -1.0])
    assert out["ok"].tolist() == [True, False] and out["implied_volatility"][0] == pytest.approx(0.2, rel=1e-12)


@pytest.mark.parametrize("rare", ["call", "c", None])
def test_a_rare_word_in_a_long_column_is_read(rare):
    rows = frame(**EUROPEAN | {"option_type": ["put"] * 4000 + [rare] + ["put"] * 1000})
    prices = batch_price(rows, errors="coerce")["price"]
    expected = closed_forms.black_scholes(PUT | {"option_type": "call"})["price"] if rare else np.nan
    assert prices[4000] == pytest.approx(expected, nan_ok=True) and prices.drop(4000).nunique() == 1


def test_xarrays_meet_by_their_dimensions():
    spot, maturity = xr.DataArray([90.0, 110.0], {"name": ["a", "b"]}), xr.DataArray([0.5, 1.0], dims="time")
    out = price_arrays(**PUT | {"spot": spot, "maturity": maturity}, exercise="european")
    expected = closed_forms.black_scholes(PUT | {"spot": spot.to_numpy()[:, None], "maturity": maturity.to_numpy()})
    assert out["price"].dims == ("name", "time") and out["name"].to_numpy().tolist() == ["a", "b"]
    np.testing.assert_allclose(out["price"], expected["price"])
    with pytest.raises(InputError, match="do not line up"):
        price_arrays(**PUT | {"spot": spot, "strike": spot.assign_coords(name=["a", "c"])})
