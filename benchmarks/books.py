"""The contracts that are timed. All are made up."""

import numpy as np
import pandas as pd

from tests.support import PUT, frame


def surface(**terms):
    strikes, maturities = np.meshgrid(np.linspace(70, 130, 200), np.arange(1, 101) * 7 / 365)
    fixed = PUT | {"dividend_yield": 0.0} | terms
    return pd.DataFrame(fixed | {"strike": strikes.ravel(), "maturity": maturities.ravel()})


def monthly_puts():
    """100 strikes by 24 months, with no model."""
    strikes, days = np.meshgrid(np.linspace(70, 130, 100), np.round(np.arange(1, 25) * 365 / 12))
    return frame(sigma=None, strike=strikes.ravel(), maturity=days.ravel() / 365)
