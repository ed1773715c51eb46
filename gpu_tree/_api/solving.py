"""`solve` and `convergence`."""

import dataclasses
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
import pandas as pd

from gpu_tree._analytics.solve.solution import Solution
from gpu_tree._analytics.solve.survey import Survey, clip_range, default_range
from gpu_tree._analytics.solve.tree import Reward, Tree
from gpu_tree._api.job import Job, calculate_prices
from gpu_tree._api.keywords import PriceKeywords
from gpu_tree._api.pricing import price, pricing_job
from gpu_tree._core.errors import AccuracyWarning, InputError, warn
from gpu_tree._core.limits import MAX_PRICE, MAX_STEPS
from gpu_tree._io.vendors.names import LIST_COLUMNS, plain
from gpu_tree._market.diffusion import Diffusion
from gpu_tree._models import MODELS
from gpu_tree._pricers.packing.records import Packed, Scale
from gpu_tree._pricers.packing.rows import pack
from gpu_tree._pricers.rewriting.simplifying import FOLLOWS_PATH, classify
from gpu_tree._pricers.routing.options import check_count
from gpu_tree._products.kinds import BERMUDAN

# The adaptive lattice that is shown: about 12,000 steps, and nodes a 64th of a deviation apart.
SHOWN_RESOLUTION = 64
FINEST_RESOLUTION = 256
REFERENCE_TOL = 1e-7
NOT_WITH_REWARD = ("lower_barrier", "upper_barrier", "knock", "rebate", "penalty", "first_exercise", *LIST_COLUMNS)


def _as_option(arguments: dict[str, Any]) -> None:
    """Make a general stopping problem look like a put, whose lattice it borrows."""
    for name in NOT_WITH_REWARD:
        if arguments.get(name) is not None:
            raise InputError(f"{name} cannot be used with reward. Write it into the reward, or use absorbing levels.")
    arguments.update(option_type="put", strike=arguments.get("strike", arguments.get("spot")))
    model = arguments.get("model")
    if isinstance(model, Diffusion) or any(plain(model) == plain(spec.name) and not spec.has_yield for spec in MODELS):
        arguments.setdefault("rate", 0.0)


def _one_contract(job: Job) -> Packed:
    checked = job.check(job.inputs(None))
    if checked.terms.contract[0] or checked.terms.have_windows()[0]:
        raise InputError(
            "solve takes a call, a put or a digital, with no window for its barrier. "
            "For others, use price_grid over spots."
        )
    if checked.depend_on_the_smile()[0]:
        raise InputError(
            "That contract depends on the whole smile. Give model=surface.local_volatility(...), and no sigma."
        )
    book = pack(checked, job.options.tol)
    bands = np.empty(1, np.int64)
    classify(book.contracts, book.dates, book.table, False, np.empty(1, Scale.dtype), bands)
    if bands[0] == FOLLOWS_PATH:
        raise InputError(
            "There is no tree to solve: the contract has expired, is knocked out or absorbed, "
            "or has no volatility at the spot. gpu_tree.price gives its value."
        )
    return book


def _shown_range(book: Packed, spot_range: Any) -> tuple[float, float]:
    if spot_range is None:
        return clip_range(book, *default_range(book))
    spot = book.contracts["spot"][0]
    try:
        low, high = map(float, spot_range)
    except (TypeError, ValueError):
        low = high = np.nan
    least = -MAX_PRICE if MODELS[book.contracts["model"][0]].signed else 0.0
    if not least < low <= spot <= high <= MAX_PRICE or low == high:
        raise InputError(f"spot_range is {spot_range!r}. Give (low, high), above 0 and around the spot.")
    return clip_range(book, low, high)


