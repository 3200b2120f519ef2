"""How good a fit's answers are, on planted graphs that are hard enough to notice a weaker fit.

The graphs, the splits and the measures are this file's own, and the fits go through the public API.
After a change that is meant to alter the answers, `python -m tests.test_answers` prints the new table.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.stats import rankdata

import lcn_dist as lcn
from lcn_dist import tuning

TOLERANCE = 0.01
HIDDEN_FRACTION = 0.1
TOP = 20
NODES_ASKED = 2000


class Recipe(NamedTuple):
    """`nodes` are on each side. `mixing` is the fraction of the edges that ignore the communities."""

    kind: str
    nodes: int
    degree: int
    mixing: float


class Answers(NamedTuple):
    f1_of_planted: float
    """The mean F1 of each planted community with its best match among those that were found."""
    f1_of_found: float
    """The same from the other side, which falls if a fit reports fragments or duplicates."""
    recall: float
    auc: float


GRAPHS = {
    "undirected": Recipe("undirected", nodes=6000, degree=16, mixing=0.35),
    "directed": Recipe("directed", nodes=3000, degree=16, mixing=0.3),
    "two-mode": Recipe("two-mode", nodes=3000, degree=16, mixing=0.3),
    "ordered": Recipe("undirected", nodes=70_000, degree=12, mixing=0.3),
}

FITS = {
    "default": {},
    "one level": {"levels": 1},
    "given K": {"channels": 150},
    "ample K": {"channels": 450},
}

EXPECTED = {
    ("undirected", "default"): Answers(0.766, 0.950, 0.260, 0.863),
    ("directed", "default"): Answers(0.815, 0.921, 0.289, 0.883),
    ("two-mode", "default"): Answers(0.824, 0.938, 0.257, 0.868),
    ("ordered", "default"): Answers(0.767, 0.893, 0.260, 0.885),
    ("undirected", "one level"): Answers(0.766, 0.950, 0.240, 0.848),
    ("directed", "one level"): Answers(0.815, 0.921, 0.250, 0.853),
    ("two-mode", "one level"): Answers(0.824, 0.938, 0.249, 0.853),
    ("ordered", "one level"): Answers(0.767, 0.893, 0.248, 0.873),
    ("undirected", "given K"): Answers(0.773, 0.917, 0.237, 0.839),
    ("undirected", "ample K"): Answers(0.858, 0.751, 0.236, 0.832),
}


class Planted(NamedTuple):
    """Both ends of an edge are numbered from 0. Two sides have the same memberships."""

    shown: np.ndarray
    hidden: np.ndarray
    non_edges: np.ndarray
    members: sp.csr_array
    """One row for each community, and one column for each node."""


def draw_members(nodes, random):
    """Communities of 10 to 200 nodes, most of them small. Three nodes in ten are in a second one."""
    seats = np.concatenate([random.permutation(nodes), random.permutation(nodes)[: 3 * nodes // 10]])
    sizes = (10 * 20 ** (random.random_sample(nodes) ** 1.5)).astype(int)
    community = np.repeat(np.arange(nodes), sizes)[: len(seats)]
    return sp.csr_array((np.ones(len(seats)), (community, seats))).sign()


def draw_edges(recipe, members, random):
    """Some nodes are far busier than others, both within their communities and outside."""
    activity = np.minimum(1 + random.pareto(2.5, recipe.nodes), 10)
    seat_ends = np.cumsum(activity[members.indices])
    community_ends = np.append(0, seat_ends)[members.indptr]

    def members_between(low, high):
        return members.indices[np.searchsorted(seat_ends, random.uniform(low, high))]

    count = recipe.nodes * recipe.degree
    if recipe.kind == "undirected":
        count //= 2

    # Each edge draws both of its ends from one community, or, if it is stray, from all nodes.
    community = np.searchsorted(community_ends, random.uniform(0, seat_ends[-1], count)) - 1
    stray = random.random_sample(count) < recipe.mixing
    low = np.where(stray, 0, community_ends[community])
    high = np.where(stray, seat_ends[-1], community_ends[community + 1])
    return np.column_stack([members_between(low, high), members_between(low, high)])


def distinct_pairs(pairs, recipe):
    if recipe.kind == "undirected":
        pairs = np.sort(pairs, axis=1)
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    return np.column_stack(np.divmod(np.unique(keys_of(pairs)), 2**32))


def keys_of(pairs):
    return pairs[:, 0].astype(np.int64) * 2**32 + pairs[:, 1]


@cache
def planted(recipe):
    # Unlike a Generator, a RandomState gives the same numbers in every version of NumPy.
    random = np.random.RandomState(0)
    members = draw_members(recipe.nodes, random)
    edges = distinct_pairs(draw_edges(recipe, members, random), recipe)

    is_hidden = random.random_sample(len(edges)) < HIDDEN_FRACTION
    shown = edges[~is_hidden]
    hidden = among_known_nodes(edges[is_hidden], shown)

    strangers = distinct_pairs(random.randint(recipe.nodes, size=hidden.shape), recipe)
    non_edges = strangers[~np.isin(keys_of(strangers), keys_of(edges))]
    return Planted(shown, hidden, among_known_nodes(non_edges, shown), members)


def among_known_nodes(pairs, shown):
    """A fit cannot be asked about a node that it never saw."""
    return pairs[np.isin(pairs[:, 0], shown[:, 0]) & np.isin(pairs[:, 1], shown[:, 1])]


def f1_from_both_sides(model, members):
    listed = model.communities().query("channel >= 0")
    channel = np.unique(listed["channel"], return_inverse=True)[1]
    shape = (channel.max() + 1, members.shape[1])
    found = sp.csr_array((np.ones(len(listed)), (channel, listed["node"].astype(int))), shape).sign()

    overlaps = (members @ found.T).tocoo()
    sizes = members.sum(axis=1)[overlaps.row] + found.sum(axis=1)[overlaps.col]
    f1 = sp.csr_array((2 * overlaps.data / sizes, (overlaps.row, overlaps.col)), overlaps.shape)
    return f1.max(axis=1).mean(), f1.max(axis=0).mean()


def recall_at_top(model, hidden, kind):
    """The fraction of a node's hidden edges that are recommended to it, averaged over nodes."""
    if kind == "undirected":
        hidden = np.concatenate([hidden, hidden[:, ::-1]])
    asked = np.unique(hidden[:, 0])[:NODES_ASKED]
    hidden = hidden[np.isin(hidden[:, 0], asked)]

    recommended = model.recommend(asked, top=TOP)[["source", "target"]].to_numpy(int)
    is_found = np.isin(keys_of(hidden), keys_of(recommended))
    return np.mean(np.bincount(hidden[:, 0], is_found)[asked] / np.bincount(hidden[:, 0])[asked])


