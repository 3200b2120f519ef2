"""What the ranker makes of weights and times."""

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.fitting.order import permutation
from lcn_dist.kernels.ranker import marks
from lcn_dist.ranker import features
from lcn_dist.ranker.memory import Division, TableSizes
from tests import oracles
from tests.measured_graphs import KINDS, expected_pairs, grouped_events, stored_pairs
from tests.oracles import ranker_bits
from tests.ranker.test_features import describe, tables_of

EVENTS = grouped_events()
BOTH = {"weights": "weight", "times": "time"}


def test_the_features_of_marks_match_brute_force():
    model = lcn.fit(EVENTS, **BOTH)
    edges, _ = expected_pairs(EVENTS, "undirected")
    weights, times = np.zeros((2, 300, 300))
    for (u, v), measures in edges.items():
        weights[u, v], times[u, v] = weights[v, u], times[v, u] = measures
    linked = weights > 0
    ages = 1 - np.searchsorted(np.sort(times[linked]), times, side="right") / linked.sum()
    by_mark = [linked * 0.5 ** (ages / half_life) for half_life in tuning.HALF_LIVES]
    by_mark.append(oracles.intensities(weights))

    tables, by_root = tables_of(model), linked.sum(axis=1) ** -0.5
    for u, v in [*list(edges)[:10], (0, 7), (31, 45), (3, 200)]:
        others = linked.copy()
        others[u, v] = others[v, u] = False
        first, second = sorted((u, v), key=lambda end: (others[end].sum(), end))
        paths = others * np.outer(others[first] * by_root, others[second] * by_root)

        described = describe(tables, u, v)
        assert (described == describe(tables, v, u)).all()
        for number, mark in enumerate(each * others for each in by_mark):
            ends = mark[first].sum(), mark[first] @ paths.sum(axis=1), mark[second].sum()
            expected = [*ends, mark[second] @ paths.sum(axis=0), (mark[u] * mark[v]) @ by_root]
            found = described[features.UNDIRECTED_PATHS + marks.FEATURES * number :][: marks.FEATURES]
            # Ages are rounded to a fifth of the shortest half-life.
            np.testing.assert_allclose(found, expected, rtol=0.15 if number == 0 else 0.04, atol=0.02)


def drifting(nodes=1500, rows=14_000):
    """Nodes link at random among those that are active, and each is active for a while."""
    random = np.random.default_rng(0)
    times = np.sort(random.random(rows))
    order = random.permutation(nodes)
    active = random.integers(40, size=(rows, 2)) * 37 + (times[:, None] * 3).astype(int)
    ends = np.where(
        random.random((rows, 1)) < 0.1, order[active % nodes], random.integers(nodes, size=(rows, 2))
    )
    return pandas.DataFrame({"source": ends[:, 0], "target": ends[:, 1], "time": times})


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_with_times_the_lately_active_are_recommended_and_the_latest_edges_are_held_out(kind):
    table = drifting()
    lately = set(table.query("time > 2 / 3").target.value_counts().index[:40])
    model = lcn.fit(table, times="time", holdout=100, **KINDS[kind])
    lists = model.recommend(sorted(lately), top=5)
    assert lists.target.isin(lately).mean() > 0.8

    edges, _ = stored_pairs(model._run.open_graph())
    held = model.nodes[model._run.pairs("held_edges").read_all()]
    assert set(map(tuple, held.tolist())) == set(sorted(edges, key=lambda pair: edges[pair][1])[-100:])


@pytest.mark.slow
def test_evaluate_hides_the_latest_edges():
    table = drifting()
    timed = lcn.evaluate(table, times="time", repeats=1, holdout=1000)["ranking"]["rows"]
    recall = {row["method"]: row["recall"] for row in timed}
    assert recall["fast"] > 1.3 * recall["popularity"]


@pytest.mark.slow
def test_neither_the_order_of_the_rows_nor_a_lack_of_memory_changes_a_bit(monkeypatch):
    monkeypatch.setattr(tuning, "MOST_EDGES_OF_A_FRESH_TRIAL", 0)
    plain = lcn.fit(EVENTS, max_iter=5, directed=True, **BOTH)
    expected = plain.recommend(top=3)

    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0)
    monkeypatch.setattr(TableSizes, "divide", lambda *_: Division(cache_bytes=0, batch_bytes=2_000_000))
    cramped = lcn.fit(EVENTS, max_iter=5, directed=True, **BOTH)
    assert ranker_bits(cramped) == ranker_bits(plain)
    assert cramped.recommend(top=3).equals(expected)


def test_times_that_cannot_be_used_are_named():
    with pytest.warns(
        lcn.LcnWarning, match="The times are left out, since 100% of the edges have the latest"
    ):
        assert "timed" not in lcn.fit(EVENTS.assign(time=2020), **BOTH).info()
    with pytest.warns(lcn.LcnWarning, match="Only the ranker uses the times"):
        lcn.fit(EVENTS, levels=1, **BOTH)
