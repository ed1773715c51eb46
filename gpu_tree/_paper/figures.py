"""The paper's eight figures."""

from collections.abc import Iterator
from typing import Any

from gpu_tree import plot
from gpu_tree._api.solving import Convergence, solve
from gpu_tree._extras import need
from gpu_tree._paper.tables import EXAMPLES, STUDIES
from gpu_tree._solve.solution import Solution


def _figure(title: str, panels: int) -> tuple[Any, Any]:
    figure = need("matplotlib.figure", "plot").Figure((5.5 * panels, 4.2), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(1, panels)


def _values_and_regions(title: str, solutions: dict[str, Solution]) -> Any:
    figure, (left, right) = _figure(title, 2)
    for k, (label, solution) in enumerate(solutions.items()):
        plot.value_function(solution, left, label, payoff=k == 0)
        plot.exercise_region(solution, right, label)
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
            figure, ax = _figure(f"{name}: convergence", 1)
            for scheme, printed in slopes.items():
                plot.convergence(studies[name, scheme], ax, f"{scheme} (printed {printed:.2f})")
            yield f"{name}_convergence", figure
