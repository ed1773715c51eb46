"""Which quotes a fit can use, and why not the others."""

import numpy as np
import pandas as pd

from gpu_tree._analytics.fit.carry import pair_up
from gpu_tree._analytics.fit.chain import Chain
from gpu_tree._analytics.inversion import REASONS
from gpu_tree._core.errors import InputError
from gpu_tree._core.portable import Floats, Mask
from gpu_tree._io.checks.inputs import Inputs
from gpu_tree._io.vendors.names import plain
from gpu_tree._pricers.routing.quotes import BELOW_PAYOFF, CROSSED, NO_INFORMATION, NO_QUOTE
from gpu_tree._products.book import Book
from gpu_tree._products.kinds import AMERICAN, EUROPEAN
from gpu_tree._products.rules.payoff import payoffs

UNDERLYING_NAMES = ("underlying", "underlyingsymbol", "underlyingticker", "ticker", "symbol", "secid")
# One moment's spots may differ by this share, and its valuations by this many seconds.
SPOT_RANGE, TIME_RANGE = 0.01, 12 * 3600.0
# A quote is stale if its volatility is off its neighbours' line by this many of their spreads, and by this share.
STALE_SPREADS, STALE_SHARE = 3.0, 0.03
FEWEST_TO_SCREEN = 7
# On a thinner expiry, a quote is suspect if its smile's shape is off the other expiries' by this share.
BENT_SHARE = 0.04
IN_THE_MONEY = "in the money: the other side at this strike is fitted"


