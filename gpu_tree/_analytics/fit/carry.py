"""The carry that call and put pairs imply: a yield curve, on top of any dividends, with a pillar at each expiry."""

from typing import Any

import numpy as np

from gpu_tree._analytics.fit.chain import Chain
from gpu_tree._core.portable import Floats, Ints, Mask
from gpu_tree._market.curve import Curve
from gpu_tree._products.kinds import AMERICAN

PAIRS_AN_EXPIRY, FEWEST_PAIRS, PARITY_STEPS = 7, 2, 2
# A pair that is this many of its spreads from the others' median is stale.
STALE = 1.0
# No pair is trusted to less than this share of the spot, and no change in a total below this counts.
LEAST_SPREAD, LEAST_STEP = 1e-5, 1e-4
# A fit's carry is settled within this many half-spreads. Beyond the second count, it takes another step at once.
SETTLED, WORTH_ANOTHER_STEP, MOST_STEPS = 1.0, 5.0, 8
LEAST_SLOPE, LARGEST_STEP = 0.15, 0.7
# A change of this much in the forward yield, from one expiry to the next, counts as a miss of one half-spread.
USUAL_JUMP, SMOOTHING_STEPS = 0.02, 12


def pair_up(chain: Chain) -> tuple[Ints, Ints]:
    """The calls and the puts that share an expiry and a strike."""
    order = np.lexsort((chain.side, chain.strike, chain.maturity))
    puts, calls = order[:-1], order[1:]
    same = (chain.maturity[puts] == chain.maturity[calls]) & (chain.strike[puts] == chain.strike[calls])
    same &= chain.side[puts] < chain.side[calls]
    return calls[same], puts[same]


def _tell_of_the_carry(chain: Chain, calls: Ints, puts: Ints) -> Mask:
    """An American that would be worth less than its payoff as a European is mostly that payoff, whatever the carry.

    Pairs with such a side agree with any carry, and could outvote the others. They serve only where few others do.
    """
    forward_value = chain.asset[calls] - chain.cash[calls]
    as_european = np.abs(forward_value) + np.where(forward_value > 0, chain.mid[puts], chain.mid[calls])
    payoff = np.sign(forward_value) * (chain.spot - chain.strike[calls])
    telling = (as_european >= payoff) | (chain.book.terms.exercise[calls] != AMERICAN)
    expiry = chain.expiry_of[calls]
    return telling | (np.bincount(expiry, telling)[expiry] < FEWEST_PAIRS)


