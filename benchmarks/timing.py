"""Timing on a machine whose speed may drift."""

import statistics
import time


def medians(*jobs, repeats=15):
    """Each job's median time in seconds. The jobs take turns, so that a slow spell hits them all."""
    times = [[] for _ in jobs]
    for _ in range(repeats + 1):  # The first run warms up.
        for job, taken in zip(jobs, times, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return [statistics.median(taken[1:]) for taken in times]
