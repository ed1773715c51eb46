"""Us beside QuantLib: time a row, and error."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.sweep import busy
from benchmarks.timing import medians
from gpu_tree import batch_price, implied_volatility, price
from tests import peers
from tests.support import PUT

ours = partial(batch_price, backend="numba", threads=1)
CHECKED_ROWS = 500


def surface(**terms):
    strikes, maturities = np.meshgrid(np.linspace(70, 130, 200), np.arange(1, 101) * 7 / 365)
    fixed = PUT | {"dividend_yield": 0.0} | terms
    return pd.DataFrame(fixed | {"strike": strikes.ravel(), "maturity": maturities.ravel()})


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


def race(name, rows, rivals, truth):
    """Each rival is a function and the number of rows, spread through the frame, that it is timed on."""
    samples = [rows[:: len(rows) // count] for _, count in rivals.values()]
    jobs = [partial(rival, sample) for (rival, _), sample in zip(rivals.values(), samples, strict=True)]
    own, *others = medians(lambda: ours(rows), *jobs)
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
    yield from race("unrelated", peers.listed_contracts(10_000, seed=2026), fast | slow, peers.reference)
    yield from race("GBM surface", surface(), fast, peers.reference)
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


def extras():
    rows = peers.listed_contracts(10_000, seed=2026)
    quotes = rows.drop(columns="sigma").assign(market_price=ours(rows)["price"])
    plain, greeks, implied = medians(
        lambda: ours(rows),
        lambda: ours(rows, greeks=True),
        lambda: implied_volatility(quotes, backend="numba", threads=1),
    )
    yield "five greeks, times the price", greeks / plain
    yield "implied volatility, times the price", implied / plain
    plain, paired, alone, together = medians(
        lambda: ours(rows), lambda: ours(rows, threads=2), lambda: busy(1), lambda: busy(2)
    )
    yield "two threads, times one", plain / paired
    yield "two threads of bare multiply-adds, times one", alone / together


def draw_error_against_time(path):
    from matplotlib.figure import Figure

    rows = peers.listed_contracts(2000, seed=2027)
    checked = rows[:100]
    expected = peers.reference(checked)
    engines = {
        "gpu_tree (tol 1e-5 to 1e-8)": [lambda f, t=t: ours(f, tol=t)["price"] for t in (1e-5, 1e-6, 1e-7, 1e-8)],
        "QuantLib QdFp (fast, accurate)": [partial(peers.qdfp, scheme=scheme) for scheme in ("fast", "accurate")],
        "QuantLib finite differences (50 to 800)": [partial(peers.finite_differences, size=n) for n in (50, 200, 800)],
        "QuantLib Leisen-Reimer tree (51 to 801)": [partial(peers.binomial, steps=n) for n in (51, 201, 801)],
    }
    figure = Figure((7, 4.5), layout="constrained")
    ax = figure.subplots()
    for label, settings in engines.items():
        timed = rows[:500] if "gpu_tree" in label or "QdFp" in label else checked[:20]
        times = [1e6 * medians(partial(engine, timed), repeats=3)[0] / len(timed) for engine in settings]
        ax.loglog(times, [rms(engine(checked) - expected) for engine in settings], "o-", label=label)
    ax.set(xlabel="microseconds a row, one core", ylabel="RMS error at spot 100", title="Unrelated GBM Americans")
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", fontsize="small")
    figure.savefig(path, dpi=100)
