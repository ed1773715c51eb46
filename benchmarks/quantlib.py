"""Us beside QuantLib: time a row, and error."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

from benchmarks import books
from benchmarks.books import surface
from benchmarks.sweep import busy
from benchmarks.timing import medians
from gpu_tree import AccuracyWarning, batch_price, implied_volatility, price, scenarios
from gpu_tree._cli import books as made_up
from gpu_tree._cli.books import unrelated
from tests import mixed, peers
from tests.support import PUT, surface_named

ours = partial(batch_price, backend="numba", threads=1)
CHECKED_ROWS = 250
CHAIN, DIVIDENDS, FLAT_RATE = made_up.CHAIN_MARKET, made_up.DIVIDENDS, 0.053


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def race(name, rows, rivals, truth):
    """Each rival is a function and the number of rows, spread through the frame, that it is timed on."""
    samples = [rows[:: len(rows) // count] for _, count in rivals.values()]
    jobs = [partial(rival, sample) for (rival, _), sample in zip(rivals.values(), samples, strict=True)]
    own, *others = medians(lambda: ours(rows), *jobs, repeats=7)
    checked = rows[:: len(rows) // CHECKED_ROWS + 1]
    expected = pd.Series(truth(checked), checked.index)
    errors = (ours(rows)["price"][checked.index] - expected).abs()
    yield f"{name}: us, microseconds a row", 1e6 * own / len(rows)
    yield f"{name}: us, RMS error", rms(errors)
    yield f"{name}: us, worst error", errors.max()
    for (label, (rival, count)), sample, seconds in zip(rivals.items(), samples, others, strict=True):
        some = checked[:: max(CHECKED_ROWS // count, 1)]
        yield f"{name}: {label}, microseconds a row", 1e6 * seconds / len(sample)
        yield f"{name}: {label}, RMS error", rms(rival(some) - expected[some.index])
        yield f"{name}: times faster than {label}", seconds / len(sample) / (own / len(rows))


def races():
    fast = {"QdFp fast": (partial(peers.qdfp, scheme="fast"), 4000)}
    slow = {"finite differences": (peers.finite_differences, 20)}
    yield from race("unrelated", unrelated(10_000, seed=2026), fast | slow, peers.reference)
    yield from race("GBM surface", surface(), fast, peers.reference)
    yield from race(
        "unrelated CEV", made_up.unrelated_cev(10_000), {}, lambda f: mixed.reference_values(f, greeks=False)["price"]
    )
    # QuantLib has no CEV American engine that is more accurate, so this reference is its grid extrapolated.
    cev = surface(model="cev", beta=-0.25, dividend_yield=PUT["rate"])
    rival = {"finite differences": (peers.cev_finite_differences, 19)}
    yield from race(
        "CEV surface",
        cev,
        rival,
        lambda f: 2 * peers.cev_finite_differences(f, 1000) - peers.cev_finite_differences(f, 500),
    )
    yield "one price() call, milliseconds", 1e3 * medians(lambda: price(**PUT), repeats=500)[0]


def markets():
    """Jobs with a schedule. Errors are in tolerances, against the reference solver, on over 200 of the timed rows."""
    chain, puts, steep = made_up.chain().assign(spot=CHAIN["spot"]), books.monthly_puts(), surface_named("steep")
    flat = {"rate": FLAT_RATE, "dividends": mixed.text(*zip(*DIVIDENDS, strict=True))}
    some, few = chain[7::27].assign(**flat), puts[5::11]
    own, curved, peer, local, local_peer = medians(
        lambda: ours(chain, **flat),
        lambda: ours(chain, **flat | {"rate": CHAIN["rate"]}),
        lambda: peers.dividend_finite_differences(some, DIVIDENDS),
        lambda: ours(puts, model=steep),
        lambda: peers.local_finite_differences(few, steep),
        repeats=3,
    )
    for name, rows, seconds, sample, taken, theirs in (
        ("chain", chain.assign(**flat), own, some, peer, peers.dividend_finite_differences(some, DIVIDENDS)),
        (
            "local volatility",
            puts.assign(model=steep),
            local,
            few.assign(model=steep),
            local_peer,
            peers.local_finite_differences(few, steep),
        ),
    ):
        expected = mixed.reference_values(sample, greeks=False)["price"]
        yield f"{name}: us, microseconds a row", 1e6 * seconds / len(rows)
        yield f"{name}: finite differences, microseconds a row", 1e6 * taken / len(sample)
        yield f"{name}: times faster than finite differences", taken / len(sample) / (seconds / len(rows))
        for who, prices in (("us", ours(rows)["price"][sample.index]), ("finite differences", theirs)):
            yield f"{name}: {who}, RMS error in tolerances", rms((prices - expected) / (1e-5 * sample["spot"]))
    yield "chain: on its curve, times the flat rate", curved / own

    chains = made_up.many_underlyings(40)
    sampled = chains[3::45]
    quotes = chains.drop(columns="sigma").assign(market_price=ours(chains)["price"])
    quotes.loc[sampled.index, "market_price"] = mixed.reference_values(sampled, greeks=False)["price"]
    solve = partial(implied_volatility, quotes, greeks=True, backend="numba", threads=1)
    yield (
        "many underlyings, quotes to volatilities and greeks: microseconds a row",
        1e6 * medians(solve, repeats=5)[0] / len(chains),
    )
    found = solve().loc[sampled.index].dropna(subset="implied_volatility")
    misses = (found["implied_volatility"] - sampled["sigma"]).dropna() * found["vega"] / (1e-5 * found["spot"])
    yield "many underlyings: RMS error of the volatility times vega, in tolerances", rms(misses)

    plain = unrelated(1000, seed=2026)
    daily = plain[:200].assign(
        maturity=1.0, option_type="put", exercise="bermudan", exercise_times=mixed.text(np.arange(1, 252) / 252)
    )
    year = plain.drop(columns="rate").assign(maturity=np.linspace(0.9, 1.09, len(plain)))
    curves = [
        mixed.text(t := np.arange(1, count + 1) * 400 / 365 / count, 0.05 + 0.008 * np.exp(-2 * t))
        for count in (8, 400)
    ]
    bermudan, fast, sparse, dense = medians(
        lambda: ours(daily),
        lambda: peers.qdfp(plain, "fast"),
        *(partial(ours, year, rate=curve) for curve in curves),
        repeats=5,
    )
    yield "Bermudan with 251 dates, in rows of QdFp fast", bermudan / len(daily) / (fast / len(plain))
    yield "a curve of 400 pillars, times one of 8", dense / sparse


def extras():
    rows = unrelated(10_000, seed=2026)
    for name, book, market in (
        ("chain", made_up.chain()[::3], CHAIN | {"rate": FLAT_RATE}),
        ("unrelated", rows, {}),
    ):
        quotes, run = (
            book.drop(columns="sigma").assign(market_price=ours(book, **market)["price"]),
            partial(ours, book, **market),
        )
        options = market | {"backend": "numba", "threads": 1}
        jobs = {
            "five greeks": partial(run, greeks=True),
            "eight greeks": partial(run, greeks="all"),
            "implied volatility": partial(implied_volatility, quotes, **options),
            "tol=1e-3": partial(run, tol=1e-3),
            "21 moves of the spot": partial(scenarios, book, spot_move=np.linspace(-0.1, 0.1, 21), **options),
        }
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            plain, *others = medians(run, *jobs.values(), repeats=3)
        for job, seconds in zip(jobs, others, strict=True):
            yield f"{name}: {job}, times the price", seconds / plain
    europeans = unrelated(200_000).assign(exercise="european")
    quotes = europeans.drop(columns="sigma").assign(market_price=ours(europeans)["price"])
    formulas = {
        "price": partial(ours, europeans),
        "price and five greeks": partial(ours, europeans, greeks=True),
        "implied volatility": partial(implied_volatility, quotes, backend="numba", threads=1),
    }
    for job, seconds in zip(formulas, medians(*formulas.values(), repeats=7), strict=True):
        yield f"Europeans, {job}: microseconds a row", 1e6 * seconds / len(europeans)
    plain, paired, alone, together = medians(
        lambda: ours(rows), lambda: ours(rows, threads=2), lambda: busy(1), lambda: busy(2), repeats=5
    )
    yield "two threads, times one", plain / paired
    yield "two threads of bare multiply-adds, times one", alone / together


def draw_error_against_time(path):
    from matplotlib.figure import Figure

    rows = unrelated(2000, seed=2027)
    checked = rows[::10]
    expected = peers.reference(checked)
    engines = {
        "gpu_tree (tol 1e-3 to 1e-7)": [lambda f, t=t: ours(f, tol=t)["price"] for t in (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)],
        "QuantLib QdFp (fast, accurate)": [partial(peers.qdfp, scheme=scheme) for scheme in ("fast", "accurate")],
        "QuantLib finite differences (50 to 800)": [partial(peers.finite_differences, size=n) for n in (50, 200, 800)],
        "QuantLib Leisen-Reimer tree (51 to 801)": [partial(peers.binomial, steps=n) for n in (51, 201, 801)],
    }
    figure = Figure((7, 4.5), layout="constrained")
    ax = figure.subplots()
    for label, settings in engines.items():
        timed = rows if "gpu_tree" in label else rows[:500] if "QdFp" in label else checked[:20]
        times = [1e6 * medians(partial(engine, timed), repeats=3)[0] / len(timed) for engine in settings]
        ax.loglog(times, [rms(engine(checked) - expected) for engine in settings], "o-", label=label)
    ax.set(xlabel="microseconds a row, one core", ylabel="RMS error at spot 100", title="Unrelated GBM Americans")
    ax.grid(alpha=0.3)
    ax.legend(loc="lower right", fontsize="small")
    figure.savefig(path, dpi=100)
