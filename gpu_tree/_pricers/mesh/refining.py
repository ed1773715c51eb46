"""Take some meshes through ever finer resolutions, on any back end."""

from typing import Any, NamedTuple

import numpy as np

from gpu_tree._backends.choice import are_stragglers
from gpu_tree._backends.cpu import NUMBA
from gpu_tree._backends.cuda.files import WARP
from gpu_tree._backends.placement import Backend, ByHand, Room, RowModule
from gpu_tree._core.portable import Floats, Ints
from gpu_tree._core.simd.row_vectors import WIDTH
from gpu_tree._pricers.accuracy.extrapolation import ROUNDOFFS, next_resolution
from gpu_tree._pricers.general.stages import last_bump
from gpu_tree._pricers.mesh import layout
from gpu_tree._pricers.mesh.building import most_words
from gpu_tree._pricers.mesh.layout import SLICES_READ, WINDOW
from gpu_tree._pricers.mesh.rolling import COLUMNS, HOT_COLUMNS, Rolls, capacity_for, roll_in_vectors, roll_strikes
from gpu_tree._pricers.mesh.rounds import SAVED_WORDS, Entries, Places, Round, build_meshes, mesh_words, read_rows
from gpu_tree._pricers.mesh.steps import stepped_in_registers
from gpu_tree._pricers.options import DTYPES
from gpu_tree._pricers.records import OPEN, Chunk
from gpu_tree._pricers.rules.stencil import most_pasted, pasted
from gpu_tree._pricers.stepper.storage import working_words
from gpu_tree._pricers.stepper.work import aligned_zeros, parts

CALLED = ("take_steps", "cross_date", "side_of", "corrections")
_WORDS = tuple((name, getattr(layout, name)) for name in ("DOWN", "UP", "DECAY", "MOVING", "SCALE", "NODE_WORDS"))
IN_REGISTERS = ByHand(stepped_in_registers, "mesh_steps.cu", (pasted, most_pasted), _WORDS)
MESH_MODULES = {
    dtype: RowModule(f"mesh_{dtype}", (roll_strikes,), dtype, CALLED, ("summed",), by_hand_in_warps=(IN_REGISTERS,))
    for dtype in DTYPES
}
# The room for the tables of the meshes that are rolled together: little enough for the CPU's cache, or enough to fill
# a GPU. Most of it is never touched.
TABLE_WORDS = {False: 1 << 19, True: 1 << 25}
LAUNCH_WORDS = 1 << 27
# The CPU comes back to Python, and so hears Ctrl-C, after about this many updates of a vector of nodes.
CALL_UPDATES = 1e8


class _Sizes(NamedTuple):
    """The most for any strike."""

    nodes: int
    updates: float


def _roll(backend: Any, rolls: Rolls, most: _Sizes, precision: str, halt: Ints) -> Floats:
    """`rolls` is on the host, and so is what they leave."""
    count, capacity, module, xp = len(rolls.starts), capacity_for(most.nodes), MESH_MODULES[precision], backend.xp
    words = COLUMNS * capacity
    if backend.name == "numba":
        work, at_once = aligned_zeros(words * WIDTH).view(precision), WIDTH * int(CALL_UPDATES // most.updates + 1)
        for first in range(0, count, at_once):
            if not halt[0]:
                roll_in_vectors(first, min(first + at_once, count), rolls, work)
        return rolls.left
    meshes: Any = xp.asarray(rolls.meshes) if backend.name == "cuda" else rolls.meshes.data
    starts, copied = rolls.starts, {name: xp.asarray(getattr(rolls, name)) for name in ("table", *Entries._fields)}
    rolls = rolls._replace(meshes=meshes, left=xp.zeros(len(rolls.left), np.float64), **copied)
    if backend.name == "cuda":
        firsts = list(range(0, count, WARP * max(LAUNCH_WORDS // (words * WARP), 1)))
    else:  # Arrays take one mesh at a time.
        firsts = np.flatnonzero(np.diff(starts, prepend=-1.0)).tolist()
    for first, end in zip(firsts, [*firsts[1:], count], strict=True):
        if halt[0]:
            break
        if backend.name == "cuda":
            room = Room(capacity, words, HOT_COLUMNS * capacity)
            backend.run_lattices(module, roll_strikes, end - first, room, rolls, first)
        else:
            backend.run(module, roll_strikes, end - first, rolls, first, xp.zeros((words, end - first), precision))
    left: Floats = backend.to_host(rolls.left)
    return left


class _Wanted(NamedTuple):
    """Some meshes at one resolution."""

    groups: Ints
    resolution: int
    places: Places


def _sweep(backend: Any, chunk: Chunk, wanted: _Wanted, precision: str, halt: Ints) -> None:
    """Under each bump in turn."""
    (groups, resolution, places), lattices = wanted, np.asarray(chunk.lattices)
    segments, widths, sizes = (
        lattices["plan"]["segments"][groups],
        chunk.demand[groups],
        np.asarray(chunk.groups)[groups],
    )
    rows, left_words = int(sizes["rows"].sum()), WINDOW * (1 + SLICES_READ * int(sizes["maturities"].max()))
    # The rows that run side by side are on one mesh, so each mesh's are padded to a multiple of these.
    lanes = WIDTH if backend.name == "numba" else WARP if backend.name == "cuda" and rows > backend.most_warps else 1
    meshes, table = (
        np.zeros(mesh_words(segments, sizes["maturities"]).sum()),
        np.empty(most_words(segments, widths).sum()),
    )
    windows, work = np.empty(len(groups) * SAVED_WORDS), aligned_zeros(working_words(int(widths.max())))
    entries = Entries(*np.empty((len(Entries._fields), rows + lanes * len(groups))))
    chunk.demand[groups] = 0
    for bump in range(last_bump(np.asarray(chunk.settings).view(np.recarray)[0], resolution) + 1):
        round = Round(groups, resolution, bump, lanes, meshes, table, windows, entries, places)
        count, used, widest = build_meshes(chunk, round, work)
        left, numbers = np.empty(count * left_words), table[:used].astype(precision, copy=False)
        if count:
            starts, strikes, slices = (column[:count] for column in entries)
            rolls = Rolls(meshes, numbers, starts, strikes, slices, left, left_words, ROUNDOFFS[precision])
            left = _roll(backend, rolls, _Sizes(widest, lattices["work"][groups].max()), precision, halt)
        if halt[0]:
            return
        read_rows(chunk, round, left, left_words)


def _places_for(chunk: Chunk) -> Places:
    by_strike = np.lexsort((np.asarray(chunk.contracts)["strike"], np.asarray(chunk.rows)["group"]))
    return Places(by_strike, np.empty_like(by_strike), np.empty_like(by_strike), np.empty(len(by_strike)))


def refine(backend: Backend, chunk: Chunk, precision: str, halt: Ints) -> None:
    """The chunk has been laid out."""
    segments, outcomes = np.asarray(chunk.lattices)["plan"]["segments"], np.asarray(chunk.results)["outcome"]
    resolution, places = int(np.asarray(chunk.settings)["first_resolution"][0]), _places_for(chunk)
    while len(groups := chunk.demand.nonzero()[0]) and not halt[0]:
        if are_stragglers(backend, int((outcomes == OPEN).sum()), len(outcomes)):
            backend = NUMBA
        for part in parts(most_words(segments[groups], chunk.demand[groups]).cumsum(), TABLE_WORDS[backend.on_gpu]):
            _sweep(backend, chunk, _Wanted(groups[part], resolution, places), precision, halt)
        resolution = next_resolution(resolution)
