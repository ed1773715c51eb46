"""Pictures of results. Each function draws on `ax`, or on a new figure, and returns the axes.

Needs matplotlib, from the `plot` extra.
"""

import contextlib
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpu_tree._analytics.attribution import STEPS
from gpu_tree._analytics.solve.solution import Solution
from gpu_tree._analytics.tail import LEVELS, value_at_risk
from gpu_tree._api.frames import as_pandas
from gpu_tree._api.market.market import Calibration
from gpu_tree._api.solving import Convergence
from gpu_tree._api.volatility_surface import VolatilitySurface
from gpu_tree._core.errors import InputError
from gpu_tree._core.extras import need
from gpu_tree._market.curve import with_tenors_read
from gpu_tree._market.points import call_prices
from gpu_tree._market.smiles import Smiles
from gpu_tree._market.surface import LocalVolatility

if TYPE_CHECKING:
    import xarray as xr

__all__ = [
    "convergence",
    "density",
    "exercise_region",
    "explanation",
    "histogram",
    "local_volatility",
    "profit",
    "sensitivities",
    "smiles",
    "surface",
    "term_structure",
    "value_function",
]


MOST_PANELS = 4


def _axes(ax: Any, **kind: Any) -> Any:
    return need("matplotlib.pyplot", "plot").figure(layout="constrained").add_subplot(**kind) if ax is None else ax


def _spread_over(count: int, wanted: int) -> Any:
    return np.unique(np.linspace(0, count - 1, max(wanted, 1)).round().astype(int))


