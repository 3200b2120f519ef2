import contextlib
import json
import os
import subprocess

import pytest

import lcn_dist as lcn
from lcn_dist.fitting import driver
from tests.commands import lcn as run

DAMAGE = {
    "missing": lambda file: file.unlink(),
    "truncated": lambda file: file.write_bytes(file.read_bytes()[:-40]),
    "flipped": lambda file: file.write_bytes(bytes([file.read_bytes()[0] ^ 4]) + file.read_bytes()[1:]),
}


def manifest(job):
    return json.loads((job.run / "zarr.json").read_text())["attributes"]


def checkpoints(job):
    return manifest(job)["stages"]["sweeps"]["checkpoints"]


@pytest.fixture
def stopped(job, monkeypatch):
    """A run with checkpoints after sweeps 4 and 5."""

    def stop(sweep):
        if sweep.sweep == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    with pytest.raises(lcn.Interrupted):
        job.fit(callback=stop)
    monkeypatch.undo()
    return job


@pytest.mark.slow
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_chunk_is_named_and_resume_falls_back(stopped, damage):
    chunk = stopped.run / checkpoints(stopped)[0] / "value" / "c.2.0"
    DAMAGE[damage](chunk)
    with pytest.raises(lcn.DamagedStoreError, match=str(chunk)):
        stopped.load().p.compute()
    outcome = run("resume", stopped.run)
    assert str(chunk) in outcome.err
    assert "checkpoint of sweep 4" in outcome.err
    stopped.assert_equals_unbroken(stopped.load())


def test_damage_to_every_checkpoint_is_an_error(stopped):
    for checkpoint in checkpoints(stopped):
        DAMAGE["missing"](stopped.run / checkpoint / "channel" / "c.0.0")
    outcome = run("resume", stopped.run)
    assert outcome.status == 1
    assert "channel/c.0.0 is missing, and no earlier checkpoint" in outcome.err


def test_a_damaged_final_model_is_made_again(job):
    job.fit()
    DAMAGE["flipped"](job.run / manifest(job)["final"] / "background" / "c.1.0")
    with pytest.warns(lcn.LcnWarning, match="checksum"):
        job.assert_equals_unbroken(lcn.resume(job.run))


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_graph_is_named(tmp_path, damage):
    lcn.import_graph([(0, 1), (1, 2)], tmp_path / "graph")
    DAMAGE[damage](tmp_path / "graph" / "neighbours" / "c.0.0")
    outcome = run("fit", tmp_path / "graph", "-k", 2, "-o", tmp_path / "run")
    assert outcome.status == 1
    assert "neighbours/c.0.0" in outcome.err


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "disk"
    disk.mkdir()
    if subprocess.run(
        ["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk], capture_output=True
    ).returncode:
        pytest.skip("Mounting a small disk needs root.")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


@pytest.mark.slow
def test_a_full_disk_is_a_clear_error_and_keeps_the_checkpoint(job, small_disk):
    job.run = small_disk / "run"
    process = job.start(pause=0.1)
    job.wait_for_sweep(3)
    with open(small_disk / "filler", "wb", buffering=0) as filler:
        while process.poll() is None:
            with contextlib.suppress(OSError):
                filler.write(bytes(2**16))
    assert process.returncode == 1
    assert "The disk is full" in process.communicate()[1].splitlines()[-1]
    assert job.load().to_sparse().nnz > 0
    os.unlink(small_disk / "filler")
    job.assert_equals_unbroken(lcn.resume(job.run))
