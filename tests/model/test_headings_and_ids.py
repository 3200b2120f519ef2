"""A run knows how its table was headed and typed, and reads whatever it writes."""

import copy
import gc
import os
import pickle
import subprocess
import sys
from pathlib import Path

import networkx as nx
import pandas as pd
import pyarrow.parquet as pq
import pytest

import lcn_dist as lcn
from tests import commands

INPUTS = Path(__file__).parents[1] / "ingest/inputs"
SWAPPED = INPUTS / "swapped-headings-a.csv"


@pytest.fixture(scope="module")
def ratings(tmp_path_factory):
    out = tmp_path_factory.mktemp("ratings") / "run"
    return lcn.fit(INPUTS / "swapped-headings-a.graph.csv", 3, out, two_mode=True)


@pytest.fixture(scope="module")
def strings(tmp_path_factory):
    return lcn.fit(
        INPUTS / "digit-strings-a.parquet", levels=1, out=tmp_path_factory.mktemp("strings") / "run"
    )


@pytest.mark.parametrize(
    "headings", [["movieId", "userId"], ["MOVIEID", "USERID"], ["movie_id", "user"], ["movieId", "viewer"]]
)
def test_pairs_are_matched_by_heading(headings, ratings, tmp_path):
    table = pd.read_csv(SWAPPED).set_axis(headings, axis=1)
    table.to_csv(tmp_path / "pairs.csv", index=False)
    for source in (table, tmp_path / "pairs.csv"):
        scored = ratings.predict_file(source)
        assert scored[["target", "source"]].to_numpy().tolist() == table.to_numpy().tolist()


def test_sources_targets_and_unknown_pairs_are_matched_by_heading(ratings, tmp_path):
    table = pd.read_csv(SWAPPED)
    commands.lcn(
        "predict", ratings.path, "--sources", SWAPPED, "--targets", SWAPPED, "-o", tmp_path / "all.csv"
    )
    scored = pd.read_csv(tmp_path / "all.csv")
    assert ({*scored.source}, {*scored.target}) == ({*table.userId}, {*table.movieId})

    graph = INPUTS / "swapped-headings-a.graph.csv"
    swapped, straight = (
        lcn.fit(graph, 2, two_mode=True, unknown=pairs, max_iter=2).to_sparse()
        for pairs in (SWAPPED, table[["userId", "movieId"]].to_numpy())
    )
    assert (swapped != straight).nnz == 0


def test_similar_takes_the_column_of_the_side_that_is_asked_for(ratings):
    listed = commands.lcn("similar", ratings.path, "--sources", SWAPPED, "--side", "first", "--json").json
    expected = ratings.similar(pd.read_csv(SWAPPED).userId, side="first")
    assert len(expected)
    assert [row["source"] for row in listed["rows"]] == expected.source.tolist()


def test_a_list_of_the_other_side_is_refused(ratings, tmp_path):
    (tmp_path / "movies.csv").write_text("movieId\n1\n2\n")
    result = commands.lcn("recommend", ratings.path, "--sources", tmp_path / "movies.csv")
    assert "lists movieId, where userId is wanted" in result.err


def test_strings_come_back_as_strings_and_either_spelling_is_taken(strings, tmp_path):
    given = pd.read_parquet(INPUTS / "digit-strings-a.parquet")
    first, second = given.iloc[0, :2]
    model = lcn.load(strings.path)
    assert set(model.nodes) == {*given.iloc[:, 0], *given.iloc[:, 1]}
    for names in (
        model.communities().node,
        model.recommend([int(first)]).source,
        model.recommend([int(first)]).target,
        model.similar([first]).source,
    ):
        assert set() < set(names) <= set(model.nodes)
    assert model.predict([first], [second]) == model.predict([int(first)], [int(second)])

    newer = model.update([(int(first), 987654)], out=tmp_path / "newer")
    assert set(newer.nodes) == {*model.nodes, "987654"}


def test_the_nodes_of_a_networkx_graph_come_back_as_they_are():
    graph = nx.karate_club_graph()
    for each in (graph, nx.relabel_nodes(graph, str)):
        assert set(lcn.fit(each, 2, max_iter=1).nodes.tolist()) == set(each)


@pytest.mark.filterwarnings("error:.*single quotes")
@pytest.mark.parametrize("kind", ["csv", "tsv", "json", "parquet"])
def test_our_own_tables_are_read_back(kind, tmp_path):
    model = lcn.fit(INPUTS / "quoted-names-a.csv", 3, tmp_path / "run")
    commands.lcn("recommend", model.path, "-o", tmp_path / f"top.{kind}")
    assert (b"'@aaa" in (tmp_path / f"top.{kind}").read_bytes()) == (kind in ("csv", "tsv"))

    top = model.recommend()
    pd.testing.assert_frame_equal(model.predict_file(tmp_path / f"top.{kind}"), top, rtol=1e-5)

    commands.lcn("communities", model.path, "-o", tmp_path / f"members.{kind}")
    assert model.score_communities(tmp_path / f"members.{kind}")["truth_f1"] == 1


def test_an_empty_table_has_the_types_of_a_full_one(strings, ratings, tmp_path):
    (tmp_path / "nobody.csv").write_text("node\n999999\n")
    for model in (strings, ratings):
        commands.lcn("recommend", model.path, "-o", tmp_path / "full.parquet")
        skipping = ["--sources", tmp_path / "nobody.csv", "--on-unknown", "skip"]
        commands.lcn("recommend", model.path, *skipping, "-o", tmp_path / "empty.parquet")

        empty, full = (pq.read_table(tmp_path / f"{name}.parquet") for name in ("empty", "full"))
        assert (len(empty), empty.schema) == (0, full.schema)


def test_one_unknown_source_names_the_flag_that_goes_on(tmp_path):
    model = lcn.fit(INPUTS / "unknown-users-a.graph.csv", 2, tmp_path / "run", two_mode=True, max_iter=2)
    result = commands.lcn("recommend", model.path, "--sources", INPUTS / "unknown-users-a.csv")
    assert "--on-unknown" in result.err


@pytest.mark.parametrize("name", ["label-accents-a.csv", "label-column-case-a.csv"])
def test_labels_are_found_in_any_case_and_have_one_spelling_of_an_accent(name):
    model = lcn.fit(INPUTS / "labels.graph.csv", 3)
    assert model.score_communities(INPUTS / name, column="department")["truth_communities"] == 3


@pytest.mark.slow
@pytest.mark.parametrize(
    "copied", [copy.copy, copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
def test_a_temporary_model_and_its_copy_outlive_each_other(copied):
    model = lcn.fit(nx.karate_club_graph(), 2, max_iter=2)
    top = model.recommend([0])

    copied(model)
    gc.collect()
    twin = copied(model)
    del model
    gc.collect()
    pd.testing.assert_frame_equal(twin.recommend([0]), top)

    path = twin.path
    del twin
    gc.collect()
    assert not os.path.exists(path)


def test_a_forked_child_leaves_its_parents_folder():
    program = (
        "import os, sys\n"
        "from lcn_dist.model.temporary import TemporaryFolder\n"
        "folder = TemporaryFolder()\n"
        "if not os.fork(): sys.exit()\n"
        "os.wait()\n"
        "print(os.path.isdir(folder.name))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "True\n"
