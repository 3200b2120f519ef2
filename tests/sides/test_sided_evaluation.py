"""Heuristics, `evaluate` and `simulate` for two-mode and directed graphs, against brute force."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.ranking.heuristics import heuristic_targets
from lcn_dist.evaluation.baselines import baselines
from lcn_dist.kernels.queries.partners import NO_ROW
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.pairs import undirected_keys
from tests import commands
from tests.graphs_on_disk import adjacency, edge_chances


def heuristic_scores(example):
    known = example.known.astype(float)
    out, into = np.maximum(known.sum(axis=1), 1)[:, None], np.maximum(known.sum(axis=0), 1)
    walk = known @ (known / into).T @ (known / out) / into**0.3
    scores = {"popularity": known.sum(axis=0) + 0 * known, "three_step_walk": walk}
    return scores | ({"resource_allocation": known @ (known / out)} if example.kind == "directed" else {})


@pytest.mark.parametrize("budget", [2**28, 1000])
def test_heuristics_match_brute_force(example, model, budget):
    sources = np.flatnonzero(example.known.any(axis=1))[:: 1 if budget > 1000 else 60]
    runtime = type("Limited", (ThreadRuntime,), {"task_budget": budget})(1, 2**30)
    found, expected = heuristic_targets(model._known_edges(), sources, 20, runtime), heuristic_scores(example)
    assert found.keys() == expected.keys()
    for name, scores in expected.items():
        scores = np.where(example.known | example.loops, -1, scores)[sources]
        assert ((found[name] >= example.first) & (found[name] != NO_ROW)).all()
        chosen = np.take_along_axis(scores, found[name] - example.first, 1)
        np.testing.assert_allclose(chosen, -np.sort(-scores)[:, :20], rtol=1e-7, err_msg=name)


def test_the_baselines_of_pairs_match_brute_force(example, model):
    hidden = undirected_keys(np.argwhere(example.linked & ~example.known) + np.array([0, example.first]))
    pairs = np.random.default_rng(0).permutation(np.argwhere(~example.loops))[:500]
    rows = (pairs + np.array([0, example.first])).astype(np.uint32)
    found = baselines(model._run.open_graph(), ThreadRuntime(1, 2**30), hidden, rows)
    expected = {"degree_product": np.outer(example.known.sum(axis=1), example.known.sum(axis=0))}
    if example.kind == "directed":
        expected["resource_allocation"] = heuristic_scores(example)["resource_allocation"]
    assert found.keys() == expected.keys()
    for name, scores in expected.items():
        np.testing.assert_allclose(found[name], scores[*pairs.T], err_msg=name)


def test_recall_on_given_edges_is_over_the_first_side(example):
    hidden, train = example.linked & ~example.known, np.argwhere(example.known)
    test = np.concatenate([np.argwhere(hidden), train[:2], [[1, 999], [999, 1]]])
    result = lcn.evaluate(train, 8, test=test, repeats=1, top=10, max_iter=10, **example.options)
    assert result["graph_kind"] == example.kind
    counts = [result["test"][name] for name in ("edges", "in_graph", "with_absent_node", "absent_nodes")]
    assert counts == [hidden.sum(), 2, 2, 1 if example.kind == "directed" else 2]
    asked = np.flatnonzero(hidden.any(axis=1))
    top = lcn.fit(train, 8, max_iter=10, **example.options).recommend(asked, top=10)
    recall = (hidden[top.source, top.target] / hidden.sum(axis=1)[top.source]).sum() / len(asked)
    assert result["ranking"]["sources"] == len(asked)
    assert result["ranking"]["best_recall"] == pytest.approx(recall)


def test_the_command_compares_with_the_heuristics_that_apply(example, tmp_path):
    example.table.to_csv(tmp_path / "edges.csv", index=False)
    options = f"--{example.kind.replace('_', '-')}", "-k", 8, "--repeats", 1, "--max-iter", 15
    result = commands.lcn("evaluate", tmp_path / "edges.csv", *options, "--json").json
    rows = {row["method"]: row for row in result["ranking"]["rows"]}
    assert rows.keys() == {"fast", *heuristic_scores(example)}
    assert rows["fast"]["recall"] > 3 * rows["popularity"]["recall"]
    assert rows["fast"]["random_observed"] == pytest.approx(
        500 / (~example.linked & ~example.loops).sum(), rel=0.02
    )
    refused = commands.lcn(
        "evaluate", tmp_path / "edges.csv", *options, "--method", "fast,em", "-o", tmp_path / "e"
    )
    assert (refused.status, "--method em needs an undirected" in refused.err) == (2, True)
    assert not (tmp_path / "e").exists()


@pytest.mark.parametrize("kind", ["two_mode", "directed"])
def test_simulated_edges_follow_the_true_p(tmp_path, kind):
    summary = lcn.simulate_communities(tmp_path, nodes=1201, degree=12, noise=0.3, **{kind: True})
    first = 1201 if kind == "directed" else 600
    assert (summary["graph_kind"], summary["nodes"]) == (kind, 1201)
    whole, p = adjacency(tmp_path), lcn.true_p(tmp_path).toarray()
    assert whole.sum(axis=1).mean() == pytest.approx(12, rel=0.05)
    edges, chances = whole[:first, first:], edge_chances(p)[:first, first:]
    assert edges.sum() == summary["edges"]
    if kind == "directed":
        np.fill_diagonal(chances, 0)
        assert (edges & edges.T).sum() == pytest.approx(np.square(chances).sum(), rel=0.1)
    levels = np.digitize(chances, [0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7]).ravel()
    excess, spread = (np.bincount(levels, x.ravel()) for x in (edges - chances, chances * (1 - chances)))
    assert (abs(excess) <= 4 * np.sqrt(spread) + 1).all()
    members = p[:, :-1] > 0
    assert 1 - edges[members[:first] @ members[first:].T].sum() / edges.sum() == pytest.approx(0.3, rel=0.25)


@pytest.mark.parametrize("kind", ["--two-mode", "--directed"])
def test_a_fit_from_the_true_p_is_scored_against_it(tmp_path, kind):
    assert (
        commands.lcn("simulate", "communities", "-o", tmp_path, "--nodes", 1000, "--noise", 0, kind).status
        == 0
    )
    p = lcn.true_p(tmp_path)
    scores = lcn.fit(tmp_path, p.shape[1], init=p, max_iter=0, smooth_width=0).score_communities(tmp_path)
    assert min(scores["truth_f1"], scores["channel_f1"]) > 0.98
