"""The paper's Skorokhod embeddings: when an observed path of the diffusion makes each of the tree's moves.

A level counts as reached at the first observation on or past it, and the walk goes on from the level itself.
`edges[first[k]:first[k + 1]]` are the runs of states in which the tree stops after k moves.
"""

from gpu_tree._core.interpolate import interval_holding
from gpu_tree._core.portable import Floats, Ints, Records, compiled, portable
from gpu_tree._models import drift
from gpu_tree._pricers.lattice.records import Lattice
from gpu_tree._pricers.paper.binomial import excess_variance
from gpu_tree._pricers.paper.pricing import constant_process
from gpu_tree._pricers.paper.trinomial import first_distance
from gpu_tree._products.records import PackedRow
from gpu_tree._products.rules.barriers import knocked_out


@portable
def stops_at(edges: Ints, first: Ints, k: int, state: int) -> bool:
    passed = 0
    for e in range(first[k], first[k + 1]):
        passed += edges[e] <= state
    return passed % 2 == 1


@portable
def wait(times: Floats, j: int, until: float) -> int:
    while j < len(times) and times[j] < until:
        j += 1
    return j


@compiled
def embed_binomial(
    contracts: Records[PackedRow],
    table: Floats,
    lattices: Records[Lattice],
    x: Floats,
    times: Floats,
    paths: Floats,
    edges: Ints,
    first: Ints,
    moves: Floats,
    stopped: Floats,
) -> None:
    """Write each path's stopping time, and the times of its moves if `moves` has room for them."""
    c, lattice = contracts[0], lattices[0]
    diffusion = constant_process(c, table)
    h, root_step = lattice.step, lattice.cell
    for p in range(len(paths)):
        node, last_move, j, clock = lattice.paper.below, 1.0, 0, 0.0
        martingale, origin = 0.0, 0.0  # the path less its drift, now and at the last move
        for k in range(lattice.steps + 1):
            if k < moves.shape[1]:
                moves[p, k] = clock
            if k == lattice.steps or stops_at(edges, first, k, node + lattice.nodes * (last_move > 0)):
                stopped[p] = times[j]
                break
            if node == 0 or node == lattice.paper.cells:
                clock += h
                j = wait(times, j, clock)
            else:
                here = x[2 * node]
                memory = last_move * excess_variance(diffusion, here - last_move * root_step)
                centre = origin - root_step * memory - h * drift(diffusion, here)
                radius = root_step * (1.0 + excess_variance(diffusion, here))
                while abs(martingale - centre) < radius and (j := j + 1) < len(times):
                    pushed = drift(diffusion, paths[p, j - 1]) * (times[j] - times[j - 1])
                    martingale += paths[p, j] - paths[p, j - 1] - pushed
                last_move = 1.0 if martingale > centre else -1.0
                origin, node = centre + last_move * radius, node + int(last_move)
                clock = times[min(j, len(times) - 1)]
            if j == len(times):
                break


@compiled
def trinomial_distances(
    contracts: Records[PackedRow], table: Floats, lattices: Records[Lattice], x: Floats, out: Floats
) -> None:
    for i in range(1, len(x) - 1):
        out[i] = first_distance(constant_process(contracts[0], table), lattices[0], x[i - 1], x[i], x[i + 1])


@portable
def leave(path: Floats, j: int, low: float, high: float) -> int:
    """The first observation from j on that is outside (low, high)."""
    while j < len(path) and low < path[j] < high:
        j += 1
    return j


@compiled
def embed_trinomial(
    contracts: Records[PackedRow],
    distances: Floats,
    lattices: Records[Lattice],
    x: Floats,
    times: Floats,
    paths: Floats,
    edges: Ints,
    first: Ints,
    moves: Floats,
    stopped: Floats,
) -> None:
    c, lattice, last = contracts[0], lattices[0], len(times) - 1
    for p in range(len(paths)):
        # If a barrier has set the grid, the path first has to reach a node.
        path, node = paths[p], interval_holding(x, len(x), c.spot)
        j = leave(path, 0, x[node], x[node + 1]) if abs(c.spot - x[node]) > 1e-9 * lattice.cell else 0
        node += path[min(j, last)] >= x[node + 1]
        clock = times[min(j, last)]
        for k in range(lattice.steps + 1):
            if j > last:
                break
            if k < moves.shape[1]:
                moves[p, k] = clock
            if k == lattice.steps or stops_at(edges, first, k, node) or knocked_out(c, x[node]):
                stopped[p] = times[j]
                break
            if node == 0 or node == lattice.paper.cells:
                clock += lattice.step
                j = wait(times, j, clock)
                continue
            here = x[node]
            j = leave(path, j, here - distances[node], here + distances[node])
            side = 1 if path[min(j, last)] > here else -1
            j = leave(path, j, min(here, x[node + side]), max(here, x[node + side]))
            if side * (path[min(j, last)] - x[node + side]) >= 0.0:
                node += side
            clock = times[min(j, last)]
