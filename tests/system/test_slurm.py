"""The files in deploy/slurm, unchanged, on a real Slurm."""

import json
import shlex
import time
from contextlib import suppress

import psutil
import pytest

import lcn_dist as lcn
from tests.system.long_fit import ENDLESS, LongFit
from tests.system.one_node_slurm import Slurm
from tests.system.sandbox import ROOT, sandbox

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

SMALL = ["--nodes=1", "--ntasks-per-node=2", "--cpus-per-task=1", "--mem=4G"]
SCRIPT = str(ROOT / "deploy/slurm/fit.sbatch")
PRINT_LIMIT = "python -c 'from lcn_dist.runtime.limits import memory_limit; print(memory_limit())'"

# It trusts the scheduler, so only the scheduler can refuse it.
ASK_WHO_IT_IS = """
import asyncio, ssl, sys
from distributed.comm import CommClosedError, connect

async def ask(address, *certificate):
    context = ssl.create_default_context()
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    if certificate:
        context.load_cert_chain(*certificate)
    try:
        comm = await connect(address, timeout=20 if certificate else 3, ssl_context=context)
        await comm.write({"op": "identity"})
        print((await comm.read())["type"])
    except (OSError, CommClosedError):
        print("refused")

asyncio.run(ask(*sys.argv[1:]))
"""


@pytest.fixture
def slurm(tmp_path):
    with sandbox(tmp_path) as box:
        yield Slurm(box)


@pytest.fixture
def fit(tmp_path):
    return LongFit(tmp_path)


def processes(slurm, *words):
    """Those of the jobs, whose command has these words."""
    found = []
    for process in slurm.box.init.children(recursive=True):
        with suppress(psutil.NoSuchProcess):
            if " ".join(words) in " ".join(process.cmdline()):
                found.append(process)
    return found


def log_of(slurm, job):
    return (slurm.box.folder / f"lcn-fit-{job}.log").read_text()


def assert_only_the_key_admits(box):
    (private,) = box.folder.glob(".lcn-job-*")
    assert private.stat().st_mode & 0o077 == 0
    ask = ["python", "-c", ASK_WHO_IT_IS, json.loads((private / "scheduler.json").read_text())["address"]]
    assert box.run(*ask, private / "cert.pem", private / "key.pem").stdout == "Scheduler\n"
    assert box.run(*ask).stdout == "refused\n"


def test_the_batch_script_requeues_itself_until_the_fit_is_done(slurm, fit):
    sweeps = 150
    job = slurm.submit(*SMALL, "--time=2", SCRIPT, *fit.arguments(sweeps))
    slurm.box.wait_for(fit.saved_sweeps)

    # Hold the driver up, so that the sweeps outlast the allocation on a machine of any speed.
    (driver,) = processes(slurm, "lcn", "fit", "--time-limit")
    driver.suspend()
    command = driver.cmdline()
    deadline = driver.create_time() + int(command[command.index("--time-limit") + 1].removesuffix("s"))
    assert_only_the_key_admits(slurm.box)
    time.sleep(max(deadline + 5 - time.time(), 0))
    driver.resume()

    ended = slurm.wait_until_empty()[job]
    assert (ended["JobState"], ended["ExitCode"]) == ("COMPLETED", "0:0")
    assert int(ended["Restarts"]) == log_of(slurm, job).count("Reached the time limit") >= 1
    assert log_of(slurm, job).count("on 2 workers") == int(ended["Restarts"]) + 1
    assert not list(slurm.box.folder.glob(".lcn-job-*"))
    fit.assert_equals_local(sweeps)


def test_a_cancelled_job_keeps_its_checkpoint_and_is_not_requeued(slurm, fit):
    job = slurm.submit(*SMALL, "--time=1-08:09:00", SCRIPT, *fit.arguments(ENDLESS))
    saved = slurm.box.wait_for(fit.saved_sweeps)
    (driver,) = processes(slurm, "lcn", "fit", "--time-limit")
    command = driver.cmdline()
    wall_time = (32 * 60 + 9) * 60
    assert 0.97 < int(command[command.index("--time-limit") + 1].removesuffix("s")) / wall_time < 0.98
    slurm.box.run("scancel", job)

    ended = slurm.wait_until_empty()[job]
    assert (ended["JobState"], ended["Restarts"]) == ("CANCELLED", "0")
    assert lcn.info(fit.run)["stop_reason"] == "interrupted"
    assert fit.saved_sweeps() >= saved
    assert not list(slurm.box.folder.glob(".lcn-job-*"))


