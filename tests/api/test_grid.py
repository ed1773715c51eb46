"""A whole market's surfaces in one call or one command."""

import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from gpu_tree._cli.main import main
from tests.support import PUT

SMILE = gt.VolatilitySurface([0.25] * 3 + [1] * 3, [40, 50, 60] * 2, [0.36, 0.3, 0.28, 0.33, 0.3, 0.29])
TABLE = pd.DataFrame(
    {"underlying": ["XYZ", "ABC"], "spot": [100, 50], "sigma": [0.2, SMILE], "dividends": [None, "0.1:1;0.6:1"]}
)
MARKET = gt.Market(TABLE, rate=0.05)
AXES = {"maturity": ["3M", "1Y"], "option_type": ["call", "put"]}


def lone_rows(grid, **more):
    rows = grid.to_dataframe().reset_index()[["underlying", "strike", "maturity", "option_type"]]
    return gt.batch_price(rows.replace({"3M": 0.25, "1Y": 1.0}), market=MARKET, tol=1e-6, **more)


def test_moneyness_is_of_each_underlyings_spot():
    grid = gt.price_grid(market=MARKET, moneyness=[0.9, "100%"], **AXES, greeks=["delta"])
    assert grid["price"].dims == ("underlying", "moneyness", "maturity", "option_type")
    assert grid["strike"].sel(maturity="3M", option_type="put").to_numpy().tolist() == [[90, 100], [45, 50]]
    assert grid["price"].sel(underlying="XYZ", moneyness=1, maturity="1Y", option_type="put") == pytest.approx(
        6.0904, abs=1e-3
    )
    assert grid["price"].to_numpy().ravel() == pytest.approx(lone_rows(grid)["price"], abs=5e-4)


def test_at_the_forward_a_european_call_is_worth_its_put():
    grid = gt.price_grid(market=MARKET, forward_moneyness=1, **AXES, exercise="european", borrow_rate="0.5:0.01;1:0.02")
    assert grid["strike"].sel(underlying="XYZ", maturity="1Y")[0] == pytest.approx(100 * np.exp(0.03))
    assert abs(grid["price"].diff("option_type")).max() < 1e-3


def test_a_deltas_size_serves_both_sides():
    grid = gt.price_grid(market=MARKET, delta=[0.25, 0.5], **AXES, greeks=True)
    wanted = np.broadcast_to(np.array([0.25, 0.5])[:, None, None] * [1, -1], grid["price"].shape)
    alone = lone_rows(grid, greeks=["delta"])
    assert alone["delta"].to_numpy() == pytest.approx(wanted.ravel(), abs=1e-3)
    assert grid["signed_delta"].to_numpy() == pytest.approx(wanted, abs=1e-3)
    assert grid["price"].to_numpy().ravel() == pytest.approx(alone["price"], abs=5e-4)


def test_a_delta_that_no_strike_has_is_a_status():
    terms = {"spot": 100, "rate": 0.05, "sigma": 0.2, "maturity": 5, "exercise": "european", "option_type": "call"}
    grid = gt.price_grid(delta=[0.25, 0.9], dividend_yield=0.1, **terms)
    assert grid["status"].to_numpy().tolist() == ["ok", "delta is 0.9. No strike has that delta."]
    assert np.isnan(grid["strike"][1]) and np.isnan(grid["price"][1])


def test_parts_give_the_whole_grid_and_judge_a_unit_by_the_whole_axis(monkeypatch):
    axes = {"maturity": [0.5, 1, 14], "moneyness": [0.9, 1.1], "underlying": ["ABC", "GONE", "XYZ"]}
    whole = gt.price_grid(market=MARKET, **axes, option_type="put", errors="coerce")
    monkeypatch.setattr("gpu_tree._api.grid.POINTS_AT_ONCE", 4)
    parts = gt.price_grid(market=MARKET, **axes, option_type="put", errors="coerce")
    assert (parts["status"] == whole["status"]).all() and (whole["status"] == "ok").sum() == 12
    assert parts["price"].to_numpy() == pytest.approx(whole["price"].to_numpy(), abs=1e-3, nan_ok=True)
    with pytest.raises(gt.InputError, match="looks like days"):
        gt.price_grid(market=MARKET, moneyness=[0.9, 1.1], maturity=[7, 30, 91], option_type="put")


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"moneyness": [90, 100]}, "moneyness looks like percent"),
        ({"moneyness": [0.9, -1]}, "moneyness has -1"),
        ({"delta": [25]}, "delta has 25. Write its size"),
        ({"delta": 0.25, "strike": 100}, "Both delta and strike"),
        ({"moneyness": 1, "underlying": ["XYZ", "QQQ"]}, "underlying is 'QQQ'"),
        (
            {"forward_moneyness": 1, "underlying": "XYZ", "model": "cir", "mean_reversion": 1, "long_run_mean": 9},
            "no forward",
        ),
    ],
)
def test_bad_axes_are_named(given, message):
    with pytest.raises(gt.InputError, match=message):
        gt.price_grid(market=MARKET, **AXES, **given)


