"""`gpu-tree benchmark`."""

import argparse
import contextlib
import json
import platform
import re
import time
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpu_tree import __version__
from gpu_tree._backends.cuda.device import Device, open_device
from gpu_tree._cli.jobs import PricingJob, jobs
from gpu_tree._core.errors import AccuracyWarning, BackendUnavailable, InputError, NoDevice
from gpu_tree._core.portable import Floats
from gpu_tree._io.files.saved import write_saved
from gpu_tree._pricers.routing.on_gpu import PARTS
from gpu_tree._pricers.routing.options import Options

REPEATS = 3
TOL = Options().tol
# A price may be off by three times `tol`, so two runs may differ by twice that.
WORST_ERROR, AGREEMENT = 3.0, 6 * TOL
SAMPLED_ROWS = 50


def processor() -> str:
    facts = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return named[1] if named else platform.processor()


def _time(job: PricingJob, backend: str, device: int | None) -> tuple[float, Floats]:
    """The least microseconds a row after a first run, and what it found."""
    call, seconds = job.ready(backend, device), []
    for _ in range(REPEATS + 1):
        start = time.perf_counter()
        result = call()
        seconds.append(time.perf_counter() - start)
    return 1e6 * min(seconds[1:]) / len(job.rows), job.values(result)


def _gap(first: Any, second: Any) -> str | None:
    """Rows with no value in either are left out, unless that is over one in a hundred in only one of them."""
    first, second = np.array(first, float), np.array(second, float)
    if first.shape != second.shape or (np.isnan(first) != np.isnan(second)).mean() > 0.01:
        return "different rows have a value"
    worst = np.abs(np.nan_to_num(first - second)).max()
    return f"values differ by {worst:.2g}" if worst > AGREEMENT else None


@contextlib.contextmanager
def _noting_failure(step: str, faults: list[str]) -> Iterator[None]:
    """Whatever goes wrong in one step, the others still run."""
    try:
        yield
    except Exception as error:
        traceback.print_exc()
        faults.append(f"{step}: {type(error).__name__}: {error}")


def _measure(name: str, job: PricingJob, gpu: Device | None, faults: list[str]) -> dict[str, Any]:
    """The job's figures on each back end that finished it. Errors are in units of `tol`."""
    figures: dict[str, Any] = {"rows": len(job.rows), "microseconds": {}, "error": {}, "sample": []}
    found = []
    for backend, device in {"numba": None, **({"cuda": gpu.index} if gpu else {})}.items():
        with _noting_failure(f"{name} on {backend}", faults):
            figures["microseconds"][backend], values = _time(job, backend, device)
            found.append(job.comparable(values))
            error = job.worst_error(values) / TOL
            figures["error"] |= {backend: error} if np.isfinite(error) else {}
            if not error <= WORST_ERROR:
                faults.append(f"{name} on {backend}: the worst error is {error:.3g} times tol")
            if backend == "cuda":
                figures["auto"] = job.automatic_backend(device)
    if found:
        if gap := _gap(found[0], found[-1]):
            faults.append(f"{name}: between the GPU and the CPU, {gap}")
        sample = found[-1][:: len(job.rows) // SAMPLED_ROWS + 1]
        figures["sample"] = [None if np.isnan(value) else float(value) for value in sample]
    return figures


def _line(name: str, figures: dict[str, Any]) -> str:
    listed = "".join(
        f"{microseconds:10.3g} on {backend} (error {figures['error'].get(backend, np.nan):.2f})"
        for backend, microseconds in figures["microseconds"].items()
    )
    return f"{name:45}{figures['rows']:>10,} rows{listed}" + f", auto: {figures.get('auto')}" * ("auto" in figures)


def _read_earlier(path: Path, scale: float) -> dict[str, Any]:
    try:
        earlier: dict[str, Any] = json.loads(path.read_text())
        same_rows = earlier["scale"] == scale and all("microseconds" in job for job in earlier["jobs"].values())
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"{path} is no file from gpu-tree benchmark ({error}). Give one that -o wrote.") from None
    if not same_rows:
        raise InputError(f"{path} was measured on other rows. Add --scale {earlier['scale']}.")
    return earlier


def _against_earlier(name: str, job: dict[str, Any], earlier: dict[str, Any], slow_down: float) -> list[str]:
    faults = [f"{name}: beside the earlier run, {gap}"] if (gap := _gap(job["sample"], earlier["sample"])) else []
    for backend, now in job["microseconds"].items():
        if now > (1.0 + slow_down) * (before := earlier["microseconds"].get(backend, np.inf)):
            faults.append(f"{name}: {backend} has slowed from {before:.3g} to {now:.3g} microseconds a row")
    return faults


def _find_gpu(index: int | None, faults: list[str]) -> Device | None:
    try:
        return open_device(index)
    except BackendUnavailable as reason:
        if index is not None:
            raise
        if not isinstance(reason, NoDevice):
            faults.append(f"the GPU: {reason}")
        print(f"There is no GPU, so only the CPU is timed. {reason}")
        return None


def run_benchmark(args: argparse.Namespace) -> bool:
    """Returns whether anything failed. The file is written again after each job."""
    if not (0.0 < args.scale <= 100.0 and args.slow_down >= 0.0):
        raise InputError("Give a --scale above 0 and up to 100, and a --slow-down of 0 or more.")
    every_job = jobs(args.scale)
    if not (chosen := {name: make for name, make in every_job.items() if args.only.casefold() in name.casefold()}):
        raise InputError(f"No job's name has {args.only!r}. The jobs are: {'; '.join(every_job)}.")
    earlier = _read_earlier(args.compare, args.scale) if args.compare else {"jobs": {}}
    faults: list[str] = []
    gpu = _find_gpu(args.device, faults)
    hardware = {"cpu": processor(), "threads": Options().workers, "gpu": gpu and gpu.description}
    print(hardware, *[f"The earlier run had {earlier.get('hardware')}"] * bool(args.compare), sep="\n")
    run: dict[str, Any] = {"version": __version__, "hardware": hardware, "scale": args.scale, "jobs": {}}

    def save() -> None:
        args.output.parent.mkdir(parents=True, exist_ok=True)
        write_saved(run | {"faults": faults}, args.output)

    run["kernels"] = gpu.verify_all(PARTS) if gpu else {}
    for part, fault in run["kernels"].items():
        print(f"{part}: {fault or 'every kernel agrees with the CPU'}")
        faults += [f"{part}: {fault}"] if fault else []
    save()
    print("Microseconds a row, and the worst error as a share of tol:", flush=True)
    warnings.simplefilter("ignore", AccuracyWarning)
    for name, make in chosen.items():
        with _noting_failure(name, faults):
            run["jobs"][name] = figures = _measure(name, make(), gpu, faults)
            print(_line(name, figures), flush=True)
            if name in earlier["jobs"]:
                faults += _against_earlier(name, figures, earlier["jobs"][name], args.slow_down)
        save()
    if gpu:
        with _noting_failure("the memory pool", faults):
            run["pool_bytes"] = gpu.cupy.get_default_memory_pool().total_bytes()
            print(f"The GPU's memory pool holds {run['pool_bytes'] / 2**20:,.0f} MB.")
        save()
    print(*(f"FAILED {fault}" for fault in faults), f"Wrote {args.output}.", sep="\n")
    return bool(faults)
