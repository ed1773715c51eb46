"""A few lattices for each kernel, priced on the GPU and on the CPU."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager

import numpy as np

from gpu_tree._engine.host import NumbaRounds
from gpu_tree._engine.options import Options
from gpu_tree._engine.plan import Chunk, make_chunk
from gpu_tree._engine.rounds import Rounds
from gpu_tree._models import CEV
from gpu_tree._portable import Ints, Table
from gpu_tree._records import BLANK_CONTRACT, Event, Quote

# As shares of the spot.
AGREEMENT = {"float64": 1e-9, "float32": 1e-5}
SPOT = 100.0


def _cases() -> Iterator[tuple[str, int, Table]]:
    """Their widths reach every variant. An adaptive lattice is refined until it has the steps given."""
    contracts = np.repeat(BLANK_CONTRACT, 2)
    for name, value in {"spot": SPOT, "strike": 105, "maturity": 1, "rate": 0.05, "sigma": 0.2, "side": -1}.items():
        contracts[name] = value
    contracts[["model", "own0", "own1"]][1] = (CEV, -0.5, SPOT)
    yield "adaptive", 3000, contracts[:1]
    yield "trinomial", 50, contracts
    for steps in (12, 25, 50, 100, 600):
        yield "binomial", steps, contracts[1:]
    contracts[["knock_in", "lower_barrier", "events"]][1] = (1, 90.0, 1)
    yield "adaptive", 50, contracts[1:]


def disagreement(on_gpu: Callable[[Chunk, Table, Ints], AbstractContextManager[Rounds]], dtype: str) -> str | None:
    events, halt = np.array([(0.5, 1.0, 0)], Event.dtype), np.zeros(1, np.int64)
    for scheme, steps, contracts in _cases():
        chunk = make_chunk(contracts, events, np.zeros(1), np.arange(len(contracts)), np.arange(len(contracts) + 1))
        settings = Options(scheme, "cuda", steps=steps, dtype=dtype).settings()
        with on_gpu(chunk, settings, halt) as rounds:
            rounds.price(greeks=False)
            found = rounds.fetch("quotes", Quote.dtype)["price"]
        on_cpu = NumbaRounds(chunk, settings, halt)
        on_cpu.price(greeks=False)
        expected = on_cpu.fetch("quotes", Quote.dtype)["price"]
        if not (np.abs(found - expected) <= AGREEMENT[dtype] * SPOT).all():
            return f"the {scheme} scheme at {steps} steps gave {found}, and the CPU {expected}"
    return None