def _adaptive_tree(tree: Tree, steps: int | None) -> Tree:
    """Build the finest lattice that is wanted and within the limits."""
    resolution = SHOWN_RESOLUTION
    if steps is not None and tree.build(2):
        resolution = max(int(np.ceil(2 * np.sqrt(steps / tree.lattice.total_steps))), 2)
    while not tree.build(resolution):
        if (resolution := resolution // 2) < 2:
            raise InputError("That lattice is past the limit on nodes or work. Narrow spot_range.")
    return tree


def _refine_reward(survey: Survey, job: Job) -> Solution:
    """A reward's kinks lie anywhere, so its lattices are compared and not extrapolated."""
    tree, solution = survey.tree, survey.run()
    resolution = int(tree.lattice.resolution)
    tree.build(max(resolution // 2, 2))
    error = abs(dataclasses.replace(survey).run().price - solution.price)
    while job.options.steps is None and error > job.options.tol * max(abs(tree.contract.spot), abs(solution.price)):
        if (resolution := 2 * resolution) > FINEST_RESOLUTION or not tree.build(resolution):
            warn(f"tol was not reached within the work limit. The error is about {error:.2g}.", AccuracyWarning)
            break
        coarser, solution = solution, dataclasses.replace(survey).run()
        error = abs(coarser.price - solution.price)
    return dataclasses.replace(solution, price_error=error)


def solve(
    *, reward: Reward | None = None, spot_range: tuple[float, float] | None = None, **keywords: Unpack[PriceKeywords]
) -> Solution:
    """One contract in depth: its value function, exercise region and stopping rule.

    Takes `batch_price`'s columns and options as keywords, and runs on the CPU. It keeps about 200 times and up to 2,000
    spots, which by default reach a few standard deviations each way.

    Args:
        reward: Solve sup E f(tau, X_tau) for this vectorised f(t, x), in place of an option.
            Any discounting belongs in f. A `strike`, if given, only marks a kink.
        spot_range: The lowest and highest spot to show.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> solution = gpu_tree.solve(strike=100, **put)
        >>> round(float(solution.exercise_region["upper"].iloc[-1]), 1)
        80.9
    """
    arguments: dict[str, Any] = dict(keywords)
    if reward is not None:
        if not callable(reward):
            raise InputError(f"reward is {reward!r}. Give a function f(t, x).")
        _as_option(arguments)
    job = pricing_job(**arguments)
    if job.options.greeks or job.errors != "raise" or job.options.backend not in ("auto", "numba"):
        raise InputError("solve runs on the numba back end, and takes neither greeks nor errors. Leave those out.")
    job.options = dataclasses.replace(job.options, backend="numba")
    quoted = calculate_prices(job.inputs(None), job).numbers
    book = _one_contract(job)
    if reward is not None and book.contracts["exercise"][0] >= BERMUDAN:
        raise InputError("With reward, exercise is american or european.")
    spots = _shown_range(book, spot_range)
    if job.options.scheme == "adaptive":
        tree = _adaptive_tree(Tree(book, job.options, spots), job.options.steps)
    else:
        tree = Tree(book, job.options)
        tree.build()
    survey = Survey(tree, spots, reward)
    if reward is None:
        return dataclasses.replace(
            survey.run(), price=float(quoted["price"][0]), price_error=float(quoted["price_error"][0])
        )
    return _refine_reward(survey, job) if tree.adaptive else survey.run()


@dataclasses.dataclass(frozen=True, eq=False)
class Convergence:
    """A convergence study.

    Attributes:
        table: `steps`, `price` and `error`, the price less the reference.
        slope: Of log |error| against log steps, by least squares.
        reference: The price that the errors are measured from.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> round(gpu_tree.convergence(steps=[200, 800], strike=100, **put).reference, 4)
        6.0904
    """

    table: pd.DataFrame
    slope: float
    reference: float


def convergence(
    *, steps: Iterable[int], scheme: str = "trinomial", reference_steps: int | None = None, **arguments: Any
) -> Convergence:
    """Price one contract at each step count, and fit the rate at which the error falls.

    The reference is the adaptive scheme at `tol` (here 1e-7 by default), or this scheme at `reference_steps`.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> round(gpu_tree.convergence(steps=[200, 800, 3200], strike=100, **put).slope)
        -1
    """
    counts = list(steps) if isinstance(steps, Iterable) else []
    for count in counts:
        check_count("steps", count, 1, MAX_STEPS)
    if len(set(counts)) < 2:
        raise InputError(f"steps is {steps!r}. A slope needs two step counts or more, such as [100, 400, 1600].")
    prices = np.array([price(scheme=scheme, steps=count, **arguments) for count in counts])
    if reference_steps is None:
        reference = price(**{"tol": REFERENCE_TOL, **arguments})
    else:
        reference = price(scheme=scheme, steps=reference_steps, **arguments)
    table = pd.DataFrame({"steps": counts, "price": prices, "error": prices - reference})
    fitted = table[table["error"].abs() > 0]
    slope = np.nan
    if fitted["steps"].nunique() > 1:
        slope = np.polyfit(np.log(fitted["steps"]), np.log(fitted["error"].abs()), 1)[0]
    return Convergence(table, float(slope), reference)
