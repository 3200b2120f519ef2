"""Default fits from when those had levels of walks, shortlists and replies."""

import json
import shutil
from pathlib import Path

import pytest

import lcn_dist as lcn
from tests import commands
from tests.compatibility.write_default_runs import KINDS, STOPPED_AFTER, UNFINISHED, answers
from tests.oracles import bits

pytestmark = pytest.mark.filterwarnings("ignore::lcn_dist.LcnWarning")


@pytest.fixture(autouse=True)
def recorded(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("default-runs-2.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("answers.json").read_text())


def assert_same(now, then, where):
    """An answer may gain keys, and a table last columns. Sums may round otherwise on another processor."""
    if isinstance(then, dict) and "columns" in then:
        width = len(then["columns"])
        now = {"columns": now["columns"][:width], "data": [row[:width] for row in now["data"]]}

    if isinstance(then, dict):
        for key in then:
            assert_same(now[key], then[key], f"{where}, {key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for new, old in zip(now, then, strict=True):
            assert_same(new, old, where)
    elif isinstance(then, float):
        assert now == pytest.approx(then, rel=1e-6, abs=1e-12), where
    else:
        assert now == then, where


@pytest.mark.parametrize("kind", KINDS)
def test_finished_runs_give_the_answers_that_they_gave(recorded, kind):
    now = answers(kind)
    assert now["p"] == recorded[kind]["p"]
    assert_same(now, recorded[kind], kind)


@pytest.mark.parametrize("kind", KINDS)
def test_the_command_that_made_a_run_finds_it_finished(recorded, kind):
    repeated = commands.lcn("fit", f"{kind}-graph", "-o", kind)
    assert repeated.status == 0
    assert "already finished" in repeated.err
    assert lcn.load(kind).to_sparse().toarray().tolist() == recorded[kind]["p"]


@pytest.mark.parametrize("run", UNFINISHED)
def test_unfinished_runs_finish_as_a_default_fit_of_today(run):
    sweeps = []
    model = lcn.resume(run, callback=sweeps.append)
    fresh = lcn.fit("undirected-graph")

    assert model.finished
    assert all(sweep.sweep > STOPPED_AFTER for sweep in sweeps)
    assert model.channels == fresh.channels == 3
    assert model.log_likelihood() == pytest.approx(fresh.log_likelihood(), rel=1e-4)
    assert model.communities()[["node", "channel"]].equals(fresh.communities()[["node", "channel"]])


def test_a_finished_run_is_extended_as_a_default_fit_of_today():
    before = lcn.load("undirected").iterations
    rules = {"max_iter": before + 2, "tol": 0, "rtol": 0}
    extended = lcn.resume("undirected", **rules)

    assert extended.iterations == before + 2
    assert len(extended.levels) == 1
    assert bits(extended) == bits(lcn.resume("in-a-further-level", **rules))


@pytest.mark.parametrize("kind", KINDS)
def test_a_finished_run_can_be_updated(kind):
    model = lcn.load(kind)
    updated = model.update([(99, 1), (99, 2), (99, 3)])
    assert 99 in updated.nodes
    assert updated.info()["ranker"]
    assert set(model.compare(updated).event) <= {"went on", "grew"}


def test_a_run_that_needs_no_work_stays_readable_by_the_version_that_wrote_it():
    before = Path("undirected/zarr.json").read_bytes()
    lcn.resume("undirected")
    assert Path("undirected/zarr.json").read_bytes() == before
