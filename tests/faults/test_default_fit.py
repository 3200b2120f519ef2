"""A fit without K, whose search, trials, levels and ranker must survive all that a single fit does."""

import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache

import psutil
import pytest

import lcn_dist as lcn
from lcn_dist.units import MiB
from tests.commands import lcn as run
from tests.commands import start_lcn
from tests.faults.default_job import (
    MOMENTS,
    RESUMED,
    SEARCH,
    SHARED_FROM,
    SMALL_WORK,
    DefaultJob,
    manifest_of,
    outcome,
    stop_at,
)
from tests.oracles import planted_edges

DIES_IN_THE_SEARCH = """
import itertools, os, signal
from lcn_dist.fitting.start.partition import {module} as module

def dask_setup(worker):
    function, calls = module.{function}, itertools.count(1)
    def dying(*arguments):
        if next(calls) == {count}:
            os.kill(os.getpid(), signal.SIGKILL)
        return function(*arguments)
    module.{function} = dying
"""
DIES_AMONG_THE_EXAMPLES = """
import os, signal
from lcn_dist.ranker import examples

def dask_setup(worker):
    examples.describe_examples = lambda *arguments: os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(scope="module")
def unbroken(graph):
    @cache
    def fit(panels, sweeps, seed=0):
        model = lcn.fit(graph, threads=1, seed=seed, **DefaultJob(graph, None, panels, sweeps, None).options)
        assert (model.history["panels"].max() > 1) == (panels > 1)
        assert (model.history["phase"] == "level").any()
        return outcome(model)

    return fit


@pytest.fixture
def job(graph, unbroken, tmp_path):
    job = DefaultJob(graph, tmp_path / "run", 1, 4, unbroken)
    yield job
    job.kill_drivers()


def sampled(cases, *in_ci):
    return [
        pytest.param(case, marks=pytest.mark.slow if case in in_ci else pytest.mark.thorough)
        for case in cases
    ]


def repeat(job):
    repeated = run(*job.arguments)
    assert repeated.status == 0, repeated.err
    job.assert_equals_unbroken(job.load())
    return repeated.err


@pytest.mark.parametrize("panels", sampled([1, 3], 1))
@pytest.mark.parametrize(
    ("place", "shared_search"), [("threads", True), ("workers", False), ("workers", True)]
)
def test_the_bits_are_those_of_one_thread(job, client, place, shared_search, panels, monkeypatch):
    job.panels = panels
    job.unbroken(panels, job.sweeps)
    if shared_search:
        monkeypatch.setattr(SMALL_WORK, SHARED_FROM)
    job.assert_equals_unbroken(job.fit(**{"client": client} if place == "workers" else {"threads": 2}))


@pytest.mark.parametrize("moment", sampled(MOMENTS, "tree", "trial", "joining", "saving the ranker"))
def test_a_killed_driver_goes_on_to_the_same_bits(job, moment):
    stop_at(job, moment, "SIGKILL")
    assert (RESUMED in repeat(job)) == MOMENTS[moment][0].startswith(SEARCH)


@pytest.mark.parametrize(
    "moment",
    sampled(
        ["search", "trial's search", "trial", "weighing", "joining", "examples", "network"],
        *("search", "trial", "examples"),
    ),
)
def test_ctrl_c_stops_it_and_says_how_to_go_on(job, moment):
    err = stop_at(job, moment, "SIGINT")
    assert "repeat" in err.lower() if moment == "search" else f"lcn resume {job.run}" in err
    assert (RESUMED in repeat(job)) == MOMENTS[moment][0].startswith(SEARCH)


@pytest.mark.thorough
def test_a_time_limit_that_allows_one_sweep_at_a_time_still_gets_to_the_end(job):
    for _ in range(150):
        stopped = run(*job.arguments, "--time-limit", "0.001s", "--json")
        if stopped.status == 0:
            break
        assert (stopped.status, stopped.json["stop_reason"]) == (75, "time_limit")
    job.assert_equals_unbroken(job.load())


@pytest.mark.parametrize(
    ("module", "function", "count"),
    [
        pytest.param("moves", "choosing.choose_moves", 20, id="moving", marks=pytest.mark.slow),
        pytest.param("merging", "_joined", 1, id="merging", marks=pytest.mark.thorough),
    ],
)
def test_a_worker_dies_in_the_search(job, cluster, tmp_path, monkeypatch, module, function, count):
    job.unbroken(job.panels, job.sweeps)
    monkeypatch.setattr(SMALL_WORK, SHARED_FROM)
    script = tmp_path / "preload.py"
    script.write_text(DIES_IN_THE_SEARCH.format(module=module, function=function, count=count))
    doomed = cluster.add_worker("--preload", script)
    with cluster.connect(1) as client, ThreadPoolExecutor(1) as pool:
        model = pool.submit(job.fit, client=client)
        try:
            assert doomed.wait(120) == -signal.SIGKILL
            assert job.iterations() < 0
        finally:
            cluster.add_worker()  # It has seen none of the search, and must catch up from the journal.
        job.assert_equals_unbroken(model.result())


@pytest.mark.slow
def test_a_worker_dies_while_it_describes_the_rankers_examples(job, cluster, tmp_path):
    job.unbroken(job.panels, job.sweeps)
    script = tmp_path / "preload.py"
    script.write_text(DIES_AMONG_THE_EXAMPLES)
    doomed = cluster.add_worker("--preload", script)
    with cluster.connect(1) as client, ThreadPoolExecutor(1) as pool:
        model = pool.submit(job.fit, client=client)
        try:
            assert doomed.wait(120) == -signal.SIGKILL
        finally:
            cluster.add_worker()
        job.assert_equals_unbroken(model.result())


@pytest.mark.parametrize("which", sampled(["newest", "older", "all"], "all"))
def test_damaged_stages_are_fitted_again(job, which):
    stop_at(job, "final levels", "SIGKILL")
    chosen = {"newest": slice(1), "older": slice(1, None), "all": slice(None)}[which]
    stages = [each for name, each in manifest_of(job.run)["stages"].items() if name != "sweeps"]
    damaged = {path for stage in stages for path in stage["checkpoints"][chosen]}
    assert len(damaged) >= 4
    for path in damaged:
        (job.run / path / "value" / "c.1.0").write_bytes(b"damaged")
    repeat(job)


@pytest.mark.parametrize("damage", [lambda data: data[:-40], lambda data: data[:999] + b"??" + data[1001:]])
@pytest.mark.slow
def test_a_damaged_search_begins_again(job, damage):
    stop_at(job, "search", "SIGKILL")
    (file,) = job.run.glob("inputs/parts-*/rounds/1/2/part/*")
    file.write_bytes(damage(file.read_bytes()))
    assert RESUMED not in repeat(job)


@pytest.mark.slow
def test_a_finished_model_with_a_damaged_level_is_made_again(job):
    job.fit()
    level = next(each for each in manifest_of(job.run)["levels"] if each["kind"] == "seeded")
    shutil.rmtree(job.run / level["alone"] / "value")
    assert run("resume", job.run).status == 0
    job.assert_equals_unbroken(job.load())
    assert all((path / "value").exists() for path in job.run.glob("generations/fit-*"))


@pytest.mark.parametrize("file", sampled(["weights/c.0.0", "communities/near/c.0.0"], "weights/c.0.0"))
def test_a_finished_model_with_a_damaged_ranker_is_made_again(job, file):
    job.fit()
    damaged = job.run / manifest_of(job.run)["stages"]["ranker"]["paths"]["ranker"] / file
    damaged.write_bytes(damaged.read_bytes()[:-8])
    assert "The ranker is trained again" in run("resume", job.run).err
    job.assert_equals_unbroken(job.load())


@pytest.mark.thorough
def test_two_fits_share_a_cluster(job, client, monkeypatch):
    alone = [job.unbroken(job.panels, job.sweeps), job.unbroken(job.panels, job.sweeps, seed=1)]
    monkeypatch.setattr(SMALL_WORK, SHARED_FROM)

    def fit(seed):
        return outcome(lcn.fit(job.graph, seed=seed, client=client, **job.options))

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(fit, (0, 1))) == alone
    assert alone[0] != alone[1]


@pytest.mark.parametrize("finished", [True, False], ids=["finished", "stopped among its levels"])
@pytest.mark.thorough
def test_a_run_that_is_given_more_sweeps_equals_one_that_had_them(job, finished):
    if finished:
        assert job.fit().stop_reason == "max_iter"
    else:
        stop_at(job, "final levels", "SIGKILL")
    job.sweeps = 7
    assert run("resume", job.run, "--max-iter", job.sweeps).status == 0
    job.assert_equals_unbroken(job.load())


@pytest.mark.parametrize("place", sampled(["threads", "workers"], "workers"))
def test_no_process_exceeds_a_tight_memory_limit(tmp_path, place):
    lcn.import_graph(planted_edges(60_000, 600, 16), tmp_path / "graph")
    limit, peaks = 560 * MiB, {}
    where = ["--workers", 2, "--threads", 1] if place == "workers" else ["--threads", 2]
    options = ["--memory-limit", limit, "--max-iter", 4, "-o", tmp_path / "run", *where]
    with start_lcn("fit", tmp_path / "graph", *options) as process:
        driver = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                for each in (driver, *driver.children(recursive=True)):
                    peaks[each.pid] = max(peaks.get(each.pid, 0), each.memory_info().rss)
            time.sleep(0.02)
        assert process.returncode == 0, process.stderr.read()
    assert "trial-sweeps" in manifest_of(tmp_path / "run")["stages"]
    assert limit / 3 < max(peaks.values()) <= limit
