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


def auc(scores):
    edges, non_edges = np.split(np.round(scores, 12), 2)
    return mannwhitneyu(edges, non_edges).statistic / len(edges) ** 2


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
    [(["-k", "1,x"], "1,x"), (["-k", "0"], "is 0"), (["-k", 2, "--holdout", 3], "--holdout 1 or less")],
)
def test_mistakes_leave_nothing(tmp_path, options, cause):
    (tmp_path / "edges.txt").write_text("0 1\n1 2\n2 3\n")
    outcome = lcn("evaluate", tmp_path / "edges.txt", *options, "-o", tmp_path / "e")
    assert outcome.status == 2
    assert cause in outcome.err
    assert not (tmp_path / "e").exists()
