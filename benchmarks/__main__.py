"""Measure every figure in docs/benchmarks.md."""

import argparse
import json
import platform
import re
from pathlib import Path

from benchmarks import accuracy, command, gpu, mixed, quantlib, sweep

PARTS = {
    "markets": quantlib.markets,
    "races": quantlib.races,
    "accuracy": accuracy.accuracy,
    "mixed": mixed.by_class,
    "extras": quantlib.extras,
    "sweep": sweep.sweeps,
    "start-up": command.start_up,
    "files": command.large_files,
    "host": gpu.host_share,
    "gpu": gpu.on_device,
}


def processor():
    facts = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", facts.read_text()) if facts.exists() else None
    return named[1] if named else platform.processor()


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "plot"], help="by default all, and gpu if there is one")
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks.json"), help="the picture goes beside it")
    parser.add_argument("--compare", type=Path, help="an earlier run's JSON")
    args = parser.parse_args()
    earlier = json.loads(args.compare.read_text()) if args.compare else {"figures": {}}
    run = {"hardware": {"cpu": processor(), "gpu": gpu.name()}, "figures": {}}
    print(f"This run: {run['hardware']}" + (f"\nEarlier:  {earlier['hardware']}" if args.compare else ""))
    args.output.parent.mkdir(parents=True, exist_ok=True)
    for part in args.only or [name for name in (*PARTS, "plot") if name != "gpu" or run["hardware"]["gpu"]]:
        if part == "plot":
            quantlib.draw_error_against_time(args.output.with_name("error_against_time.png"))
            continue
        for name, value in PARTS[part]():
            run["figures"][name], before = float(value), earlier["figures"].get(name)
            print(
                f"{name:66}{value:10.4g}" + (f"   was {before:.4g} ({value / before - 1:+.0%})" if before else ""),
                flush=True,
            )
    args.output.write_text(json.dumps(run, indent=2) + "\n")


if __name__ == "__main__":
    main()
