"""Updating a run, and comparing two."""

import shutil
import signal
import subprocess
import sys
from itertools import combinations, product

import networkx as nx
import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from lcn_dist import tuning
from tests import commands
from tests.ingest.support import snapshot
from tests.measured_graphs import (
    GROUP,
    KINDS,
    assert_same_pairs,
    expected_pairs,
    grouped_events,
    stored_pairs,
)
from tests.oracles import bits, ranker_bits

BOTH = {"weights": "weight", "times": "time"}
EVENTS = grouped_events(groups=20)
PAIRS = EVENTS[["source", "target"]]


def members(model):
    return model.communities(hard=True).groupby("channel").node.agg(set).to_dict()


def group(number):
    return range(number * GROUP, (number + 1) * GROUP)


def stage_names(model):
    return [stage["name"] for stage in model.info()["stages"]]


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return lcn.fit(PAIRS, out=tmp_path_factory.mktemp("first") / "run")


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.filterwarnings("ignore:Only the ranker")
def test_the_new_graph_is_the_old_less_what_is_removed_and_with_what_is_added(kind):
    model = lcn.fit(EVENTS, levels=1, holdout=10, min_weight=0.5, **BOTH, **KINDS[kind])
    removed = PAIRS[:60]
    added = pandas.concat([EVENTS[40:90], grouped_events(2, first=-30, seed=1)])
    with pytest.warns(lcn.LcnWarning, match="no edge of the graph"):
        later = model.update(added[["time", "target", "weight", "source"]], remove=removed)

    gone = set(removed.itertuples(index=False))
    gone |= {pair[::-1] for pair in gone if kind == "undirected"}
    kept = EVENTS[[pair not in gone for pair in PAIRS.itertuples(index=False)]]
    expected = expected_pairs(pandas.concat([kept, added]), kind, 0.5)
    assert_same_pairs(stored_pairs(later._run.open_graph()), expected)

    info = later.info()
    assert info["added_nodes"] == GROUP * (1 + (kind == "two_mode"))
    assert info["edges"] == model.info()["edges"] + info["added_edges"] - info["removed_edges"]


def test_a_name_in_text_among_integers_gives_the_graph_of_a_fresh_import(first, tmp_path):
    added = [("ann", 1), ("ann", 2), ("ann", 3)]
    later = first.update(added)
    fresh = lcn.import_graph([*PAIRS.itertuples(index=False), *added], tmp_path / "graph")
    assert later._run.open_graph().fingerprint == fresh["fingerprint"]
    assert set(first.compare(later).event) == {"went on"}


