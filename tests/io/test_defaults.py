"""No default gives a wrong number, or loses anything, with a warning beside it.

A case's `run` uses only defaults, and its `right` comes from a formula, QuantLib or the explicit setting. It must give
that ("right"), be refused ("refuse"), or do one of the two ("either"). Those named `legit_` guard against false alarms.
"""

import contextlib
import csv
import io
import math
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import gpu_tree as gt
from gpu_tree._cli.main import main


class Case(NamedTuple):
    run: Callable[[], Any]
    right: Any
    want: str
    tol: float = 2e-3  # relative


class Refused(Exception):
    pass


ALL: list[Callable[[], Case]] = []


def case(function):
    ALL.append(function)
    return function


def bs(side, s, k, t, r, v, q=0.0):
    cdf, w = lambda x: 0.5 * math.erfc(-x / math.sqrt(2)), 1 if side == "call" else -1
    d = (math.log(s / k) + (r - q) * t) / (v * math.sqrt(t)) + 0.5 * v * math.sqrt(t)
    return w * (s * math.exp(-q * t) * cdf(w * d) - k * math.exp(-r * t) * cdf(w * (d - v * math.sqrt(t))))


def american(side, s, k, days, r, v, q=0.0):
    import QuantLib as ql

    today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2026)

    def flat(x):
        return ql.YieldTermStructureHandle(ql.FlatForward(today, x, ql.Actual365Fixed()))

    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), v, ql.Actual365Fixed()))
    process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(s)), flat(q), flat(r), vol)
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if side == "call" else ql.Option.Put, k)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme()))
    return option.NPV()


def years(start, end):
    return (pd.Timestamp(end) - pd.Timestamp(start)).total_seconds() / (365 * 86400)


def table(text):
    return pd.read_csv(io.StringIO(text))


def read(text, reader=gt.read_contracts, **keywords):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "in.csv")).write_text(text)
        return reader(path, **keywords)


def first(frame, **keywords):
    return float(gt.batch_price(frame, **keywords)["price"].iloc[0])


def first_iv(frame, **keywords):
    return float(gt.implied_volatility(frame, **keywords)["implied_volatility"].iloc[0])


def account(text, column="value", **keywords):
    return float(gt.risk(read(text, gt.read_positions), **keywords)[column].sum(skipna=False))


def total(frame, **keywords):
    return float(gt.scenarios(frame, **keywords)["total_profit"].values.ravel()[0])


@case
def calendar_in_a_column():
    terms = {"spot": 100, "strike": 100, "rate": 0.05, "option_type": "put", "maturity": 0.01, "sigma": 0.2}
    terms["valuation_date"] = "2026-11-25"
    book = pd.DataFrame({"trading_calendar": ["XNYS"]})
    right = gt.batch_price(book, **terms, trading_calendar="xnys")["price"][0]
    return Case(lambda: gt.batch_price(book, **terms)["price"][0], right, "refuse")


@case
def mark_beside_a_last_trade():
    terms = {"spot": 100, "strike": 100, "rate": 0.05, "option_type": "put", "maturity": 1}
    chain, mark = pd.DataFrame({"last": [6.0], "mark_price": 7.0}), pd.DataFrame({"market_price": [7.0]})
    right = gt.implied_volatility(mark, **terms)["implied_volatility"][0]
    return Case(lambda: gt.implied_volatility(chain, **terms)["implied_volatility"][0], right, "right")


@case
def legit_note_on_a_market_of_europeans():
    note = {"option_type": "autocallable", "initial_spot": 100, "observation_times": "0.5;1", "coupon": 0.08}
    note |= {"spot": 100, "rate": 0.03, "sigma": 0.2}
    return Case(lambda: gt.price(**note, market=gt.Market(exercise="european")), gt.price(**note), "right")


def quiet(function, *arguments, **keywords):
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **keywords)


