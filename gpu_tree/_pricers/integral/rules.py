"""The points on the boundary and in each integral, from coarse to fine, as tables that all rows share.

The unknown is the boundary's gap: how far its log lies below its limit at expiry. That grows about as the root of the
time left, so it is taken to be that root times a polynomial in the root, through its values at a few nodes.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import leggauss

from gpu_tree._core.portable import Floats, inlined, tail
from gpu_tree._core.simd.rows import Common


class Size(NamedTuple):
    nodes: int  # on the boundary
    inner_points: int  # in each node's integral
    premium_points: int  # in the price's integral
    most_steepness: float  # that these resolve: see `put.steepness`


SIZES = (
    Size(2, 2, 0, 0.0),
    Size(3, 3, 0, 0.0),
    Size(4, 4, 16, 1.2),
    Size(6, 6, 16, 1.4),
    Size(8, 10, 32, 4.0),
    Size(12, 16, 56, 10.0),
    Size(16, 24, 88, 18.0),
    Size(24, 36, 144, 32.0),
    Size(32, 52, 240, 55.0),
    Size(48, 76, 400, 95.0),
)
# A stage solves on this many sizes in turn. The first only finds the neighbourhood, and the other two are compared.
SIZES_A_STAGE = 3
STAGES = SIZES[SIZES_A_STAGE - 1 :]

# A rule's table starts with its counts, and then has each node followed by its points.
NODES, POINTS, EARLIER_NODES, HEAD = range(4)
# A node: the root of its time left, its share of the price's sensitivity, and then a weight for each earlier node.
ROOT_LEFT, SHARE, NODE_HEAD = range(3)
# A point: its time from now, the root of that and the root's inverse, its weight, and then a weight for each node.
TIME, ROOT_TIME, PER_ROOT_TIME, WEIGHT, POINT_HEAD = range(5)


class RuleTables(NamedTuple):
    """The same numbers twice, so that the boundary's loops convert none."""

    wide: Floats
    narrow: Common


class Rule(NamedTuple):
    nodes: int
    points: int
    earlier_nodes: int  # of the rule before, or 0
    tables: RuleTables
    start: int  # of its first node there


@inlined
def rule_at(tables: RuleTables, start: int) -> Rule:
    head = tail(tables.wide, start)
    return Rule(int(head[NODES]), int(head[POINTS]), int(head[EARLIER_NODES]), tables, start + HEAD)


@inlined
def node_at(rule: Rule, node: int) -> int:
    """Where it starts in the tables."""
    return rule.start + node * (NODE_HEAD + rule.earlier_nodes + rule.points * (POINT_HEAD + rule.nodes))


@inlined
def point_at(rule: Rule, node: int, point: int) -> int:
    return node_at(rule, node) + NODE_HEAD + rule.earlier_nodes + point * (POINT_HEAD + rule.nodes)


@inlined
def node_of(rule: Rule, node: int) -> Floats:
    return tail(rule.tables.wide, node_at(rule, node))


@inlined
def next_rule(rule: Rule) -> Rule:
    return rule_at(rule.tables, node_at(rule, rule.nodes))


def _roots_left(count: int) -> Floats:
    """Today, and the zeros of Jacobi's polynomial (1, 2). These lean away from expiry, where the gap matters least."""
    k = np.arange(count - 1)
    diagonal = 3.0 / ((2 * k + 3) * (2 * k + 5))
    beside = (np.sqrt(k * (k + 3)) / (2 * k + 3))[1:]
    zeros = np.linalg.eigvalsh(np.diag(diagonal) + np.diag(beside, -1))  # Golub and Welsch (1969)
    return np.append(0.5 * (zeros + 1.0), 1.0)


def _interpolation(nodes: Floats, roots: Floats) -> Floats:
    """For the gap at each of some roots of the time left, the weight of each node's."""
    weights = roots[:, None] / nodes
    for other, root in enumerate(nodes):
        apart = np.where(nodes == root, 1.0, nodes - root)
        factors = (roots[:, None] - root) / apart
        factors[:, other] = 1.0
        weights = weights * factors
    return weights


def _points(nodes: Floats, root_left: float, count: int) -> Floats:
    """Gauss's rule in an angle whose sine is the root of the time from now, and whose cosine that of the time left.

    Both roots are then smooth, and the integrand too.
    """
    places, weights = leggauss(count)
    sine, cosine = np.sin(0.25 * np.pi * (places + 1.0)), np.cos(0.25 * np.pi * (places + 1.0))
    root_time, weights = root_left * sine, 0.5 * np.pi * weights * root_left**2 * sine * cosine
    fields = (root_time**2, root_time, 1.0 / root_time, weights, _interpolation(nodes, root_left * cosine))
    return np.column_stack(fields).ravel()


def _shares(nodes: Floats) -> Floats:
    """A gap moves the price by the inverse root of its time from now. A node stands for the times nearest it."""
    edges = np.concatenate([[0.0], 0.5 * (nodes[1:] + nodes[:-1]), [1.0]])
    return -np.diff(np.sqrt(1.0 - edges**2))


@functools.cache
def tables_of(stage: int, precision: str) -> RuleTables:
    """The stage's rules for the boundary, and then that for the price, which has one node: today."""
    parts, earlier = [], np.zeros(0)
    for size in SIZES[stage : stage + SIZES_A_STAGE]:
        nodes = _roots_left(size.nodes)
        parts.append(np.array([size.nodes, size.inner_points, len(earlier)]))
        for root, share, weights in zip(nodes, _shares(nodes), _interpolation(earlier, nodes), strict=True):
            parts += [np.array([root, share]), weights, _points(nodes, root, size.inner_points)]
        earlier = nodes
    count = STAGES[stage].premium_points
    parts += [np.array([len(earlier), count, 0, 1.0, 1.0]), _points(earlier, 1.0, count)]
    table = np.concatenate(parts)
    return RuleTables(table, table.astype(precision))
