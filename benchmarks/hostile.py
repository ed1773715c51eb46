"""Both promises, and the honesty of `price_error`, on hostile books that played no part in choosing any constant."""

import warnings

import numpy as np
import pandas as pd

from gpu_tree import AccuracyWarning, InputWarning, batch_price
from tests import hostile, mixed, peers

ROWS, SEED = 20_000, 2051
# The reference solver is slow. It takes this many rows at random, and all on which our two lattices disagree.
SOLVED_ROWS = 100


def _figures(name, rows, out, expected):
    ok = (out["status"] == "ok") & expected["price"].notna()
    allowed = mixed.tolerances(rows, expected)
    errors = (out[list(allowed)] - expected[list(allowed)]).abs()
    price, greeks = (errors / allowed)["price"][ok], (errors / allowed).drop(columns="price").max(axis=1)[ok]
    yield f"{name}: percent flagged", 100 * (out["status"] != "ok").mean()
    yield f"{name}: percent of prices within tol", 100 * (price <= 1).mean()
    yield f"{name}: worst price, in tolerances", price.max()
    # No reference is better than this.
    covered = errors["price"] <= out["price_error"] + 0.02 * allowed["price"]
    yield f"{name}: percent within price_error", 100 * covered[ok].mean()
    yield f"{name}: percent with all five greeks within their tolerances", 100 * (greeks <= 1).mean()


def _with_a_second_opinion(rows, expected, disputed):
    """The reference solver's prices stand in the `disputed` rows."""
    if disputed.any():
        expected.update(mixed.reference_values(rows[disputed], size=6, greeks=False)[["price"]])
    return expected


def _flat_books():
    """Prices are QdFp's at high precision. Greeks are the integral's at a tight `tol`: see its tests."""
    for name, draw in (("flat", hostile.flat), ("at the boundary", hostile.at_the_boundary)):
        rows = draw(ROWS, SEED)
        tight = batch_price(rows, greeks=True, tol=1e-7)
        expected = tight.assign(price=peers.reference(rows))
        # QdFp itself fails under the strongest carry.
        disputed = ~((expected["price"] - tight["price"]).abs() < 0.3 * mixed.tolerances(rows, tight)["price"])
        yield f"{name}: rows on which QdFp gives way to the reference solver", disputed.sum()
        expected = _with_a_second_opinion(rows, expected, disputed)
        yield from _figures(name, rows, batch_price(rows, greeks=True), expected)
        on_tree = batch_price(rows, greeks=True, closed_form=False)
        yield from _figures(f"{name}, on the tree", rows, on_tree, expected)


def _spiked_book():
    """A barrier that is out of reach sends each row to the general lattice, at a twentieth of the tolerance."""
    rows = hostile.spiked(ROWS, SEED)
    out, expected = batch_price(rows, greeks=True), batch_price(rows, greeks=True, tol=5e-7, upper_barrier=1e9)
    disputed = (out["price"] - expected["price"]).abs() > mixed.tolerances(rows, expected)["price"]
    disputed |= pd.Series(np.arange(ROWS) < SOLVED_ROWS)
    yield from _figures("spiked", rows, out, _with_a_second_opinion(rows, expected, disputed))


def promises():
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        warnings.simplefilter("ignore", InputWarning)  # Some spikes reach 100% a year.
        yield from _flat_books()
        yield from _spiked_book()
