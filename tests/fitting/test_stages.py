"""A fit as a list of stages: what is planned, what is recorded, and going on from any of them."""

import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters
from lcn_dist.fitting import runner
from lcn_dist.fitting.order import arrangement, permutation
from lcn_dist.fitting.stages.finish import Finish
from lcn_dist.fitting.withheld import drawn_node_share, list_withheld, withheld_draw, withheld_share
from lcn_dist.kernels.links import keep_drawn
from lcn_dist.runtime import limits
from lcn_dist.runtime.base import PROCESS_BYTES
from lcn_dist.units import MiB
from tests import commands
from tests.oracles import bits, matrix_of, planted_edges

NODES = 600
EDGES = planted_edges(NODES, 12, 12)
TRIAL = ["trial-search", "trial-sweeps", "trial-smoothing"]


def names(described):
    return [stage["name"] for stage in described["stages"]]


@pytest.fixture(scope="module")
def single():
    return lcn.fit(EDGES, levels=1)


@pytest.mark.parametrize(
    ("options", "has_trial"),
    [
        ({}, True),
        ({"ranker": False}, False),
        ({"levels": 1}, False),
        ({"levels": 1, "ranker": True}, True),
        ({"channels": 12}, False),
        ({"channels": 12, "ranker": True}, True),
        ({"method": "em"}, False),
    ],
)
def test_a_trial_is_fitted_only_for_a_ranker(options, has_trial):
    planned = names(lcn.plan(EDGES, **options))
    assert (planned[3:6] == TRIAL) == has_trial
    assert planned[-1] == "finish"


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"channels": 4, "method": "bkn"}, {"levels": 2, "smooth_width": 0}])
def test_a_fit_runs_and_times_the_stages_of_its_plan(options):
    plan = lcn.plan(EDGES, **options)
    info = lcn.fit(EDGES, max_iter=3, **options).info()

    assert names(info) == names(plan)
    assert all(stage["state"] == "done" and stage["seconds"] > 0 for stage in info["stages"])
    assert sum(stage["seconds"] for stage in info["stages"]) > info["sweep_seconds"]
    assert plan["peak_memory_bytes"] == max(stage["worker_memory_bytes"] for stage in plan["stages"])
    assert plan["disk_bytes"] == max(stage["disk_bytes"] for stage in plan["stages"])


@pytest.mark.slow
def test_the_trial_leaves_p_as_it_is_and_follows_it_in_the_history(single):
    swept = []
    model = lcn.fit(EDGES, callback=swept.append)

    assert bits(model) == bits(single)
    assert [sweep.sweep for sweep in swept] == list(range(1, len(swept) + 1))
    assert [(sweep.phase, sweep.log_likelihood) for sweep in swept] == list(
        model.history[["phase", "log_likelihood"]].itertuples(index=False, name=None)
    )
    assert swept[-1].phase == "level"


@pytest.mark.slow
def test_a_start_from_another_run_follows_its_way_of_choosing_channels(single):
    given = lcn.fit(EDGES, 12, max_iter=2)
    assert "trial-sweeps" in names(lcn.fit(EDGES, init=single, max_iter=2).info())
    assert "trial-sweeps" not in names(lcn.fit(EDGES, init=given, max_iter=2).info())


def test_a_repeated_command_must_agree_on_the_ranker(tmp_path):
    first = bits(lcn.fit(EDGES, out=tmp_path / "run", ranker=False))
    with pytest.raises(lcn.InputError, match="ranker off, not on"):
        lcn.fit(EDGES, out=tmp_path / "run")
    assert bits(lcn.fit(EDGES, out=tmp_path / "run", levels=1)) == first


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "em", "ranker": True}, "em trains no ranker"),
        ({"search": False}, "the search that chooses K"),
        ({"ranker": "no"}, "ranker is 'no'"),
    ],
)
def test_mistakes(options, message):
    with pytest.raises(lcn.InputError, match=message):
        lcn.fit(EDGES, **options)


@pytest.mark.slow
def test_a_fit_that_is_stopped_before_every_stage_ends_in_the_same_bits(tmp_path, monkeypatch):
    options = {"levels": 2, "max_iter": 4}
    unbroken = lcn.fit(EDGES, **options)
    run_stage = runner._run_stage
    begun = []
    stopped = set()

    def stopping_once(fit, stage, stages):
        if fit.writer.is_published and stage.name not in stopped:
            stopped.add(stage.name)
            raise KeyboardInterrupt
        begun.append(stage.name)
        run_stage(fit, stage, stages)

    monkeypatch.setattr(runner, "_run_stage", stopping_once)
    for _ in names(unbroken.info())[2:]:
        with pytest.raises(lcn.Interrupted):
            lcn.fit(EDGES, out=tmp_path / "run", **options)
    model = lcn.resume(tmp_path / "run")

    assert begun == names(unbroken.info())
    assert bits(model) == bits(unbroken)
    assert model.history["log_likelihood"].equals(unbroken.history["log_likelihood"])


@pytest.mark.slow
def test_more_sweeps_redo_the_later_stages(tmp_path):
    rules = {"tol": 0, "rtol": 0}
    search, *_ = lcn.fit(EDGES, out=tmp_path / "run", levels=2, max_iter=3, **rules).info()["stages"]
    extended = lcn.resume(tmp_path / "run", max_iter=5)

    assert bits(extended) == bits(lcn.fit(EDGES, levels=2, max_iter=5, **rules))
    assert extended.info()["stages"][0] == search


