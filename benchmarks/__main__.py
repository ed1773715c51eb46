"""Measure every figure in docs/benchmarks.md."""

import argparse
import json
from pathlib import Path

from benchmarks import accuracy, command, conventions, hostile, mixed, quantlib, starting, sweep, unkind
from gpu_tree._cli.benchmark import processor

PARTS = {
    "markets": quantlib.markets,
    "unkind": unkind.costs,
    "races": quantlib.races,
    "accuracy": accuracy.accuracy,
    "mixed": mixed.by_class,
    "neighbours": mixed.with_neighbours,
    "plain": mixed.plain_lattice,
    "hostile": hostile.promises,
    "calendar": conventions.calendar_errors,
    "conventions": conventions.costs,
    "extras": quantlib.extras,
    "sweep": sweep.sweeps,
    "start-up": starting.waits,
    "files": command.large_files,
}


def main():
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*PARTS, "plot"], help="by default all")
    parser.add_argument("--output", type=Path, default=Path("build/benchmarks.json"), help="the picture goes beside it")
    parser.add_argument("--compare", type=Path, help="an earlier run's JSON")
    args = parser.parse_args()
    earlier = json.loads(args.compare.read_text()) if args.compare else {"figures": {}}
    run = {"hardware": {"cpu": processor()}, "figures": {}}
    print(f"This run: {run['hardware']}" + (f"\nEarlier:  {earlier['hardware']}" if args.compare else ""))
    args.output.parent.mkdir(parents=True, exist_ok=True)
    for part in args.only or [*PARTS, "plot"]:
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
