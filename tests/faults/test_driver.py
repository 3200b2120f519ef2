import itertools
import json
import os
import signal
import time

import numpy as np
import pytest

import lcn_dist as lcn
from tests.commands import lcn as run
from tests.faults.support import wait_until
from tests.oracles import bits, planted_edges


@pytest.mark.slow
def test_a_killed_driver_resumes_to_the_same_bits(job):
    driver = job.start(pause=0.1)
    job.wait_for_sweep(4)
    driver.kill()  # Not reaped, so its process id still exists.
    wait_until(lambda: lcn.info(job.run)["state"] == "stopped")
    assert lcn.info(job.run)["stop_reason"] is None
    job.assert_equals_unbroken(lcn.resume(job.run, threads=3))


@pytest.mark.parametrize(
    "job",
    [pytest.param(1, marks=pytest.mark.thorough), pytest.param(3, marks=pytest.mark.slow)],
    ids=["one panel", "several panels"],
    indirect=True,
)
def test_a_driver_killed_at_twenty_random_moments(job):
    """Most kills come between two of a checkpoint's writes, and the others by the clock."""
    random, killed_before = np.random.default_rng(job.panels), []
    job.sweeps = 90
    for attempt in range(20):
        if attempt % 4 == 3:
            done, driver = job.iterations(), job.start(pause=0.05, checkpoint=0.1)
            job.wait_for_sweep(done + 1)
            time.sleep(random.uniform(0, 0.2))
            driver.kill()
        elif attempt == 10:  # Chance may not choose the moment at which a generation's blocks are all there.
            driver = job.start(die_at_write=1, among_files=r"generations/[^/]+/zarr\.json")
        else:
            driver = job.start(die_at_write=int(random.integers(1, 25 if attempt < 2 else 90)))
        killed_before.append(driver.communicate()[1].rpartition("killed before ")[2])
        assert driver.returncode == -signal.SIGKILL
        assert job.iterations() < 0 or np.isfinite(job.load().to_sparse().data).all()
    assert any("generations" in path and path.endswith("zarr.json") for path in killed_before)
    assert job.iterations() > 10
    job.assert_equals_unbroken(job.fit())
    assert not list(job.run.glob("generations/**/*.partial"))
    assert len(list(job.run.glob("generations/*/"))) == 4  # The model, two checkpoints and the lean p.


@pytest.mark.parametrize(
    "option",
    [pytest.param("labels", marks=pytest.mark.thorough), pytest.param("init", marks=pytest.mark.slow)],
)
def test_a_driver_with_labels_or_a_warm_start_is_killed_ever_later(job, tmp_path, option):
    source = tmp_path / ("labels.csv" if option == "labels" else "earlier")
    if option == "labels":
        source.write_text("node,team\n" + "".join(f"{node},t{node // 500}\n" for node in range(0, 3000, 2)))
    else:
        lcn.fit(planted_edges(2700, 30, 16), 30, source, max_iter=5)
    job.sweeps, sweeps_at_kill = 12, []
    for attempt in itertools.count(2):
        driver = job.start(f"--{option}", source, die_at_write=2**attempt)
        err = driver.communicate()[1]
        if driver.returncode != -signal.SIGKILL:
            break
        sweeps_at_kill.append(job.iterations())
    assert driver.returncode == 0, err
    assert sweeps_at_kill[0] < 0
    assert any(0 < sweeps < job.sweeps for sweeps in sweeps_at_kill)
    unbroken = lcn.fit(job.graph, threads=1, **job.options | {option: source})
    assert bits(job.load()) == bits(unbroken) != job.unbroken(job.panels, job.sweeps)
    if option == "labels":
        assert job.load().predict_labels().equals(unbroken.predict_labels())


@pytest.mark.parametrize("name", ["SIGTERM", "SIGUSR1", "SIGINT"])
@pytest.mark.slow
def test_a_signal_stops_at_a_checkpoint(job, name):
    driver = job.start("--json", pause=0.1, checkpoint=60)
    assert any("Sweep 1:" in line for line in driver.stderr)
    os.killpg(driver.pid, getattr(signal, name))
    out, err = driver.communicate()
    assert (driver.returncode, json.loads(out)["stop_reason"]) == (75, "interrupted")
    assert f"lcn resume {job.run}" in err
    assert 1 <= job.iterations() < job.sweeps
    job.assert_equals_unbroken(lcn.resume(job.run))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["SIGTERM", "SIGINT"])
def test_a_signal_to_a_local_clusters_whole_process_group(job, name):
    driver = job.start("--workers", 2, pause=0.1, checkpoint=1)
    job.wait_for_sweep(2)
    os.killpg(driver.pid, getattr(signal, name))
    _, err = driver.communicate()
    assert driver.returncode == 75, err
    assert "Traceback" not in err
    job.assert_equals_unbroken(lcn.resume(job.run))


def test_a_time_limit_stops_at_a_checkpoint_and_always_gets_somewhere(job):
    job.sweeps = 3
    outcomes = [run(*job.arguments, "--time-limit", "0.001s", "--json") for _ in range(7)]
    assert [outcome.status for outcome in outcomes] == [75] * 6 + [0]
    assert outcomes[0].json["stop_reason"] == "time_limit"
    assert f"lcn resume {job.run}" in outcomes[0].err
    job.assert_equals_unbroken(job.load())


@pytest.mark.slow
def test_interrupting_a_cell_leaves_a_loadable_run_and_a_usable_client(job, client):
    def interrupt(sweep):
        if sweep.sweep == 5:
            signal.raise_signal(signal.SIGINT)  # What Jupyter sends its kernel.

    handler = signal.getsignal(signal.SIGINT)
    with pytest.raises(KeyboardInterrupt, match="lcn resume"):
        job.fit(client=client, callback=interrupt)
    assert signal.getsignal(signal.SIGINT) is handler
    assert (job.load().iterations, job.load().stop_reason) == (5, "interrupted")
    job.assert_equals_unbroken(job.fit(client=client))


@pytest.mark.slow
def test_a_live_run_refuses_a_second_driver_and_answers_readers(job):
    driver = job.start(pause=0.1)
    job.wait_for_sweep(1)
    for second in (run("resume", job.run), run(*job.arguments, "--overwrite")):
        assert second.status == 2
        assert f"being fitted by process {driver.pid}" in second.err
    assert lcn.info(job.run)["state"] == "running"
    seen = set()
    while driver.poll() is None:
        seen.add(job.load().iterations)
    assert len(seen) > 3
    job.assert_equals_unbroken(job.load())


@pytest.mark.slow
def test_a_frozen_driver_that_wakes_after_a_takeover_damages_nothing(job, monkeypatch):
    frozen = job.start(pause=0.02)
    job.wait_for_sweep(2)
    frozen.send_signal(signal.SIGSTOP)
    monkeypatch.setattr("lcn_dist.storage.lease._process_table", lambda: "another host")
    monkeypatch.setattr("lcn_dist.storage.lease.EXPIRY_SECONDS", 0.2)
    lcn.resume(job.run)
    frozen.send_signal(signal.SIGCONT)
    _, err = frozen.communicate()
    assert frozen.returncode == 1
    assert "taken over" in err
    job.assert_equals_unbroken(job.load())
