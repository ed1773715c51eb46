"""The paper's figures: values, exercise regions and convergence."""

from collections.abc import Iterator
from typing import Any

from gpu_tree import plot
from gpu_tree._analytics.solve.solution import Solution
from gpu_tree._api.solving import Convergence, solve
from gpu_tree._cli.paper.tables import EXAMPLES, STUDIES
from gpu_tree._core.extras import need


def _figure(title: str, width: float) -> Any:
    figure = need("matplotlib.figure", "plot").Figure((width, 4.2), layout="constrained")
    figure.suptitle(title)
    return figure


def _values_and_regions(title: str, solutions: dict[str, Solution]) -> Any:
    """The values share a panel, and the regions stand side by side."""
    figure = _figure(title, 5 + 3 * len(solutions))
    values, *regions = figure.subplots(1, 1 + len(solutions), width_ratios=[5] + [3] * len(solutions))
    for k, (label, solution) in enumerate(solutions.items()):
        plot.value_function(solution, values, label, payoff=k == 0)
        regions[k].sharey(regions[0])
        plot.exercise_region(solution, regions[k]).set_title(label)
    return figure


def _solutions(name: str) -> dict[str, Solution]:
    contract = EXAMPLES[name]
    if name == "cev":
        return {s: solve(scheme=s, steps=2000, spot_range=(60, 130), **contract) for s in ("binomial", "trinomial")}
    if name == "double_barrier":
        return {e: solve(scheme="trinomial", steps=5000, exercise=e, **contract) for e in ("american", "european")}
    if name == "two_regime":
        gbm = {**contract, "model": "gbm", "sigma_above": None, "switch_level": None}
        neighbours = {f"GBM, sigma {sigma}": {**gbm, "sigma": sigma} for sigma in (0.3, 0.5, 0.7)}
        return {
            label: solve(scheme="trinomial", steps=4000, spot_range=(2, 10), **terms)
            for label, terms in {"two regimes": contract, **neighbours}.items()
        }
    steps = 8000 if name == "capped" else 30_000
    return {s: solve(scheme=s, steps=steps, spot_range=(1, 10), **contract) for s in ("binomial", "trinomial")}


def figures(studies: dict[tuple[str, str], Convergence]) -> Iterator[tuple[str, Any]]:
    """Each figure, with a name for its file."""
    for name in EXAMPLES:
        yield f"{name}_value", _values_and_regions(f"{name}: value and exercise region", _solutions(name))
        slopes = {scheme: slope for example, scheme, _, _, slope in STUDIES if example == name}
        if slopes:
            figure = _figure(f"{name}: convergence", 5.5)
            ax = figure.subplots()
            for scheme, printed in slopes.items():
                plot.convergence(studies[name, scheme], ax, f"{scheme} (printed {printed:.2f})")
            yield f"{name}_convergence", figure
