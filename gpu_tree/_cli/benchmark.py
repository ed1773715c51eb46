"""`gpu-tree benchmark`."""

import argparse
import json
import platform
import re
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gpu_tree import __version__
from gpu_tree._api.implied import implied_volatility
from gpu_tree._api.pricing import batch_price
from gpu_tree._backends.cuda.device import Device, open_device
from gpu_tree._cli import books
from gpu_tree._core.errors import AccuracyWarning, BackendUnavailable, InputError, NoDevice
from gpu_tree._pricers.on_gpu import PARTS
from gpu_tree._pricers.options import Options

REPEATS = 3
# Two prices of one row differ by less than this share of the spot: each may be off by three times the default `tol`.
AGREEMENT = 6e-5
# A volatility, by less than this.
SIGMA_AGREEMENT = 2e-3
SAMPLED_ROWS = 50
Job = tuple[Callable[..., pd.DataFrame], pd.DataFrame]


def processor() -> str:
    facts = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return named[1] if named else platform.processor()


def _jobs(scale: float) -> dict[str, Job]:
    def rows(count: int) -> int:
        return max(int(count * scale), 1)

    chains = books.many_underlyings(rows(160))
    quotes = chains.drop(columns="sigma").assign(market_price=batch_price(chains, backend="numba")["price"])
    return {
        "Europeans with greeks": (partial(batch_price, exercise="european", greeks=True), books.unrelated(rows(10**6))),
        "unrelated Americans": (batch_price, books.unrelated(rows(200_000))),
        "unrelated Americans with greeks": (partial(batch_price, greeks=True), books.unrelated(rows(100_000))),
        "unrelated CEV": (batch_price, books.unrelated_cev(rows(100_000))),
        "a chain with dividends": (partial(batch_price, **books.CHAIN_MARKET), books.chain(rows(700))),
        "a listed chain": (partial(batch_price, **books.CHAIN_MARKET), books.chain(rows(90))),
        "a fitted surface": (
            partial(batch_price, model=books.fitted_surface(), **books.CHAIN_MARKET),
            books.chain(rows(30)).drop(columns="sigma"),
        ),
        "barriers with dividends": (
            partial(batch_price, upper_barrier=540.0, **books.CHAIN_MARKET),
            books.chain(rows(90)).assign(sigma=0.2),
        ),
        "quotes to volatilities and greeks": (partial(implied_volatility, greeks=True), quotes),
        "American barriers": (partial(batch_price, lower_barrier=75.0), books.unrelated(rows(10_000))),
    }


def _measure(job: Job, backend: str, device: int | None) -> tuple[float, Any]:
    """The least microseconds a row after a first run, and the prices over the spot, or else the volatilities."""
    calculate, frame = job
    seconds = []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        out = calculate(frame, backend=backend, device=device, progress=False)
        seconds.append(time.perf_counter() - start)
    values = out["price"] / out.get("spot", books.CHAIN_MARKET["spot"]) if "price" in out else out["implied_volatility"]
    return 1e6 * min(seconds[1:]) / len(frame), values.to_numpy()


def _gap(name: str, first: Any, second: Any) -> str | None:
    """Rows with no value in either are left out, unless that is over one in a hundred in only one of them."""
    first, second = np.array(first, float), np.array(second, float)
    worst = np.abs(np.nan_to_num(first - second)).max()
    if (np.isnan(first) != np.isnan(second)).mean() > 0.01:
        return "different rows have no value"
    return (
        f"values differ by {worst:.2g}" if worst > (SIGMA_AGREEMENT if "volatilities" in name else AGREEMENT) else None
    )


def _read_earlier(path: Path, scale: float) -> dict[str, Any]:
    try:
        earlier: dict[str, Any] = json.loads(path.read_text())
        same_rows = earlier["scale"] == scale and all("microseconds" in job for job in earlier["jobs"].values())
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is no file from gpu-tree benchmark ({error}). Give one that -o wrote.") from None
    if not same_rows:
        raise InputError(f"{path} was measured on other rows. Add --scale {earlier['scale']}.")
    return earlier


def _check_kernels(device: Device) -> list[str]:
    faults = []
    for part in PARTS:
        try:
            device.verify(part)
            print(f"{part.name}: every kernel agrees with the CPU")
        except BackendUnavailable as reason:
            faults.append(f"{part.name}: {reason}")
    return faults


def _against_earlier(name: str, job: dict[str, Any], earlier: dict[str, Any], slow_down: float) -> list[str]:
    faults = [f"{name}: beside the earlier run, {gap}"] if (gap := _gap(name, job["sample"], earlier["sample"])) else []
    for backend, now in job["microseconds"].items():
        if now > (1.0 + slow_down) * (before := earlier["microseconds"].get(backend, np.inf)):
            faults.append(f"{name}: {backend} has slowed from {before:.3g} to {now:.3g} microseconds a row")
    return faults


def run_benchmark(args: argparse.Namespace) -> bool:
    """Returns whether anything failed."""
    if not (0.0 < args.scale <= 100.0 and args.slow_down >= 0.0):
        raise InputError("Give a --scale above 0 and up to 100, and a --slow-down of 0 or more.")
    earlier = _read_earlier(args.compare, args.scale) if args.compare else {"jobs": {}}
    try:
        device = open_device(args.device)
    except NoDevice as reason:
        if args.device is not None:
            raise
        device = None
        print(f"There is no GPU, so only the CPU is timed. {reason}")
    hardware = {"cpu": processor(), "threads": Options().workers, "gpu": device and device.description}
    print(hardware, *[f"The earlier run had {earlier.get('hardware')}"] * bool(args.compare), sep="\n")
    faults = _check_kernels(device) if device else []
    backends = {"numba": None} | ({"cuda": args.device} if device and not faults else {})
    run: dict[str, Any] = {"version": __version__, "hardware": hardware, "scale": args.scale, "jobs": {}}
    warnings.simplefilter("ignore", AccuracyWarning)
    for name, job in _jobs(args.scale).items():
        measured = {backend: _measure(job, backend, index) for backend, index in backends.items()}
        values = [values for _, values in measured.values()]
        if gap := _gap(name, values[0], values[-1]):
            faults.append(f"{name}: between the GPU and the CPU, {gap}")
        sample = [None if np.isnan(value) else float(value) for value in values[-1][:: len(job[1]) // SAMPLED_ROWS + 1]]
        times = {backend: microseconds for backend, (microseconds, _) in measured.items()}
        run["jobs"][name] = {"rows": len(job[1]), "microseconds": times, "sample": sample}
        listed = "".join(f"{microseconds:10.3g} on {backend}" for backend, microseconds in times.items())
        print(f"{name:35}{len(job[1]):>10,} rows, microseconds a row:{listed}", flush=True)
        if name in earlier["jobs"]:
            faults += _against_earlier(name, run["jobs"][name], earlier["jobs"][name], args.slow_down)
    if "cuda" in backends and device:
        run["pool_bytes"] = device.cupy.get_default_memory_pool().total_bytes()
        print(f"The GPU's memory pool holds {run['pool_bytes'] / 2**20:,.0f} MB.")
    args.output.parent.mkdir(parents=True, exist_ok=True)
    args.output.write_text(json.dumps(run | {"faults": faults}, indent=1) + "\n")
    print(*(f"FAILED {fault}" for fault in faults), f"Wrote {args.output}.", sep="\n")
    return bool(faults)
