import numpy as np
import pytest
from scipy import stats

import lcn_dist
from lcn_dist.kernels.drawing import draw_evenly
from lcn_dist.simulate import communities
from lcn_dist.simulate.roster import community_sizes
from tests.commands import lcn
from tests.graphs_on_disk import adjacency, edge_chances


def drawn(path, **options):
    """The edges as a dense matrix, and who is in which community."""
    summary = lcn_dist.simulate_communities(path, **options)
    members = lcn_dist.true_p(path)[:, :-1].toarray() > 0
    assert members.shape == (summary["nodes"], summary["communities"])
    return adjacency(path), members


@pytest.mark.parametrize(
    ("degree", "noise", "overlap", "memberships"), [(20, 0.2, 0.3, 2), (12, 0, 0, 2), (30, 0.5, 1, 3)]
)
def test_it_delivers_what_was_asked(tmp_path, degree, noise, overlap, memberships):
    options = {"degree": degree, "noise": noise, "overlap": overlap, "memberships": memberships}
    edges, members = drawn(tmp_path, nodes=6000, **options)
    first, second = edges.nonzero()
    assert len(first) / 6000 == pytest.approx(degree, rel=0.03)
    assert 1 - (members[first] & members[second]).any(axis=1).mean() == pytest.approx(noise, rel=0.2)
    counts = members.sum(axis=1)
    assert (counts > 1).mean() == pytest.approx(overlap, rel=0.05)
    assert (counts.min() >= 1, counts.max()) == (True, memberships if overlap else 1)


@pytest.mark.slow
def test_the_default_graph_is_hard_but_fair(tmp_path):
    edges, members = drawn(tmp_path)
    degrees, sizes, (first, second) = edges.sum(axis=1), members.sum(axis=0), edges.nonzero()
    assert degrees.max() > 10 * np.median(degrees)
    assert sizes.max() > 10 * np.median(sizes)
    inside = np.zeros(members.shape, int)
    np.add.at(inside, first, members[second])
    assert inside[members].min() >= 3
    for trait in (degrees, members.argmax(axis=1), members.sum(axis=1)):
        assert stats.spearmanr(trait, np.arange(len(trait))).pvalue > 1e-3
        assert stats.spearmanr(trait[1:], trait[:-1]).pvalue > 1e-3


@pytest.mark.parametrize("noise", [0.3, 1])
def test_edges_follow_the_true_p_across_parts(tmp_path, monkeypatch, noise):
    monkeypatch.setattr(communities, "PART_EDGES", 500)
    options = "--nodes", 900, "--noise", noise, "--memberships", 3, "--max-size", 200
    assert lcn("simulate", "communities", "-o", tmp_path, *options).status == 0
    chances, edges = edge_chances(lcn_dist.true_p(tmp_path).toarray()), adjacency(tmp_path)
    levels = np.digitize(chances, [0.003, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7]).ravel()
    excess, spread = (np.bincount(levels, x.ravel()) / 2 for x in (edges - chances, chances * (1 - chances)))
    assert (abs(excess) <= 4 * np.sqrt(spread) + 1).all()
    assert (abs((edges - chances).sum(axis=1)) < 5 * np.sqrt(chances.sum(axis=1))).all()


@pytest.mark.parametrize("size", [2, 3, 12, 13])
def test_even_drawing_gives_each_pair_its_chance_and_no_pair_twice(size):
    draws, random = 20_000, np.random.default_rng(size)
    p = random.uniform(0.1, 0.99, size)
    members, out = np.arange(draws * size, dtype=np.uint32), np.empty((draws * size**2, 2), np.uint32)
    sums, salts = np.append(0, np.cumsum(np.tile(p, draws))), random.integers(2**63, size=draws, dtype="u8")
    pairs = np.sort(out[: draw_evenly(size * np.arange(draws + 1), members, sums, salts, out)]).astype(int)
    assert len(np.unique(pairs @ [len(members), 1])) == len(pairs)
    assert (pairs[:, 0] // size == pairs[:, 1] // size).all()
    counts, chances = np.zeros((size, size)), np.triu(np.outer(p, p), 1)
    np.add.at(counts, tuple(pairs.T % size), 1)
    assert (abs(counts - draws * chances) <= 4 * np.sqrt(draws * chances * (1 - chances))).all()


@pytest.mark.parametrize(("seats", "smallest", "largest"), [(150, 30, 30), (1234, 10, 99), (2**32, 83, 8300)])
def test_the_communities_hold_every_seat(seats, smallest, largest):
    sizes, counts = community_sizes(seats, smallest, largest)
    assert sizes @ counts == seats
    assert smallest <= sizes.min() <= sizes.max() <= largest


def test_the_graph_depends_on_the_seed_alone(tmp_path, client):
    places = [{"threads": 1}, {"threads": 2, "memory_limit": "512MiB"}, {"client": client}, {"seed": 1}]
    prints = [
        lcn_dist.simulate_communities(tmp_path / str(n), nodes=60_000, **place)["fingerprint"]
        for n, place in enumerate(places)
    ]
    assert prints[0] == prints[1] == prints[2] != prints[3]
