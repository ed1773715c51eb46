"""Both promises on mixed contracts, class by class, against the reference solver. None of them was used in tuning."""

import functools
import hashlib
import pickle
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from gpu_tree import AccuracyWarning, batch_price
from gpu_tree._cli import books as made_up
from gpu_tree._pricers.routing.options import Options
from tests import mixed
from tests.support import ROOT

ROWS, SEED, PAIRS = 2000, 2030, 10_000
PARTS = 100


def _judge_part(part):
    """A `Diffusion` cannot be sent to a process, so each draws the rows for itself."""
    return mixed.reference_values(_contracts()[part::PARTS])


@functools.cache
def _contracts():
    return mixed.mixed_contracts(ROWS, SEED)


def verdicts(rows):
    """The reference solver takes twenty minutes of a core, so its results are kept until it or the contracts change."""
    sources = [*sorted((ROOT / "tests" / "reference_solver").glob("*.py"))]
    terms = rows.drop(columns="model").to_csv().encode()
    digest = hashlib.sha1(terms + b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]
    path = Path("build") / f"reference_values-{digest}.pickle"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        with ProcessPoolExecutor() as pool:
            path.write_bytes(pickle.dumps(pd.concat(pool.map(_judge_part, range(PARTS))).sort_index()))
    return pickle.loads(path.read_bytes())


def by_class():
    rows = _contracts()
    expected = verdicts(rows)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        out, pairs = batch_price(rows, greeks=True), mixed.jumps(mixed.dated_contracts(PAIRS, SEED + 1))
    ok = out["status"] == "ok"
    misses = mixed.misses_with_a_second_look(rows[ok], out[ok], expected[ok])[0]
    price, greeks = misses["price"], misses.drop(columns="price").max(axis=1)
    classes = {
        f"{feature}={kind}": rows[feature] == kind for feature, kinds in mixed.FEATURES.items() for kind in kinds
    }
    for name, among in {"all": np.ones(len(rows), bool), **classes}.items():
        yield f"{name}: rows", among.sum()
        yield f"{name}: percent flagged", 100 * (~ok[among]).mean()
        for what, missed in (("price", price[among[ok]]), ("greeks", greeks[among[ok]])):
            yield f"{name}: {what}, percent within the tolerance", 100 * (missed <= 1).mean()
            yield f"{name}: {what}, worst in tolerances", missed.max()
    yield "nearly equal pairs: compared", len(pairs)
    yield "nearly equal pairs: largest move of a greek, in tolerances", pairs.max(axis=None)


def plain_lattice():
    """The plain lattice against the general one, at a twentieth of the tolerance."""
    books = {
        "mixed plain": mixed.plain_contracts(4000, SEED + 2),
        "conventions": mixed.plain_conventions(4000, SEED + 3),
        "many underlyings": made_up.many_underlyings(60).sample(8000, random_state=SEED),
        "CEV": made_up.unrelated_cev(4000),
    }
    for name, rows in books.items():
        with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
            out = batch_price(rows, greeks=True, closed_form=False)
            with mock.patch.object(Options, "uses_row_pricers", False):
                expected = batch_price(rows, greeks=True, closed_form=False, tol=5e-7)
        allowed = mixed.tolerances(rows, expected)
        misses = ((out[list(allowed)] - expected[list(allowed)]).abs() / allowed)[expected["status"] == "ok"]
        for what, missed in (("price", misses["price"]), ("greeks", misses.drop(columns="price").max(axis=1))):
            yield f"plain, {name}: {what}, percent within the tolerance", 100 * (missed <= 1).mean()
            yield f"plain, {name}: {what}, worst in tolerances", missed.max()


def with_neighbours():
    """The calls and puts among them, each with six more strikes, and with shorter lives if it has no dates."""
    rows = _contracts()
    expected, rows = verdicts(rows), rows.query("pays == 'vanilla' and game == 'no' and spot > 0")
    strikes = pd.concat([rows.assign(strike=rows["strike"] * (1 + 0.03 * k)) for k in range(7)])
    timeless = strikes.query(
        "curve == 'flat' and payments == 'none' and exercise != 'bermudan' and first_exercise.isna()"
    )
    timeless = timeless[timeless["barrier_times"].isna()]
    shorter = [timeless.assign(maturity=timeless["maturity"] * share) for share in (0.5, 0.7, 0.9)]
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        crowd = batch_price(pd.concat([strikes, *shorter], ignore_index=True), greeks=True, closed_form=False)
    out = crowd[: len(rows)].set_axis(rows.index)
    ok = out["status"] == "ok"
    misses = mixed.misses_with_a_second_look(rows[ok], out[ok], expected.loc[rows.index][ok])[0]
    price, greeks = misses["price"], misses.drop(columns="price").max(axis=1)
    yield "with neighbours: rows", len(rows)
    yield "with neighbours: rows with other maturities", timeless.index.nunique()
    yield "with neighbours: percent of the batch on a mesh", 100 * crowd.attrs["pricers"]["mesh"] / len(crowd)
    yield "with neighbours: percent flagged", 100 * (~ok).mean()
    for name, errors in (("price", price), ("greeks", greeks)):
        yield f"with neighbours: {name}, percent within the tolerance", 100 * (errors <= 1).mean()
        yield f"with neighbours: {name}, worst in tolerances", errors.max()
