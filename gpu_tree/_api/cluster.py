"""Send a file's runs of rows, or a grid's, to a dask.distributed cluster."""

import collections
import concurrent.futures
import itertools
import time
import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from gpu_tree._api.frames import for_cluster
from gpu_tree._api.job import Job
from gpu_tree._core.errors import BackendUnavailable, InputError
from gpu_tree._core.extras import need

# A cluster may have no worker for this long, while one starts or restarts.
CONNECT_SECONDS, WORKERLESS_SECONDS = 10, 20


def _run_remotely(job: Job, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[Any]]:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        return job.run(frame), [warning.message for warning in caught]


def _result(client: Any, future: Any, address: str) -> Any:
    last_seen = time.monotonic()
    while True:
        try:
            return future.result(timeout=1.0)
        except TimeoutError:
            if client.nthreads():
                last_seen = time.monotonic()
            elif time.monotonic() - last_seen > WORKERLESS_SECONDS:
                raise BackendUnavailable(
                    f"The cluster at {address} has had no worker for {WORKERLESS_SECONDS} s. Start one, and run again."
                ) from None


def _in_order(client: Any, job: Job, frames: Iterator[pd.DataFrame], address: str) -> Iterator[pd.DataFrame]:
    distributed = need("distributed", "dask")
    waiting: collections.deque[Any] = collections.deque()
    for frame in itertools.chain(frames, [None]):
        if frame is not None:
            job.inputs(frame)  # The spelling is learnt here, in the file's order.
        try:
            if frame is not None:
                waiting.append(client.submit(_run_remotely, job, frame, pure=False))
            in_flight = 0 if frame is None else 2 * sum(client.nthreads().values())
            done = [_result(client, waiting.popleft(), address) for _ in range(len(waiting) - in_flight)]
        except distributed.KilledWorker:
            raise BackendUnavailable(
                f"Workers at {address} died on a run of rows. Check their logs, and that they have enough memory."
            ) from None
        except (OSError, concurrent.futures.CancelledError, distributed.client.ClosedClientError) as error:
            raise BackendUnavailable(
                f"The scheduler at {address} was lost ({error}). Start it, and run again."
            ) from None
        for priced, messages in done:
            for message in messages:
                warnings.warn(message, stacklevel=1)
            yield priced


def on_cluster(job: Job, frames: Iterator[pd.DataFrame], address: str) -> Iterator[pd.DataFrame]:
    try:
        client = need("distributed", "dask").Client(address, timeout=CONNECT_SECONDS)
    except (OSError, ValueError) as error:
        raise InputError(f"No scheduler answers at {address} ({error}). Check the address.") from None
    with client:
        yield from _in_order(client, for_cluster(job), frames, address)
