"""Recommendations, explanations and embeddings against dense NumPy."""

import io
import shutil
from typing import NamedTuple

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.links import search
from lcn_dist.runtime.base import Runtime
from tests import commands
from tests.oracles import dense_p, log_no_edge, planted_edges
from tests.small_models import AWKWARD, cliques

NODES, CHANNELS = 400, 8
slow = pytest.mark.slow


class Fit(NamedTuple):
    model: lcn.Model
    known: np.ndarray
    hidden: np.ndarray


def name_of(rows):
    return 3 * np.asarray(rows) + 7


def row_of(names):
    return (np.asarray(names, np.int64) - 7) // 3


def chances(p, method):
    return -np.expm1(-p @ p.T if method == "bkn" else log_no_edge(p))


@pytest.fixture(
    scope="module", params=["fast", pytest.param("em", marks=slow), pytest.param("bkn", marks=slow)]
)
def fit(request):
    """With a hub, an isolated node and hidden edges."""
    edges = np.concatenate([planted_edges(NODES, CHANNELS, 12), [(1, j) for j in range(2, NODES, 2)]])
    edges = edges[(edges.min(axis=1) > 0) & (edges[:, 0] != edges[:, 1])]
    hidden, known = edges[::15], np.zeros((NODES, NODES), bool)
    known[*edges.T] = known[*edges.T[::-1]] = True
    known[*hidden.T] = known[*hidden.T[::-1]] = False
    options = {"unknown": name_of(hidden), "nodes": name_of(range(NODES)), "max_iter": 30}
    model = lcn.fit(name_of(edges), CHANNELS, method=request.param, **options)
    assert model._parameters.blocks > 1
    return Fit(model, known, hidden)


@pytest.fixture(params=["threads", "little memory", pytest.param("cluster", marks=slow)])
def placement(request, monkeypatch):
    if request.param == "little memory":
        monkeypatch.setattr(Runtime, "budget", 2 * 400_000)
        monkeypatch.setattr(search, "_ENTRY_BYTES", 400_000)  # A panel for each block.
    return {"client": request.getfixturevalue("client")} if request.param == "cluster" else {"threads": 2}


def assert_best(found, sources, scores, allowed, top):
    """The scores are the best allowed ones, and are those of the targets, with ties in row order."""
    counts = np.minimum(allowed.sum(axis=1), top)
    np.testing.assert_array_equal(found["source"], np.repeat(sources, counts))
    owners, targets = np.repeat(np.arange(len(sources)), counts), row_of(found["target"])
    best = -np.sort(np.where(allowed, -scores, 1), axis=1)
    probability = found["probability"].to_numpy()
    np.testing.assert_allclose(probability, best[np.arange(NODES) < counts[:, None]], rtol=1e-11, atol=1e-300)
    np.testing.assert_allclose(probability, scores[owners, targets], rtol=1e-11, atol=1e-300)
    assert allowed[owners, targets].all()
    assert not found.duplicated(["source", "target"]).any()
    assert (np.diff(targets)[(np.diff(owners) == 0) & (np.diff(probability) == 0)] > 0).all()


@pytest.mark.parametrize("top", [pytest.param(1, marks=slow), 10, pytest.param(1000, marks=slow)])
def test_recommendations_match_brute_force_wherever_they_run(fit, placement, top):
    model, scores = fit.model, chances(dense_p(fit.model), fit.model.method)
    allowed = ~fit.known & ~np.eye(NODES, dtype=bool)
    found = model.recommend(top=top, **placement)
    assert_best(found, model.nodes, scores, allowed, top)
    if top > NODES:
        assert {*map(tuple, name_of(fit.hidden))} <= {*zip(found["source"], found["target"], strict=True)}
    # A few nodes are scanned and more are indexed, and both give the same bits.
    for rows in ([399, 0, 1, 0], np.arange(NODES)[::-16]):
        names = list(dict.fromkeys(name_of(rows)))
        expected = found.set_index("source").loc[names].reset_index()
        assert model.recommend(name_of(rows), top=top, **placement).equals(expected)


