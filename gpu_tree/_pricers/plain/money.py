"""What exercise would pay at each node, were it forced."""

from gpu_tree._core.portable import compiled_as, inlined
from gpu_tree._core.simd.rows import Flags, expm1, get, most, multiply_add, narrow, nodes, number_of, put, where
from gpu_tree._pricers.plain.columns import Sweep
from gpu_tree._pricers.plain.grid import Grid
from gpu_tree._pricers.plain.option import money_at
from gpu_tree._pricers.plain.state import EVEN


def fill_money(sweep: Sweep, grid: Grid, wanted: Flags) -> None:
    _each_by_itself(sweep, grid, wanted)


@inlined
def _each_by_itself(sweep: Sweep, grid: Grid, wanted: Flags) -> None:
    money = sweep.columns.money
    for node in nodes(0, most(grid.top) + 3):
        fresh = money_at(sweep.option, sweep.spacing, (number_of(money, node) - 1.0 - grid.strike) * grid.cell)
        put(money, node, where(wanted, narrow(money, fresh), get(money, node)))


@compiled_as(fill_money)
def _each_from_the_last(sweep: Sweep, grid: Grid, wanted: Flags) -> None:
    """A CPU takes the nodes in turn, and even ones then cost a product in place of an exponential."""
    if sweep.spacing != EVEN:
        _each_by_itself(sweep, grid, wanted)
        return
    money, side = sweep.columns.money, sweep.option.side
    fresh, growth = money_at(sweep.option, EVEN, (-1.0 - grid.strike) * grid.cell), expm1(-side * grid.cell)
    ratio, rise, at_strike = 1.0 + growth, side * growth, grid.strike + 1.0
    for node in nodes(0, most(grid.top) + 3):
        exact = where(number_of(money, node) == at_strike, 0.0, fresh)
        put(money, node, where(wanted, narrow(money, exact), get(money, node)))
        fresh = multiply_add(fresh, ratio, rise)
