"""The contracts that are timed. All are made up."""

import numpy as np
import pandas as pd

from tests.support import PUT, frame

# A listed fund's chain, quoted at 4 pm on the eve of a dividend. Dividends are paid as the market opens, so the
# quarterly expiries come six and a half hours after one.
SPOT, FLAT_RATE = 450.0, 0.053
DAYS = (
    1,
    4,
    5,
    6,
    7,
    8,
    11,
    12,
    13,
    14,
    15,
    22,
    29,
    36,
    43,
    64,
    92,
    106,
    127,
    155,
    183,
    197,
    281,
    288,
    372,
    463,
    491,
    554,
    645,
    827,
)
DIVIDENDS = [((day - 6.5 / 24) / 365, 1.75) for day in (1, 92, 183, 281, 372, 463, 554, 645, 736, 827)]
MARKET = {"spot": SPOT, "dividends": DIVIDENDS}
MARKET["rate"] = "0.0833:0.0545;0.1667:0.0549;0.25:0.0547;0.3333:0.0551;0.5:0.0543;1:0.0535;2:0.0494;3:0.0463"


def chain():
    """30 expiries of 92 strikes, calls and puts, each row with its own volatility off a smile."""
    maturity, place, side = (axis.ravel() for axis in np.meshgrid(np.array(DAYS) / 365, np.linspace(-1, 1, 92), [0, 1]))
    deviations = 4.5 * np.sinh(1.5 * place) / np.sinh(1.5) * np.where(place < 0, 1.3, 0.6)
    level = 0.115 + 0.045 * np.sqrt(maturity)
    smile = level * (np.sqrt(0.7 + 0.04 * (deviations - 1) ** 2) - 0.09 * deviations + 0.14 + 0.01 * side)
    strike = np.round(SPOT * np.exp(deviations * level * np.sqrt(maturity).clip(0.1, 1.1)), 1)
    return pd.DataFrame(
        {"option_type": np.where(side, "put", "call"), "strike": strike, "maturity": maturity, "sigma": smile}
    )


def surface(**terms):
    strikes, maturities = np.meshgrid(np.linspace(70, 130, 200), np.arange(1, 101) * 7 / 365)
    fixed = PUT | {"dividend_yield": 0.0} | terms
    return pd.DataFrame(fixed | {"strike": strikes.ravel(), "maturity": maturities.ravel()})


def monthly_puts():
    """100 strikes by 24 months, with no model."""
    strikes, days = np.meshgrid(np.linspace(70, 130, 100), np.round(np.arange(1, 25) * 365 / 12))
    return frame(sigma=None, strike=strikes.ravel(), maturity=days.ravel() / 365)
