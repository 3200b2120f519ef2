import json
import shutil
from pathlib import Path

import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from tests.compatibility.test_default_runs import assert_same
from tests.compatibility.write_stores import (
    GROUP,
    NAMES,
    SINCE_FORMAT_2,
    SINCE_FORMAT_3,
    STOPPED_AFTER,
    answers,
    answers_of_ranker_and_tree,
    members,
)

pytestmark = pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning")
ARCHIVES = sorted(Path(__file__).parent.glob("stores-*.zip"))


@pytest.fixture(params=ARCHIVES, ids=lambda archive: archive.stem)
def recorded(request, tmp_path, monkeypatch):
    shutil.unpack_archive(request.param, tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("answers.json").read_text())


def test_the_formats_of_today_have_an_archive(tmp_path):
    lcn.simulate_sbm(tmp_path / "graph")
    lcn.fit(tmp_path / "graph", 2, tmp_path / "run", max_iter=1)
    for store in ("graph", "run"):
        version = json.loads((tmp_path / store / "zarr.json").read_text())["attributes"]["version"]
        assert f"stores-{version}" in [archive.stem for archive in ARCHIVES]


def test_graphs_open_whole(recorded):
    table = pandas.read_csv("edges.csv", dtype=str)
    counted = table.assign(count=1 + table.index % 3)
    for store, source, options in (("graph", table, {}), ("counted-graph", counted, {"counts": "count"})):
        old = lcn.fit(store, 3, method="bkn", max_iter=3)
        new = lcn.fit(source, 3, method="bkn", max_iter=3, **options)
        assert old.nodes.tolist() == sorted(NAMES)
        np.testing.assert_allclose(old.to_sparse().toarray(), new.to_sparse().toarray())
    assert lcn.true_p("simulated-graph").shape[0] == 20


@pytest.mark.parametrize("run", ["fast", "em", "bkn", "finished"])
def test_runs_give_the_answers_that_they_gave(recorded, run):
    now, then = answers(run), recorded[run]
    assert now.pop("log_likelihood") == pytest.approx(then.pop("log_likelihood"), rel=1e-6)
    assert now == then
    assert lcn.load(run).finished == (run == "finished")


@pytest.mark.parametrize("run", ["fast", "em", "bkn"])
def test_unfinished_runs_go_on_from_their_checkpoint(recorded, run):
    sweeps = []
    model = lcn.resume(run, max_iter=100, callback=sweeps.append)
    assert model.finished
    assert sweeps[0].sweep == STOPPED_AFTER + 1
    assert model.history["log_likelihood"][:STOPPED_AFTER].tolist() == recorded[run]["history"]
    assert sweeps[0].log_likelihood == pytest.approx(recorded[run]["log_likelihood"], rel=0.05)
    names = np.arange(60) if run == "em" else np.array(NAMES)
    left, right = np.triu_indices(60, 1)
    chances, together = model.predict(names[left], names[right]), GROUP[left] == GROUP[right]
    assert chances[together].mean() > 5 * chances[~together].mean()


def test_labels_and_held_out_pairs_survive(recorded):
    model = lcn.resume("fast")
    guessed = model.predict_labels().set_index("node")["label"]
    assert np.mean(guessed[NAMES[1::2]] == [f"group {group}" for group in GROUP[1::2]]) > 0.9
    assert model.holdout_auc > 0.7


def test_a_finished_run_can_be_extended_and_started_from(recorded):
    before = lcn.load("finished").iterations
    assert lcn.fit("graph", 3, init="finished", max_iter=2).log_likelihood() > -600
    assert lcn.resume("finished", max_iter=before + 2, tol=0, rtol=0).iterations == before + 2


since_format_2 = pytest.mark.parametrize("recorded", ARCHIVES[1:], ids=lambda path: path.stem, indirect=True)


@since_format_2
@pytest.mark.parametrize("run", SINCE_FORMAT_2)
def test_levels_and_sides_give_the_answers_that_they_gave(recorded, run):
    now, then = answers(run), recorded[run]
    assert now.pop("log_likelihood") == pytest.approx(then.pop("log_likelihood"), rel=1e-6)
    assert now == then
    assert members(run) == recorded["members"][run]


@since_format_2
def test_a_run_goes_on_within_its_level(recorded):
    sweeps = []
    model = lcn.resume("within-a-level", callback=sweeps.append)
    assert sweeps[0].sweep == 32
    assert model.log_likelihood() == pytest.approx(recorded["levels"]["log_likelihood"], rel=0.05)


@since_format_2
@pytest.mark.parametrize("kind", ["directed", "two_mode"])
def test_graphs_with_sides_open_whole(recorded, kind):
    table = pandas.read_csv("edges.csv", dtype=str)
    old, new = lcn.fit(f"{kind}-graph", 3, max_iter=3), lcn.fit(table, 3, max_iter=3, **{kind: True})
    assert old.nodes.tolist() == new.nodes.tolist()
    np.testing.assert_allclose(old.to_sparse().toarray(), new.to_sparse().toarray())


since_format_3 = pytest.mark.parametrize("recorded", ARCHIVES[2:], ids=lambda path: path.stem, indirect=True)


@since_format_3
@pytest.mark.parametrize("run", SINCE_FORMAT_3)
def test_rankers_and_trees_give_the_answers_that_they_gave(recorded, run):
    assert_same(answers(run) | answers_of_ranker_and_tree(run), recorded[run], run)


@since_format_3
def test_a_run_goes_on_within_its_trial(recorded):
    sweeps = []
    model = lcn.resume("within-the-trial", callback=sweeps.append)
    assert {sweep.phase for sweep in sweeps} == {"level"}
    assert model.info()["ranker"]
    assert model.to_sparse().toarray().tolist() == recorded["default"]["p"]


def test_the_command_that_began_a_run_continues_it(recorded):
    assert lcn.fit("graph", 3, "finished", holdout=20).log_likelihood() == pytest.approx(
        recorded["finished"]["log_likelihood"]
    )


def test_the_old_default_for_membership_can_be_asked_for(recorded):
    model = lcn.load("finished")
    found = model.communities(min_connections=0.75).query("channel >= 0")
    assert len(found) == (model.expected_connections() >= 0.75).sum()