@pytest.fixture
def trials(monkeypatch):
    """Each fit's trial, as it stands before the last stage deletes it, and its withheld edges."""
    seen = []
    finish = Finish.run

    def looking(stage, fit):
        for trial in fit.further_fits:
            generation = trial.result(fit.run).generation
            rows = Parameters(generation, False).gather(np.arange(fit.graph.nodes))
            seen.append((rows.p, list_withheld(fit.training(trial), fit.runtime)))
        return finish(stage, fit)

    monkeypatch.setattr(Finish, "run", looking)
    return seen


@pytest.fixture
def large(monkeypatch):
    """As if the graph were large enough to be ordered, and for its trial to go on from the model."""
    monkeypatch.setattr(tuning, "MOST_EDGES_OF_A_FRESH_TRIAL", 0)
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0)


def would_be_withheld(pairs):
    upper = sp.csr_array(np.triu(pairs, 1))
    offsets, partners = upper.indptr.astype(np.int64), upper.indices.astype(np.uint32)
    draw = withheld_draw(tuning.WITHHELD_SHARE, seed=0)
    count = keep_drawn((offsets, partners), np.empty(0, np.uint32), 0, draw, True)
    return np.column_stack([np.repeat(np.arange(NODES), np.diff(offsets)), partners[:count]])


@pytest.mark.slow
def test_a_fresh_trial_has_not_seen_the_withheld_edges(trials):
    # A trial takes its scale from the model, so the groups are plain enough to leave no choice of scale.
    linked = matrix_of(NODES, planted_edges(NODES, 120, 16)) & ~np.eye(NODES, dtype=bool)
    model = lcn.fit(sp.csr_array(linked))
    ((p, withheld),) = trials

    assert linked[*withheld.T].all()
    assert 0.08 < 2 * len(withheld) / linked.sum() < 0.12

    # Another graph has the same other edges, and as many withheld ones in different places.
    elsewhere = np.random.default_rng(0).permutation(would_be_withheld(~linked))[: len(withheld)]
    lcn.fit(sp.csr_array(linked ^ matrix_of(NODES, withheld) ^ matrix_of(NODES, elsewhere)))
    other_p, other_withheld = trials[1]
    assert sorted(other_withheld.tolist()) == sorted(elsewhere.tolist())
    assert np.array_equal(p.toarray(), other_p.toarray())

    def mean_rate(p):
        return (p @ p.T).toarray()[*withheld.T].mean()

    assert mean_rate(model.to_sparse()) > 1.3 * mean_rate(p)


@pytest.mark.slow
def test_a_large_graphs_trial_neither_searches_nor_sorts_again(large, trials, monkeypatch):
    sorts = []
    sort = arrangement.ordered_graph
    monkeypatch.setattr(arrangement, "ordered_graph", lambda *given: sorts.append(1) or sort(*given))

    # Before any restart, the order of the rows changes none of them.
    model = lcn.fit(EDGES, max_iter=5)
    assert "trial-search" not in names(model.info())
    assert len(sorts) == 1
    assert (model.history["phase"] == "level").sum() == tuning.CONTINUED_TRIAL_SWEEPS + 1

    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 2**40)
    lcn.fit(EDGES, max_iter=5)
    (ordered, _), (unordered, _) = trials
    assert (ordered != unordered).nnz == 0
    assert (ordered != model.to_sparse()).nnz > 0


def test_the_share_that_is_withheld():
    assert [withheld_share(edges) for edges in (9, 1000, 10**7)] == [0, 0.1, 0.1]
    assert [drawn_node_share(edges) for edges in (1000, 10**7)] == [1, 0.02]


def test_every_warning_of_a_fit_stays_with_the_run(tmp_path):
    labels = {0: "a", 1: "b", NODES + 5: "a"}
    with pytest.warns(lcn.LcnWarning) as caught:
        lcn.fit(EDGES, 2 * NODES, tmp_path / "run", labels=labels, max_iter=1)
    lcn.resume(tmp_path / "run", max_iter=2)

    kept = commands.lcn("info", tmp_path / "run", "--json").json["warnings"]
    assert kept == [str(warning.message) for warning in caught]
    assert [message.split()[0] for message in kept] == ["Ignored", "Only"]


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    """Its search needs more memory than its sweeps."""
    leaves = np.arange(1, 400_001)
    graph = tmp_path_factory.mktemp("hub") / "graph"
    lcn.import_graph(np.column_stack([np.zeros_like(leaves), leaves]), graph)
    return graph


def test_too_little_memory_for_the_search_is_refused_and_changes_no_model(hub, tmp_path):
    options = {"memory_limit": "412MiB", "max_iter": 1, "smooth_width": 0}
    with pytest.raises(lcn.InputError, match=r"Finding communities needs .* `search=False`"):
        lcn.fit(hub, 2, tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()
    assert names(lcn.fit(hub, 2, search=False, **options).info()) == ["sweeps", "finish"]


def test_the_driver_needs_nothing_for_the_rows(hub, client):
    needs = [stage["driver_memory_bytes"] for stage in lcn.plan(hub, 2, client=client)["stages"]]
    assert max(needs) < PROCESS_BYTES + MiB


def test_the_driver_is_checked_against_its_own_limit(hub, client, monkeypatch):
    monkeypatch.setattr(limits, "memory_limit", lambda: 412 * MiB)
    with pytest.raises(lcn.InputError, match=r"in the driver's process, and the limit is 412\.0 MiB"):
        lcn.fit(hub, 300_000, client=client, search=False, width=1, smooth_width=0)
