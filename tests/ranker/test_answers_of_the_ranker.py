"""What users see of the ranker: one probability for a pair, good lists, and reasons."""

import shutil

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from tests import commands
from tests.ranker_graphs import GROUP, NODES, fit, planted

ASKED = [7, *range(3, NODES, 37)]


def test_the_default_model_is_the_communities_and_a_ranker(fitted):
    alone = fit(fitted.kind, fitted.linked, levels=1)
    assert fitted.model.info()["ranker"]
    assert not alone.info()["ranker"]
    assert fitted.model.channels == fitted.model.info()["communities_found"]
    assert (fitted.model.to_sparse() != alone.to_sparse()).nnz == 0
    pandas.testing.assert_frame_equal(fitted.model.recommend(ASKED, ranker=False), alone.recommend(ASKED))


def test_a_pair_has_one_probability(fitted):
    model = fitted.model
    listed = model.recommend(ASKED, top=15)
    assert listed.probability.tolist() == model.predict(listed.source, listed.target).tolist()
    for source, target, probability in listed[::97].itertuples(index=False):
        assert model.explain(source, target)["probability"] == probability

    if fitted.kind == "undirected":
        assert model.predict(listed.target, listed.source).tolist() == listed.probability.tolist()
    else:
        back = model.recommend(ASKED, top=15, reverse=True)
        assert back.probability.tolist() == model.predict(back.target, back.source).tolist()


def test_lists_are_full_and_lose_little_against_scoring_every_target(fitted):
    listed = fitted.model.recommend(ASKED, top=10)
    assert listed.source.tolist() == np.repeat(ASKED, 10).tolist()
    assert not fitted.linked[listed.source, listed.target].any()
    assert (np.diff(listed.probability.to_numpy().reshape(-1, 10)) <= 0).all()

    every = fitted.model.predict_between(ASKED, range(NODES))
    every = every[~fitted.linked[every.source, every.target]]
    best = every.sort_values("probability", ascending=False).groupby("source").head(10)
    assert listed.probability.sum() > 0.98 * best.probability.sum()


@pytest.mark.parametrize("top", [400, 2 * NODES])
def test_a_long_list_is_short_only_if_too_few_nodes_are_left(fitted, top):
    left = NODES - fitted.linked[ASKED[:3]].sum(axis=1) - (fitted.kind != "two_mode")
    listed = fitted.model.recommend(ASKED[:3], top=top)
    assert listed.groupby("source", sort=False).target.nunique().tolist() == np.minimum(left, top).tolist()