def test_the_background_can_outrank_a_shared_channel_and_ties_go_to_the_first_node():
    """Node 0 is a hub in no channel, and the nodes from 102 have no edges."""
    edges = [(0, j) for j in range(3, 102)] + [(1, 3), (2, 4)]
    start = np.zeros((140, 1))
    start[[1, 2]] = 0.01
    model = lcn.fit(name_of(edges), 1, init=start, max_iter=0, smooth_width=0, nodes=name_of(range(140)))
    scores = chances(dense_p(model), "fast")
    assert scores[1, 0] > scores[1, 2] > model.background[1] * model.background[2]
    scores[*np.transpose(edges)] = scores[*np.transpose(edges)[::-1]] = scores[range(140), range(140)] = -1
    expected = np.argsort(-scores.round(13), axis=1, kind="stable")[:, :7]
    np.testing.assert_array_equal(row_of(model.recommend(top=7)["target"]), expected.ravel())
    np.testing.assert_array_equal(row_of(model.recommend([name_of(1)], top=7)["target"]), expected[1])


@slow
@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
@pytest.mark.parametrize("seed", range(4))
def test_the_bounds_hold_for_wide_rows_of_any_scale(method, seed):
    random = np.random.default_rng(seed)
    start = random.random((NODES, 120)) ** (3, 10, 30, 100)[seed] * (random.random((NODES, 120)) < 0.25)
    edges = np.column_stack([np.arange(NODES), np.roll(np.arange(NODES), 1)])
    model = lcn.fit(name_of(edges), 120, method=method, init=start * 0.99, max_iter=0, smooth_width=0)
    allowed = ~np.eye(NODES, dtype=bool)
    allowed[*edges.T] = allowed[*edges.T[::-1]] = False
    assert_best(model.recommend(top=3), model.nodes, chances(dense_p(model), method), allowed, 3)


@slow
@pytest.mark.parametrize("method", ["fast", "bkn"])
def test_a_checkpoint_is_rescaled_and_held_out_edges_are_not_known(method, tmp_path):
    edges = planted_edges(NODES, CHANNELS, 12)
    with pytest.warns(lcn.LcnWarning, match="time limit"):
        model = lcn.fit(name_of(edges), 8, tmp_path / "run", method=method, holdout=50, time_limit=1e-3)
    allowed, held = ~np.eye(NODES, dtype=bool), model._run.pairs("held_edges").read_all()
    allowed[*edges.T] = allowed[*edges.T[::-1]] = False
    allowed[*held.T] = allowed[*held.T[::-1]] = True
    for top in (5, NODES):
        assert_best(model.recommend(top=top), model.nodes, chances(dense_p(model), method), allowed, top)


def test_every_pair_between_two_sets_is_scored(fit, placement):
    model, p = fit.model, dense_p(fit.model)
    sources, targets = [399, 0, 5, 399, *range(100, 108)], np.arange(NODES)[::-1]
    found = model.predict_between(name_of(sources), name_of(targets), expected_count=True, **placement)
    i, j = np.transpose([(i, j) for i in dict.fromkeys(sources) for j in targets if i != j])
    np.testing.assert_array_equal(row_of(found[["source", "target"]]), np.column_stack([i, j]))
    scores = chances(p, model.method)
    np.testing.assert_allclose(found["probability"], scores[i, j], rtol=1e-11, atol=1e-300)
    means = p @ p.T if model.method == "bkn" else scores
    np.testing.assert_allclose(found["expected_count"], means[i, j], rtol=1e-11, atol=1e-300)


def test_an_explanation_matches_brute_force(fit, placement):
    model, p = fit.model, dense_p(fit.model)
    for i, j in (fit.hidden[3], (0, 9)):
        found = model.explain(name_of(i), str(name_of(j)), members=3, **placement)
        probability, both = chances(p, model.method)[i, j], p[i] * p[j]
        assert (found["source"], found["target"]) == tuple(name_of([i, j]))
        assert found["probability"] == pytest.approx(probability, rel=1e-11)
        shared = [k for k in np.argsort(-both[:CHANNELS], kind="stable") if both[k] > 0]
        assert [each["channel"] for each in found["channels"]] == shared
        assert (found["background"] is not None) == (model.method == "fast")
        for each in filter(None, [*found["channels"], found["background"]]):
            k = each.get("channel", CHANNELS)
            theta = both[k] / (both.sum() if model.method == "bkn" else probability)
            numbers = [each[key] for key in ("theta", "size", "source_p", "target_p")]
            np.testing.assert_allclose(numbers, [theta, p[:, k].sum(), p[i, k], p[j, k]], rtol=1e-11)
            assert each["members"] == name_of(np.argsort(-p[:, k], kind="stable")[:3]).tolist()