def cli(command, files, look):
    """`files` maps names to text, or to a function of the path. `look(folder, stdout)` gives the result."""
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            content(Path(folder, name)) if callable(content) else Path(folder, name).write_text(content)
        out, err = io.TextIOWrapper(io.BytesIO()), io.StringIO()
        with contextlib.chdir(folder), contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = main(command.split())
        for line in err.getvalue().splitlines():
            if line.startswith("warning: "):
                warnings.warn(line[9:], stacklevel=1)
        if code == 2:
            raise Refused(err.getvalue())
        assert code == 0, err.getvalue()
        return look(Path(folder), out.buffer.getvalue().decode())


def piped(column="price", row=0):
    return lambda _, out: float(table(out)[column].iloc[row])


PUT = dict(spot=100, strike=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
CALL = PUT | {"option_type": "call"}


def but(terms, *names):
    return {name: value for name, value in terms.items() if name not in names}


# ---- Exercise style that the symbol settles


@case
def index_european():
    book = table("contractSymbol\nSPXW271217P06500000")

    def run():
        return first(book, spot=6000, rate=0.045, sigma=0.18, valuation_date="2026-12-17")

    return Case(run, bs("put", 6000, 6500, 1, 0.045, 0.18), "right")


@case
def index_empty_exercise_cell():
    book = table("underlying,spot,exercise,strike\nSPX,6000,,6500\nAAPL,250,american,260")
    return Case(
        lambda: first(book, maturity=1, rate=0.045, sigma=0.18, option_type="put"),
        bs("put", 6000, 6500, 1, 0.045, 0.18),
        "right",
    )


@case
def index_in_export():
    mark = round(bs("put", 6000, 6800, 1, 0.045, 0.18), 2)
    text = f"Positions as of 2026-12-17\n\nSymbol,Quantity,Mark\nSPXW 12/17/2027 6800.00 P,-2,{mark}\n"
    market = dict(spot=6000, rate=0.045)
    return Case(
        lambda: account(text, "delta", **market), account(text, "delta", exercise="european", **market), "right"
    )


@case
def flex_european():
    def run():
        return first(
            table("occ_symbol\n2AAPL 271217P00280000"), spot=250, rate=0.045, sigma=0.25, valuation_date="2026-12-17"
        )

    return Case(run, bs("put", 250, 280, 1, 0.045, 0.25), "right")


# ---- A spot that is not the option's underlying


@case
def vix_on_the_index():
    """The index is 15 and the future 19. The quote is Black's at 90%."""
    t = years("2026-12-17", "2027-03-17")
    book = pd.DataFrame(
        {
            "contractSymbol": ["VIX270317C00020000"],
            "underlying_price": 15.0,
            "mid": bs("call", 19, 20, t, 0.04, 0.9, 0.04),
        }
    )
    return Case(lambda: first_iv(book, rate=0.04, valuation_date="2026-12-17", exercise="european"), 0.9, "either")


@case
def adjusted_root():
    """After a 1-for-10 reverse split XYZ1 delivers 10 shares at 40: 4 for each of its 100 units."""
    book = table("contractSymbol,underlying_price\nXYZ1270618C00005000,40\nXYZ270618C00040000,40")

    def run():
        return first(book, rate=0.04, sigma=0.6, valuation_date="2026-12-18")

    return Case(run, bs("call", 4, 5, years("2026-12-18", "2027-06-18"), 0.04, 0.6), "refuse")


# ---- Dates


@case
def day_or_month():
    text = "valuation_date,expiry\n02/01/2026,03/06/2026\n"
    return Case(
        lambda: first(read(text), **but(CALL, "maturity")),
        bs("call", 100, 100, years("2026-01-02", "2026-06-03"), 0.05, 0.2),
        "refuse",
    )


@case
def year_first():
    """YY/MM/DD: 2026-01-05 to 2026-06-19."""
    book = table("valuation_date,expiry\n26/01/05,26/06/19")
    return Case(
        lambda: first(book, **but(CALL, "maturity")),
        bs("call", 100, 100, years("2026-01-05", "2026-06-19"), 0.05, 0.2),
        "either",
    )


@case
def expiry_clock():
    """A US listed option, valued at 15:00 UTC, which is 11:00 in New York: five hours are left."""
    book = table("occ_symbol,valuation_date\nSPY260618C00600000,2026-06-18T15:00:00Z")
    return Case(
        lambda: first(book, spot=600, rate=0.04, sigma=0.15), bs("call", 600, 600, 5 / 8760, 0.04, 0.15), "either"
    )


@case
def weekend_stamp():
    """Friday's closing quote, stamped on Sunday."""
    book = pd.DataFrame(
        {"quote_date": ["2026-06-07"], "expiry": "2026-06-12", "mid": bs("call", 100, 100, 7 / 365, 0.05, 0.2)}
    )
    return Case(lambda: first_iv(book, **but(CALL, "maturity", "sigma")), 0.2, "either")


# ---- Units


@case
def rate_in_percent():
    return Case(lambda: gt.price(**CALL | {"rate": 5}), bs("call", 100, 100, 1, 0.05, 0.2), "refuse")


@case
def curve_in_percent():
    files = {
        "in.csv": "spot,strike,maturity,option_type,sigma\n100,100,1,call,0.2\n",
        "c.csv": "tenor,rate\n6M,4.5\n2Y,4.5\n",
    }
    return Case(
        lambda: cli("price in.csv --curve rate=c.csv", files, piped()), bs("call", 100, 100, 1, 0.045, 0.2), "refuse"
    )


@case
def sigma_in_percent():
    """Currency volatilities: over 10 is refused already."""
    book = table("volatility\n7.5\n8.2\n9.1")

    def run():
        return first(book, spot=1.1, strike=1.1, maturity=0.5, rate=0.04, option_type="call")

    return Case(run, bs("call", 1.1, 1.1, 0.5, 0.04, 0.075), "refuse")


@case
def sigma_in_percent_coerced():
    """With errors="coerce", as the refusal of the rows over 10 might lead one to."""
    book = table("iv\n9.5\n14\n22\n31")
    return Case(
        lambda: first(book, errors="coerce", **but(CALL, "sigma")), bs("call", 100, 100, 1, 0.05, 0.095), "refuse"
    )


@case
def sigma_in_percent_market():
    def run():
        return first(
            table("underlying\nTLT"),
            market=gt.Market(table("underlying,sigma\nTLT,9.5\nXYZ,0.2")),
            **but(CALL, "sigma"),
        )

    return Case(run, bs("call", 100, 100, 1, 0.05, 0.095), "refuse")


@case
def sigma_in_percent_surface():
    def run():
        return gt.price(**CALL | {"sigma": gt.VolatilitySurface([1, 1, 1], [90, 100, 110], [8.5, 8.0, 7.8])})

    return Case(run, bs("call", 100, 100, 1, 0.05, 0.08), "refuse")


@case
def volume_as_sigma():
    book = table("strike,Vol\n100,3\n105,1\n110,7")
    return Case(lambda: first(book, **but(CALL, "sigma", "strike")), None, "refuse")


@case
def percent_header_on_decimals():
    return Case(
        lambda: first(table("Volatility (%)\n0.25\n0.3"), **but(CALL, "sigma")),
        bs("call", 100, 100, 1, 0.05, 0.25),
        "refuse",
    )


@case
def maturity_in_days():
    return Case(
        lambda: first(table("maturity\n30\n60\n90"), **but(CALL, "maturity")),
        bs("call", 100, 100, 30 / 365, 0.05, 0.2),
        "refuse",
    )


def _moves(text):
    book = pd.DataFrame([CALL | {"quantity": 100}])
    return total(book, moves=table(text))


@case
def moves_in_percent():
    right = 100 * (bs("call", 100.8, 100, 1, 0.05, 0.2) - bs("call", 100, 100, 1, 0.05, 0.2))
    return Case(lambda: _moves("scenario,spot_move\na,0.8\nb,-0.6\nc,0.4\nd,-0.9"), right, "refuse")


@case
def moves_column_unused():
    right = 100 * (bs("call", 95, 100, 1, 0.05, 0.3) - bs("call", 100, 100, 1, 0.05, 0.2))
    return Case(lambda: _moves("scenario,spot_move,vol_move\na,-0.05,0.1"), right, "either")


@case
def premiums_in_coins():
    strikes = [80000, 85000, 90000]
    book = pd.DataFrame({"strike": strikes, "mid": [bs("call", 78000, k, 0.1, 0, 0.55) / 78000 for k in strikes]})
    return Case(
        lambda: first_iv(book, spot=78000, maturity=0.1, rate=0, option_type="call", exercise="european"),
        0.55,
        "either",
    )


# ---- Columns that look like ours


@case
def lookalike_dividend():
    return Case(
        lambda: first(table("dividend_rate\n0.04"), exercise="european", **CALL),
        bs("call", 100, 100, 1, 0.05, 0.2, 0.04),
        "either",
    )


@case
def lookalike_style():
    return Case(lambda: first(table("style\nEuropean"), **PUT), bs("put", 100, 100, 1, 0.05, 0.2), "either")


@case
def lookalike_knock():
    book, terms = table("lower_barrier,barrier_type\n90,in"), PUT | {"exercise": "european"}
    return Case(lambda: first(book, **terms), gt.price(lower_barrier=90, knock="in", **terms), "either")


# ---- Sizes and accounts

UP = bs("call", 110, 100, 1, 0.05, 0.2) - bs("call", 100, 100, 1, 0.05, 0.2)


@case
def size_not_counted():
    return Case(
        lambda: total(pd.DataFrame([CALL | {"quantity": -5, "multiplier": 100}]), spot_move=[0.1]), -500 * UP, "right"
    )


@case
def listed_multiplier_is_one():
    """Three short contracts, named by their OCC symbol."""
    book = table("occ_symbol,quantity\nXYZ271217C00100000,-3")

    def run():
        return float(gt.risk(book, spot=100, rate=0.05, sigma=0.2, valuation_date="2026-12-17")["value"].sum())

    return Case(run, -300 * bs("call", 100, 100, 1, 0.05, 0.2), "either")


@case
def one_spot_for_many():
    book = table("underlying,option_type,strike,quantity\nABC,call,50,1\nXYZ,call,100,1")

    def run():
        return float(gt.risk(book, spot=100, maturity=1, rate=0.05, sigma=0.2)["value"].iloc[0])

    return Case(run, bs("call", 50, 50, 1, 0.05, 0.2), "refuse")


@case
def value_contradicts_multiplier():
    text = "Positions as of 2026-12-18\n\nSymbol,Quantity,Mark,Market Value\nXYZ 03/19/2027 100.00 C,5,4.00,200.00\n"
    return Case(lambda: account(text, spot=100, rate=0.04), 200.0, "either")


@case
def positions_left_out():
    text = (
        "Positions as of 2026-12-18\n\nSymbol,Quantity,Mark\nXYZ,100,100\n"
        "\nRetirement,Joint,Taxable\nXYZ 03/19/2027 100.00 C,-1,4.00\nABC,200,50\n"
    )
    return Case(lambda: account(text, rate=0.04), 19600.0, "either")


@case
def marks_of_another_day():
    text = "Positions as of 2026-12-18\n\nSymbol,Quantity,Mark\nXYZ 01/15/2027 100.00 C,10,2.36\n"
    sigma = float(gt.risk(read(text, gt.read_positions), spot=100, rate=0.04, details=True)["sigma"].iloc[0])
    right = 1000 * bs("call", 100, 100, 7 / 365, 0.04, sigma)
    return Case(lambda: account(text, spot=100, rate=0.04, valuation_date="2027-01-08"), right, "either")


# ---- Markets


def _flat(level):
    return gt.VolatilitySurface([1, 1, 1], [80, 100, 120], [level] * 3)


@case
def vendor_iv_beats_surface():
    def run():
        return first(table("iv\n0.5"), market=gt.Market(sigma=_flat(0.2)), **but(CALL, "sigma"))

    return Case(run, bs("call", 100, 100, 1, 0.05, 0.2), "right")


def _paying(ex_dates, amount, name="XYZ"):
    return pd.DataFrame({"underlying": name, "ex_date": ex_dates, "amount": amount})


def _with_dividends(paid, terms, listed=True, name="XYZ"):
    rows = table(f"underlying,spot\n{name},100") if listed else None
    market = gt.Market(rows, dividends=paid, valuation_date="2026-12-18", **({} if listed else {"spot": 100}))
    return first(table(f"underlying\n{name}"), market=market, **but(terms, "spot"))


PAST, COMING = (
    ["2026-02-10", "2026-05-10", "2026-08-10", "2026-11-10"],
    ["2027-02-10", "2027-05-10", "2027-08-10", "2027-11-10"],
)


@case
def dividend_history():
    return Case(
        lambda: _with_dividends(_paying(PAST, 1.0), CALL), _with_dividends(_paying(COMING, 1.0), CALL), "either", 0.01
    )


@case
def dividends_unmatched():
    return Case(
        lambda: _with_dividends(_paying(COMING, 1.0, "XYZ.N"), CALL),
        _with_dividends(_paying(COMING, 1.0), CALL),
        "either",
    )


def _treasury(row, day):
    files = {
        "in.csv": "spot,strike,maturity,option_type,sigma\n100,100,1,call,0.2\n",
        "t.csv": f"Date,1 Mo,3 Mo,6 Mo,1 Yr,2 Yr,5 Yr\n{row}\n",
    }
    return cli(f"price in.csv --curve rate=t.csv --set valuation_date={day}", files, piped())


@case
def yields_of_another_year():
    """Valued in 2021, when a year's yield was near 0.05%, on a file of 2024."""
    return Case(
        lambda: _treasury("2024-06-28,5.47,5.48,5.33,5.09,4.71,4.33", "2021-06-01"),
        bs("call", 100, 100, 1, 0.0005, 0.2),
        "refuse",
    )


def _chain(spot, strikes, t, v):
    rows = [(side, k, bs(side, spot, k, t, 0.04, v)) for k in strikes for side in ("call", "put")]
    return pd.DataFrame(rows, columns=["option_type", "strike", "mid"]).assign(
        maturity=t, rate=0.04, exercise="european"
    )


@case
def spot_contradicts_parity():
    return Case(lambda: first_iv(_chain(102, [100, 98, 102, 104], 0.05, 0.2), spot=100), 0.2, "either")


def _local(vols_by_time, t):
    times, strikes = [x for x in vols_by_time for _ in range(3)], [80, 100, 120] * len(vols_by_time)
    surface = gt.VolatilitySurface(times, strikes, [v for some in vols_by_time.values() for v in some])
    model = surface.local_volatility(spot=100, rate=0.05)
    return gt.price(model=model, exercise="european", **but(CALL, "sigma") | {"maturity": t})


@case
def arbitrage_to_local():
    return Case(lambda: _local({0.5: [0.4] * 3, 1: [0.2] * 3}, 1), bs("call", 100, 100, 1, 0.05, 0.2), "either")


# ---- Calendars


@case
def calendar_all_week():
    def run():
        return gt.price(
            trading_calendar="24/7", valuation_date="2026-01-05", expiry="2027-01-05", **but(CALL, "maturity")
        )

    return Case(run, bs("call", 100, 100, 1, 0.05, 0.2), "either", 0.005)


@case
def calendar_last_night():
    """SPX settles at Friday's open. At Thursday's close the right price is above 0; the figure is with no calendar."""
    book, terms = table("occ_symbol\nSPX260320C06000000"), dict(spot=6000, rate=0.04, sigma=0.18, exercise="european")

    def run():
        return first(book, trading_calendar="XNYS", valuation_date="2026-03-19", **terms)

    return Case(run, bs("call", 6000, 6000, 17.5 / 8760, 0.04, 0.18), "either", 0.5)


# ---- Reading files


@case
def line_cut_short():
    text = (
        "spot,strike,maturity,rate,sigma,option_type,dividend_yield,exercise\n"
        "100,100,1,0.05,0.2,call,0.04,european\n100,100,1,0.05,0.2,call,0.0"
    )
    return Case(
        lambda: cli("price in.csv", {"in.csv": text}, piped(row=1)), bs("call", 100, 100, 1, 0.05, 0.2, 0.04), "refuse"
    )


def _sides(text, **market):
    out = gt.implied_volatility(read(text), exercise="european", **market)
    return float(out["implied_volatility"][out["option_type"] == "call"].iloc[0])


@case
def sides_guessed():
    """One strike, with the put on the left."""
    put, call = (bs(side, 100, 100, 1, 0.05, 0.2) for side in ("put", "call"))
    text = f"bid,ask,strike,bid,ask\n{put:.4f},{put:.4f},100,{call:.4f},{call:.4f}\n"
    return Case(lambda: _sides(text, spot=100, maturity=1, rate=0.05), 0.2, "either")


def _encoded(word, encoding):
    def write(path):
        return path.write_bytes(
            f"note,spot,strike,maturity,rate,sigma,option_type\n{word},100,100,1,0.05,0.2,call\n".encode(encoding)
        )

    return cli("price in.csv -o in.csv", {"in.csv": write}, lambda folder, _: pd.read_csv(folder / "in.csv")["note"][0])


@case
def garbled_in_place():
    return Case(lambda: _encoded("Газпром", "cp1251"), "Газпром", "either")


# ---- Writing files

BOOK = "spot,strike,maturity,rate,sigma,option_type\n100,100,1,0.05,0.2,call\n"
EXPORT = (
    "Positions as of 2026-12-18\n\nSymbol,Quantity,Mark,Cost Basis,Note\n"
    "XYZ,200,101.25,18000,inherited\nXYZ 01/15/2027 105.00 C,-2,1.97,-510,roll\nCash,,,5000,\n"
)


def _live(text, separator=","):
    cells = [cell for row in csv.reader(io.StringIO(text), delimiter=separator) for cell in row]
    return [
        cell
        for cell in cells
        if cell[:1] in ("=", "@") or (cell[:1] in ("+", "-") and any(map(str.isalpha, cell[1:3])))
    ]


@case
def csv_formula():
    text = "note," + BOOK.replace("\n100", "\n=1+1,100")
    return Case(
        lambda: cli("price in.csv -o out.csv", {"in.csv": text}, lambda f, _: _live((f / "out.csv").read_text())),
        [],
        "right",
    )


@case
def csv_formula_arithmetic():
    """Text such as a strategy's legs is not even warned of when it holds only digits and minus signs."""
    text = "legs," + BOOK.replace("\n100", "\n-1-2,100")
    return Case(lambda: cli("price in.csv", {"in.csv": text}, lambda _, out: table(out)["legs"][0]), "'-1-2", "right")


def _survives(name, *words):
    return lambda folder, _: [word for word in words if word not in (folder / name).read_text()]


@case
def output_over_export():
    """Returns what is lost from the file."""

    def run():
        return cli(
            "risk in.csv --set rate=0.04 -o in.csv",
            {"in.csv": EXPORT},
            _survives("in.csv", "Cost Basis", "inherited", "Cash", "2026-12-18"),
        )

    return Case(run, [], "either")


def _workbook(path, title="Book"):
    import openpyxl

    book = openpyxl.Workbook()
    sheet = book.active
    sheet.title = title
    for row in (
        ["Approved by J. Smith"],
        [],
        ["spot", "strike", "maturity", "rate", "sigma", "option_type"],
        [100, 100, 1, 0.05, 0.2, "call"],
        [],
        ["Source: desk marks of Friday"],
    ):
        sheet.append(row)
    sheet["A4"].comment = openpyxl.comments.Comment("check this spot", "me")
    book.save(path)


def _lost_from_workbook(folder, _):
    import openpyxl

    cells = [cell for sheet in openpyxl.load_workbook(folder / "in.xlsx") for row in sheet.rows for cell in row]
    text = " ".join(f"{cell.value} {cell.comment and cell.comment.text}" for cell in cells)
    return [word for word in ("Approved by", "desk marks", "check this spot") if word not in text]


@case
def in_place_loses_notes():
    return Case(lambda: cli("price in.xlsx -o in.xlsx", {"in.xlsx": _workbook}, _lost_from_workbook), [], "either")


# ---- With no warning at all


@case
def index_other_spelling():
    return Case(lambda: first(table("underlying_ticker\nI:SPX"), **PUT), bs("put", 100, 100, 1, 0.05, 0.2), "right")


@case
def trade_date_beats_market():
    market = gt.Market(spot=100, rate=0.05, sigma=0.2, valuation_date="2026-12-18")
    book = table("trade_date,expiry,strike,option_type\n2026-03-18,2027-03-18,100,call")
    return Case(lambda: first(book, market=market), bs("call", 100, 100, 90 / 365, 0.05, 0.2), "either")


@case
def multiplier_on_stock():
    book = table("option_type,strike,quantity\nstock,,100\ncall,100,-1")

    def run():
        return float(gt.risk(book, multiplier=100, **but(CALL, "strike", "option_type"))["value"].sum())

    return Case(run, 10000 - 100 * bs("call", 100, 100, 1, 0.05, 0.2), "either")


def _whole_account(_, out):
    return float(next(line.split()[1] for line in out.splitlines() if line.split()[:1] == ["all"]).replace(",", ""))


@case
def currencies_added():
    text = "Positions as of 2026-12-18\n\nSymbol,Currency,Quantity,Mark\nAAPL,USD,100,250\nTM,JPY,100,3000\n"
    return Case(lambda: cli("risk in.csv --set rate=0.04", {"in.csv": text}, _whole_account), None, "refuse")


@case
def scenario_drops_dividend():
    """A conversion is riskless, and at a rate of 0 earns nothing. The figure is 10,000 plus the profit."""
    book = table("option_type,strike,quantity\nstock,,1000\nput,100,1000\ncall,100,-1000")
    terms = dict(spot=100, maturity=0.5, rate=0, sigma=0.2, exercise="european", dividends=[(3 / 365, 2.0)])
    return Case(lambda: 10000 + total(book, days=[7], **terms), 10000.0, "either")


def _calls(q=0.05, v=0.25):
    rows = [(k, t, bs("call", 100, k, t, 0.04, v, q)) for k in (90, 95, 100, 105, 110) for t in (0.5, 1)]
    return pd.DataFrame(rows, columns=["strike", "maturity", "mid"]).assign(
        option_type="call", exercise="european", underlying="XYZ"
    )


def _fit():
    return gt.calibrate(_calls(), model="gbm", spot=100, rate=0.04, dividend_yield=0.05)


@case
def fit_of_another_underlying():
    files = {"in.csv": "underlying,strike,maturity,option_type\nABC,50,1,call\n", "fit.json": _fit().save}
    return Case(lambda: cli("price in.csv --market fit.json", files, piped()), None, "refuse")


def _half_fitted(model, rows):
    market = gt.Market(table("underlying,spot,sigma\nXYZ,100,0.1\nABC,100,0.1"), rate=0.04, dividend_yield=0.05)
    fitted = market.calibrate(pd.concat([_calls(), _calls().head(rows).assign(underlying="ABC")]), model=model)
    return first(
        table("underlying\nABC"), market=fitted, strike=100, maturity=1, option_type="call", exercise="european"
    )


@case
def failed_fit_keeps_old():
    return Case(lambda: _half_fitted("gbm", 1), bs("call", 100, 100, 1, 0.04, 0.25, 0.05), "either")


def _put_from_calls(model, q):
    fit = gt.calibrate(_calls(q), model=model, spot=100, rate=0.04)
    return gt.price(market=fit.market, strike=100, maturity=1, option_type="put", exercise="european")


@case
def no_carry_implied():
    return Case(lambda: _put_from_calls("gbm", 0.05), bs("put", 100, 100, 1, 0.04, 0.25, 0.05), "either")


@case
def table_left_out():
    text = (
        "Positions as of 2026-12-18\nSymbol,Quantity,Mark\nXYZ,100,100\n"
        "\nDerivatives\nSymbol,Qty,Mark,Account\nXYZ 03/19/2027 100.00 C,-10,4.00,IRA\n"
    )
    return Case(lambda: account(text, rate=0.04), 6000.0, "either")


@case
def legit_escaped_output_reads_back():
    files, command = (
        {"in.csv": "occ_symbol,spot,rate,sigma\n-XYZ270115C105,100,0.05,0.2\n"},
        "price in.csv --set valuation_date=2026-12-18",
    )

    def run():
        return cli(command, {"in.csv": cli(command, files, lambda _, out: out)}, piped())

    return Case(run, bs("call", 100, 105, 28 / 365, 0.05, 0.2), "right")


@case
def legit_coin_premiums_lookalike():
    """Far wings on a quiet stock are cheap too."""
    book = pd.DataFrame({"strike": [120, 125], "mid": [bs("call", 100, k, 0.25, 0.05, 0.2) for k in (120, 125)]})
    return Case(lambda: first_iv(book, spot=100, maturity=0.25, rate=0.05, option_type="call"), 0.2, "right")


@case
def legit_borrow_fee_in_a_curve():
    """A large first pillar, as a fit's carry has. It is not percent."""

    def run():
        return gt.price(dividend_yield="0.005:1.5;1:0.02", exercise="european", **CALL)

    return Case(run, bs("call", 100, 100, 1, 0.05, 0.2, 0.02), "right")


# ---- What must go on working


@case
def legit_high_sigma():
    return Case(lambda: first(table("iv\n1.5\n2.5"), **but(CALL, "sigma")), bs("call", 100, 100, 1, 0.05, 1.5), "right")


@case
def legit_last_day_sigma():
    return Case(
        lambda: first(table("iv\n4.2\n5.1\n6.3"), **but(CALL, "sigma") | {"maturity": 1 / 365}),
        bs("call", 100, 100, 1 / 365, 0.05, 4.2),
        "right",
    )


@case
def legit_long_maturity():
    return Case(
        lambda: first(table("maturity\n30\n20\n25"), **but(CALL, "maturity")),
        bs("call", 100, 100, 30, 0.05, 0.2),
        "right",
    )


@case
def legit_high_rate():
    return Case(lambda: gt.price(**CALL | {"rate": 0.45}), bs("call", 100, 100, 1, 0.45, 0.2), "right")


@case
def legit_rate_said_in_percent():
    return Case(lambda: gt.price(**CALL | {"rate": "120%"}), bs("call", 100, 100, 1, 1.2, 0.2), "right")


@case
def legit_american_index():
    return Case(lambda: first(table("underlying\nOEX"), **PUT), american("put", 100, 100, 365, 0.05, 0.2), "right")


@case
def legit_style_of_a_fund():
    return Case(lambda: first(table("style\ngrowth"), **CALL), bs("call", 100, 100, 1, 0.05, 0.2), "right")


@case
def legit_dotted_dates():
    return Case(
        lambda: first(table("valuation_date,expiry\n02.01.2026,03.06.2026"), **but(CALL, "maturity")),
        bs("call", 100, 100, 152 / 365, 0.05, 0.2),
        "right",
    )


@case
def legit_result_names():
    def out():
        return gt.batch_price(table("price,status,price_input\n7,open,8"), **CALL).iloc[0].tolist()[:3]

    return Case(out, [7, "open", 8], "right")


@case
def legit_negative_numbers_in_csv():
    text = "pnl," + BOOK.replace("\n100", "\n-5.25,100")
    return Case(lambda: cli("price in.csv", {"in.csv": text}, piped("pnl")), -5.25, "right")


@case
def legit_stress_moves():
    right = 100 * (bs("call", 70, 100, 1, 0.05, 0.2) - bs("call", 100, 100, 1, 0.05, 0.2))
    return Case(lambda: _moves("scenario,spot_move\ncrash,-0.3\nworse,-0.5"), right, "right")


def judge(make):
    """Whether the case passes, what it gave, the case, and the warnings that it gave."""
    found = quiet(make)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            got = found.run()
            refused = isinstance(got, float) and math.isnan(got)
        except (gt.InputError, Refused) as reason:
            got, refused = f"refused: {str(reason)[:200]}", True
    try:
        same = (
            not refused
            and np.shape(got) == np.shape(found.right)
            and bool(np.allclose(got, found.right, rtol=found.tol, atol=0))
        )
    except TypeError:
        same = got == found.right
    passed = {"right": same, "refuse": refused, "either": same or refused}[found.want]
    return passed, got, found, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("make", ALL, ids=lambda make: make.__name__)
def test_case(make):
    passed, got, found, warned = judge(make)
    assert passed, (got, found.right)
    assert not warned or str(got).startswith("refused"), warned
