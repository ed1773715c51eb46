"""What `solve` returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpu_tree._analytics.solve.rule import Rule

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, eq=False)
class Solution:
    """One contract, solved.

    Attributes:
        price: The value today.
        price_error: Its estimated error; NaN in the paper's two schemes.
        value: The value over `time_to_maturity` and `spot`.
        payoff: What stopping pays, on the same grid.
        exercise_region: The intervals of spots, `lower` to `upper`, in which to exercise at each `time_to_maturity`.
        cancel_region: The same for the writer of a game option.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> solution = gpu_tree.solve(strike=100, **put)
        >>> times = np.linspace(0, 1, 101)
        >>> round(solution.price, 2), solution.stopping_time(times, 100 - 30 * times)
        (6.09, 0.53)
    """

    price: float
    price_error: float
    value: "xr.DataArray" = field(repr=False)
    payoff: "xr.DataArray" = field(repr=False)
    exercise_region: pd.DataFrame = field(repr=False)
    cancel_region: pd.DataFrame = field(repr=False)
    _rule: Rule = field(repr=False)

    def stopping_time(self, times: Any, path: Any) -> Any:
        """When the holder stops on a path observed at `times`, or on each row of an array of paths.

        The paper's schemes lift the tree's rule by their Skorokhod embedding, which needs many
        observations for each step. The adaptive scheme stops on entering `exercise_region`.
        A knock-out or maturity also stops. NaN if the observations end first. It does not cover dividends, Bermudans,
        lock-outs, barrier dates or knock-ins.
        """
        stopped = self._rule.stopping_times(*self._rule.check(times, path))
        return stopped if np.ndim(path) > 1 else float(stopped[0])

    def embedding_times(self, times: Any, path: Any) -> Any:
        """The paper's theta_0 to theta_n: when the path makes each of the tree's moves. NaN after the path ends."""
        moves = self._rule.move_times(*self._rule.check(times, path))
        return moves if np.ndim(path) > 1 else moves[0]
