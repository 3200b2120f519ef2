import tempfile

import pytest

import lcn_dist
from tests.commands import lcn


@pytest.mark.slow
def test_demo_reports_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    outcome = lcn("demo")
    assert outcome.status == 0
    assert "Held-out AUC    0.9" in outcome.out
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_demo_finds_the_channels_and_can_keep_its_run(tmp_path):
    result = lcn("demo", "-o", tmp_path, "--seed", 1, "--json").json
    assert result["channels_found"] >= 0.8 * result["true_channels"]
    link = result["likely_links"][0]
    chance = lcn_dist.load(tmp_path / "run.zarr").predict([link["source"]], [link["target"]])
    assert chance == pytest.approx([link["probability"]])
