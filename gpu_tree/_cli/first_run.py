"""On the first run, have a second core fill the cache with the later stages."""

import contextlib
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numba.core import event

from gpu_tree._market.periods import BLANK_SCHEDULE
from gpu_tree._pricers.lattice.chunks import Grouped, make_chunk, settings_for
from gpu_tree._pricers.lattice.run.host import ALONG_NODES, refine_groups
from gpu_tree._pricers.packing.records import BLANK_ROW, Packed
from gpu_tree._pricers.rewriting.simplifying import classify
from gpu_tree._pricers.routing.options import Options


class _Listener(event.Listener):
    def __init__(self) -> None:
        self.helper: subprocess.Popen[bytes] | None = None

    def on_start(self, started: Any) -> None:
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
    """Run the largest on an empty chunk."""
    book = Packed(BLANK_ROW[:0], BLANK_SCHEDULE, np.zeros(1))
    chunk = make_chunk(Grouped(book, None, np.zeros(1, np.int64)), settings_for(Options()))
    refine_groups(chunk, 0, np.zeros(1), ALONG_NODES, np.zeros(1, np.int64))
