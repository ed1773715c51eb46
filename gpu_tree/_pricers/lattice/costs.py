"""Rough estimates of the general lattice's work, for choosing a back end and for cutting chunks."""

import numpy as np

from gpu_tree._core.portable import Ints, Table
from gpu_tree._market.periods import period_holding
from gpu_tree._models import models_with
from gpu_tree._pricers.lattice.groups import Plan
from gpu_tree._pricers.lattice.run.work import seconds_for_steps
from gpu_tree._pricers.packing.records import Packed
from gpu_tree._pricers.routing.options import Options

# For one core at the default `tol`, in seconds: a lattice with no dates, and each date.
LATTICE_SECONDS, DATE_SECONDS = 1.5e-5, 6e-6
# A chunk has room for about this many dates for each row that it could hold.
DATES_A_ROW = 8
SAMPLED_GROUPS = 256


def _dates_in_life(book: Packed, contracts: Table) -> Ints:
    return period_holding(book.dates, contracts["schedule"], contracts["maturity"]) - contracts["schedule"]


def cpu_seconds(sample: Packed, groups: int, options: Options) -> float:
    """The sample holds a row from each of some of the groups."""
    if options.steps:
        return seconds_for_steps(groups, options)
    seconds = LATTICE_SECONDS + DATE_SECONDS * _dates_in_life(sample, sample.contracts)
    seconds *= np.where(models_with("geometric", sample.contracts["model"]), 1, 3)
    each = seconds.mean() * max(1e-5 / options.tol, 1.0) * (1 + bool(options.greeks))
    return float(groups * each) / min(options.workers, groups)


def work_up_to(book: Packed, plan: Plan, starts: Ints) -> Ints:
    load = starts - starts[0]
    if len(book.dates) > 1:
        dates = _dates_in_life(book, book.contracts[["schedule", "maturity"]][plan.order[starts[:-1]]])
        load = load + np.append(0, np.cumsum(dates)) // DATES_A_ROW
    return load