def test_a_job_submitted_from_inside_another_takes_none_of_its_settings(slurm, fit):
    submit = shlex.join(["sbatch", *SMALL, "--time=9", SCRIPT, *fit.arguments(5)])
    slurm.submit("--array=7", "--mem-per-cpu=100M", f"--wrap=srun {submit}")
    by_core = shlex.join(["sbatch", "--mem-per-cpu=900M", "--output=limit.log", f"--wrap={PRINT_LIMIT}"])
    slurm.submit("--mem=100M", f"--wrap={by_core}")

    (job,) = (job for job in slurm.wait_until_empty().values() if job["JobName"] == "lcn-fit")
    assert (job["JobState"], job["ExitCode"]) == ("COMPLETED", "0:0")
    fit.assert_equals_local(5)
    assert int((slurm.box.folder / "limit.log").read_text()) == 900 * 2**20


def test_a_job_that_cannot_go_on_fails_and_says_why(slurm, fit):
    mistaken = slurm.submit(*SMALL, SCRIPT, "absent.csv", "-k", "2", "-o", "other.zarr")
    cramped = slurm.submit(*SMALL, "--mem=2G", SCRIPT, *fit.arguments(ENDLESS))
    forgetful = slurm.submit(*SMALL, SCRIPT, *fit.arguments(ENDLESS), "--overwrite")
    deserted = slurm.submit(*SMALL, SCRIPT, *fit.arguments(ENDLESS))
    slurm.box.wait_for(fit.saved_sweeps)
    slurm.box.run("scancel", "--signal=KILL", f"{deserted}.0")

    jobs = slurm.wait_until_empty()
    expected = {
        mistaken: ("2:0", "absent.csv"),
        cramped: ("1:0", "--mem"),
        forgetful: ("1:0", "--overwrite"),
        deserted: ("1:0", "All workers"),
    }
    for job, (status, cause) in expected.items():
        assert (jobs[job]["JobState"], jobs[job]["ExitCode"], jobs[job]["Restarts"]) == (
            "FAILED",
            status,
            "0",
        )
        assert cause in log_of(slurm, job)


def test_adaptive_workers_retire_and_are_replaced(slurm, fit):
    box = slurm.box
    size = ["--jobs", "1", "--cores", "1", "--memory", "1GiB", "--minutes", "1"]
    script = ["python", ROOT / "deploy/slurm/adaptive.py", *size]
    first = box.start("adaptive", *script, *fit.arguments(ENDLESS))

    box.wait_for(fit.saved_sweeps)
    box.wait_for(lambda: "2" in slurm.jobs())
    by_the_first_worker = fit.saved_sweeps()
    # More than the driver may have had unsaved, so a later worker has swept too.
    box.wait_for(lambda: slurm.jobs()["2"]["JobState"] == "RUNNING")
    box.wait_for(lambda: fit.saved_sweeps() > by_the_first_worker + 20)
    psutil.Process(first.pid).children()[0].terminate()
    assert first.wait(120) == 75

    jobs = slurm.wait_until_empty()
    assert jobs["1"]["JobState"] == "COMPLETED"
    worker_log = (box.folder / "worker-logs/lcn-worker-1.err").read_text()
    assert "worker-lifetime-reached" in worker_log
    assert "tls://" in worker_log
    assert "tcp://" not in worker_log

    sweeps = fit.saved_sweeps() + 5
    assert box.start("adaptive", *script, *fit.arguments(sweeps)).wait(300) == 0
    slurm.wait_until_empty()
    assert not list(box.folder.glob(".dask-jobqueue*"))
    fit.assert_equals_local(sweeps)