def auc(model, edges, non_edges):
    ranks = rankdata(model.predict(*np.concatenate([edges, non_edges]).T))
    return (ranks[: len(edges)].mean() - (len(edges) + 1) / 2) / len(non_edges)


def measure(graph, fit, out=None):
    recipe = GRAPHS[graph]
    truth = planted(recipe)
    sides = {"directed": recipe.kind == "directed", "two_mode": recipe.kind == "two-mode"}
    model = lcn.fit(truth.shown, out=out, **sides, **FITS[fit])

    return Answers(
        *f1_from_both_sides(model, truth.members),
        recall_at_top(model, truth.hidden, recipe.kind),
        auc(model, truth.hidden, truth.non_edges),
    )


@pytest.mark.parametrize(("graph", "fit"), EXPECTED)
def test_a_fit_gives_the_expected_answers(graph, fit, tmp_path):
    answers = measure(graph, fit, tmp_path / "run")

    assert answers._asdict() == pytest.approx(EXPECTED[graph, fit]._asdict(), abs=TOLERANCE)
    has_ordered_rows = any(tmp_path.glob("run/**/order"))
    assert has_ordered_rows == (graph == "ordered")


@pytest.mark.slow
def test_the_table_notices_a_search_that_is_cut_to_two_rounds(monkeypatch):
    monkeypatch.setattr(tuning, "SEARCH_ROUNDS", 2)
    loss = np.subtract(EXPECTED["two-mode", "one level"], measure("two-mode", "one level"))
    assert loss.max() > TOLERANCE


def print_table():
    for graph, fit in EXPECTED:
        figures = ", ".join(f"{figure:.3f}" for figure in measure(graph, fit))
        print(f'    ("{graph}", "{fit}"): Answers({figures}),')


if __name__ == "__main__":
    print_table()
