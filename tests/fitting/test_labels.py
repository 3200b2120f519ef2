"""Label nodes, against plain fits of a graph to which they were added by hand."""

import numpy as np
import pandas
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from tests import oracles
from tests.commands import lcn as run

NODES = 150
GRAPH, UNKNOWN = oracles.random_graph(NODES, 0.25, seed=3, unknown=20)
_random = np.random.default_rng(0)
TABLE = pandas.DataFrame(
    {"team": _random.choice([2, 9, 10, None], NODES), "site": _random.choice(["x", "y", None], NODES)},
    pandas.Index(range(NODES), name="node"),
)
VALUES = [("team", 2), ("team", 9), ("team", 10), ("site", "x"), ("site", "y")]
BOTH = {"labels": TABLE, "label_columns": "team,site"}


def by_hand(graph=GRAPH, table=TABLE, values=VALUES):
    """The graph with the label nodes, and their unknown pairs."""
    members = sp.csr_array(np.column_stack([table[column] == value for column, value in values]).astype(int))
    gaps = np.argwhere(np.column_stack([table[column].isna() for column, _ in values]))
    gaps[:, 1] += len(table)
    return sp.block_array([[graph, members], [members.T, None]], format="csr"), gaps


def chances_by_hand(plain, column):
    """Each node's chance of each value given that it has exactly one, by multiplying out the links."""
    rows = [NODES + index for index, (name, _) in enumerate(VALUES) if name == column]
    p = oracles.dense_p(plain)
    if plain.method == "bkn":
        alone = p[:NODES] @ p[rows].T  # The factors exp(-rate) are the same for all values.
    else:
        none = np.prod(1 - p[:NODES, None] * p[rows], axis=2)
        alone = np.column_stack([(1 - none[:, v]) * np.delete(none, v, 1).prod(1) for v in range(len(rows))])
    return alone / alone.sum(axis=1, keepdims=True)


@pytest.mark.parametrize(("method", "panels"), [("em", 1), ("em", 3), ("bkn", 3), ("fast", 1)])
def test_a_fit_with_labels_is_a_plain_fit_of_the_larger_graph(method, panels):
    options = {"method": method, "max_iter": 8}
    model = lcn.fit(GRAPH, 4, unknown=UNKNOWN, panels=panels, **BOTH, **options)
    graph, gaps = by_hand()
    plain = lcn.fit(graph, 4, unknown=np.vstack([UNKNOWN, gaps]), **options)
    close = {"rtol": 1e-3, "atol": 1e-5} if method == "fast" else {"rtol": 1e-9}
    assert (model.history["panels"].max() > 1) == (panels > 1)
    np.testing.assert_allclose(oracles.dense_p(model), oracles.dense_p(plain)[:NODES], **close)
    np.testing.assert_allclose(model.log_likelihood(), plain.log_likelihood(), **close)

    found = model.predict_labels(top=5)
    for column, part in found.groupby("column"):
        values = [str(value) for name, value in VALUES if name == column]
        table = part.pivot(index="node", columns="label", values="probability")[values]
        assert list(table.index) == list(TABLE.index[TABLE[column].isna()])
        np.testing.assert_allclose(table, chances_by_hand(plain, column)[table.index], **close)
    best = found.loc[found.groupby(["column", "node"], sort=False)["probability"].idxmax()]
    assert best.to_numpy().tolist() == model.predict_labels().to_numpy().tolist()
    assert set(found["column"]) == {"team", "site"}


def test_bkn_counts_a_label_once_beside_counted_edges():
    def counted(matrix):
        upper = sp.triu(matrix, 1).tocoo()
        return pandas.DataFrame({"source": upper.row, "target": upper.col, "n": upper.data})

    weighted = GRAPH * (1 + np.add.outer(np.arange(NODES), np.arange(NODES)) % 3)
    graph, gaps = by_hand(weighted)
    options = {"method": "bkn", "max_iter": 4, "counts": "n"}
    model = lcn.fit(counted(weighted), 3, **BOTH, **options)
    plain = lcn.fit(counted(graph), 3, unknown=gaps, **options)
    np.testing.assert_allclose(oracles.dense_p(model), oracles.dense_p(plain)[:NODES], rtol=1e-9)


def test_more_values_than_the_largest_block_has_rows():
    table = pandas.DataFrame({name: [*range(NODES - 2), 0, None] for name in "ab"}, TABLE.index)
    graph, gaps = by_hand(table=table, values=[(name, value) for name in "ab" for value in range(NODES - 2)])
    model = lcn.fit(GRAPH, 70, labels=table, label_columns=["a", "b"], method="em", max_iter=2)
    plain = lcn.fit(graph, 70, unknown=gaps, method="em", max_iter=2)
    np.testing.assert_allclose(oracles.dense_p(model), oracles.dense_p(plain)[:NODES], rtol=1e-9)


def test_label_nodes_are_not_among_the_nodes_or_the_held_out_pairs():
    model, bare = (lcn.fit(GRAPH, 4, holdout=300, max_iter=3, **labels) for labels in (BOTH, {}))
    assert model.p.compute().shape == model.expected_connections().shape == (NODES, 4)
    assert len(model.nodes) == len(model.background) == len(model.expected_degree()) == NODES
    np.testing.assert_allclose(model.channel_sizes(), model.to_sparse().sum(axis=0), rtol=1e-5)
    assert model.info()["entries"] == model.to_sparse().nnz
    for name in ("held_edges", "held_non_edges"):
        np.testing.assert_array_equal(model._run.pairs(name).read_all(), bare._run.pairs(name).read_all())
    with pytest.raises(lcn.InputError, match="not in the model"):
        model.predict([0], [NODES])


