import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting.order import permutation
from lcn_dist.fitting.sweep import hubs
from tests.oracles import planted_edges

NODES, CHANNELS = 3000, 30
HUBS = [0, 1, 1500, NODES - 1]


@pytest.fixture
def small_hubs(monkeypatch):
    def shrink(piece_edges=100):
        monkeypatch.setattr(hubs, "HUB_EDGES", 500)
        monkeypatch.setattr(hubs, "PIECE_EDGES", piece_edges)

    return shrink


@pytest.fixture(scope="module")
def edges():
    """Each hub knows its own share of every community, so that few candidates are tied."""
    random, planted = np.random.default_rng(0), planted_edges(NODES, CHANNELS, 8)
    community = lcn.fit(planted, CHANNELS, max_iter=0).to_sparse().argmax(axis=1)
    spokes = [
        (hub, node)
        for hub in HUBS
        for node in np.flatnonzero(random.random(NODES) < random.uniform(0, 0.9, CHANNELS)[community])
        if node != hub
    ]
    return np.vstack([planted, spokes])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("panels", "directed", "ordered"), [(1, False, True), (3, False, False), (1, True, False)]
)
def test_a_hub_in_pieces_gets_the_row_that_it_gets_whole(
    edges, small_hubs, monkeypatch, panels, directed, ordered
):
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0 if ordered else 2**40)
    options = {"panels": panels, "max_iter": 3, "directed": directed}
    whole = lcn.fit(edges, CHANNELS, **options)
    small_hubs()
    pieces = lcn.fit(edges, CHANNELS, **options)
    expected, found = whole.to_sparse().toarray(), pieces.to_sparse().toarray()
    assert (found != expected).any(), "No hub was cut: the rounding is the same."
    assert np.count_nonzero(found[HUBS], axis=1).min() > 8
    np.testing.assert_allclose(found, expected, rtol=1e-3)
    np.testing.assert_allclose(pieces.history["log_likelihood"], whole.history["log_likelihood"], rtol=1e-6)


def test_a_hubs_weights_stay_with_its_neighbours_in_pieces_and_in_another_order(
    edges, small_hubs, monkeypatch
):
    weighted = np.column_stack([edges, np.random.default_rng(0).integers(1, 9, len(edges))])
    whole = lcn.fit(weighted, CHANNELS, weights=3, max_iter=3)
    small_hubs()
    monkeypatch.setattr(permutation, "LEAST_ORDERED_ROWS", 0)
    pieces = lcn.fit(weighted, CHANNELS, weights=3, max_iter=3)
    np.testing.assert_allclose(pieces.to_sparse().toarray(), whole.to_sparse().toarray(), rtol=1e-3)


def test_the_threads_that_share_a_hub_change_no_bit(edges, small_hubs):
    small_hubs(piece_edges=20)
    one, five = (lcn.fit(edges, CHANNELS, max_iter=3, holdout=200, threads=count) for count in (1, 5))
    assert (one.to_sparse() != five.to_sparse()).nnz == 0
    assert one.history["log_likelihood"].equals(five.history["log_likelihood"])


def test_a_piece_that_fails_ends_the_sweep(edges, small_hubs, monkeypatch):
    def failing_on_the_first(crew, hub, piece, scratch):
        if piece.start == 0:
            raise MemoryError
        return sum_piece(crew, hub, piece, scratch)

    sum_piece = hubs.HubCrew._sum_piece
    monkeypatch.setattr(hubs.HubCrew, "_sum_piece", failing_on_the_first)
    small_hubs()
    with pytest.raises(MemoryError):
        lcn.fit(edges, CHANNELS, max_iter=1, threads=3)
