"""Starting from another run."""

import shutil

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting.start.warm_rows import WarmStart
from lcn_dist.storage.generation import Generation
from tests.commands import lcn as run
from tests.oracles import bits, dense_p, matrix_of, planted_edges

NODES = 600
EDGES = planted_edges(NODES, 6, 12)
BEFORE, AFTER = (EDGES[(lacking != EDGES % 10).all(axis=1)] for lacking in (3, 7))
START = {"max_iter": 0, "smooth_width": 0}


def expected_start(old, nodes, edges):
    """Row by row, by name."""
    rows = dict(zip(map(str, old.nodes), old.to_sparse().toarray().astype(float), strict=True))
    linked = matrix_of(NODES, edges)

    def mean(node):
        near = [rows[str(other)] for other in np.flatnonzero(linked[int(node)]) if str(other) in rows]
        return np.mean(near, axis=0) if near else np.zeros(old.channels)

    return np.array([rows[str(node)] if str(node) in rows else mean(node) for node in nodes])


@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_rows_are_matched_by_name_and_new_nodes_take_their_neighbours_mean(method):
    # One name that is text makes all of them text, which sorts the rows in another order.
    options = {"method": method, "max_iter": 5, "nodes": ["someone"]}
    old, unsmoothed = lcn.fit(BEFORE, 6, **options), lcn.fit(BEFORE, 6, smooth_width=0, **options)
    hidden = AFTER[::9]
    new = lcn.fit(AFTER, 6, method=method, init=old, unknown=hidden, **START)
    known = np.argwhere(matrix_of(NODES, AFTER) & ~matrix_of(NODES, hidden))
    np.testing.assert_allclose(
        new.to_sparse().toarray(), expected_start(unsmoothed, new.nodes, known), rtol=1e-6, atol=2e-8
    )


def test_old_nodes_keep_their_background_and_new_ones_get_one():
    old = lcn.fit(BEFORE, 6, max_iter=5, smooth_width=0, nodes=["someone"])
    new = lcn.fit(AFTER, 6, init=old, **START)
    before, kept = dict(zip(old.nodes, old.background, strict=True)), new.nodes % 10 != 3
    assert len(set(before.values())) > NODES / 2
    assert list(new.background[kept]) == [before[str(node)] for node in new.nodes[kept]]
    assert new.background[~kept].min() > 0


@pytest.mark.parametrize("method", ["em", "bkn"])
def test_a_dense_start_lifts_its_zeros_only_if_the_edges_changed(method):
    init = np.random.default_rng(0).random((len(np.unique(BEFORE)), 6)).round() / 10
    old = lcn.fit(BEFORE, 6, method=method, init=init, max_iter=2)
    same, changed = (lcn.fit(edges, 6, method=method, init=old, **START) for edges in (BEFORE, AFTER))
    np.testing.assert_array_equal(same.to_sparse().toarray() == 0, old.to_sparse().toarray() == 0)
    zeros = expected_start(old, changed.nodes, AFTER) == 0
    assert zeros.mean() > 0.25
    np.testing.assert_allclose(changed.to_sparse().toarray()[zeros], 1e-8, rtol=1e-6)


@pytest.mark.parametrize("method", ["fast", "em"])
def test_narrower_rows_keep_their_largest_entries(method):
    old = lcn.fit(BEFORE, 6, method=method, max_iter=5, smooth_width=0)
    new = lcn.fit(AFTER, 6, init=old, width=2, **START)
    expected = expected_start(old, new.nodes, AFTER)
    expected[expected < np.sort(expected, axis=1)[:, [-2]]] = 0
    np.testing.assert_allclose(new.to_sparse().toarray(), expected, rtol=1e-6)


@pytest.mark.parametrize("method", ["em", "bkn"])
def test_on_the_same_graph_it_goes_on_where_the_run_stopped(method):
    options = {"method": method, "labels": {node: node % 3 for node in range(500)}}
    continued = lcn.fit(EDGES, 6, init=lcn.fit(EDGES, 6, max_iter=3, **options), max_iter=4, **options)
    np.testing.assert_allclose(
        dense_p(continued), dense_p(lcn.fit(EDGES, 6, max_iter=7, **options)), 1e-8, 1e-9
    )


@pytest.mark.parametrize("method", ["em", "bkn"])
def test_a_dense_method_comes_to_explain_an_edge_that_was_impossible(method):
    triangles = [(0, 1), (1, 2), (0, 2), (3, 4), (4, 5), (3, 5)]
    old = lcn.fit(triangles, 2, method=method, init=np.repeat(np.eye(2), 3, axis=0) / 2, max_iter=5)
    assert old.predict([0], [3]) == 0
    new = lcn.fit([*triangles, (0, 3), (8, 9)], 2, method=method, init=old, max_iter=50)
    assert (new.predict([0, 8], [3, 9]) > 0.01).all()


