"""What a model of several levels tells its user, against brute force on its own p."""

import shutil
from pathlib import Path

import networkx
import numpy as np
import pandas
import pytest
import scipy.sparse as sp
import zarr

import lcn_dist as lcn
from lcn_dist.analysis.export import dense
from lcn_dist.analysis.levels import Level, channel_origins
from lcn_dist.storage.location import Location
from tests import commands
from tests.fitting.start.test_partition import planted

NODES = 300
GROUPS = np.arange(NODES) // 15


def named(rows):
    return [f"n{row:03}" for row in rows]


def edge_list(adjacency):
    return list(zip(*map(named, np.triu(adjacency).nonzero()), strict=True))


@pytest.fixture(scope="module")
def adjacency():
    """Groups within groups."""
    return planted(0.7, 0.002, GROUPS) | planted(0.02, 0, np.arange(NODES) // 60, seed=1)


@pytest.fixture(scope="module")
def model(adjacency):
    return lcn.fit(edge_list(adjacency), levels=6, threads=1)


@pytest.fixture(scope="module")
def p(model):
    return model.to_sparse().toarray().astype(float)


@pytest.fixture(scope="module")
def chances(model, p):
    rows = np.column_stack([p, model.background])
    used = [np.flatnonzero(row) for row in rows]
    return np.array([1 - (1 - rows[:, k] * row[k]).prod(axis=1) for row, k in zip(rows, used, strict=True)])


@pytest.fixture(scope="module")
def old_runs(tmp_path_factory):
    """Only an earlier release could make levels of walks, shortlists and replies."""
    folder = tmp_path_factory.mktemp("old")
    shutil.unpack_archive(Path(__file__).parents[1] / "compatibility" / "default-runs-2.zip", folder)
    return folder


def level_of(model, kind):
    return next(model.levels.query("kind == @kind").itertuples())


def member_sets(model, level):
    members = model.communities(level=level).query("channel >= 0")
    return members.groupby("channel").node.agg(set).to_dict()


def test_the_levels_tile_p_from_coarse_to_fine(model):
    levels = model.levels
    assert levels.channels.is_monotonic_increasing
    assert levels[levels.default].kind.tolist() == ["communities"]
    ordered = levels.sort_values("first_channel")
    assert model.channel_levels.tolist() == np.repeat(ordered.level, ordered.channels).tolist()
    assert len(model.channel_levels) == model.channels
    assert commands.lcn("info", model.path, "--json").json["levels"] == levels.to_dict("records")
    lines = [line.split() for line in commands.lcn("info", model.path).out.splitlines()]
    assert ["communities", "found", "20"] in lines
    assert ["5", "seeded", f"{levels.channels[5]:,}", "channels,"] in [line[:4] for line in lines]


def test_a_single_fit_has_level_0_alone():
    single = lcn.fit(networkx.karate_club_graph(), 3, max_iter=2, threads=1)
    assert single.levels.drop(columns="share").to_numpy().tolist() == [[0, "communities", 3, 0, True]]
    assert single.info()["communities_found"] is None
    assert single.channel_table(level=0).parent.tolist() == [-1] * 3
    with pytest.raises(lcn.InputError, match="one level, number 0"):
        single.communities(level=1)


def test_communities_are_the_planted_groups_by_default(model):
    scores = model.score_communities(dict(zip(model.nodes, GROUPS, strict=True)))
    assert scores["truth_f1"] > 0.9
    assert scores["level"] == level_of(model, "communities").level


def test_each_fitted_level_has_the_models_channels_and_its_parents(model, p):
    coarser, nested = {}, 0
    for level in model.levels.query("kind in ('seeded', 'communities')").level:
        members = model.communities(level=level).query("channel >= 0")
        assert set(model.channel_levels[members.channel]) == {level}
        assert members.p.tolist() == p[np.searchsorted(model.nodes, members.node), members.channel].tolist()
        table, sets = model.channel_table(level=level), member_sets(model, level)
        assert table.channel.tolist() == np.flatnonzero(model.channel_levels == level).tolist()
        assert table["size"].to_numpy() == pytest.approx(p.sum(axis=0)[table.channel])
        for row in table.itertuples():
            own = sets.get(row.channel, set())
            shared = {other: len(own & theirs) for other, theirs in coarser.items()}
            best = max(shared, key=shared.get, default=-1)
            assert row.parent == (best if own and 2 * shared.get(best, 0) >= len(own) else -1)
            assert (row.level, row.members) == (level, len(own))
            nested += row.parent >= 0
        coarser = sets
    assert nested > 40


def test_the_command_takes_a_level_and_refuses_what_is_none(model):
    printed = commands.lcn("communities", model.path, "--level", 0, "--format", "cmty").out
    assert [set(line.split()) for line in printed.splitlines()] == list(member_sets(model, 0).values())
    for level, message in {
        6: "levels 0 to 5",
        -1: "0 to 5",
    }.items():
        outcome = commands.lcn("communities", model.path, "--level", level)
        assert (outcome.status, message in outcome.err) == (2, True)


def test_the_channels_of_a_walk_are_no_communities(old_runs):
    model = lcn.load(old_runs / "directed")
    outcome = commands.lcn("communities", model.path, "--level", level_of(model, "walk").level)
    assert outcome.status == 2
    assert "(walk) each belong to one node" in outcome.err


def test_explain_names_levels(model, p, chances):
    result = model.explain("n000", "n020", ranker=False)
    assert result["probability"] == pytest.approx(chances[0, 20])
    assert {each["channel"] for each in result["channels"]} == set(np.flatnonzero(p[0] * p[20]))
    for level in result["levels"]:
        meetings = (p[0] * p[20])[model.channel_levels == level["level"]]
        assert level["theta"] == pytest.approx((1 - (1 - meetings).prod()) / chances[0, 20])
        assert level["channels"] == np.count_nonzero(meetings)
    for each in result["channels"]:
        level = model.levels.loc[model.channel_levels[each["channel"]]]
        assert (each["level"], each["kind"]) == (level.level, level.kind)
        assert each["node"] is None


def test_explain_prints_only_the_first_of_many_channels(old_runs):
    model = lcn.load(old_runs / "undirected")
    shared = len(model.explain(0, 7)["channels"])
    printed = commands.lcn("explain", model.path, 0, 7).out
    assert shared > 20
    assert f"Shared channels with a smaller theta: {shared - 10}." in printed
    assert len(printed.splitlines()) < 25


def test_a_listed_strangers_channel_is_named_after_it(old_runs):
    model = lcn.load(old_runs / "undirected")
    level = level_of(model, "shortlist")
    first_row = model.to_sparse().toarray()[0]
    columns = np.flatnonzero(first_row * (model.channel_levels == level.level))
    listed = model.nodes[(columns - level.first_channel) * len(model.nodes) // level.channels]
    stranger = next(node for node in listed if node != 0)

    channels = model.explain(0, stranger)["channels"]
    assert stranger in {each["node"] for each in channels if each["kind"] == "shortlist"}


def test_a_directed_walks_channel_is_named_after_its_node_and_side(old_runs):
    model = lcn.load(old_runs / "directed")
    owned = [each for each in model.explain(0, 2)["channels"] if each["kind"] == "walk"]
    rows = [each["channel"] - level_of(model, "walk").first_channel for each in owned]
    assert {each["side"] for each in owned} == {"first", "second"}
    assert [(each["node"], each["side"]) for each in owned] == [
        (model.nodes[r], model.sides[r]) for r in rows
    ]


@pytest.mark.slow
def test_sums_over_all_levels(model, adjacency, p, chances):
    assert model.zero_share() == pytest.approx((p == 0).mean())
    assert model.channels_used().tolist() == (p > 0.01).sum(axis=1).tolist()
    assert model.expected_degree() == pytest.approx(chances.sum(axis=1) - chances.diagonal())
    assert model.theta(["n000"], ["n001"]).toarray()[0] == pytest.approx(p[0] * p[1] / chances[0, 1])
    assert model.expected_connections().toarray() == pytest.approx(p * ((adjacency / chances) @ p), rel=1e-5)
    unit = p / np.linalg.norm(p, axis=1, keepdims=True)
    best = np.sort(unit @ unit.T - np.eye(NODES))[:, :-4:-1]
    assert model.similar(top=3, ranker=False).similarity.to_numpy() == pytest.approx(best.ravel(), rel=1e-5)


@pytest.mark.parametrize("level", [None, 0])
def test_the_heatmap_shows_one_level(model, level):
    axes = model.heatmap(dict(zip(model.nodes, GROUPS, strict=True)), level=level).axes[0]
    wanted = level_of(model, "communities").level if level is None else level
    shown = sorted(int(label.get_text()) for label in axes.get_yticklabels())
    assert shown == np.flatnonzero(model.channel_levels == wanted).tolist()


def test_exports_carry_the_levels_and_replace_their_like(model, p, tmp_path, monkeypatch):
    for name in ["p.parquet", "p.npz", "p.zarr"] * 2:
        model.export(tmp_path / name)
    table = pandas.read_parquet(tmp_path / "p.parquet")
    assert table.level.tolist() == np.append(model.channel_levels, -1)[table.channel].tolist()
    assert np.array_equal(sp.load_npz(tmp_path / "p.npz").toarray(), p)
    assert np.array_equal(np.load(tmp_path / "p.npz")["channel_levels"], model.channel_levels)
    assert np.array_equal(zarr.open_group(tmp_path / "p.zarr")["level"][:], model.channel_levels)
    monkeypatch.setattr(dense, "_MOST_JOINED_BYTES", p.size)
    with pytest.raises(lcn.InputError, match=r"Export to \.npz"):
        model.export(tmp_path / "large.zarr")


def test_a_newcomer_is_recommended_the_rest_of_its_group(model):
    edges = [(f"new{group}", node) for group in range(20) for node in model.nodes[group == GROUPS][:8]]
    new = model.embed(edges)
    found = new.recommend(top=7)
    groups = GROUPS[np.searchsorted(model.nodes, found.target)]
    assert (found.source.str[3:].astype(int) == groups).mean() > 0.8
    expected = new.predict_between(new.nodes, model.nodes, ranker=False).probability.sum()
    assert expected == pytest.approx(len(edges), rel=0.3)


@pytest.mark.slow
def test_labels_are_predicted_and_their_channels_named(adjacency):
    labels = {node: f"g{group}" for node, group in zip(named(range(NODES)), GROUPS, strict=True)}
    model = lcn.fit(edge_list(adjacency), labels=dict(list(labels.items())[::2]), levels=2, threads=1)
    guesses = model.predict_labels()
    assert (guesses.label == guesses.node.map(labels)).mean() > 0.9
    walk = Level(0, "walk", NODES + 20, steps=2)
    (origin,) = channel_origins(model._run, [walk], np.array([NODES]))
    assert origin["node"].endswith("=g0")


@pytest.mark.slow
def test_a_graph_without_structure_says_so():
    with pytest.warns(lcn.LcnWarning, match="no more community structure"):
        model = lcn.fit(networkx.gnm_random_graph(300, 3000, seed=0), threads=1)
    assert model.info()["communities_found"] == 0
    outcome = commands.lcn("communities", model.path)
    assert "no more community structure" in outcome.err
    assert {line.split(",")[1] for line in outcome.out.splitlines()[1:]} == {"-1"}


@pytest.mark.slow
def test_a_directed_graph_counts_each_node_once(adjacency, tmp_path):
    pandas.DataFrame(edge_list(adjacency)).to_csv(file := tmp_path / "edges.csv", index=False, header=False)
    assert lcn.plan(file, directed=True)["nodes"] == NODES
    outcome = commands.lcn("fit", file, "--directed", "--levels", 5, "-o", tmp_path / "run")
    assert "Fitting 300 nodes" in outcome.err
    model = lcn.load(tmp_path / "run")
    members, summary = model.communities(), model.write_communities(tmp_path / "members.csv")
    assert list(members) == ["node", "side", "channel", "p", "connections", "strength"]
    assert summary["nodes"] == NODES
    assert summary["unassigned_nodes"] == (members.groupby("node").channel.max() < 0).sum()
    new = model.embed([("new", node) for node in named(range(5, 12))])
    assert set(new.recommend(top=2).target) <= set(named(range(15)))
    assert (
        model.report(tmp_path / "report.html")["channels_listed"] == level_of(model, "communities").channels
    )


@pytest.mark.slow
def test_the_plan_bounds_the_disk_of_the_whole_fit(adjacency, tmp_path):
    lcn.import_graph(edge_list(adjacency), graph := tmp_path / "graph")
    plan, single, sizes = lcn.plan(graph, levels=6), lcn.plan(graph, levels=1), []

    def measure(_=None):
        files = [file for file in (tmp_path / "run" / "generations").rglob("*") if file.name != "zarr.json"]
        sizes.append(sum(file.stat().st_size for file in files if file.is_file()))

    model = lcn.fit(graph, out=tmp_path / "run", levels=6, callback=measure, threads=1)
    measure()
    assert sorted((each["channels"], each["kind"]) for each in plan["levels"]) == sorted(
        zip(model.levels.channels, model.levels.kind, strict=True)
    )
    assert single["disk_bytes"] < max(sizes) <= plan["disk_bytes"]
    assert single["peak_memory_bytes"] < plan["peak_memory_bytes"]


def test_a_disk_that_holds_one_level_refuses_six(adjacency, tmp_path, monkeypatch):
    monkeypatch.setattr(Location, "free_bytes", lambda _: 60 * NODES)
    lcn.fit(edge_list(adjacency), out=tmp_path / "one", levels=1, max_iter=1, threads=1)
    with pytest.raises(lcn.InputError, match="of disk"):
        lcn.fit(edge_list(adjacency), out=tmp_path / "six", levels=6, threads=1)
    assert not (tmp_path / "six").exists()
