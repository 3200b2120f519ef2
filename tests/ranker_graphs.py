"""Small graphs of each kind for the tests of the ranker."""

from typing import NamedTuple

import numpy as np

import lcn_dist as lcn

KINDS = ["undirected", "directed", "two_mode"]
NODES, GROUP = 1200, 40


class Fitted(NamedTuple):
    kind: str
    linked: np.ndarray
    """The adjacency matrix. A node's name is its number."""
    model: lcn.Model


def planted(kind, seed=0):
    """Groups of 40, with uneven degrees, stray edges and one node of very many edges."""
    random = np.random.default_rng(seed)
    group = np.arange(NODES) // GROUP
    activity = random.gamma(3, 1 / 3, NODES)
    chance = np.where(group[:, None] == group, 0.25, 0.002) * activity[:, None] * activity
    chance[7] = chance[:, 7] = 0.35
    linked = random.random(chance.shape) < chance
    linked[np.arange(NODES), np.arange(NODES) ^ 1] = True  # No node is left without an edge.
    if kind == "directed":
        linked |= linked.T & (random.random(chance.shape) < 0.4)
    if kind == "undirected":
        linked = np.triu(linked) | np.triu(linked).T
    if kind != "two_mode":
        np.fill_diagonal(linked, False)
    return linked


def fit(kind, linked, out=None, **options):
    sides = {} if kind == "undirected" else {kind: True}
    return lcn.fit(np.argwhere(linked), out=out, **sides, **{"threads": 1} | options)
