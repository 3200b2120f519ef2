"""What moves in a sweep, against counts made from the edges alone."""

from dataclasses import replace

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting import driver, opening
from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.sweep import by_column
from lcn_dist.runtime import worker_cache
from tests.oracles import bits, planted_edges

NODES = 6000
FIXED = {"tol": 0, "rtol": 0}


@pytest.fixture(autouse=True)
def few_checkpoints(monkeypatch):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 1000)


@pytest.fixture(scope="module")
def ring():
    """Each node is linked to the next three, and a few to any node."""
    near = np.arange(NODES).repeat(3)
    far = np.random.default_rng(0).choice(NODES, (150, 2), replace=False)
    return np.concatenate([np.column_stack([near, (near + np.tile([1, 2, 3], NODES)) % NODES]), far])


@pytest.fixture
def small_memory(monkeypatch):
    """As if a process had room for one panel and one block's sums, and kept nothing."""
    make_plan = opening.make_plan

    def cramped(*arguments, **options):
        plan = make_plan(*arguments, **options)
        return replace(plan, room=plan.panel_bytes + 1, most_held=0, cache_bytes=0, task_bytes=1)

    monkeypatch.setattr(opening, "make_plan", cramped)


def test_workers_get_the_rows_that_their_edges_touch_and_leave_the_store_alone(ring, client):
    history = lcn.fit(ring, 16, method="em", max_iter=4, client=client, **FIXED).history[1:]
    plan, row_bytes = lcn.plan(ring, 16, method="em", client=client), 8 * 16
    # Wherever near the middle the two assignments meet, this many rows have a link across.
    crossing = [
        len(np.unique(ring[(ring[:, 0] < cut) != (ring[:, 1] < cut)])) for cut in range(2400, 3600, 10)
    ]
    rows = history["bytes_received"] / row_bytes  # The first sweep has told each worker what the other wants.
    assert rows.between(min(crossing) - 3, max(crossing) + 3).all()
    assert (history["bytes_written"] == 0).all()
    assert (history["bytes_read"] == 2 * 2 * 8 * 16).all()  # Each worker reads the scales and the sizes.
    assert history["bytes_read"].max() <= plan["bytes_read_per_sweep"] < NODES * row_bytes / 100


@pytest.mark.parametrize("panels", [1, 3])
def test_the_plan_predicts_what_is_received_when_edges_lead_anywhere(client, panels):
    edges = np.random.default_rng(0).integers(NODES, size=(8 * NODES, 2))
    options = {"method": "em", "panels": panels, "client": client}
    received = lcn.fit(edges, 16, max_iter=3, **options, **FIXED).history["bytes_received"].iloc[-1]
    assert received <= lcn.plan(edges, 16, **options)["bytes_received_per_sweep"] < 1.05 * received


@pytest.mark.slow
@pytest.mark.parametrize("at", [4, 7], ids=["fitting", "smoothing"])
def test_rows_that_a_worker_drops_are_made_again_from_the_checkpoint(client, at):
    edges, told = planted_edges(3000, 30, 16), []

    def drop(sweep):
        told.append(sweep.sweep)
        if sweep.sweep == at:
            client.run(worker_cache.drop_everything, workers=[min(client.nthreads())])

    model = lcn.fit(edges, 30, max_iter=6, client=client, callback=drop, **FIXED)
    assert bits(model) == bits(lcn.fit(edges, 30, max_iter=6, threads=1, **FIXED))
    assert told == list(range(1, 10))
    written = model.history["bytes_written"]
    assert (written[at - 1 :] > 0).all()
    assert (written[1 : at - 1] == 0).all() == (at == 7)


def give_up_one_block():
    """As a worker does when the next panel needs more room. Returns the bytes written to the store."""
    (cache,) = (kept.thing.cache for kept in worker_cache._kept.values() if hasattr(kept.thing, "cache"))
    newest = max(cached.written_in for cached in cache._generations.values())
    cache.forget(lambda _, written_in: written_in < newest)
    cache.keep_links_of(range(0))
    return cache.set_limit(cache._bytes - 1)


@pytest.mark.parametrize("method", ["fast", "em"])
def test_no_sweep_is_lost_when_a_worker_moves_some_of_its_rows_to_the_store(client, method):
    edges, written = planted_edges(3000, 30, 16), []
    options = {"method": method, "max_iter": 5, **FIXED}

    def squeeze(sweep):
        if sweep.sweep == 4:
            written.extend(client.run(give_up_one_block).values())

    model = lcn.fit(edges, 30, client=client, callback=squeeze, **options)
    assert min(written) > 0
    assert (model.history["bytes_written"][1:5] == 0).all()
    assert bits(model) == bits(lcn.fit(edges, 30, threads=1, **options))


@pytest.mark.parametrize("method", ["fast", "em"])
def test_scattering_changes_no_bit_and_leaves_nothing_behind(small_memory, monkeypatch, tmp_path, method):
    options = {"method": method, "panels": 4, "holdout": 100, "max_iter": 3, **FIXED}
    models, edges = [], planted_edges(3000, 30, 16)
    for scattering in (False, True):
        monkeypatch.setattr(Footprint, "scatter_pays", lambda *_, scattering=scattering: scattering)
        models.append(lcn.fit(edges, 8, tmp_path / str(scattering), **options))
    assert bits(models[0]) == bits(models[1])
    assert models[1].history["bytes_written"].sum() > 1.5 * models[0].history["bytes_written"].sum()
    assert not list(tmp_path.rglob("shuffle*"))


@pytest.mark.slow
def test_far_beyond_memory_the_bytes_for_each_edge_do_not_grow_with_the_panels(small_memory):
    per_edge, panels = [], []
    for nodes in (60_000, 240_000):
        edges = np.random.default_rng(0).integers(nodes, size=(nodes, 2))
        sweep = lcn.fit(edges, 16, method="em", panels=1000, max_iter=1).history.iloc[0]
        per_edge.append(sweep["bytes_read"] / len(edges))
        panels.append(sweep["panels"])
    assert panels[1] >= 1.8 * panels[0]
    assert per_edge[1] < 1.1 * per_edge[0]


@pytest.mark.parametrize("directed", [False, True])
def test_sorting_p_by_column_changes_no_bit_of_the_likelihood(small_memory, monkeypatch, tmp_path, directed):
    sorts, sort = [], by_column._send
    monkeypatch.setattr(by_column, "_send", lambda *given: sorts.append(given) or sort(*given))
    options = {"directed": directed, "panels": 4, "width": 4, "smooth_width": 0, "max_iter": 2}
    model = lcn.fit(planted_edges(3000, 30, 16), 200, tmp_path / "run", **options)
    assert len(sorts) > 1
    assert not list(tmp_path.rglob("shuffle*"))
    monkeypatch.setattr(by_column, "_FEW_RANGES", 10**6)
    assert bits(lcn.fit(planted_edges(3000, 30, 16), 200, **options)) == bits(model)