def test_a_grid_past_the_memory_is_refused_before_any_work(monkeypatch):
    monkeypatch.setattr("gpu_tree._core.memory.free_bytes", lambda: 1e8)
    monkeypatch.setattr("gpu_tree._api.grid.GridJob.run", None)
    with pytest.raises(gt.InputError, match="GB of memory"):
        gt.price_grid(
            market=MARKET, moneyness=np.linspace(0.5, 2, 2000), maturity=np.linspace(0.1, 2, 2000), option_type="put"
        )


@pytest.mark.parametrize(
    ("side", "strike", "maturity", "sigma"), [("put", 100, 2, 0.4904), ("call", 92.5, 5 / 3, 0.494)]
)
def test_coarse_lattices_that_agree_among_many_dividends_are_not_trusted(side, strike, maturity, sigma):
    terms = {"spot": 100, "strike": strike, "maturity": maturity, "sigma": sigma, "rate": 0.052, "option_type": side}
    terms["dividends"] = [(26 / 365 + quarter / 4, 0.6) for quarter in range(8)]
    assert gt.price(**terms) == pytest.approx(gt.price(**terms, steps=20_000), abs=1e-3)


def test_a_tenor_serves_wherever_a_maturity_does():
    put = {name: value for name, value in PUT.items() if name != "maturity"}
    tenors, years = ["1W", "10d", "3 months", "6 Mon", "30Y"], [7 / 365, 10 / 365, 0.25, 0.5, 30]
    expected = gt.price_arrays(maturity=years, **put)["price"]
    assert gt.batch_price(pd.DataFrame({"maturity": tenors}), **put)["price"].tolist() == expected.tolist()
    assert gt.price_arrays(maturity=tenors, **put)["price"].tolist() == expected.tolist()
    assert gt.price(maturity="30Y", **put) == pytest.approx(expected[-1])
    assert gt.Curve(["3M", "1Y"], [0.01, 0.02])("1Y") == pytest.approx(0.02) and SMILE(40, "3M") == pytest.approx(0.36)
    assert gt.VolatilitySurface(["6M"], [100], [0.2]).maturities.tolist() == [0.5]
    with pytest.raises(gt.InputError, match="a tenor such as 3M"):
        gt.price(maturity="3 May", **put)


def test_the_command_writes_the_long_table_and_draws_it(tmp_path, monkeypatch):
    monkeypatch.setattr("gpu_tree._api.grid.POINTS_AT_ONCE", 7)
    MARKET.save(market := tmp_path / "market.json")
    out, picture = tmp_path / "out.csv", tmp_path / "out.png"
    flags = ["--moneyness", "0.9:1.1:3", "--maturity", "3M,1Y", "--greeks", "-o", str(out), "--plot", str(picture)]
    assert main(["grid", "--market", str(market), *flags]) == 0
    table = pd.read_csv(out)
    assert list(table)[:6] == ["underlying", "moneyness", "maturity", "option_type", "strike", "price"]
    alone = gt.batch_price(table[["underlying", "strike", "maturity", "option_type"]], market=MARKET, tol=1e-6)
    assert len(table) == 24 and table["price"].to_numpy() == pytest.approx(alone["price"], abs=5e-4)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_underlyings_are_drawn_side_by_side():
    figure = gt.plot.surface(gt.price_grid(market=MARKET, moneyness=[0.9, 1.1], **AXES)).figure
    assert [ax.get_title() for ax in figure.axes] == ["XYZ call", "ABC call", "XYZ put", "ABC put"]
