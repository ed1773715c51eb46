"""The tail of some scenarios' profits. A loss is above 0."""

import numpy as np

from gpu_tree._core.portable import Floats

LEVELS = (0.95, 0.99)


def value_at_risk(profits: Floats, level: float) -> float:
    """The quantile lies on the line between the two nearest scenarios, as NumPy's, pandas' and xarray's do."""
    return -float(np.quantile(profits, round(1.0 - level, 12))) + 0.0


def expected_shortfall(profits: Floats, level: float) -> float:
    """The mean loss of the scenarios that lose the value at risk or more."""
    return -float(profits[profits <= -value_at_risk(profits, level)].mean()) + 0.0