def test_label_nodes_are_matched_by_value_and_new_ones_start_from_their_members():
    def label_rows(model):
        return model._with_labels.gather(np.arange(NODES, model._with_labels.starts[-1])).p.toarray()

    old = lcn.fit(EDGES, 6, labels={0: "b", 1: "b", 2: "c"}, max_iter=3, smooth_width=0)
    p, labels = old.to_sparse().toarray(), {0: "b", 4: "a", 5: "a"}
    new, from_array = (lcn.fit(EDGES, 6, labels=labels, init=init, **START) for init in (old, p))
    np.testing.assert_allclose(label_rows(new), [p[4:6].mean(axis=0), label_rows(old)[0]], rtol=1e-6)
    np.testing.assert_allclose(label_rows(from_array), [p[4:6].mean(axis=0), p[0]], rtol=1e-6)
    np.testing.assert_array_equal(dense_p(lcn.fit(EDGES, 6, init=old, **START)), dense_p(old))


def test_a_hub_starts_from_an_even_sample_of_its_neighbours():
    old = lcn.fit(EDGES, 6, method="em", max_iter=1)
    hub = [(NODES, node) for node in range(512)]
    new = lcn.fit(np.vstack([EDGES, hub]), 6, method="em", init=old, max_iter=0)
    np.testing.assert_allclose(dense_p(new)[-1], dense_p(old)[:512:2].mean(axis=0))


@pytest.mark.parametrize("method", ["fast", "bkn"])
@pytest.mark.slow
def test_little_memory_changes_no_bit(method, monkeypatch):
    old = lcn.fit(BEFORE, 6, method=method, max_iter=4)
    roomy, groups = lcn.fit(AFTER, 6, method=method, init=old, max_iter=2, threads=2), WarmStart.groups
    monkeypatch.setattr(
        WarmStart, "groups", lambda self, session, blocks, _: groups(self, session, blocks, 30_000)
    )
    assert bits(lcn.fit(AFTER, 6, method=method, init=old, max_iter=2, threads=1)) == bits(roomy)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_a_cluster_changes_no_bit(method, client):
    old = lcn.fit(BEFORE, 6, method=method, max_iter=4)
    options = {"method": method, "init": old, "max_iter": 3, "panels": 2, "labels": {0: "a", 1: "a", 3: "b"}}
    assert bits(lcn.fit(AFTER, 6, client=client, **options)) == bits(lcn.fit(AFTER, 6, threads=1, **options))


def test_it_resumes_and_may_replace_the_run_that_it_starts_from(tmp_path):
    np.savetxt(edges := tmp_path / "edges.txt", AFTER, "%d")
    old = lcn.fit(BEFORE, 6, tmp_path / "old", max_iter=4)
    unbroken = bits(lcn.fit(AFTER, 6, init=old, max_iter=5))
    command = "fit", edges, "-k", 6, "--init", tmp_path / "old", "--max-iter"
    assert "480 nodes are matched, 60 are new and 60 are gone" in run(*command, 2, "-o", tmp_path / "new").err
    assert "Resuming after sweep 2" in run(*command, 3, "-o", tmp_path / "new").err
    assert run(*command, 5, "-o", tmp_path / "old", "--overwrite").status == 0
    assert bits(lcn.load(tmp_path / "old")) == unbroken
    assert "another --init" in run(*command, 5, "-o", tmp_path / "new").err
    shutil.rmtree(tmp_path / "old")
    assert bits(lcn.resume(tmp_path / "new", max_iter=5)) == unbroken


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"channels": 5}, "has 6 channels, not 5"),
        ({"method": "em"}, "em cannot start from"),
        ({"method": "bkn"}, "bkn cannot start from"),
        ({"source": [("ann", "bob")]}, "no node in common"),
        ({"init": "nowhere"}, "nowhere does not exist"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(change, message, tmp_path):
    options = {"source": AFTER, "channels": 6, "init": lcn.fit(BEFORE, 6, **START)} | change
    with pytest.raises(lcn.InputError, match=message):
        lcn.fit(out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_repeating_a_finished_fit_reads_none_of_p(tmp_path, monkeypatch):
    first = lcn.fit(EDGES, 6, tmp_path, max_iter=2).info()
    monkeypatch.setattr(Generation, "read_block", lambda *_: pytest.fail("It read a block."))
    assert lcn.fit(EDGES, 6, tmp_path, max_iter=2).info() == first
