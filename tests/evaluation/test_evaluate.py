import networkx
import numpy as np
import pandas
import pytest
from scipy.stats import mannwhitneyu, sem

import lcn_dist
from lcn_dist.evaluation import runner
from lcn_dist.evaluation.scores import average_precision
from tests.commands import lcn
from tests.graphs_on_disk import adjacency, edge_chances
from tests.ranking_oracle import heuristic_scores, list_measures


def auc(scores):
    edges, non_edges = np.split(np.round(scores, 12), 2)
    return mannwhitneyu(edges, non_edges).statistic / len(edges) ** 2


def assert_lists_match(ranking, model, known, hidden):
    chances = edge_chances(model.to_sparse().toarray().astype(float), model.background)
    scores = {"fast": chances} | heuristic_scores(known)
    assert [row["method"] for row in ranking["rows"]] == list(scores)
    for row in ranking["rows"]:
        expected = list_measures(scores[row["method"]], known, hidden, ranking["top"])
        assert {name: row[name] for name in expected} == pytest.approx(expected), row["method"]
        assert 0 < row["recall"] < 1


def test_scores_match_a_separate_fit_and_networkx(tmp_path):
    graph = tmp_path / "g"
    lcn_dist.simulate_channels(graph, nodes=150, channels=10, degree=4)
    result = lcn_dist.evaluate(graph, 4, repeats=1, holdout=100, seed=3)
    fit, allocation, product = result["rows"]
    model = lcn_dist.fit(graph, 4, holdout=100, seed=3)
    pairs = np.concatenate([model._run.pairs(n).read_all() for n in ("held_edges", "held_non_edges")])
    known = networkx.from_numpy_array(adjacency(graph))
    known.remove_edges_from(pairs.tolist())
    chances, true = model.predict(*pairs.T), edge_chances(lcn_dist.true_p(graph).toarray())[*pairs.T]

    assert fit["auc"] == model.holdout_auc < fit["in_sample_auc"]
    assert fit["log_loss"] == pytest.approx(-np.log(np.r_[chances[:100], 1 - chances[100:]]).mean())
    assert fit["mse"] == pytest.approx(((chances - true) ** 2).mean())
    for row, score in (
        (allocation, networkx.resource_allocation_index),
        (product, networkx.preferential_attachment),
    ):
        assert row["auc"] == pytest.approx(auc([value for *_, value in score(known, pairs.tolist())]))
    stranded = sum(min(known.degree[i], known.degree[j]) == 0 for i, j in pairs[:100].tolist())
    assert result["stranded_edges"] == stranded > 0
    assert_lists_match(result["ranking"], model, networkx.to_numpy_array(known) > 0, pairs[:100])


@pytest.mark.slow
@pytest.mark.parametrize("levels", [None, 1])
def test_without_a_k_each_fit_chooses_and_all_share_a_row(tmp_path, levels):
    lcn_dist.simulate_communities(graph := tmp_path / "g", nodes=1000)
    options = ("--levels", levels) if levels else ()
    result = lcn("evaluate", graph, "--repeats", 2, *options, "-o", tmp_path / "out", "--json").json
    models = [lcn_dist.fit(graph, levels=levels, holdout=500, seed=seed) for seed in (0, 1)]
    (row,) = [row for row in result["rows"] if row["method"] == "fast"]
    assert row["auc"] == pytest.approx(np.mean([model.holdout_auc for model in models]))
    assert row["channels"] == result["best_channels"] == round(np.mean([model.channels for model in models]))
    assert "another levels" in lcn("evaluate", graph, "--levels", 3, "-o", tmp_path / "out").err


