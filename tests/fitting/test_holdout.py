import numpy as np
import pytest
from scipy.stats import chisquare, mannwhitneyu

import lcn_dist as lcn
from lcn_dist.fitting.holdout import auc, hold_out
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import key_pairs, undirected_keys
from lcn_dist.storage.run import RunStore
from tests.oracles import bits, masks, random_graph


def test_held_out_pairs_are_uniform_distinct_and_known(tmp_path):
    graph, unknown = random_graph(14, 0.4, 0, unknown=8)
    lcn.import_graph(graph, tmp_path / "graph")
    store, keys = GraphStore.open(Location.of(tmp_path / "graph")), np.unique(undirected_keys(unknown))
    drawn = np.zeros((2, 14, 14))
    with open_runtime(threads=1) as runtime:
        for seed in range(300):
            for kind, held in enumerate(hold_out(store, runtime, 10, seed, keys)):
                assert len(set(held)) == 10
                drawn[kind][tuple(key_pairs(held).T)] += 1
    for counts, allowed in zip(drawn, map(np.triu, masks(graph, unknown)), strict=True):
        assert not counts[~allowed].any()
        assert chisquare(counts[allowed]).pvalue > 0.001


def test_held_out_pairs_are_unknown_to_the_fit_and_scored_by_it(tmp_path):
    graph, _ = random_graph(300, 0.3, 1)
    model = lcn.fit(graph, 4, tmp_path / "run", holdout=200, max_iter=5)
    run = RunStore.open(Location.of(tmp_path / "run"))
    held = [run.pairs(name).read_all() for name in ("held_edges", "held_non_edges")]
    assert bits(model) == bits(lcn.fit(graph, 4, unknown=np.concatenate(held), max_iter=5))
    scores = [model.predict(*pairs.T) for pairs in held]
    assert model.holdout_auc == pytest.approx(mannwhitneyu(*scores).statistic / 200**2)


def test_auc_counts_ties_half():
    assert auc(np.array([1.0, 2.0]), np.array([1.0, 0.0])) == 3.5 / 4
