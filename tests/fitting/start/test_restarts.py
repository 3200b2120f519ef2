import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.core.parameters import Parameters
from lcn_dist.fitting import driver
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.generations import make_durable
from lcn_dist.fitting.schedule import Schedule
from lcn_dist.fitting.start import duplicates, restarts
from tests.oracles import bits

pytestmark = pytest.mark.usefixtures("random_start")
BLOCK = np.arange(256) // 32


def block_model(seed, block=BLOCK):
    chance = np.where(block[:, None] == block, 0.5, 5.12 / len(block))
    return np.argwhere(np.triu(np.random.default_rng(seed).random(chance.shape) < chance, 1))


def finds_every_block(seed):
    strongest = lcn.fit(block_model(seed), 8, seed=seed, smooth_width=0).to_sparse().toarray().argmax(axis=1)
    counts = np.array([np.bincount(strongest[block == BLOCK], minlength=8) for block in range(8)])
    return len(set(counts.argmax(axis=1))) == 8 and counts.max(axis=1).min() >= 29


@pytest.mark.slow
def test_all_eight_blocks_are_found_and_would_not_be_without_restarts(monkeypatch):
    assert sum(map(finds_every_block, range(20))) >= 19
    monkeypatch.setattr(Schedule, "restarts", lambda *_: False)
    assert sum(map(finds_every_block, range(5))) <= 1


@pytest.fixture
def rounds(monkeypatch):
    """p before and after each restart, and the duplicates that it found."""
    seen, found = [], []

    def dense(generation):
        rows = Parameters(generation, False).gather(np.arange(generation.shape.starts[-1]))
        return rows.p.toarray(), rows.background

    def finding(*arguments):
        found.append(duplicates.find_duplicates(*arguments))
        return found[-1]

    def restarting(session, runtime, old, *more):
        new = restarts.restart_channels(session, runtime, old, *more)
        if new is not old:
            for generation in (old, new):
                make_durable(session, runtime, State(generation, [], durable=False))
            seen.append((*dense(old), *dense(new), found[-1]))
        return new

    monkeypatch.setattr(restarts, "find_duplicates", finding)
    monkeypatch.setattr(driver, "restart_channels", restarting)
    return seen


def test_duplicates_are_those_of_brute_force_and_move_to_the_worst_explained(rounds):
    edges = block_model(0, np.arange(2560) // 32)
    lcn.fit(edges, 80, max_iter=6, smooth_width=0)
    ((before, background, after, background_after, found),) = rounds
    unit = before / np.linalg.norm(before, axis=0)
    cosines = np.triu(unit.T @ unit, 1)
    assert cosines[*found.T].min() > 0.549
    assert (np.diff(cosines[*found.T]) < 1e-3).all()
    assert set(np.flatnonzero(cosines.max(axis=0) > 0.85)) <= set(found[:, 1])

    (restarted,) = np.nonzero(np.isin(after.astype(np.float32), [0, np.float32(0.1)]).all(axis=0))
    assert len(restarted) > 5
    assert set(restarted) <= set(found[:, 1])
    for k, seed in zip(restarted, np.argsort(-background, kind="stable"), strict=False):
        assert set(np.flatnonzero(after[:, k])) == set(edges[(edges == seed).any(axis=1)].ravel())
    kept = np.delete(after, restarted, axis=1)
    np.testing.assert_allclose(np.square(kept).sum(axis=1), np.square(before).sum(axis=1), rtol=1e-5)
    np.testing.assert_array_equal(background_after, background)


def test_a_dead_channel_restarts_in_a_component_that_drew_no_seed(monkeypatch):
    cliques = np.concatenate([np.argwhere(np.tri(12, k=-1)) + 12 * number for number in range(6)])
    seeded = np.array([0, 12, 24])
    # As if the draw for seeds had left the last channel empty, and three cliques to the background.
    monkeypatch.setattr(
        "lcn_dist.fitting.start.initial.seeded",
        lambda graph, *_: restarts.seeded(graph, seeded, np.arange(3), 4),
    )
    early, late = (lcn.fit(cliques, 4, max_iter=n, smooth_width=0).to_sparse().toarray() for n in (5, 30))
    assert not early[:, 3].any()
    assert list(np.flatnonzero(late[:, 3] > 0.9)) == list(range(36, 48))


@pytest.mark.slow
def test_restarts_give_the_same_bits_wherever_they_run(client, tmp_path):
    edges, options = block_model(0, np.arange(2560) // 32), {"max_iter": 13, "smooth_width": 0}
    expected = bits(lcn.fit(edges, 80, threads=1, **options))
    assert bits(lcn.fit(edges, 80, client=client, **options)) == expected
    for sweeps in (5, 6, 11, 13):
        resumed = lcn.fit(edges, 80, tmp_path / "run", threads=2, **options | {"max_iter": sweeps})
    assert bits(resumed) == expected
    assert not list(tmp_path.glob("run/generations/restart*"))


def test_a_users_start_keeps_its_channels(rounds):
    twins = np.tile(0.3 * (BLOCK == 0)[:, None], 2)
    p = lcn.fit(block_model(0), 2, init=twins, max_iter=13, smooth_width=0).to_sparse().toarray()
    assert not rounds
    assert (p[:32] > 0.1).all()


@pytest.mark.parametrize("size", [4, 5, 8])
def test_the_background_does_not_swallow_the_channels_of_a_tiny_dense_graph(size):
    cliques = [set(range(size)), set(range(size - 1, 2 * size - 1))]
    edges = np.array([(a, b) for clique in cliques for a in clique for b in clique if a < b])
    p = lcn.fit(edges, 2).to_sparse().toarray()
    assert sorted((set(np.flatnonzero(column > 0.5)) for column in p.T), key=min) == cliques


def test_channels_are_not_merged_under_labels(monkeypatch):
    searches = []
    find = restarts.find_duplicates
    monkeypatch.setattr(restarts, "find_duplicates", lambda *given: searches.append(given) or find(*given))
    lcn.fit(block_model(0), 8, max_iter=6, labels=dict(enumerate(BLOCK)))
    assert not searches
    lcn.fit(block_model(0), 8, max_iter=6)
    assert searches


@pytest.mark.slow
def test_workers_pass_many_candidates_through_the_store_and_leave_none_there(client, tmp_path):
    edges = block_model(0, np.arange(2560) // 32)
    options = {"max_iter": 6, "smooth_width": 0}
    on_workers = lcn.fit(edges, 1100, tmp_path / "run", client=client, **options)

    assert (on_workers.to_sparse() != lcn.fit(edges, 1100, threads=1, **options).to_sparse()).nnz == 0
    assert not list(tmp_path.glob("run/generations/restart-*"))