def test_given_edges_are_counted_and_the_fit_is_not_told_of_them(tmp_path):
    network = networkx.planted_partition_graph(4, 30, 0.4, 0.03, seed=0)
    new, old = np.split(np.random.default_rng(0).permutation(np.array(network.edges)), [200])
    odd = [new[0][::-1], new[1], old[0], old[1][::-1], old[2], (5, 5)]
    odd += [(5, "x"), ("x", "y"), (999, 3), ("x", 1)]
    for name, pairs in (("old", old), ("new", [*new, *odd])):
        (tmp_path / name).write_text("".join(f"{time} {i} {j}\n" for time, (i, j) in enumerate(pairs)))
    options = "-k", 4, "--repeats", 1, "--top", 3, "--columns", "2,3", "--test", tmp_path / "new"
    command = "evaluate", tmp_path / "old", *options, "-o", tmp_path / "e"
    result = lcn(*command, "--json").json
    left_out = {"repeats": 2, "in_graph": 3, "loops": 1, "with_absent_node": 4}
    assert result["test"] == {"pairs": 210, "edges": 200, "absent_nodes": 3, **left_out}
    assert (result["holdout"], result["edges"]) == (0, len(old))
    assert "3 are already edges of the graph. The graph lacks 3 of" in lcn(*command).out

    lcn_dist.import_graph(old, tmp_path / "g")
    model, ranking = lcn_dist.fit(tmp_path / "g", 4), result["ranking"]
    assert_lists_match(ranking, model, adjacency(tmp_path / "g"), new)
    assert ranking["rows"][0]["random_observed"] == pytest.approx(200 / (120 * 119 / 2 - len(old)))
    assert pandas.read_csv(ranking["table"])["recall"][0] == pytest.approx(ranking["best_recall"])
    non_edges = np.array(list(networkx.non_edges(network)))
    chances = model.predict(*new.T), model.predict(*non_edges.T)
    expected = mannwhitneyu(*chances).statistic / len(new) / len(non_edges)
    assert result["best_auc"] == pytest.approx(expected, abs=0.03)
    assert lcn("evaluate", tmp_path / "g", *options, "--json").json["rows"] == result["rows"]

    (tmp_path / "new").write_text("0 {} {}\n".format(*new[0]))
    assert "other hidden edges" in lcn(*command).err


def test_with_only_stranded_edges_there_is_no_recall():
    result = lcn_dist.evaluate(networkx.path_graph(6), 1, test=[(0, 9)], nodes=[9], repeats=1, max_iter=1)
    assert (result["stranded_edges"], result["ranking"]["sources"]) == (1, 0)
    assert {row["recall"] for row in result["ranking"]["rows"]} == {None}


def test_average_precision_with_ties():
    assert average_precision(np.array([3.0, 2, 1]), np.array([2.0, 0])) == pytest.approx(
        (1 + 2 / 3 + 3 / 4) / 3
    )


def test_it_resumes_names_the_best_and_saves(tmp_path, monkeypatch):
    lcn_dist.simulate_sbm(tmp_path / "g", blocks=4)
    command = (
        "evaluate",
        tmp_path / "g",
        "-k",
        "4,1",
        "--method",
        "fast,bkn",
        "--repeats",
        2,
        "--max-iter",
        30,
    )
    command += "-o", tmp_path / "e"
    fits, fit_run = [], runner.fit_run

    def interrupt_the_third(request, run, control):
        fits.append(run)
        control.stop.signalled = len(fits) == 3
        return fit_run(request, run, control)

    monkeypatch.setattr(runner, "fit_run", interrupt_the_third)
    assert lcn(*command).status == 75
    result = lcn(*command, "--json").json
    assert "K = 4, held-out AUC" in lcn(*command).out
    assert len(fits) == 9
    table = pandas.read_csv(result["table"])
    aucs = pandas.DataFrame(result["fits"]).query("method == 'bkn' and channels == 4")["auc"]
    assert table.loc[3, ["auc", "auc_se"]].tolist() == pytest.approx([aucs.mean(), sem(aucs)])
    assert (tmp_path / "e" / "auc.png").read_bytes().startswith(b"\x89PNG")
    assert not list((tmp_path / "e").rglob("neighbours"))
    assert "another seed" in lcn(*command, "--seed", 1).err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-k", "1,x"], "1,x"),
        (["-k", "0"], "is 0"),
        (["-k", 2, "--holdout", 3], "--holdout 1 or less"),
        (["-k", 2, "--top", 0], "--top is 0"),
        (["-k", 2, "--test", "edges.txt"], "3 are already edges"),
        (["-k", 2, "--test", "absent.txt"], "absent.txt"),
        (["-k", 2, "--test", "edges.txt", "--holdout", 1], "Leave out --holdout"),
    ],
)
def test_mistakes_leave_nothing(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges.txt").write_text("0 1\n1 2\n2 3\n")
    outcome = lcn("evaluate", tmp_path / "edges.txt", *options, "-o", tmp_path / "e")
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "e").exists()
