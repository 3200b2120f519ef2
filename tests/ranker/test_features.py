"""The ranker's description of a pair, against dense matrices."""

import numpy as np
import pytest

from lcn_dist import tuning
from lcn_dist.kernels.ranker import affinity, paths
from lcn_dist.ranker import features
from lcn_dist.ranker.tables import Tables
from tests.ranker_graphs import GROUP, NODES


def tables_of(model):
    links = model._links
    return Tables(links._subject(links.open_graph()), 2**28, 1)


def describe(tables, source, target, side=0):
    pairs = features.Pairs(side, np.array([source]), np.array([0]), np.array([target]))
    return features.describe(tables, pairs)[0]


def whole_matrix(fitted):
    if fitted.kind == "undirected":
        return fitted.linked
    nothing = np.zeros_like(fitted.linked)
    return np.block([[nothing, fitted.linked], [fitted.linked.T, nothing]])


def by_brute_force(linked, first, second, degrees, hub_degree):
    """`degrees` are those by which the nodes between the two ends are weighed."""
    mine, theirs = np.flatnonzero(linked[first]), np.flatnonzero(linked[second])
    mine, theirs = mine[mine != second], theirs[theirs != first]
    small = degrees <= hub_degree
    joined = linked[np.ix_(mine, theirs)] * small[mine][:, None] * small[theirs]

    def end(own, others, joined):
        cosines = joined.sum(axis=1) / np.sqrt(degrees[own] * max(len(others), 1))
        return [
            len(own),
            (1 / degrees[own]).sum(),
            degrees[own].sum() / max(len(own), 1),
            joined.any(axis=1).sum(),
            (cosines**3).sum(),
            cosines.max(initial=0),
            ((joined @ (1 / degrees[others])) ** 2 / degrees[own]).sum(),
            ((joined @ degrees[others] ** -0.5) ** 2 / degrees[own]).sum(),
        ]

    shared = degrees[np.intersect1d(mine, theirs)]
    products = np.outer(degrees[mine], degrees[theirs])
    return [
        *end(mine, theirs, joined),
        *end(theirs, mine, joined.T),
        *((shared**-power).sum() for power in (0, 0.5, 1)),
        *((joined / products**power).sum() for power in (0, 0.5, 1)),
    ]


def some_pairs(fitted):
    """Edges, pairs within a group, and any pairs. Node 7 has too many neighbours to be described exactly."""
    random = np.random.default_rng(1)
    sources = random.integers(NODES, size=60)
    near = sources[:40] // GROUP * GROUP + random.integers(GROUP, size=40)
    pairs = np.column_stack([sources, np.append(near, random.integers(NODES, size=20))])
    pairs = np.concatenate([pairs, random.permutation(np.argwhere(fitted.linked))[:40]])
    return pairs[(pairs[:, 0] != pairs[:, 1]) & (pairs != 7).all(axis=1)]


@pytest.mark.parametrize("hub_degree", [tuning.HUB_DEGREE, 25])
def test_paths_match_brute_force_without_the_pairs_own_edge(fitted, hub_degree, monkeypatch):
    monkeypatch.setattr(tuning, "HUB_DEGREE", hub_degree)
    tables, linked = tables_of(fitted.model), whole_matrix(fitted)
    degrees = tables.view.degrees.degree[tables.view.degrees.code].astype(float)
    assert (degrees >= linked.sum(axis=1)).all()
    assert (degrees <= 1.125 * linked.sum(axis=1)).all()

    for source, target in some_pairs(fitted) + np.array([0, len(linked) - NODES]):
        ends = [source, target]
        if fitted.kind == "undirected":
            ends.sort(key=lambda node: (linked[node].sum(), node))
        found = describe(tables, source, target)[features.PATHS :][: paths.FEATURES]
        np.testing.assert_allclose(found, by_brute_force(linked, *ends, degrees, hub_degree), rtol=3e-3)


def test_a_directed_pair_is_also_described_without_directions(fitted_of):
    fitted = fitted_of("directed")
    tables, linked = tables_of(fitted.model), fitted.linked
    weights = tables.undirected.degrees
    degrees = weights.degree[weights.code].astype(float)
    for source, target in some_pairs(fitted):
        found = describe(tables, source, NODES + target)
        expected = by_brute_force(linked | linked.T, source, target, degrees, tuning.HUB_DEGREE)
        np.testing.assert_allclose(found[features.UNDIRECTED_PATHS :][: paths.FEATURES], expected, rtol=3e-3)

        others = linked.copy()
        others[source, target] = others[target, source] = False
        received, sent, mutual = (
            others[:, source].sum(),
            others[target].sum(),
            (others & others.T).sum(axis=1),
        )
        replies = [mutual[source] / (received + 1), mutual[target] / (sent + 1)]
        expected = [linked[target, source], received, sent, *replies]
        np.testing.assert_allclose(found[features.DIRECTIONS :][:5], expected, rtol=1e-6)


def test_both_ends_give_the_same_bits(fitted):
    tables = tables_of(fitted.model)
    second_side = len(whole_matrix(fitted)) - NODES
    with_the_hub = [(7, node) for node in range(100, 130)] + [(node, 7) for node in range(100, 130)]
    for source, target in np.concatenate([some_pairs(fitted), with_the_hub]) + np.array([0, second_side]):
        back = describe(tables, target, source, side=int(second_side > 0))
        assert describe(tables, source, target).tolist() == back.tolist()


def test_a_non_edge_has_the_products_of_its_rows_of_p(fitted):
    tables, p = tables_of(fitted.model), fitted.model.to_sparse().toarray().astype(float)
    pairs = some_pairs(fitted)
    for source, target in pairs[~fitted.linked[*pairs.T]] + np.array([0, len(p) - NODES]):
        found, meetings = describe(tables, source, target), p[source] @ p[target]
        lengths = np.linalg.norm(p[source]) * np.linalg.norm(p[target])
        assert found[affinity.MEETINGS] == pytest.approx(meetings, rel=1e-4)
        assert found[affinity.COSINE] == pytest.approx(meetings and meetings / lengths, rel=1e-4)
