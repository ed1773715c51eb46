"""`scenarios(moves=...)`, and the details of `risk`."""

import numpy as np
import pandas as pd
import pytest
import QuantLib as ql

import gpu_tree as gt
from gpu_tree._cli.main import main
from tests.support import ROOT, frame, surface_named

ACCOUNT = pd.DataFrame(
    [
        ("A", "put", 95, 120, -3, 100),
        ("A", "call", 100, 200, 2, 100),
        ("A", "stock", None, None, 50, 1),
        ("B", "put", 55, 300, 4, 100),
    ],
    columns=["underlying", "option_type", "strike", "days_left", "quantity", "multiplier"],
)
SPOTS, SIGMAS, DIVIDENDS, RATE = {"A": 100.0, "B": 50.0}, {"A": 0.2, "B": 0.35}, {"A": [(40, 1.0)], "B": []}, 0.04
MOVES = pd.DataFrame(
    [
        ("crash", "A", -0.08, 0.06, -0.002, 1),
        ("crash", "B", -0.15, 0.1, -0.002, 1),
        ("rally", "B", -0.01, 0.0, 0.001, 3),
        ("rally", "A", 0.03, -0.02, 0.001, 3),
        ("rally", "NOT HELD", 0.0, 0.0, 0.0, 0),
    ],
    columns=["scenario", "underlying", "spot_move", "sigma_move", "rate_move", "days"],
)


def market():
    paid = [[(day / 365, cash) for day, cash in DIVIDENDS[name]] for name in SPOTS]
    columns = {"underlying": list(SPOTS), "spot": SPOTS.values(), "sigma": SIGMAS.values(), "dividends": paid}
    return gt.Market(pd.DataFrame(columns), rate=RATE)


def positions():
    return ACCOUNT.assign(maturity=ACCOUNT["days_left"] / 365).drop(columns="days_left")


def by_quantlib(row, spot_move=0.0, sigma_move=0.0, rate_move=0.0, days=0):
    spot, today, count = (
        SPOTS[row.underlying] * (1 + spot_move),
        ql.Settings.instance().evaluationDate,
        ql.Actual365Fixed(),
    )
    if row.option_type == "stock":
        return spot
    rate = ql.YieldTermStructureHandle(ql.FlatForward(today, RATE + rate_move, count))
    sigma = ql.BlackConstantVol(today, ql.NullCalendar(), SIGMAS[row.underlying] + sigma_move, count)
    process = ql.BlackScholesProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), rate, ql.BlackVolTermStructureHandle(sigma))
    paid = DIVIDENDS[row.underlying]
    dividends = ql.DividendVector([today + day - days for day, _ in paid], [cash for _, cash in paid])
    payoff = ql.PlainVanillaPayoff(1 if row.option_type == "call" else -1, row.strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + int(row.days_left) - days))
    option.setPricingEngine(ql.FdBlackScholesVanillaEngine(process, dividends, 1500, 1000))
    return option.NPV()


def test_totals_are_quantlibs():
    cube, moves = gt.scenarios(positions(), market=market(), moves=MOVES), MOVES.set_index(["scenario", "underlying"])
    assert cube["profit"].dims == ("contract", "scenario") and cube["scenario"].values.tolist() == ["crash", "rally"]
    for scenario in ("crash", "rally"):
        total = 0.0
        for row in ACCOUNT.itertuples():
            *shifts, days = moves.loc[scenario, row.underlying]
            total += row.quantity * row.multiplier * (by_quantlib(row, *shifts, int(days)) - by_quantlib(row))
        assert cube["total_profit"].sel(scenario=scenario).item() == pytest.approx(total, abs=0.5)


def test_a_table_gives_what_the_axes_do_with_barriers_curves_and_surfaces():
    kinds = [
        {"lower_barrier": 95.0},
        {"sigma": "0.5:0.25;1:0.22"},
        {"sigma": None, "model": surface_named("coarse")},
        {},
    ]
    rows = pd.concat([frame(dividends="0.005:1", **terms) for terms in kinds], ignore_index=True)
    axes = {"spot_move": [-0.06, 0.02], "sigma_move": [0.0, 0.03], "days": [0.0, 3.0]}
    table = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False).assign(scenario=range(8))
    found, expected = gt.scenarios(rows, moves=table), gt.scenarios(rows, **axes)
    np.testing.assert_allclose(found["profit"], expected["profit"].to_numpy().reshape(4, 8), atol=2e-3)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (pd.concat([MOVES, MOVES[:1]], ignore_index=True), "scenario is 'crash'.*repeated for that underlying"),
        (MOVES.drop(index=2), "underlying B in the scenario rally"),
        (MOVES[MOVES["underlying"] != "B"], "no rows for the underlying B"),
        (MOVES.assign(spot_move=[-1, 0, 0, 0, 0]), "spot_move is -1.*above -1"),
        (MOVES.assign(sigma_move=[0, None, 0, 0, 0]), "sigma_move is empty.*index 1"),
        (MOVES.drop(columns="scenario"), "need a scenario column"),
    ],
)
def test_a_bad_table(table, words):
    with pytest.raises(gt.InputError, match=words):
        gt.scenarios(positions(), market=market(), moves=table)


def test_percentages_and_axes():
    with pytest.raises(gt.InputError, match="spot_move.*percent"):
        gt.scenarios(frame(), moves=pd.DataFrame({"scenario": [1, 2], "spot_move": [-0.7, 1.2]}))
    stock = frame(option_type="stock")
    for name, cell in (("spot_move (%)", -2), ("spot_move", "-2%")):
        assert gt.scenarios(stock, moves=pd.DataFrame({"scenario": [1], name: cell}))[
            "total_profit"
        ].item() == pytest.approx(-2)
    with pytest.raises(gt.InputError, match="Both moves and days"):
        gt.scenarios(frame(), moves=MOVES, days=[1])


def test_the_command_prints_the_tail_and_draws_it(tmp_path, capsys):
    """One share at 100 loses 0, 0.1, ... 10."""
    files = [str(tmp_path / name) for name in ("book.csv", "moves.csv", "histogram.png")]
    frame(option_type="stock").to_csv(files[0], index=False)
    pd.DataFrame({"scenario": [f"day {k}" for k in range(101)], "spot_move": -np.arange(101) / 1000}).to_csv(
        files[1], index=False
    )
    assert main(["scenarios", files[0], "--moves", files[1], "--plot", files[2]]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "day 100 -10.00" in printed and "At 95%: value at risk 9.50, expected shortfall 9.80" in printed
    assert "At 99%: value at risk 9.90, expected shortfall 10.00" in printed and (tmp_path / "histogram.png").exists()


def test_risk_gives_what_each_row_used(capsys):
    report = gt.risk(positions(), market=market(), details=True)
    np.testing.assert_allclose(report[["sigma", "spot"]], [[0.2, 100], [0.2, 100], [np.nan, 100], [0.35, 50]])
    assert "sigma" not in gt.risk(positions(), market=market())
    path = ROOT / "examples" / "positions.csv"
    symbols = gt.risk(gt.read_positions(path), rate=0.04, details=True)["symbol"]
    assert all(symbol and symbol in path.read_text() for symbol in symbols)
    assert main(["risk", str(path), "--set", "rate=0.04"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "Positions on 20" in printed and "spot sigma value" in printed and "all 28,363.00" in printed
