from pathlib import Path

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist.analysis.communities.truth import read_truth
from tests.commands import lcn as run
from tests.small_models import AWKWARD, cliques

pytestmark = pytest.mark.filterwarnings("error::lcn_dist.LcnWarning")
FILES = Path(__file__).with_name("truths")
GROUPS = [[*range(1, 9)], [*range(8, 17)], [*range(16, 25)]]


@pytest.fixture(scope="module")
def model():
    return cliques(GROUPS, loners=[25])


def read(model, truth):
    matrix = read_truth(truth, None, model._run.names, {}).toarray()
    return sorted(sorted(model.nodes[members > 0].tolist()) for members in matrix.T)


def test_the_lfr_generators_file_is_a_node_and_its_communities(model):
    file = FILES / "truth-node-memberships-a.dat"
    assert read(model, file) == [[*GROUPS[0], 24], *GROUPS[1:]]
    outcome = run("communities", model.path, "--truth", file, "--json")
    assert outcome.json["truth_communities"] == 3
    assert "a node and its communities" in outcome.err


@pytest.mark.parametrize("line", ["{}\t{} \n", "{} {}\n"])
def test_named_nodes_and_their_communities(tmp_path, line):
    groups = [["ann", "bob", "cy"], ["cy", "dan", "eve"]]
    memberships = {"ann": "1", "bob": "1", "cy": "1 2", "dan": "2", "eve": "2"}
    (tmp_path / "community.dat").write_text("".join(line.format(*each) for each in memberships.items()))
    assert read(cliques(groups), tmp_path / "community.dat") == groups


def test_lists_of_members_are_not_taken_for_memberships(model, tmp_path):
    triangles = [[node, node + 1, node + 2] for node in range(1, 22)]
    around_two_hubs = [[node, 23, 24] for node in range(1, 22)]
    for name, communities in {"triangles.txt": triangles, "hubs.cmty": around_two_hubs}.items():
        np.savetxt(tmp_path / name, communities, "%d")
        assert read(model, tmp_path / name) == communities


def test_a_node_has_a_row_for_each_of_its_communities(model):
    file = FILES / "truth-overlapping-rows-a.csv"
    assert read(model, file) == read(model, pandas.read_csv(file)) == GROUPS


@pytest.mark.parametrize("ending", ["csv", "tsv", "parquet"])
@pytest.mark.parametrize("groups", [GROUPS, [AWKWARD[:5], [*AWKWARD[4:], "'tis"]]], ids=["numbers", "text"])
def test_our_own_memberships_come_back(tmp_path, groups, ending):
    model, file = cliques(groups, loners=[2 * groups[-1][-1]]), tmp_path / f"members.{ending}"
    assert run("communities", model.path, "-o", file).status == 0
    assert read(model, file) == read(model, model.communities()) == sorted(map(sorted, groups))
    assert model.score_communities(file)["nmi"] == pytest.approx(1)


def test_edges_given_as_the_truth_are_pointed_out(model):
    edges = pandas.DataFrame(
        [(a, b) for a in range(1, 20) for b in (a + 1, a + 2)], columns=["node", "friend"]
    )
    with pytest.warns(lcn.LcnWarning, match="list of edges"):
        model.score_communities(edges)


def test_a_simulated_graph_is_its_own_truth(tmp_path):
    summary = lcn.simulate_communities(tmp_path / "hard", nodes=600)
    p = lcn.true_p(tmp_path / "hard").toarray()
    model = lcn.fit(tmp_path / "hard", p.shape[1], method="em", init=p, max_iter=0)
    assert read(model, tmp_path / "hard") == sorted(np.flatnonzero(each).tolist() for each in p.T[:-1])
    scores = run("communities", model.path, "--truth", tmp_path / "hard", "--json").json
    assert scores["truth_communities"] == summary["communities"]
    assert scores["truth_f1"] > 0.99
    lcn.simulate_sbm(tmp_path / "blocks", blocks=2, block_size=10)
    assert read(model, tmp_path / "blocks") == [[*range(10)], [*range(10, 20)]]


def test_a_store_without_communities_is_refused(model, tmp_path):
    lcn.simulate_communities(tmp_path / "noise", nodes=200, noise=1)
    lcn.simulate_sbm(tmp_path / "other")
    lcn.import_graph([(1, 2), (2, 3)], tmp_path / "imported")
    causes = {"noise": "has no communities", "imported": "no true p", "other": "not in the model"}
    for name, cause in {**causes, model.path: "is not a graph"}.items():
        with pytest.raises(lcn.InputError, match=cause):
            model.score_communities(tmp_path / name)