def test_communities_keep_their_numbers_and_each_event_is_named(first):
    random = np.random.default_rng(0)

    def some(pairs, share):
        return [pair for pair in pairs if random.random() < share]

    halves = group(0)[:15], group(0)[15:]
    added = [
        *(pair for half in halves for pair in some(combinations(half, 2), 0.6)),
        *some(product(group(1), group(2)), 0.4),
        *some(product(group(3), range(700, 715)), 0.3),
        *some(combinations(range(800, 830), 2), 0.4),
    ]
    edges = set(map(tuple, np.sort(PAIRS).tolist()))
    removed = list(edges & set(product(*halves)))
    removed += [(u, v) for u, v in edges if u != v and (u in group(4) or v in group(4))]
    later = first.update(added, remove=removed)
    assert not later.info()["warnings"]

    before, after = members(first), members(later)
    number = {min(nodes) // GROUP: channel for channel, nodes in before.items()}
    for each in range(5, 20):
        assert after[number[each]] == before[number[each]] == set(group(each))

    events = first.compare(later)
    by_event = dict(list(events.groupby("event")))
    assert by_event["split"].old.tolist() == [number[0]] * 2
    assert sorted(by_event["split"].new >= first.channels) == [False, True]
    assert set(by_event["merged"].old) == {number[1], number[2]}
    assert set(by_event["merged"].new) < {number[1], number[2]}
    assert by_event["grew"].to_numpy().tolist() == [["grew", number[3], number[3], 30, 45, 30]]
    assert by_event["ended"].to_numpy().tolist() == [["ended", number[4], -1, 30, 0, 0]]
    (born,) = by_event["born"].new
    assert born >= first.channels
    assert after[born] == set(range(800, 830))
    assert len(by_event["went on"]) == 15

    # An ended community's number is not given out again.
    latest = later.update([*some(combinations(range(900, 930), 2), 0.4), (900, 200)])
    assert later.compare(latest).query("event == 'born'").new.tolist() == [later.channels]


def test_the_old_run_is_untouched_and_the_new_one_does_not_need_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    PAIRS.to_csv("all.csv", index=False)
    PAIRS[:5].query("source != target").to_csv("gone.csv", index=False)
    grouped_events(1, first=590, seed=1)[["source", "target"]].to_csv("new.csv", index=False)
    assert commands.lcn("fit", "all.csv", "-o", "old").status == 0
    (tmp_path / "all.csv").unlink()

    before = snapshot(tmp_path / "old")
    command = "update", "old", "new.csv", "--remove", "gone.csv", "-o", "new", "--json"
    summary = commands.lcn(*command).json
    assert (summary["added_nodes"], summary["ranker"]) == (20, True)
    assert "already finished" in commands.lcn(*command).err
    rows = commands.lcn("compare", "old", "new", "--json").json["rows"]
    assert len(rows) >= 20
    assert snapshot(tmp_path / "old") == before

    shutil.rmtree("old")
    assert len(lcn.load("new").recommend([610])) == 10
    assert (
        lcn.resume("new", rtol=0, max_iter=summary["iterations"] + 2).iterations == summary["iterations"] + 2
    )


@pytest.mark.slow
def test_changes_add_up_until_the_ranker_is_trained_again(first):
    steps = np.array_split(grouped_events(groups=20, degree=2, seed=1)[["source", "target"]].to_numpy(), 2)
    second = first.update(steps[0])
    assert stage_names(second) == ["search", "sweeps", "smoothing", "ranker", "finish"]
    assert (second._links._open_ranker()[0].weights == first._links._open_ranker()[0].weights).all()

    third = second.update(steps[1])
    assert 1.1 * third.info()["edges"] / first.info()["edges"] - 1 > tuning.MOST_CHANGE_WITHOUT_TRAINING
    assert "trial-sweeps" in stage_names(third)
    assert members(third) == members(first)


def test_a_graph_that_gains_its_first_communities_gets_them():
    with pytest.warns(lcn.LcnWarning, match="no more community structure"):
        model = lcn.fit(np.random.default_rng(0).integers(600, size=(900, 2)), levels=1)
    assert len(members(model.update(PAIRS))) >= 20


def test_a_given_k_labels_and_unknown_pairs_are_kept():
    labels = {node: f"group {node // GROUP}" for node in range(0, 600, 2)}
    model = lcn.fit(PAIRS, 20, labels=labels, unknown=[(0, 599), (1, 598)], holdout=10)
    later = model.update([(0, 599), *((1000, node) for node in range(8))])
    assert later.channels == 20
    assert later.predict_labels().set_index("node").label[1000] == "group 0"
    assert later.nodes[later._run.pairs("unknown").read_all()].tolist() == [[1, 598]]


@pytest.mark.filterwarnings("ignore:The evidence")
def test_mistakes_are_named(first, tmp_path):
    mistakes = {
        "nothing to update": lambda: first.update(),
        "Give the new run a folder of its own": lambda: first.update([(1, 2)], first.path, overwrite=True),
        "no weights or times, and the new ones have weights": lambda: first.update([(1, 2, 3)], weights=3),
        "undirected, and these edges are read as directed": lambda: first.update([(1, 2)], directed=True),
        "takes away every edge": lambda: first.update(
            out=tmp_path / "new", remove=PAIRS.query("source != target")
        ),
        "no node in common": lambda: first.compare(
            lcn.fit([*combinations("abcde", 2), *combinations("vwxyz", 2)])
        ),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(lcn.InputError, match=message):
            mistake()
    assert not (tmp_path / "new").exists()

    with pytest.warns(lcn.LcnWarning, match="No new edge has a node of the run's graph"):
        first.update([("u1", "u2")])
    with pytest.warns(lcn.LcnWarning, match=r"name a node which the graph lacks: 1, such as \(1, 9999\)"):
        first.update([(1, 2)], remove=[(1, 9999)])


@pytest.mark.slow
def test_kills_and_a_cluster_change_no_bit(first, client, tmp_path):
    grouped_events(2, first=580, seed=1)[["source", "target"]].to_csv(tmp_path / "new.csv", index=False)
    expected = first.update(tmp_path / "new.csv", threads=1)
    expected = bits(expected), ranker_bits(expected)

    for write in (20, 45, 90):
        script = f'{{"die_at_write": {write}}}'
        arguments = "update", first.path, tmp_path / "new.csv", "-o", tmp_path / "run"
        killed = subprocess.run([sys.executable, "-m", "tests.faults.scripted_driver", script, *arguments])
        assert killed.returncode == -signal.SIGKILL

    for out, place in (("run", {"threads": 2}), ("shared", {"client": client})):
        model = first.update(tmp_path / "new.csv", tmp_path / out, **place)
        assert (bits(model), ranker_bits(model)) == expected


@pytest.mark.slow
def test_a_run_of_several_levels_gets_a_new_ranker():
    edges = list(nx.planted_partition_graph(4, 25, 0.4, 0.01, seed=0).edges)
    top = lcn.fit(edges, levels=2).update([(-1, 1), (-1, 2), (-1, 3)]).recommend(range(100), top=3)
    assert (top.source // 25 == top.target // 25).mean() > 0.9


def test_changes_need_not_hold_a_new_edge():
    table = grouped_events(groups=3)[["source", "target", "weight"]]
    model = lcn.fit(table, weights="weight", levels=1)
    source, target = model.recommend([0], top=1).iloc[0, :2].astype(int)
    disliked = model.update([(source, target, -1.0)])
    assert target not in disliked.recommend([0], top=90).target.tolist()

    with pytest.warns(lcn.LcnWarning, match="has no edges, so none were added"):
        quiet = model.update(table[:0], remove=table.query("weight > 0 and source != target")[:1])
    assert quiet.info()["edges"] == model.info()["edges"] - 1

    with pytest.raises(lcn.InputError, match="beside new edges"):
        model.update(remove=[(0, 1)], nodes=[500])
    with pytest.raises(lcn.InputError, match="need `weights`, as the run's had"):
        model.update(table[["source", "target"]])
