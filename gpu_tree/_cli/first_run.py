"""On the first run, say that we are compiling, and have a second core fill the cache with the later stages."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import event

from gpu_tree._engine import stages
from gpu_tree._engine.host import NumbaRounds
from gpu_tree._engine.options import Options
from gpu_tree._engine.plan import Chunk, classify
from gpu_tree._records import Contract, Family, Row, Stop


class _Listener(event.Listener):
    def __init__(self) -> None:
        self.said = False
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
        if self.said:
            return
        self.said = True
        print("Compiling for this machine. This happens once, and takes about half a minute.", file=sys.stderr)
        if started.data["dispatcher"] is classify and Options().workers > 1:
            command, silent = f"import {__name__} as first_run; first_run.compile_later_stages()", subprocess.DEVNULL
            self.helper = subprocess.Popen(
                [sys.executable, "-P", "-c", command], stdin=silent, stdout=silent, stderr=silent
            )

    def on_end(self, _ended: Any) -> None:
        pass


@contextlib.contextmanager
def watching_compiles() -> Iterator[None]:
    listener = _Listener()
    try:
        with event.install_listener("numba:compile", listener):
            yield
    finally:
        if listener.helper:
            listener.helper.kill()
            listener.helper.wait()


def compile_later_stages() -> None:
    """Run them on an empty chunk."""
    contracts, families, rows, stops = (np.zeros(0, record.dtype) for record in (Contract, Family, Row, Stop))
    rounds = NumbaRounds(
        Chunk(contracts, np.zeros(1), families, rows, stops), Options().settings(), np.zeros(1, np.int64)
    )
    rounds.reserve(1)
    rounds.state.update(bump=0, last_bump=0)
    rounds.sweep(np.arange(0), np.arange(0), 0)
    rounds.run(stages.read_adaptive, 0, 0)
