"""Questions about pairs in two-mode and directed graphs, against brute force."""

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.runtime.threads import ThreadRuntime
from tests import commands, oracles
from tests.oracles import dense_p


def assert_best(found, scores, sources, top):
    """`scores` has a row for each source, with -1 for each target that must not be given."""
    column = found.columns[-1]
    np.testing.assert_allclose(found[column], scores[found.source, found.target], rtol=1e-9)
    best = -np.sort(-scores[sources])[:, :top]
    assert found.source.tolist() == np.repeat(sources, (best >= 0).sum(axis=1)).tolist()
    np.testing.assert_allclose(found[column], best[best >= 0], rtol=1e-9)
    assert not found.duplicated(["source", "target"]).any()


def cosines(p):
    unit = p / np.maximum(np.linalg.norm(p, axis=1, keepdims=True), 1e-300)
    scores = unit @ unit.T
    return np.where((scores == 0) | np.eye(len(p), dtype=bool), -1, scores)


def test_predict_goes_from_the_first_side_to_the_second(example, model, tmp_path):
    chances, pairs = example.chances(model), np.random.default_rng(1).integers(270, size=(200, 2))
    np.testing.assert_allclose(model.predict(*pairs.T), chances[*pairs.T], rtol=1e-9)
    assert not np.allclose(chances[*pairs.T], chances[*pairs.T[::-1]])
    np.savetxt(tmp_path / "pairs.txt", pairs, "%d")
    np.testing.assert_allclose(model.predict_file(tmp_path / "pairs.txt").probability, chances[*pairs.T])
    between = model.predict_between([1, 2], [2, 3])
    assert len(between) == (3 if example.kind == "directed" else 4)
    np.testing.assert_allclose(between.probability, chances[between.source, between.target])


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(("nodes", "top"), [(None, 7), ([9, 5, 6, 269], 1000)])
def test_recommend_is_exact(example, model, reverse, nodes, top):
    scores = np.where(example.known | example.loops, -1, example.chances(model))
    scores = scores.T if reverse else scores
    found = model.recommend(nodes, top=top, reverse=reverse)
    assert_best(found, scores, nodes or np.arange(len(scores)), top)


@pytest.mark.parametrize("side", ["first", "second"])
@pytest.mark.parametrize(("nodes", "top"), [(None, 7), ([9, 5, 6, 269], 1000)])
def test_similar_is_the_exact_cosine(model, side, nodes, top):
    scores = cosines(dense_p(model)[model.sides == side, :-1])
    assert_best(model.similar(nodes, top=top, side=side), scores, nodes or np.arange(len(scores)), top)


@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_similar_in_an_undirected_graph(method):
    model = lcn.fit(oracles.random_graph(200, 0.1, 0)[0], 6, method=method, max_iter=10)
    assert_best(model.similar(top=5), cosines(model.to_sparse().toarray().astype(float)), np.arange(200), 5)
    for call in (lambda: model.similar([0], side="first"), lambda: model.recommend([0], reverse=True)):
        with pytest.raises(lcn.InputError, match="undirected"):
            call()


def test_little_memory_changes_no_list(model, monkeypatch):
    """Each block of targets is then a panel, and the sources come in several waves."""
    asks = model.recommend, lambda: model.recommend(reverse=True), lambda: model.similar(side="second")
    expected = [ask() for ask in asks], model.expected_degree()
    monkeypatch.setattr(ThreadRuntime, "task_budget", 100_000)
    assert all(ask().equals(whole) for ask, whole in zip(asks, expected[0], strict=True))
    np.testing.assert_allclose(model.expected_degree(), expected[1])


@pytest.mark.slow
def test_no_placement_changes_a_list(model, client):
    for ask in (model.recommend, lambda **where: model.similar(side="second", **where)):
        assert ask(threads=1).equals(ask(client=client))


def test_expected_degrees_and_sizes(example, model):
    chances, p = example.chances(model) * ~example.loops, dense_p(model)[:, :-1]
    np.testing.assert_allclose(model.expected_degree(), np.append(chances.sum(axis=1), chances.sum(axis=0)))
    np.testing.assert_allclose(model.expected_degree([8, 2], side="second"), chances.sum(axis=0)[[8, 2]])
    np.testing.assert_allclose(model.channel_sizes(), p.sum(axis=0))
    np.testing.assert_allclose(model.channel_sizes(side="second"), p[example.first :].sum(axis=0))
    shares = example.by_row(example.known / np.maximum(example.chances(model), 1e-300))
    np.testing.assert_allclose(model.expected_connections().toarray(), p * (shares @ p), atol=1e-12)