def refuse_mixtures(frame: pd.DataFrame, inputs: Inputs, spots: Floats) -> None:
    fix = "Calibrate one underlying at one moment: filter the table first."
    for header, column in frame.items():
        names = column.dropna().astype(str).str.strip().unique() if plain(header) in UNDERLYING_NAMES else []
        if 1 < len(names) <= max(len(frame) // 3, 2):  # A symbol for each contract is no underlying's.
            raise InputError(f"The column {header!r} names more than one underlying: {', '.join(names[:4])}. {fix}")
    if len(spots) and spots.max() > (1 + SPOT_RANGE) * spots.min():
        raise InputError(
            f"{inputs.title('spot')} runs from {spots.min():g} to {spots.max():g}, so there is more than one "
            f"underlying or moment. {fix}"
        )
    if "valuation_date" in inputs.labels:
        clock = pd.Series(inputs.dates("valuation_date")[0])
        if clock.max() - clock.min() > TIME_RANGE:
            raise InputError(f"{inputs.title('valuation_date')} has more than one day. {fix}")


def unfit_terms(book: Book, mid: Floats, ask: Floats, crossed: Mask) -> dict[str, Mask]:
    """Reasons that need no model. A row gets the first that holds."""
    c, spot = book.terms, book.market.spot
    payoff = payoffs(c, spot)
    return {
        "not a plain American or European option": ~c.are_plain() | ~np.isin(c.exercise, (AMERICAN, EUROPEAN)),
        REASONS[CROSSED]: crossed,
        REASONS[NO_QUOTE]: ~((mid > 0) & (mid < np.inf)),
        REASONS[NO_INFORMATION]: (c.maturity <= 0) | (c.strike <= 0) | (spot <= 0),
        REASONS[BELOW_PAYOFF]: (c.exercise == AMERICAN) & (np.fmax(ask, mid) < payoff),
    }


def unfit_quotes(chain: Chain) -> dict[str, Mask]:
    """Reasons that need the forwards."""
    calls, puts = pair_up(chain)
    shadowed = np.zeros(len(chain.mid), bool)
    shadowed[np.where(chain.asset[calls] > chain.cash[calls], calls, puts)] = True
    implied, inside = chain.black_volatility(chain.mid), chain.side * (chain.asset - chain.cash) > 0
    payoff = np.maximum(chain.side * (chain.spot - chain.strike), 0.0) * (chain.book.terms.exercise == AMERICAN)
    blind = np.isnan(implied) | (inside & (chain.mid - payoff <= 2 * chain.scales()))
    return {
        IN_THE_MONEY: shadowed,
        REASONS[NO_INFORMATION]: blind,
        "stale: far from its neighbours": _stale(chain, implied, ~shadowed & ~blind & ~chain.unbid),
    }


def _stale(chain: Chain, implied: Floats, candidates: Mask) -> Mask:
    """Each quote is compared with the median of the six lines through its four nearest neighbours."""
    stale = np.zeros(len(implied), bool)
    spread = np.nan_to_num(np.abs(chain.black_volatility(chain.mid + np.nan_to_num(chain.half_spread)) - implied))
    for expiry in range(len(chain.expiries)):
        rows = np.flatnonzero(candidates & (chain.expiry_of == expiry))
        if len(rows) < FEWEST_TO_SCREEN:
            continue
        rows, own = rows[np.argsort(chain.strike[rows])], np.arange(len(rows))[:, None]
        window = np.clip(own - 2, 0, len(rows) - 5) + np.arange(5)
        others = rows[window[window != own].reshape(-1, 4)]
        a, b = (others[:, places] for places in np.triu_indices(4, 1))
        x = np.log(chain.strike)
        lines = implied[a] + (implied[b] - implied[a]) * (x[rows, None] - x[a]) / np.where(
            x[b] > x[a], x[b] - x[a], np.inf
        )
        off, doubt = (
            np.abs(implied[rows] - np.median(lines, axis=1)),
            np.median(np.abs(lines - np.median(lines, axis=1)[:, None]), axis=1),
        )
        stale[rows] = (
            off
            > STALE_SPREADS * (spread[rows] + np.median(spread[others], axis=1) + 2 * doubt)
            + STALE_SHARE * implied[rows]
        )
    return stale


def beyond_the_bounds(chain: Chain) -> Mask:
    """Quotes that no volatility explains on the fitted forwards. They speak against the fit."""
    ask = chain.mid + np.nan_to_num(chain.half_spread)
    return ask < chain.side * (chain.asset - chain.cash) - chain.scales()


def _on_smile(at: Floats, places: Floats, volatilities: Floats) -> Floats:
    """Linear in the log of the volatility, between the quotes and beyond them."""
    left, logs = np.clip(np.searchsorted(places, at) - 1, 0, len(places) - 2), np.log(volatilities)
    return np.exp(logs[left] + (at - places[left]) * np.diff(logs)[left] / np.diff(places)[left])


def odd_one_out(chain: Chain, used: Mask) -> int | None:
    """The quote that most bends a smile too thin to screen, as seen from the nearest expiries on both sides."""
    implied = chain.black_volatility(chain.mid)
    spread = np.nan_to_num(chain.black_volatility(chain.mid + np.nan_to_num(chain.half_spread)) / implied - 1.0)
    moneyness, good = np.log(chain.cash / chain.asset), used & ~chain.unbid & np.isfinite(implied)
    smiles = [np.flatnonzero(good & (chain.expiry_of == expiry)) for expiry in range(len(chain.expiries))]
    smiles = [rows[np.argsort(moneyness[rows])] for rows in smiles if len(rows) > 2]
    worst, suspect = BENT_SHARE, None
    for k, rows in enumerate(smiles):
        others = sorted(set(range(len(smiles))) - {k}, key=lambda j: abs(j - k))[:2]
        if len(rows) >= FEWEST_TO_SCREEN or not others:
            continue
        # A smile may keep its shape by strike or by deviation, so a quote must be off in both.
        bends = []
        for place in (moneyness, moneyness / np.sqrt(chain.maturity)):
            for other in (smiles[j] for j in others):
                ratios = np.log(implied[rows] / _on_smile(place[rows], place[other], implied[other]))
                bends.append(ratios - np.median(ratios))
        off = np.maximum(np.min(bends, axis=0), -np.max(bends, axis=0)) - 2.0 * spread[rows]
        if off.max() > worst:
            worst, suspect = off.max(), int(rows[off.argmax()])
    return suspect
