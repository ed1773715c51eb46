"""Timing on a machine that may be noisy."""

import time

REPEATS = 7


def best_of(*jobs, repeats=REPEATS):
    """Each job's least time in seconds. The jobs take turns, so that a slow spell hits them all."""
    times = [[] for _ in jobs]
    for _ in range(repeats + 1):  # The first run warms up.
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [min(taken[1:]) for taken in times]
