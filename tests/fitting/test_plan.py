import subprocess
from dataclasses import replace

import numpy as np
import psutil
import pytest

import lcn_dist as lcn
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.plan import make_plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.location import Location
from lcn_dist.units import GiB, MiB
from tests.commands import lcn as run
from tests.commands import start_lcn
from tests.oracles import planted_edges


def peak_memory(*arguments):
    """Of a real process, as the kernel saw it."""
    with start_lcn(*arguments) as process:
        peak, watched = 0, psutil.Process(process.pid)
        while process.poll() is None:
            try:
                peak = max(peak, watched.memory_info().rss)
                process.wait(0.005)
            except (psutil.Error, subprocess.TimeoutExpired):
                continue
        assert process.returncode == 0, process.stderr.read()
    return peak


@pytest.mark.parametrize(("limit", "several"), [("640MiB", True), ("4GiB", False)])
@pytest.mark.slow
def test_measured_peak_memory_is_near_the_plan_and_within_it(tmp_path, limit, several):
    lcn.import_graph(planted_edges(120_000, 100, 6), tmp_path / "graph")
    common = (tmp_path / "graph", "-k", 256, "--method", "em", "--memory-limit", limit)
    plan = run("plan", *common, "--json").json
    peak = peak_memory("fit", *common, "--max-iter", 2, "-o", tmp_path / "run")
    assert (plan["panels"] > 1) == several
    assert 0.55 * plan["peak_memory_bytes"] < peak <= plan["peak_memory_bytes"] <= plan["memory_limit_bytes"]
    assert lcn.load(tmp_path / "run").history["bytes_written"].max() <= plan["bytes_written_per_sweep"]
    assert sum(file.stat().st_size for file in (tmp_path / "run").rglob("*")) <= plan["disk_bytes"]


@pytest.mark.parametrize("limit", ["440MiB", "8GiB"])
@pytest.mark.slow
def test_a_default_fit_announces_between_its_peak_and_twice_that(tmp_path, limit):
    lcn.simulate_communities(tmp_path / "graph", nodes=100_000)
    common = (tmp_path / "graph", "--memory-limit", limit)
    plan = run("plan", *common, "--json").json
    peak = peak_memory("fit", *common, "-o", tmp_path / "run")
    assert peak <= plan["peak_memory_bytes"] <= 2 * peak


@pytest.mark.thorough
def test_a_hub_with_five_million_neighbours_stays_within_the_limit(tmp_path):
    leaves = np.arange(1, 5_000_001)
    lcn.import_graph(np.column_stack([np.zeros_like(leaves), leaves]), tmp_path / "graph")
    common = (tmp_path / "graph", "-k", 16, "--no-search", "--memory-limit", "800MiB")
    plan = run("plan", *common, "--json").json
    peak = peak_memory("fit", *common, "--max-iter", 2, "--holdout", 1000, "-o", tmp_path / "run")
    assert lcn.load(tmp_path / "run").history["panels"].max() > 1
    assert peak <= plan["peak_memory_bytes"] <= 800 * MiB


def large_footprint(method="fast", channels=100_000):
    starts = tuple(range(0, 10_000_001, 40_000))
    links = tuple(np.random.default_rng(0).integers(100_000, 1_000_000, len(starts) - 1).tolist())
    return Footprint(
        Settings.of(Options.checked(channels, method), Findings(channels), starts[-1]), starts, links
    )


def test_panels_follow_memory_and_not_threads():
    plans = [make_plan(large_footprint(), ThreadRuntime(threads, GiB)) for threads in (1, 2, 64)]
    assert len({(plan.panels, plan.panel_bytes) for plan in plans}) == 1
    assert all(plan.peak_bytes <= GiB for plan in plans)
    assert plans[0].panels > make_plan(large_footprint(), ThreadRuntime(1, 64 * GiB)).panels == 1


def test_tasks_cover_every_block_once_with_balanced_work():
    footprint = large_footprint()
    plan, entries = make_plan(footprint, ThreadRuntime(1, 64 * GiB)), footprint.most_entries
    tasks = [
        task
        for own in plan.groups(entries, plan.panel_ranges(entries), 8, plan.assignments(8))
        for task in own
    ]
    assert [block for task in tasks for block in task] == list(range(250))
    work = [sum(footprint.work[block] for block in task) for task in tasks]
    assert max(work) < 1.1 * min(work)


def test_what_cannot_fit_is_refused_at_once_with_what_to_change(tmp_path, monkeypatch):
    edges = planted_edges(3000, 30, 16)
    with pytest.raises(lcn.InputError, match=r"needs .* of memory.*lower `channels`"):
        lcn.fit(edges, 500_000, tmp_path / "run", method="em", memory_limit="1GiB")
    monkeypatch.setattr(Location, "free_bytes", lambda _: 10 * MiB)
    with pytest.raises(lcn.InputError, match="of disk"):
        lcn.fit(edges, 5000, tmp_path / "run", method="em")
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_a_run_resumed_with_less_memory_is_planned_again(tmp_path):
    options = {"method": "em", "tol": 0}
    edges = planted_edges(30_000, 100, 6)
    assert lcn.fit(edges, 256, tmp_path / "run", max_iter=1, **options).info()["panels"] == 1
    with pytest.warns(lcn.LcnWarning, match="differ slightly"):
        model = lcn.resume(tmp_path / "run", max_iter=2, memory_limit="450MiB")
    assert model.info()["panels"] > 1
    unbroken = lcn.fit(edges, 256, max_iter=2, **options)
    assert abs(model.p - unbroken.p).max().compute() < 1e-12


def test_a_million_channels_fit_in_a_small_worker():
    assert make_plan(large_footprint(channels=10**6), ThreadRuntime(4, GiB)).peak_bytes < GiB
    assert (
        make_plan(replace(large_footprint(channels=10**7), sums=False), ThreadRuntime(1, GiB)).peak_bytes
        < GiB
    )


@pytest.mark.thorough
def test_a_million_channels_stay_within_the_plan(tmp_path):
    lcn.import_graph(np.random.default_rng(0).integers(1_200_000, size=(2_400_000, 2)), tmp_path / "graph")
    common = (tmp_path / "graph", "-k", 10**6, "--smooth-width", 0, "--memory-limit", "1GiB")
    plan = run("plan", *common, "--json").json
    assert (
        peak_memory("fit", *common, "--max-iter", 6, "-o", tmp_path / "run")
        <= plan["peak_memory_bytes"]
        <= GiB
    )
