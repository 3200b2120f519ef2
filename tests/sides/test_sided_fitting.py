"""Fitting two-mode and directed graphs, against brute force."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting.holdout import auc
from tests import oracles
from tests.oracles import bits, dense_p


@pytest.mark.parametrize("panels", [1, 3])
def test_the_log_likelihood_is_of_the_pairs_between_the_sides(example, panels):
    model = example.fit(max_iter=4, panels=panels)
    chances = example.chances(model)
    expected = np.log(np.where(example.linked, chances, 1 - chances)[example.asked]).sum()
    assert model.log_likelihood() == pytest.approx(expected, rel=1e-8)


@pytest.mark.parametrize(("sweep", "search"), [(3, True), (7, False)])
def test_a_sweep_is_the_dense_update(example, sweep, search):
    # A start with no entry near 1, because sweeps take the channels' sizes from before clipping.
    start = 0.3 * np.random.default_rng(2).random((sum(example.linked.shape), 8))
    options = {"init": start, "width": 4, "smooth_width": 0, "tol": 0, "rtol": 0}
    before, after = (example.fit(max_iter=sweeps, **options) for sweeps in (sweep - 1, sweep))
    expected = oracles.fast_step(dense_p(before), *example.masks, 4, search, second_side=example.first)
    assert np.mean(~np.isclose(dense_p(after), expected, rtol=2e-3, atol=0)) < 5e-4
    assert after.history["log_likelihood"].iloc[-1] == pytest.approx(before.log_likelihood(), rel=5e-3)


def test_held_out_pairs_join_the_sides(example):
    model = example.fit(holdout=3000, max_iter=10)
    edges, non_edges = (
        model._run.pairs(name).read_all() - [0, example.first] for name in ("held_edges", "held_non_edges")
    )
    assert len(np.unique(edges, axis=0)) == len(np.unique(non_edges, axis=0)) == 3000
    assert min(edges.min(), non_edges.min()) >= 0
    assert example.known[*edges.T].all()
    assert (~example.linked & example.asked)[*non_edges.T].all()
    assert non_edges.mean(axis=0) == pytest.approx(np.array(example.linked.shape) / 2, rel=0.05)
    chances = example.chances(model)
    assert model.holdout_auc == pytest.approx(auc(chances[*edges.T], chances[*non_edges.T]))
    assert model.holdout_auc > 0.8


@pytest.mark.parametrize(("kind", "non_edges"), [("two_mode", 6), ("directed", 2)])
def test_every_non_edge_can_be_held_out_and_no_more(kind, non_edges):
    edges = [(a, b) for a in range(4) for b in range(4) if a != b][2:]
    model = lcn.fit(edges, 1, holdout=non_edges, max_iter=1, **{kind: True})
    held = model._run.pairs("held_non_edges").read_all() - [0, 4]
    loops = [[a, a] for a in range(4) if kind == "two_mode"]
    assert held.tolist() == sorted([[0, 1], [0, 2], *loops])
    with pytest.raises(lcn.InputError, match=f"out of 10 and {non_edges}"):
        lcn.fit(edges, 1, holdout=non_edges + 1, **{kind: True})


@pytest.mark.slow
def test_a_cluster_and_a_resume_give_the_same_bits(example, model, client, tmp_path):
    assert bits(example.fit(tmp_path / "cluster", max_iter=25, client=client)) == bits(model)
    example.fit(tmp_path / "resumed", max_iter=3, threads=1)
    assert bits(lcn.resume(tmp_path / "resumed", max_iter=25)) == bits(model)


def test_a_warm_start_matches_names_side_by_side(example, tmp_path):
    old = example.fit(tmp_path / "old", max_iter=15, smooth_width=0)
    table = example.table.query("source >= 10 and target >= 10")
    copy = table.query("source == 20").assign(source=-1)
    edges = np.concatenate([table, copy])
    new = lcn.fit(edges, 8, init=old, max_iter=0, smooth_width=0, **example.options)
    before, after = (
        dict(zip(zip(m.sides, m.nodes, strict=True), dense_p(m), strict=True)) for m in (old, new)
    )
    for node in after.keys() & before.keys():
        np.testing.assert_allclose(after[node], before[node], rtol=1e-6)
    assert after["first", -1][:-1].argmax() == before["first", 20][:-1].argmax()
    with pytest.raises(lcn.InputError, match="and this one is undirected"):
        lcn.fit(edges, 8, init=old)


@pytest.mark.parametrize("options", [{"method": "em"}, {"method": "bkn"}, {"labels": {0: "a", 1: "b"}}])
def test_what_cannot_apply_is_refused_before_any_work(example, tmp_path, options):
    with pytest.raises(lcn.InputError, match="needs an undirected one"):
        example.fit(tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