def test_explain_describes_both_sides(example, model):
    source, target = np.argwhere(example.known)[0].tolist()
    told, (first, second) = model.explain(source, target), np.split(dense_p(model), [example.first])
    assert (told["source"], told["target"]) == (source, target)
    assert told["probability"] == pytest.approx(example.chances(model)[source, target])
    best, k = told["channels"][0], np.argmax((first[source] * second[target])[:-1])
    assert best["channel"] == k
    assert best["theta"] == pytest.approx(model.theta([source], [target])[0, k])
    for end, p in (("source", first), ("target", second)):
        assert best[f"{end}_size"] == pytest.approx(p[:, k].sum())
        assert best[f"{end}_members"] == np.argsort(-p[:, k], kind="stable")[:5].tolist()
    assert f"targets: {best['target_members'][0]}," in commands.lcn("explain", model.path, source, target).out
    if example.kind == "directed":
        with pytest.raises(lcn.InputError, match="no loops"):
            model.explain(4, 4)
    else:
        assert model.explain(4, 4)["probability"] == pytest.approx(example.chances(model)[4, 4])


def test_a_copy_of_a_node_is_embedded_like_it(example, model):
    sent, received = np.flatnonzero(example.known[20]), np.flatnonzero(example.known[:, 20])
    new = model.embed([(1000, each) for each in sent] + [(each, 1000) for each in received])
    assert (new.nodes.tolist(), new.sides.tolist()) == ([1000, 1000], ["first", "second"])
    assert set(new.to_frame().side) == {"first", "second"}
    rows, fitted = np.column_stack([new.to_sparse().toarray(), new.background]), dense_p(model)
    np.testing.assert_allclose(rows, fitted[[20, example.first + 20]], atol=0.06)
    for row, others, edges, reverse in zip(
        rows, np.split(fitted, [example.first])[::-1], (sent, received), (False, True), strict=True
    ):
        chances, names = 1 - np.prod(1 - row * others, axis=1), np.arange(len(others))
        ends = np.full(len(others), 1000), names
        np.testing.assert_allclose(new.predict(*(ends[::-1] if reverse else ends)), chances)
        chances[edges] = -1
        assert_best(new.recommend(top=9, reverse=reverse).assign(source=0), chances[None], [0], 9)
    assert len(new.predict_between([1000], [1000, 1])) == (1 if example.kind == "directed" else 2)


def test_each_side_keeps_its_type_of_name(films, tmp_path):
    assert films.recommend([0], top=1).iloc[0, :2].tolist() == [0, "a0"]
    assert films.recommend(["a0"], top=1, reverse=True).iloc[0, :2].tolist() == ["a0", 0]
    assert set(films.similar(["b2"], top=7).target) == {f"b{film}" for film in range(8)} - {"b2"}
    assert set(films.similar([12], top=9).target) == set(range(10, 20)) - {12}
    (tmp_path / "pairs.csv").write_text("user,film\n0,a0\n0,b0\n")
    scored = films.predict_file(tmp_path / "pairs.csv")
    assert (scored.source.tolist(), scored.target.tolist()) == ([0, 0], ["a0", "b0"])
    assert scored.probability[0] > 0.5 > scored.probability[1]
    new = films.embed([(77, f"b{film}") for film in range(7)])
    assert new.recommend(top=1).iloc[0, :2].tolist() == [77, "b7"]


def test_the_commands(films, tmp_path):
    def second_line(*arguments):
        outcome = commands.lcn(arguments[0], films.path, *arguments[1:], "--top", 1)
        assert outcome.status == 0, outcome.err
        return outcome.out.splitlines()[1]

    (tmp_path / "films.txt").write_text("a0\n")
    (tmp_path / "new.csv").write_text("user,film\n" + "".join(f"{user},c\n" for user in range(10, 19)))
    assert second_line("recommend", "--sources", tmp_path / "films.txt", "--reverse").startswith("a0,0,")
    assert second_line("similar", "b3").startswith("b3,b")
    assert second_line("similar", "--side", "second").startswith("a0,a")
    assert second_line("embed", tmp_path / "new.csv", "--reverse").startswith("c,19,")
    assert "Pass --reverse" in commands.lcn("embed", films.path, tmp_path / "new.csv", "--top", 1).err
    assert commands.lcn("embed", films.path, tmp_path / "new.csv").out.startswith(
        "node,side,channel,p\nc,second"
    )


def test_mistakes_name_the_side(films, example, model):
    with pytest.raises(lcn.InputError, match=r"'a0' is not on the first side.*It is on the second"):
        films.predict(["a0"], [0])
    with pytest.raises(lcn.InputError, match="Give first or second"):
        films.similar([0], side="left")
    with pytest.raises(lcn.InputError, match="first side in the first column"):
        films.embed([("a0", 55)])
    with pytest.raises(lcn.InputError, match="these edges are read as undirected"):
        films.embed([(55, "a0")], two_mode=False)
    if example.kind == "two_mode":
        with pytest.raises(lcn.InputError, match="Both sides have a node 7"):
            model.similar([7])
        assert model.similar([7, 300]).equals(model.similar([7, 300], side="first"))
