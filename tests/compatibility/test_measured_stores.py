import json
import shutil
from pathlib import Path

import pytest

import lcn_dist as lcn
from tests.compatibility.test_default_runs import assert_same
from tests.compatibility.write_measured_stores import RUNS, events, first_events
from tests.compatibility.write_stores import answers, answers_of_ranker_and_tree
from tests.measured_graphs import assert_same_pairs, expected_pairs, stored_pairs


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("measured-stores-3.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("answers.json").read_text())


def test_a_graph_keeps_its_weights_times_and_seen_pairs(recorded):
    assert_same_pairs(stored_pairs("graph"), expected_pairs(first_events(), "undirected"))


@pytest.mark.parametrize("run", RUNS)
def test_runs_give_the_answers_that_they_gave(recorded, run):
    assert_same(answers(run) | answers_of_ranker_and_tree(run), recorded[run], run)


def test_runs_can_be_finished_and_updated(recorded):
    assert (
        lcn.resume("unfinished").info().items() >= {"weighted": True, "timed": True, "ranker": True}.items()
    )
    model = lcn.load("updated")
    assert set(model.compare(model.update(events()[:5])).event) == {"went on"}