@pytest.mark.slow
def test_known_edges_score_as_they_do_when_they_are_hidden_and_the_odds_are_calibrated(fitted):
    edges = np.argwhere(np.triu(fitted.linked) if fitted.kind == "undirected" else fitted.linked)
    hidden, known = np.split(np.random.default_rng(0).permutation(edges), [len(edges) // 20])
    rest = np.zeros_like(fitted.linked)
    rest[*known.T] = True
    without = fit(fitted.kind, rest)
    hidden = hidden[np.isin(hidden, np.intersect1d(*known.T)).all(axis=1)]

    seen, unseen = (np.log(model.predict(*hidden.T)) for model in (fitted.model, without))
    assert abs(np.median(seen - unseen)) < 0.15
    assert np.corrcoef(seen, unseen)[0, 1] > 0.9

    listed = without.recommend(top=20)
    odds = listed.probability / (1 - listed.probability) / 19
    assert 0.8 < (odds / (1 + odds)).sum() / fitted.linked[listed.source, listed.target].sum() < 1.25


def test_unlikely_edges_are_the_lowest_of_all_and_mostly_stray(fitted):
    edges = np.argwhere(np.triu(fitted.linked) if fitted.kind == "undirected" else fitted.linked)
    for ranker in (False, None):
        chances = fitted.model.predict(*edges.T, ranker=ranker)
        lowest = np.argsort(chances, kind="stable")[:50]
        listed = fitted.model.unlikely_edges(top=50, ranker=ranker, threads=2)
        assert listed[["source", "target"]].to_numpy().tolist() == edges[lowest].tolist()
        assert listed.probability.tolist() == chances[lowest].tolist()

    # Nothing is known of a node that has hardly any other edge.
    busy = listed[
        (fitted.linked.sum(axis=1)[listed.source] > 3) & (fitted.linked.sum(axis=0)[listed.target] > 3)
    ]
    assert len(busy) > 10
    assert (busy.source // GROUP != busy.target // GROUP).mean() > 0.9


def test_an_explanation_names_real_neighbours_and_paths(fitted):
    model, linked = fitted.model, fitted.linked
    source, target, _ = model.recommend([100], top=2).query("target != 7").iloc[0].astype(int)
    found = model.explain(source, target, members=1000)["ranker"]

    either_way = linked | linked.T
    shared = [] if fitted.kind == "two_mode" else np.flatnonzero(either_way[source] & either_way[target])
    assert sorted(each["node"] for each in found["neighbours"]) == list(shared)
    paths = np.argwhere(linked[source][:, None] & linked.T & linked[:, target])
    assert sorted(each["through"] for each in found["paths"]) == paths.tolist()
    assert sum(each["share"] for each in found["paths"]) == pytest.approx(1)

    first, *later = found["steps"]
    odds = (
        first["probability"] / (1 - first["probability"]) * np.prod([step["odds_factor"] for step in later])
    )
    assert odds / (1 + odds) == pytest.approx(model.predict([source], [target])[0])
    assert odds > 10 * first["probability"]

    text = commands.lcn("explain", model.path, source, target).out
    assert text.index("leading members") < text.index("Paths of three") < text.index("With their communities")


def test_a_new_node_is_scored_like_the_node_that_it_copies(fitted):
    model, linked = fitted.model, fitted.linked
    edges = [(5000, target) for target in np.flatnonzero(linked[100])]
    if fitted.kind == "directed":
        edges += [(source, 5000) for source in np.flatnonzero(linked[:, 100])]
    new = model.embed(edges)

    listed = new.recommend(top=10)
    assert listed.probability.tolist() == new.predict(listed.source, listed.target).tolist()
    assert not linked[100, listed.target].any()
    assert len(set(listed.target) & set(model.recommend([100], top=10).target)) >= 6
    assert listed.probability.tolist() != new.recommend(top=10, ranker=False).probability.tolist()


def test_similar_nodes_share_neighbours_and_do_not_tie(fitted):
    listed = fitted.model.similar([100, 500], top=10, side=None if fitted.kind == "undirected" else "first")
    assert (listed.source // GROUP == listed.target // GROUP).all()
    assert listed.similarity.nunique() == 20

    def cosines(rows):
        unit = rows / np.linalg.norm(rows, axis=1, keepdims=True).clip(1e-9)
        return (unit[listed.source] * unit[listed.target]).sum(axis=1)

    expected = 0.75 * cosines(fitted.linked * 1.0) + 0.25 * cosines(fitted.model.to_sparse().toarray())
    apart = ~fitted.linked[listed.source, listed.target] | (fitted.kind != "undirected")
    np.testing.assert_allclose(listed.similarity[apart], expected[apart], rtol=1e-4)


def test_without_its_graph_a_model_falls_back_on_p_and_says_so(tmp_path):
    lcn.import_graph(np.argwhere(planted("undirected")[:200, :200]), tmp_path / "graph")
    model = lcn.fit(tmp_path / "graph", out=tmp_path / "run")
    shutil.rmtree(tmp_path / "graph")

    with pytest.warns(lcn.LcnWarning, match="uses p alone"):
        assert model.predict([0], [5]) == model.predict([0], [5], ranker=False)
    with pytest.raises(lcn.InputError, match="Put the graph back"):
        model.predict([0], [5], ranker=True)
    with pytest.raises(lcn.InputError, match="Put the graph back"):
        model.recommend([0])


def test_a_given_k_has_a_ranker_only_if_asked():
    linked = planted("undirected")[:200, :200]
    with pytest.raises(lcn.InputError, match="has no ranker"):
        fit("undirected", linked, channels=5).predict([0], [5], ranker=True)
    assert fit("undirected", linked, channels=5, ranker=True).info()["ranker"]
    assert not fit("undirected", linked, ranker=False).info()["ranker"]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning")
@pytest.mark.parametrize("kind", ["undirected", "directed", "two_mode"])
@pytest.mark.parametrize(
    "edges", [[(0, 1)], [(0, leaf) for leaf in range(1, 30)], np.argwhere(1 - np.eye(5))]
)
def test_graphs_that_teach_nothing_still_give_probabilities(kind, edges):
    model = lcn.fit(edges, **({} if kind == "undirected" else {kind: True}))
    for table in (model.recommend(keep_known=True), model.unlikely_edges()):
        assert len(table)
        assert table.probability.between(0, 1, inclusive="neither").all()


def test_a_damaged_ranker_is_named_and_trained_again(tmp_path):
    model = fit("undirected", planted("undirected")[:200, :200], tmp_path / "run")
    before = model.recommend()
    (weights,) = tmp_path.glob("run/inputs/ranker-*/weights/c.0.0")
    weights.write_bytes(weights.read_bytes()[:-1])

    with pytest.raises(lcn.DamagedStoreError, match="lcn resume"):
        lcn.load(tmp_path / "run").recommend()
    with pytest.warns(lcn.LcnWarning):
        pandas.testing.assert_frame_equal(lcn.resume(tmp_path / "run").recommend(), before)