class Carry:
    def __init__(self, chain: Chain, wanted: bool) -> None:
        calls, puts = pair_up(chain)
        bid = ~chain.unbid[calls] & ~chain.unbid[puts] & wanted
        calls, puts = calls[bid], puts[bid]
        self.chain = chain
        self._choose(calls, puts)
        self.totals = np.zeros(len(self.times))  # the yield's integral up to each pillar
        # Among Europeans with no cash dividends, parity gives the carry at once.
        self.early = bool((chain.book.terms.exercise == AMERICAN).any() or chain.book.structures.periods["cash"].any())
        for _ in range(PARITY_STEPS * bool(len(self.times))):
            self._move(self._parity_steps(chain.asset[self.calls] - chain.cash[self.calls])[0])
        telling = _tell_of_the_carry(chain, calls, puts)
        self._choose(calls[telling], puts[telling])

    def _choose(self, calls: Ints, puts: Ints) -> None:
        """The pairs nearest the money are the freshest."""
        chain = self.chain
        order = np.lexsort((np.abs(chain.mid[calls] - chain.mid[puts]), chain.maturity[calls]))
        maturities = chain.maturity[calls[order]]
        chosen = order[np.arange(len(order)) - np.searchsorted(maturities, maturities) < PAIRS_AN_EXPIRY]
        self.calls, self.puts = calls[chosen], puts[chosen]
        self.times, self.pillar_of = np.unique(chain.maturity[self.calls], return_inverse=True)
        self.slopes = np.ones(len(self.times))  # of the pairs in the carry, over what parity says

    def parameters(self) -> dict[str, Any]:
        return {"dividend_yield": Curve(self.times, self.totals / self.times)} if len(self.times) else {}

    def total_at(self, times: Floats) -> Floats:
        if not len(self.times):
            return np.zeros_like(times)
        knots, totals = np.append(0.0, self.times), np.append(0.0, self.totals)
        last = (totals[-1] - totals[-2]) / (knots[-1] - knots[-2])
        return np.interp(times, knots, totals) + last * np.maximum(times - knots[-1], 0.0)

    def improve(self, model: dict[str, Any], most_steps: int = MOST_STEPS) -> float:
        """Match the pairs under this model, with the tree's prices, and return the most half-spreads that any
        pillar was off by at first. A value in `model` may have a place for each pair."""
        if not (len(self.times) and self.early):
            return 0.0
        both = {name: np.tile(value, 2) if isinstance(value, np.ndarray) else value for name, value in model.items()}
        rows = np.append(self.calls, self.puts)
        misses: list[float] = []
        slopes, steps, moves = np.ones(len(self.times)), np.zeros(len(self.times)), np.zeros(len(self.times))
        while len(misses) < most_steps:
            calls, puts = np.split(self.chain.price(rows, both | self.parameters()), 2)
            last_steps, (steps, spreads) = steps, self._parity_steps(calls - puts)
            # Early exercise makes the pairs less sensitive to the carry than parity says, so the slope is measured.
            telling = np.abs(moves) > spreads
            slopes[telling] = np.clip((last_steps - steps)[telling] / moves[telling], LEAST_SLOPE, 1.0)
            moves = steps / slopes
            self._move(moves)
            misses.append(float(np.max(np.abs(steps) / spreads)))
            if misses[-1] < WORTH_ANOTHER_STEP:
                break
        self.slopes = np.minimum(self.slopes, slopes)
        return misses[0]

    def smooth(self) -> None:
        """Penalise the jumps of the forward yield by their size. That levels noise, and leaves a real dividend's jump.

        The first total is free, so that it can make up for a spot that is a little off.
        """
        if len(self.times) < 3:
            return
        spreads = self._parity_steps(np.zeros(len(self.calls)))[1] / self.slopes
        yields = np.diff(np.eye(len(self.times)), axis=0) / np.diff(self.times)[:, None]
        jumps = np.diff(yields, axis=0) / USUAL_JUMP
        totals: Any = self.totals
        for _ in range(SMOOTHING_STEPS):  # Reweighted least squares.
            penalty = jumps.T @ (jumps / np.hypot(jumps @ totals, 0.1)[:, None])
            totals = np.linalg.solve(np.diag(spreads**-2.0) + 0.5 * penalty, self.totals / spreads**2)
        self._move(totals - self.totals)

    def _parity_steps(self, differences: Floats) -> tuple[Floats, Floats]:
        """The change in each total that would close the gap between Europeans, and the change worth a half-spread."""
        chain = self.chain
        gaps = chain.mid[self.calls] - chain.mid[self.puts] - differences
        spreads = np.fmax(chain.half_spread[self.calls] + chain.half_spread[self.puts], LEAST_SPREAD * chain.spot)
        steps, units = np.zeros(len(self.times)), np.ones(len(self.times))
        for k in range(len(self.times)):
            if len(own := np.flatnonzero((self.pillar_of == k) & np.isfinite(gaps))):
                off = np.abs(gaps[own] - np.median(gaps[own])) / spreads[own]
                own = own[off <= max(STALE, np.median(off))]
                gap, asset = np.average(gaps[own], weights=spreads[own] ** -2.0), chain.asset[self.calls[own[0]]]
                steps[k] = -np.log1p(np.clip(gap / asset, -0.5, 0.5))
                units[k] = max(spreads[own].mean() / asset, LEAST_STEP)
        return steps, units

    def _move(self, changes: Floats) -> None:
        self.totals += np.clip(changes, -LARGEST_STEP, LARGEST_STEP)
        self.chain.asset = self.chain.unadjusted * np.exp(-self.total_at(self.chain.maturity))
