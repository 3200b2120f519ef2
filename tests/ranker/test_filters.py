"""What a service asks of `recommend`, from the ranker and from p alone."""

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from tests import commands
from tests.ranker_graphs import NODES

both_ways = pytest.mark.parametrize("ranker", [True, False], ids=["ranker", "p alone"])
FEW, MANY = [100, 7, 650], list(range(5, NODES, 29))


def best_of_every_pair(fitted, sources, targets, top, ranker, keep_known=False):
    every = fitted.model.predict_between(sources, targets, ranker=ranker)
    if not keep_known:
        every = every[~fitted.linked[every.source, every.target]]
    lists = [rows.nlargest(top, "probability") for _, rows in every.groupby("source", sort=False)]
    return pandas.concat(lists, ignore_index=True)


@both_ways
@pytest.mark.parametrize("sources", [FEW, MANY], ids=["few", "many"])
@pytest.mark.parametrize("keep_known", [False, True])
def test_chosen_targets_give_the_best_among_them(fitted, ranker, sources, keep_known):
    targets = range(1, NODES, 3)
    listed = fitted.model.recommend(sources, top=5, targets=targets, keep_known=keep_known, ranker=ranker)
    expected = best_of_every_pair(fitted, sources, targets, 5, ranker, keep_known)
    np.testing.assert_allclose(listed.probability, expected.probability, rtol=1e-9)
    assert listed.target.isin(targets).all()
    assert fitted.linked[listed.source, listed.target].any() == keep_known


@pytest.mark.slow
def test_a_shortlist_keeps_to_many_targets_and_can_keep_known_edges(fitted):
    targets = [node for node in range(NODES) if node % 10]
    listed = fitted.model.recommend(MANY, targets=targets, keep_known=True)
    expected = best_of_every_pair(fitted, MANY, targets, 10, True, keep_known=True)
    assert (listed.target % 10 > 0).all()
    assert listed.probability.sum() > 0.98 * expected.probability.sum()


@both_ways
@pytest.mark.parametrize("sources", [FEW, MANY], ids=["few", "many"])
def test_excluded_pairs_make_way_for_the_next(fitted, ranker, sources):
    sources = (
        sources
        if fitted.kind != "undirected"
        else sorted({node // 40 * 40: node for node in sources}.values())
    )
    longer = fitted.model.recommend(sources, top=8, ranker=ranker)
    shown = longer.groupby("source").head(3)
    rest = fitted.model.recommend(sources, top=5, exclude=shown, ranker=ranker)

    assert len(rest) == 5 * len(sources)
    assert rest.merge(shown, on=["source", "target"]).empty
    assert len(rest.merge(longer)) >= 0.95 * len(rest)


def test_an_undirected_pair_is_excluded_both_ways(fitted_of):
    model = fitted_of("undirected").model
    best = model.recommend([100], top=1).target[0]
    assert best not in model.recommend([100], exclude=[(best, 100)]).target.tolist()
    assert model.recommend([100], top=1, exclude=[]).target[0] == best


def test_pairs_that_are_all_turned_round_are_refused():
    model = lcn.fit([(f"user {n % 7}", f"film {n % 11}") for n in range(40)], 2, two_mode=True)
    with pytest.raises(lcn.InputError, match="turned round"):
        model.recommend(exclude=[("film 1", "user 2")])
    with pytest.warns(lcn.LcnWarning, match="which the model lacks: 1"):
        model.recommend(exclude=[("user 1", "film 2"), ("user 1", "flim 3")])


@both_ways
def test_unknown_nodes_are_an_error_or_skipped_or_given_the_popular(fitted, ranker):
    model, asked = fitted.model, [9001, 100, 9002, 650, 9001, 9003]
    with pytest.raises(lcn.InputError, match="9001"):
        model.recommend(asked, ranker=ranker)

    known = model.recommend([100, 650], top=4, ranker=ranker)
    assert model.recommend(asked, top=4, on_unknown="skip", ranker=ranker).equals(known)
    assert model.recommend([9001], on_unknown="skip", ranker=ranker).empty

    listed = model.recommend(asked, top=4, on_unknown="popular", exclude=[(9002, 7)], ranker=ranker)
    assert listed.source.tolist() == np.repeat([9001, 100, 9002, 650, 9003], 4).tolist()
    assert listed[listed.source < NODES].reset_index(drop=True).equals(known)
    degrees = fitted.linked.sum(axis=0)
    popular = np.argsort(-degrees, kind="stable")
    assert listed.query("source == 9001").target.tolist() == popular[:4].tolist()
    assert listed.query("source == 9002").target.tolist() == popular[1:5].tolist()
    assert listed.probability[0] == pytest.approx(degrees[7] / NODES, rel=0.001)


def test_the_commands_take_the_same_filters(fitted_of, tmp_path):
    model = fitted_of("two_mode").model
    (tmp_path / "sources.csv").write_text("user\n100\nnobody\n")
    (tmp_path / "targets.csv").write_text("item\n" + "\n".join(map(str, [*range(80, 120), 9999])))
    (tmp_path / "seen.csv").write_text("source,target\n100,81\n100,82\n")
    printed = commands.lcn(
        *("recommend", model.path, "--sources", tmp_path / "sources.csv", "--top", 40, "--keep-known"),
        *("--targets", tmp_path / "targets.csv", "--exclude", tmp_path / "seen.csv"),
        *("--on-unknown", "popular", "--no-ranker", "--json"),
    ).json["rows"]

    lists = pandas.DataFrame(printed).groupby("source").target.agg(set).to_dict()
    assert lists == {"100": set(range(80, 120)) - {81, 82}, "nobody": set(range(80, 120))}
    assert printed[0]["probability"] == pytest.approx(
        model.predict([100], [printed[0]["target"]], ranker=False)[0]
    )
    unlikely = commands.lcn("unlikely-edges", model.path, "--top", 3, "--json").json["rows"]
    assert unlikely == model.unlikely_edges(top=3).to_dict("records")
    assert "skip or popular" in commands.lcn("recommend", model.path, "--on-unknown", "guess").err