def test_a_run_resumes_without_its_table_and_refuses_another(tmp_path):
    options = {"tol": 0, "rtol": 0, "panels": 99}
    lcn.fit(GRAPH, 4, tmp_path, max_iter=2, **BOTH, **options)
    lcn.fit(GRAPH, 4, tmp_path, max_iter=3, labels=TABLE[::-1], label_columns=["site", "team"], **options)
    assert oracles.bits(lcn.resume(tmp_path, max_iter=5)) == oracles.bits(
        lcn.fit(GRAPH, 4, max_iter=5, **BOTH, **options)
    )
    for other in ({}, {"labels": TABLE["team"]}, BOTH | {"labels": TABLE.replace("x", "w")}):
        with pytest.raises(lcn.InputError, match="another `labels`"):
            lcn.fit(GRAPH, 4, tmp_path, **other)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_threads_and_workers_change_no_bit(method, client):
    places = [{"threads": 1}, {"threads": 3}, {"client": client}]
    models = [lcn.fit(GRAPH, 4, method=method, max_iter=4, panels=3, **BOTH, **place) for place in places]
    assert len({oracles.bits(model) for model in models}) == 1
    assert models[0].predict_labels(2, client=client).equals(models[0].predict_labels(2, threads=1))


def test_a_node_that_the_model_knows_nothing_of_gets_the_shares_of_the_values():
    labels = {0: "a", 1: "b", 2: "b", 3: "b"}
    model = lcn.fit([(0, 1), (2, 3)], 2, method="em", max_iter=2, nodes=[4], labels=labels)
    assert model.predict_labels(2).to_numpy().tolist() == [[4, "label", "b", 0.75], [4, "label", "a", 0.25]]


def test_complete_labels_leave_nothing_to_predict():
    found = lcn.fit([(0, 1)], 1, max_iter=1, labels={0: "a", 1: "b"}).predict_labels()
    assert (len(found), list(found.columns)) == (0, ["node", "column", "label", "probability"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"labels": TABLE}, "one or more of team, site"),
        ({"labels": TABLE, "label_columns": "teem"}, "no label 'teem'"),
        ({"label_columns": "team"}, "as `labels`"),
        ({"labels": {"ann": "x"}}, "No node of the graph has a label"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(options, message, tmp_path):
    with pytest.raises(lcn.InputError, match=message):
        lcn.fit(GRAPH, 4, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_the_plan_counts_the_unknown_pairs_and_refuses_too_many():
    nodes = np.arange(60_000)
    ring, labels = np.column_stack([nodes, np.roll(nodes, 1)]), pandas.Series(nodes[:20_000] // 2)
    for call in (lcn.plan, lcn.fit):
        with (
            pytest.warns(lcn.LcnWarning, match="each sweep visits them all"),
            pytest.raises(lcn.InputError, match=r"10,000 nodes and 400,000,000 unknown pairs.*memory"),
        ):
            call(ring, 4, labels=labels, memory_limit="512MiB")


def test_the_commands(tmp_path):
    cliques = [f"{side}{i},{side}{j}\n" for side in "ab" for i in range(8) for j in range(i)]
    (tmp_path / "edges.csv").write_text("source,target\n" + "".join(cliques))
    rows = [f"{side}{i},{club},1\n" for side, club in (("a", "=chess"), ("b", "go")) for i in range(1, 8)]
    (tmp_path / "labels.csv").write_text("node,club,age\na0,,1\nstranger,go,1\n" + "".join(rows))
    fit = tmp_path / "edges.csv", "-k", 4, "--json"
    labels = "--labels", tmp_path / "labels.csv", "--label-columns", "club"
    fitted = run("fit", *fit, *labels, "-o", tmp_path / "run")
    assert "such as stranger" in fitted.err
    for summary in (fitted.json, run("plan", *fit, *labels).json):
        assert (summary["nodes"], summary["edges"], summary["label_nodes"]) == (16, 56, {"club": 2})
    lines = [line.rpartition(",")[0] for line in run("predict-labels", tmp_path / "run").out.splitlines()]
    assert lines == ["node,column,label", "a0,club,'=chess", "b0,club,go"]
    assert len(run("predict-labels", tmp_path / "run", "--top", 2, "--json").json["rows"]) == 4
    assert run("predict-labels", tmp_path / "run", "--top", 0).status == 2
    run("fit", *fit, "-o", tmp_path / "bare")
    assert "fitted without labels" in run("predict-labels", tmp_path / "bare").err


@pytest.mark.slow
def test_facebook100_labels(data):
    import scipy.io

    file = data / "facebook100" / "Caltech36.mat"
    dorm = scipy.io.loadmat(file)["local_info"][:, 4]
    found = lcn.fit(file, 16, labels=file, label_columns="dorm", max_iter=5).predict_labels()
    assert list(found["node"]) == list(np.flatnonzero(dorm == 0))
    assert set(found["label"].astype(int)) <= set(dorm[dorm > 0])
