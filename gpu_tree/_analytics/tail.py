"""The tail of some scenarios' profits. A loss is above 0."""

import numpy as np

from gpu_tree._core.portable import Floats

LEVELS = (0.95, 0.99)


def value_at_risk(profits: Floats, level: float) -> float:
    """The quantile lies on the line between the two nearest scenarios, as NumPy's, pandas' and xarray's do."""
    return -float(np.quantile(profits, round(1.0 - level, 12))) + 0.0


def expected_shortfall(profits: Floats, level: float) -> float:
    """The mean loss of the worst scenarios, which together have the rest of the level. The last counts in part."""
    weights = np.clip(round((1.0 - level) * len(profits), 9) - np.arange(len(profits)), 0.0, 1.0)
    return -float(np.average(np.sort(profits), weights=weights)) + 0.0