def newcomers(fit):
    """Copies of 30 nodes, named from -30, and which of the model's nodes each is linked to."""
    linked = fit.known[1:31]
    new, old = np.nonzero(linked)
    return np.column_stack([new - 30, name_of(old)]), linked


def test_new_rows_are_fixed_points_of_the_update(fit):
    method, (edges, linked) = fit.model.method, newcomers(fit)
    model = fit.model
    if method == "fast":
        model = lcn.fit(name_of(np.argwhere(fit.known)), CHANNELS, nodes=model.nodes, smooth_width=0)
    p, embedding = dense_p(model), model.embed(edges)
    for row, near in zip(dense_p(embedding), linked, strict=True):
        both = row * p[near]
        if method == "bkn":
            gain, loss = (p[near] / both.sum(axis=1)[:, None]).sum(axis=0), p.sum(axis=0)
        else:
            none = (1 - both).prod(axis=1)[:, None]
            gain, loss = (p[near] * none / (1 - none) / (1 - both)).sum(axis=0), p[~near].sum(axis=0)
        a = row * gain
        if method == "fast":
            a[-1] += 0.05 * np.sqrt(near.sum() + 1)
        # Counted in edges. A channel that is left out must have nothing to offer.
        slack = 0.15 if method == "fast" else 1e-4
        np.testing.assert_allclose(a * (1 if method == "bkn" else 1 - row), row * loss, atol=slack)
        assert (gain[row == 0] < (1 + slack) * loss[row == 0]).all()


def test_an_embedding_predicts_and_recommends_from_its_rows(fit, placement):
    model, (edges, linked) = fit.model, newcomers(fit)
    embedding = model.embed(edges, **placement)
    assert embedding.nodes.tolist() == list(range(-30, 0))
    assert embedding.to_frame().equals(model.embed(edges[::-1, ::-1], threads=1).to_frame())
    scores = chances(np.vstack([dense_p(model), dense_p(embedding)]), model.method)
    i, j = np.random.default_rng(0).integers(NODES - 30, NODES + 30, size=(2, 200))
    names = np.append(model.nodes, embedding.nodes)
    found = embedding.predict(names[i], names[j], **placement)
    np.testing.assert_allclose(found, scores[i, j], rtol=1e-11, atol=1e-300)
    assert_best(embedding.recommend(top=4, **placement), embedding.nodes, scores[NODES:, :NODES], ~linked, 4)
    # A copy of a node should be like it.
    assert np.corrcoef(scores[NODES:, 31:NODES].ravel(), scores[1:31, 31:NODES].ravel())[0, 1] > 0.9


@slow
def test_bkn_embeds_with_counts():
    model = lcn.fit(planted_edges(60, 2, 10), 2, method="bkn", max_iter=50)
    table = pandas.DataFrame({"source": [100, 100, 101, 101], "target": [1, 2, 1, 2], "n": [1, 2, 3, 6]})
    rows = model.embed(table, counts="n").to_sparse().toarray()
    np.testing.assert_allclose(rows @ model.channel_sizes(), [3, 9])


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    """A run of two cliques with awkward names, which share one node."""
    folder = tmp_path_factory.mktemp("links")
    edges = [(a, b) for group in (AWKWARD[:5], AWKWARD[4:]) for a in group for b in group if a < b]
    lcn.import_graph(pandas.DataFrame(edges, columns=["source", "target"]), folder / "graph")
    lcn.fit(folder / "graph", 2, folder / "run")
    for name, text in {
        "left.csv": "node\n=1+1\n007\n",
        "right.csv": "node\nzoë 東\n007\n",
        "new.csv": "source,target\n5,007\n=1+1,5\n5,40\n007,@home\n",
        "pairs.csv": "source,target\n5,@home\n40,5\n",
        "strangers.csv": "source,target\nann,bob\n",
        "old.csv": "source,target\n007,@home\n",
    }.items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder


