import json
import shutil
from pathlib import Path

import pytest

import lcn_dist as lcn
from tests.compatibility.test_default_runs import assert_same
from tests.compatibility.write_ordered_stores import all_answers


@pytest.fixture
def recorded(tmp_path, monkeypatch):
    shutil.unpack_archive(Path(__file__).with_name("ordered-stores-3.zip"), tmp_path)
    monkeypatch.chdir(tmp_path)
    return json.loads(Path("answers.json").read_text())


def test_a_run_gives_the_answers_that_it_gave(recorded):
    assert_same(all_answers("finished"), recorded, "finished")


def test_a_run_that_stopped_in_its_order_goes_on_to_the_same_members(recorded):
    members = lcn.resume("unfinished").communities()[["node", "channel"]]
    assert members.to_numpy().tolist() == [row[:2] for row in recorded["members"]["data"]]