def surface(grid: "xr.Dataset", result: str = "price", ax: Any = None) -> Any:
    """One result of a `price_grid` with two numeric axes. `ax` must be three-dimensional.

    The first four underlyings are drawn side by side, with a row for each side. It then returns the first axes.

    Examples:
        >>> put = dict(spot=100, rate=0.05, sigma=0.2, option_type="put")
        >>> grid = gpu_tree.price_grid(strike=[90, 100, 110], maturity=[0.5, 1], **put)
        >>> gpu_tree.plot.surface(grid).get_zlabel()
        'price'
    """
    if result not in grid or grid[result].dtype.kind != "f":
        raise InputError(f"result is {result!r}. The grid has: {', '.join(str(n) for n in grid if n != 'status')}.")
    values = grid[result].squeeze()
    if "maturity" in values.dims:
        with contextlib.suppress(ValueError):
            values = values.assign_coords(maturity=np.array(with_tenors_read(values["maturity"].to_numpy()), float))
    panels = [name for name in ("underlying", "option_type") if name in values.dims]
    numeric = [name for name in values.dims if name not in panels]
    if len(numeric) != 2 or any(values[name].dtype.kind not in "iuf" for name in numeric):
        raise InputError(f"A surface needs two numeric axes, and the grid has {numeric}. Give two sequences.")
    if not panels:
        return _draw_surface(_axes(ax, projection="3d"), values)
    if ax is not None:
        raise InputError(f"The grid has several of {panels[0]}, and ax holds one surface. Choose one with grid.sel.")
    shown = values.isel({panels[0]: slice(MOST_PANELS)})
    columns, rows = shown.sizes[panels[0]], shown.sizes[panels[1]] if len(panels) > 1 else 1
    figure = need("matplotlib.pyplot", "plot").figure(figsize=(3.8 * columns, 3.4 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, squeeze=False, subplot_kw={"projection": "3d"})
    for (row, column), panel in np.ndenumerate(axes):
        own = shown.isel(dict(zip(panels, (column, row), strict=False)))
        _draw_surface(panel, own).set_title(" ".join(str(own[name].item()) for name in panels), parse_math=False)
    if columns < values.sizes[panels[0]]:
        figure.suptitle(f"The first {columns} of {values.sizes[panels[0]]:,}")
    return axes[0, 0]


def _draw_surface(ax: Any, values: "xr.DataArray") -> Any:
    first, second = values.dims
    ax.plot_surface(*np.meshgrid(values[first], values[second], indexing="ij"), values.to_numpy(), cmap="viridis")
    ax.set(xlabel=first, ylabel=second, zlabel=values.name)
    ax.locator_params(nbins=5)
    ax.view_init(22, -128)
    ax.set_box_aspect(None, zoom=0.85)
    return ax


def value_function(solution: Solution, ax: Any = None, label: str = "value", payoff: bool = True) -> Any:
    """Today's value over the spot, against the payoff.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> gpu_tree.plot.value_function(gpu_tree.solve(strike=100, **put)).figure.savefig("value.png")
    """
    ax, today = _axes(ax), solution.value[-1]
    if payoff:
        ax.plot(today["spot"], solution.payoff[-1], "--", color="0.4", label="payoff")
    ax.plot(today["spot"], today, label=label)
    ax.set(xlabel="spot", ylabel="value")
    ax.legend()
    return ax


def _shade(ax: Any, solution: Solution, region: pd.DataFrame, label: str) -> None:
    """Each interval is a strip reaching half-way to the neighbouring times, so any number of them can be drawn."""
    times, spots = solution.value["time_to_maturity"].to_numpy(), solution.value["spot"].to_numpy()
    borders = np.concatenate([times[:1], 0.5 * (times[1:] + times[:-1]), times[-1:]])
    at = np.searchsorted(times, region["time_to_maturity"])
    lower, upper = (region[end].clip(spots[0], spots[-1]).to_numpy() for end in ("lower", "upper"))
    ends = np.concatenate([lower, upper])
    # An interval that merely runs off the picture has no boundary there.
    ends = np.where(((spots[0] < ends) & (ends < spots[-1])) | np.tile(lower == upper, 2), ends, np.nan)
    (dots,) = ax.plot(np.tile(times[at], 2), ends, ".", markersize=2.5, label=label)
    ax.bar(
        borders[at],
        upper - lower,
        np.diff(borders)[at],
        lower,
        align="edge",
        color=dots.get_color(),
        alpha=0.2,
        linewidth=0,
    )


def exercise_region(solution: Solution, ax: Any = None, label: str = "exercise") -> Any:
    """Where the holder exercises, and where the writer of a game option cancels.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> gpu_tree.plot.exercise_region(gpu_tree.solve(strike=100, **put)).figure.savefig("region.png")
    """
    ax, spots = _axes(ax), solution.value["spot"].to_numpy()
    _shade(ax, solution, solution.exercise_region, label + " (never)" * solution.exercise_region.empty)
    if len(solution.cancel_region):
        _shade(ax, solution, solution.cancel_region, "cancel")
    ax.use_sticky_edges = False
    ax.set(xlabel="years to maturity", ylabel="spot", xlim=(0, float(solution.value["time_to_maturity"][-1])))
    regions = (solution.exercise_region, solution.cancel_region)
    if not any((region["upper"] > region["lower"]).any() for region in regions):  # Nothing else sets the scale.
        ax.update_datalim([(0, spots[0]), (0, spots[-1])])
        ax.autoscale(axis="y")
    ax.legend(markerscale=4)
    return ax


def convergence(study: Convergence, ax: Any = None, label: str = "error") -> Any:
    """The error against the step count, with the fitted line.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> study = gpu_tree.convergence(steps=[200, 800], strike=100, **put)
        >>> gpu_tree.plot.convergence(study).figure.savefig("errors.png")
    """
    ax, table = _axes(ax), study.table[study.table["error"].abs() > 0]
    steps, error = table["steps"].to_numpy(float), table["error"].abs().to_numpy()
    (dots,) = ax.loglog(steps, error, "o", label=f"{label}, slope {study.slope:.2f}")
    if np.isfinite(study.slope):
        ax.loglog(
            steps, np.exp(np.mean(np.log(error / steps**study.slope))) * steps**study.slope, color=dots.get_color()
        )
    ax.set(xlabel="steps", ylabel="absolute error")
    ax.legend()
    return ax


def smiles(fit: Calibration, ax: Any = None, expiries: int = 5, *, by_strike: bool = False) -> Any:
    """The fitted prices over the bids and asks, all as Black volatilities, for some expiries from first to last.

    They are drawn against the moneyness in deviations, or if `by_strike` against the strike itself.

    Examples:
        >>> quotes = gpu_tree.read_contracts("examples/quotes.csv")
        >>> market = gpu_tree.Market(spot=100, rate=0.045, dividends=[(0.2, 0.8)])
        >>> gpu_tree.plot.smiles(gpu_tree.calibrate(quotes, market=market)).figure.savefig("smiles.png")
    """
    ax, groups = _axes(ax), list(fit._smiles.dropna(subset="bid").groupby("maturity"))
    for k in _spread_over(len(groups), expiries):
        time, quotes = groups[k]
        # In deviations, short and long expiries fill the same width.
        place = quotes["strike"] if by_strike else np.log(quotes["strike"] / quotes["forward"]) / np.sqrt(time)
        (line,) = ax.plot(place, quotes["fitted"], linewidth=1, label=f"{365 * time:.0f} days")
        ax.plot(np.tile(place, 2), np.append(quotes["bid"], quotes["ask"]), "_", markersize=4, color=line.get_color())
    ax.set(
        xlabel="strike" if by_strike else "log(strike / forward) / sqrt(years)",
        ylabel="implied volatility",
        title="The fit, between bid and ask",
    )
    ax.legend()
    return ax


def _implied(source: Calibration | VolatilitySurface) -> Smiles:
    """A fit of another model has its fitted quotes."""
    if isinstance(source, Smiles):
        return source
    if not isinstance(source, Calibration):
        raise InputError(f"That is a {type(source).__name__}. Give a Calibration or a VolatilitySurface.")
    if isinstance(surface := source.parameters.get("sigma"), Smiles):
        return surface
    quotes = source._smiles.query("fitted > 0").drop_duplicates(["maturity", "strike"])
    forwards = quotes.groupby("maturity")["forward"].transform("median")
    return Smiles(*(column.to_numpy() for column in (quotes["maturity"], quotes["strike"], quotes["fitted"], forwards)))


def _forwards(surface: Smiles) -> Any:
    """At each maturity. The middle strike stands in for those that are not known."""
    known = surface.strikes if surface.forwards is None else surface.forwards
    return np.array([np.median(known[smile.points]) for smile in surface._smiles])


def term_structure(source: Calibration | VolatilitySurface, ax: Any = None) -> Any:
    """The implied volatility over maturity: at the forward, and at strikes one deviation to each side of it.

    Examples:
        >>> surface = gpu_tree.VolatilitySurface([0.5, 1], [100, 100], [0.22, 0.2], forwards=[101, 102])
        >>> gpu_tree.plot.term_structure(surface).figure.savefig("term.png")
    """
    ax, surface = _axes(ax), _implied(source)
    times, forwards = surface._times, _forwards(surface)
    deviations = surface._read(forwards, times) * np.sqrt(times)
    middle = "the middle strike" if surface.forwards is None else "the forward"
    for away, label in ((-1, "a deviation below"), (0, middle), (1, "a deviation above")):
        ax.plot(times, surface._read(forwards * np.exp(away * deviations), times), ".-", label=label)
    ax.set(xlabel="years", ylabel="implied volatility", title="Term structure")
    ax.legend()
    return ax


def density(source: Calibration | VolatilitySurface, ax: Any = None, expiries: int = 5) -> Any:
    """The risk-neutral density of the spot by Black's prices, for some expiries from first to last.

    Examples:
        >>> surface = gpu_tree.VolatilitySurface(1, [80, 100, 120], [0.24, 0.2, 0.18], forwards=102)
        >>> gpu_tree.plot.density(surface).figure.savefig("density.png")
    """
    ax, surface = _axes(ax), _implied(source)
    for k in _spread_over(len(surface._times), expiries):
        time, forward = np.full(241, surface._times[k]), _forwards(surface)[k]
        reach = 4.0 * surface._read(np.array([forward]), time[:1])[0] * np.sqrt(time[0])
        strikes = np.linspace(np.exp(-1.2 * reach), np.exp(0.7 * reach), len(time))
        calls = call_prices(np.log(strikes), surface._read(forward * strikes, time) ** 2 * time)
        bends = np.diff(calls, 2) / (strikes[1] - strikes[0]) ** 2
        ax.plot(forward * strikes[1:-1], bends / forward, label=f"{365 * time[0]:.0f} days")
    ax.set(xlabel="spot at expiry", ylabel="density", title="Risk-neutral density")
    ax.legend()
    return ax


def local_volatility(model: Calibration | LocalVolatility, ax: Any = None) -> Any:
    """A surface over time and spot. A fit's is shown around its spot.

    Examples:
        >>> skew = gpu_tree.LocalVolatility([0.5, 1], [80, 120], [[0.3, 0.15], [0.25, 0.18]])
        >>> gpu_tree.plot.local_volatility(skew).figure.savefig("surface.png")
    """
    shown = model.parameters.get("model", "an implied surface") if isinstance(model, Calibration) else model
    if not isinstance(shown, LocalVolatility):
        raise InputError(f'The model is {shown!r}, which has no surface. Fit with model="local_volatility".')
    low, high = shown.spots[[0, -1]] * [0.999, 1.001]
    if isinstance(model, Calibration):
        low, high = model._smiles.dropna(subset="bid")["strike"].quantile([0.03, 0.99]) * [0.99, 1.01]
    ax, edges = _axes(ax), np.linspace(low, high, 241)
    values = np.array([np.interp(0.5 * (edges[1:] + edges[:-1]), shown.spots, row) for row in shown.volatilities])
    mesh = ax.pcolormesh(edges, np.append(0.0, shown.times), values, vmax=np.quantile(values, 0.9), rasterized=True)
    ax.set_yscale("function", functions=(lambda t: np.sqrt(np.abs(t)), np.square))
    ax.set(xlabel="spot", ylabel="years", ylim=(0, shown.times[-1]), title="Local volatility")
    ax.figure.colorbar(mesh, ax=ax, extend="max")
    return ax


def _total(cube: "xr.Dataset") -> Any:
    # A cube that has been cut down to some of its contracts still holds the total of them all.
    whole = "total_profit" in cube and cube["total_profit"].attrs.get("contracts") == cube.sizes["contract"]
    return cube["total_profit"] if whole else cube["profit"].sum("contract", skipna=False)


def profit(cube: "xr.Dataset", ax: Any = None) -> Any:
    """A book's total profit over the spot, with a line for each move of sigma. Other axes are at their least move.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> cube = gpu_tree.scenarios(pd.DataFrame({"strike": [100]}), spot_move=[-0.1, 0, 0.1], **put)
        >>> gpu_tree.plot.profit(cube).figure.savefig("profit.png")
    """
    if "profit" not in cube or "spot_move" not in cube.dims:
        raise InputError("A picture of profit needs the result of scenarios, with a spot_move.")
    total = _total(cube).sortby("spot_move")
    total = total.isel(
        {name: int(np.abs(total[name]).argmin(name)) for name in ("rate_move", "days") if name in total.dims}
    )
    ax = _axes(ax)
    lines = total.transpose("sigma_move", ...) if "sigma_move" in total.dims else [total]
    colours = need("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 0.85, len(lines)))
    for line, colour in zip(lines, colours, strict=True):
        ax.plot(
            100 * line["spot_move"], line, color=colour, label=f"sigma {float(line.coords.get('sigma_move', 0)):+.3g}"
        )
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set(xlabel="move of the spot (%)", ylabel="profit")
    if total.isnull().any():
        unpriced = int(cube["profit"].isnull().any([name for name in cube.dims if name != "contract"]).sum())
        reason = total.attrs.get("lacks", f"{unpriced:,} of the positions have no price: see status")
        note = f"No total is drawn where {reason}.".replace("$", r"\$")
        ax.text(0.5, 0.9, note, ha="center", color="firebrick", wrap=True, transform=ax.transAxes)
    ax.legend()
    return ax


def histogram(cube: "xr.Dataset", ax: Any = None) -> Any:
    """A book's total profit over a table of moves, with the value at risk at 95% and 99%.

    Examples:
        >>> put = dict(spot=100, maturity=1, rate=0.05, sigma=0.2, option_type="put")
        >>> moves = pd.DataFrame({"scenario": range(5), "spot_move": [-0.02, -0.01, 0, 0.01, 0.02]})
        >>> cube = gpu_tree.scenarios(pd.DataFrame({"strike": [100]}), moves=moves, **put)
        >>> gpu_tree.plot.histogram(cube).figure.savefig("histogram.png")
    """
    if "profit" not in cube or "scenario" not in cube.dims:
        raise InputError("A histogram needs the result of scenarios, with moves.")
    ax, total = _axes(ax), _total(cube).to_numpy()
    ax.hist(total[~np.isnan(total)], bins=min(max(len(total) // 8, 10), 80), color="0.6")
    ax.set(xlabel="profit", ylabel="scenarios", title=f"Profit in {len(total):,} scenarios")
    if lacking := np.count_nonzero(np.isnan(total)):
        ax.set_title(f"{lacking:,} of {len(total):,} scenarios have no total: see status", color="firebrick")
        return ax
    for level, colour in zip(LEVELS, ("darkorange", "firebrick"), strict=True):
        loss = value_at_risk(total, level)
        ax.axvline(-loss, color=colour, label=f"value at risk at {level:.0%}: {loss:,.2f}")
    ax.legend()
    return ax


def sensitivities(table: Any, factor: str = "sigma", ax: Any = None) -> Any:
    """One factor's buckets as bars over time, with one for each moneyness. Underlyings and positions are added up.

    Examples:
        >>> put = dict(spot=100, maturity=0.75, rate=0.05, sigma=0.2, option_type="put")
        >>> table = gpu_tree.sensitivities(pd.DataFrame({"strike": [85, 100]}), **put)
        >>> gpu_tree.plot.sensitivities(table).figure.savefig("vega.png")
    """
    table = as_pandas(table)
    if "sensitivity" not in table or not len(own := table[table["factor"] == factor]):
        raise InputError(f"That picture needs the result of sensitivities, with the factor {factor!r}.")
    grid = own.groupby(["time", "moneyness"], dropna=False)["sensitivity"].agg(lambda some: some.sum(skipna=False))
    grid = grid.unstack().rename(index="{:.3g}".format, columns="{:.0%}".format)
    ax = grid.plot.bar(ax=_axes(ax), rot=0, legend=factor == "sigma", colormap="viridis", width=0.8)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set(xlabel="years", ylabel=f"money for a point of {factor}")
    return ax


def explanation(table: Any, ax: Any = None) -> Any:
    """The parts of a book's profit, each starting where the last ended.

    Examples:
        >>> before = gpu_tree.Market(spot=100, rate=0.05, sigma=0.2)
        >>> put = pd.DataFrame([dict(option_type="put", strike=100, maturity=1)])
        >>> table = gpu_tree.explain(put, before=before, after=before.replace(spot=98, sigma=0.21))
        >>> gpu_tree.plot.explanation(table).figure.savefig("parts.png")
    """
    if not {*STEPS} <= {*(table := as_pandas(table)).columns}:
        raise InputError("That picture needs the result of explain.")
    parts, ax = table[list(STEPS)].sum(skipna=False).to_numpy(float), _axes(ax)
    names = [name.removeprefix("from_") for name in STEPS]
    colours = [*np.where(parts < 0.0, "firebrick", "seagreen"), "0.3"]
    bars = ax.bar([*names, "profit"], [*parts, parts.sum()], bottom=[*(parts.cumsum() - parts), 0.0], color=colours)
    ax.bar_label(bars, [f"{part:z,.2f}" for part in (*parts, parts.sum())])
    ax.use_sticky_edges = False
    ax.margins(y=0.1)
    ax.axhline(0, color="0.6", linewidth=0.8)
    ax.set(ylabel="money")
    return ax
