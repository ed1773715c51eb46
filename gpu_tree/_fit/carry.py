"""The carry that call and put pairs imply: a yield curve, on top of any dividends, with a pillar at each expiry."""

from typing import Any

import numpy as np

from gpu_tree._curve import Curve
from gpu_tree._fit.chain import Chain
from gpu_tree._portable import Floats, Ints
from gpu_tree._records import AMERICAN

PAIRS_AN_EXPIRY, PARITY_STEPS = 7, 2
# A pair that is this many of its spreads from the others' median is stale.
STALE = 1.0


def pair_up(chain: Chain) -> tuple[Ints, Ints]:
    """The calls and the puts that share an expiry and a strike."""
    order = np.lexsort((chain.side, chain.strike, chain.maturity))
    puts, calls = order[:-1], order[1:]
    same = (chain.maturity[puts] == chain.maturity[calls]) & (chain.strike[puts] == chain.strike[calls])
    same &= chain.side[puts] < chain.side[calls]
    return calls[same], puts[same]


class Carry:
    def __init__(self, chain: Chain, wanted: bool) -> None:
        calls, puts = pair_up(chain)
        bid = ~chain.unbid[calls] & ~chain.unbid[puts] & wanted
        calls, puts = calls[bid], puts[bid]
        # The pairs nearest the money have the least early exercise, and are the freshest.
        order = np.lexsort((np.abs(chain.mid[calls] - chain.mid[puts]), chain.maturity[calls]))
        maturities = chain.maturity[calls[order]]
        chosen = order[np.arange(len(order)) - np.searchsorted(maturities, maturities) < PAIRS_AN_EXPIRY]
        self.chain, self.calls, self.puts = chain, calls[chosen], puts[chosen]
        self.times, self.pillar_of = np.unique(chain.maturity[self.calls], return_inverse=True)
        self.totals = np.zeros(len(self.times))  # the yield's integral up to each pillar
        # Among Europeans with no cash dividends, parity gives the carry at once.
        self.early = bool((chain.book.contracts["exercise"] == AMERICAN).any() or chain.book.dates["cash"].any())
        for _ in range(PARITY_STEPS * bool(len(self.times))):
            self._move(chain.asset[self.calls] - chain.cash[self.calls])

    def parameters(self) -> dict[str, Any]:
        return {"dividend_yield": Curve(self.times, self.totals / self.times)} if len(self.times) else {}

    def total_at(self, times: Floats) -> Floats:
        if not len(self.times):
            return np.zeros_like(times)
        knots, totals = np.append(0.0, self.times), np.append(0.0, self.totals)
        last = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
        return np.interp(times, knots, totals) + last * np.maximum(times - knots[-1], 0.0)

    def improve(self, model: dict[str, Any]) -> None:
        """One of Newton's steps, with the tree's prices. A value in `model` may have a place for each pair."""
        if len(self.times) and self.early:
            both = {
                name: np.tile(value, 2) if isinstance(value, np.ndarray) else value for name, value in model.items()
            }
            calls, puts = np.split(self.chain.price(np.append(self.calls, self.puts), both | self.parameters()), 2)
            self._move(calls - puts)

    def _move(self, differences: Floats) -> None:
        chain = self.chain
        gaps = chain.mid[self.calls] - chain.mid[self.puts] - differences
        spreads = np.fmax(chain.half_spread[self.calls] + chain.half_spread[self.puts], 1e-5 * chain.spot)
        for k in range(len(self.times)):
            if len(own := np.flatnonzero((self.pillar_of == k) & np.isfinite(gaps))):
                off = np.abs(gaps[own] - np.median(gaps[own])) / spreads[own]
                own = own[off <= max(STALE, np.median(off))]
                gap = np.average(gaps[own], weights=spreads[own] ** -2.0)
                self.totals[k] -= np.log1p(np.clip(gap / chain.asset[self.calls[own[0]]], -0.5, 0.5))
        chain.asset = chain.unadjusted * np.exp(-self.total_at(chain.maturity))