@pytest.fixture
def folder(original, tmp_path, monkeypatch):
    shutil.copytree(original, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def rows(*arguments):
    return commands.lcn(*arguments, "--json").json["rows"]


def test_the_commands_print_what_the_methods_return(folder):
    model = lcn.load("run")
    assert rows("recommend", "run") == model.recommend().to_dict("records")
    some = model.recommend(["=1+1", "007"], top=2)
    assert rows("recommend", "run", "=1+1", "007", "--top", 2) == some.to_dict("records")
    assert (
        commands.lcn("recommend", "run", "--sources", "left.csv", "--top", 2, "-o", "top.parquet").status == 0
    )
    assert pandas.read_parquet("top.parquet").equals(some)
    assert commands.lcn("recommend", "run", "=1+1").out.startswith("source,target,probability\n'=1+1,")

    between = rows("predict", "run", "--sources", "left.csv", "--targets", "right.csv")
    pairs = [("=1+1", "zoë 東"), ("=1+1", "007"), ("007", "zoë 東")]
    scores = model.predict(*zip(*pairs, strict=True))
    assert [tuple(row.values()) for row in between] == [(*p, s) for p, s in zip(pairs, scores, strict=True)]

    pair = AWKWARD[7:]
    explained, text = model.explain(*pair), commands.lcn("explain", "run", *pair).out
    assert commands.lcn("explain", "run", *pair, "--json").json == explained
    assert f"probability {explained['probability']:.4g}" in text
    assert "background" in text
    assert "\x1b" not in text


def test_embed_counts_what_it_cannot_use_and_keeps_names_as_text(folder):
    with pytest.warns(lcn.LcnWarning) as caught:
        embedding = lcn.load("run").embed("new.csv")
    for phrase in ("new nodes, left out: 1.", "known nodes, left out: 1.", "1, such as '40'"):
        assert any(phrase in str(warning.message) for warning in caught)
    assert embedding.nodes.tolist() == ["40", "5"]
    assert (np.diff(embedding.to_sparse().indptr) > 0).tolist() == [False, True]
    printed = pandas.read_csv(io.StringIO(commands.lcn("embed", "run", "new.csv").out))
    dense = printed.pivot(index="node", columns="channel", values="p").reindex([40, 5], columns=[0, 1, -1])
    np.testing.assert_allclose(dense.fillna(0), dense_p(embedding))
    assert rows("embed", "run", "new.csv", "--top", 3) == embedding.recommend(top=3).to_dict("records")
    scored = rows("embed", "run", "new.csv", "--pairs", "pairs.csv")
    assert [row["probability"] for row in scored] == embedding.predict([5, "40"], ["@home", 5]).tolist()
    assert [row["source"] for row in scored] == ["5", "40"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("recommend run 007 7", "'7' is not in the model"),
        ("recommend run --top 0", "--top is 0"),
        ("recommend run 007 --sources left.csv", "either NODE"),
        ("predict run", "both --sources and --targets"),
        ("predict run --sources left.csv", "both --sources and --targets"),
        ("predict run old.csv --targets left.csv", "both --sources and --targets"),
        ("explain run 007 ann", "'ann' is not in the model"),
        ("explain run 007 007", "two different nodes"),
        ("embed run strangers.csv", "has 0 of these 2 nodes"),
        ("embed run old.csv", "has 2 of these 2 nodes"),
        ("embed run new.csv --counts 3", "fitted without weights or counts"),
        ("embed run new.csv --pairs strangers.csv", "'ann' is not in the model or among the new nodes"),
    ],
)
def test_a_mistake_is_named_before_any_output(folder, arguments, message):
    outcome = commands.lcn(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert message in outcome.err


def test_only_recommend_needs_the_graph_and_nothing_writes_to_the_run(folder):
    lcn.fit("graph", 2, "run", overwrite=True, seed=1)  # So that it knows of no other copy of the graph.

    def files():
        return {path: path.stat().st_mtime_ns for path in (folder / "run").rglob("*")}

    before = files()
    assert commands.lcn("recommend", "run").status == 0
    shutil.rmtree("graph")
    for arguments in ("predict run old.csv", "explain run 007 @home", "embed run new.csv --top 2"):
        assert commands.lcn(*arguments.split()).status == 0
    outcome = commands.lcn("recommend", "run")
    assert (outcome.status, outcome.out) == (2, "")
    assert "Put the graph back" in outcome.err
    assert files() == before


@slow
def test_new_text_names_beside_integer_ones_and_empty_questions():
    model = cliques([[1, 2, 3]])
    embedding = model.embed(pandas.DataFrame({"source": ["ann", "007"], "target": [1, 2]}))
    assert embedding.predict_between(["007", 1], [3])[["source", "target"]].to_numpy().tolist() == [
        ["007", "3"],
        ["1", "3"],
    ]
    for empty in (model.recommend(), model.recommend([]), model.predict_between([], [1])):
        assert empty.shape == (0, 3)
