import math
from collections import Counter

import numpy as np
import pytest
import scipy.sparse as sp

import lcn_dist as lcn
from lcn_dist.analysis.communities.scores import OverlappingNmi
from tests import commands
from tests.oracles import planted_edges


def brute_force_nmi(first, second, nodes):
    """As in McDaid, Greene and Hurley's paper, from every pair of sets and every node."""

    def h(count):
        return -count * math.log2(count / nodes) if count else 0

    def entropy(x):
        return h(len(x)) + h(nodes - len(x))

    def given(x, y):
        cells = Counter((node in x, node in y) for node in range(nodes))
        agree, differ = h(cells[1, 1]) + h(cells[0, 0]), h(cells[1, 0]) + h(cells[0, 1])
        return agree + differ - entropy(y) if agree >= differ else entropy(x)

    sides = (first, second), (second, first)
    mutual = sum(entropy(x) - min(given(x, y) for y in ys) for xs, ys in sides for x in xs) / 2
    return mutual / max(sum(map(entropy, first)), sum(map(entropy, second)))


def sparse_nmi(first, second, nodes):
    def matrix(sets):
        cells = np.array([(node, column) for column, each in enumerate(sets) for node in each])
        return sp.csr_array((np.ones(len(cells), np.int64), tuple(cells.T)), (nodes, len(sets)))

    x, y = matrix(first), matrix(second)
    nmi, shared = OverlappingNmi(x.sum(axis=0), y.sum(axis=0), nodes), (x.T @ y).tocoo()
    for part in np.array_split(np.arange(shared.nnz), 3):
        nmi.add(shared.row[part], shared.col[part], shared.data[part])
    return nmi.result()


@pytest.mark.parametrize("seed", range(40))
def test_nmi_is_that_of_brute_force_for_sets_of_any_size(seed):
    random, nodes = np.random.default_rng(seed), 200

    def cover():
        sizes = [100, *random.choice([0, 1, 2, 3, 10, 40, 60, 110, 130, 160, 200], random.integers(1, 7))]
        return [set(random.choice(nodes, size, replace=False).tolist()) for size in sizes]

    first, second = cover(), cover()
    assert sparse_nmi(first, second, nodes) == pytest.approx(brute_force_nmi(first, second, nodes), abs=1e-12)
    assert sparse_nmi(first, first, nodes) == pytest.approx(1)


def test_a_small_set_can_match_a_large_one_that_it_does_not_meet():
    small, large = [{0, 1}], [set(range(50, 200))]
    expected = brute_force_nmi(small, large, 200)
    assert expected > 0.01
    assert [sparse_nmi(small, large, 200), sparse_nmi(large, small, 200)] == pytest.approx([expected] * 2)


def test_nmi_takes_hundreds_of_thousands_of_communities():
    """Half of the communities are found exactly, and the others not at all."""
    sizes, found = np.full(400_000, 5), np.arange(200_000)
    nmi = OverlappingNmi(sizes[found], sizes, 2_000_000)
    nmi.add(found, found, sizes[found])
    assert nmi.result() == pytest.approx(0.5)


def test_a_model_and_the_command_report_the_nmi_of_the_listed_communities(tmp_path):
    model = lcn.fit(planted_edges(120, 4, 10), 5, tmp_path / "run", nodes=list(range(120)))
    found = [set(nodes) for _, nodes in model.communities().query("channel >= 0").groupby("channel").node]
    truth = [set(range(90)), {119}, *(members | {0} for members in found[:3])]
    expected = brute_force_nmi(found, truth, 120)
    assert 0.1 < expected < 0.9
    assert model.score_communities(truth)["nmi"] == pytest.approx(expected)
    (tmp_path / "truth.cmty").write_text("".join(" ".join(map(str, each)) + "\n" for each in truth))
    printed = commands.lcn("communities", tmp_path / "run", "--truth", tmp_path / "truth.cmty").out
    assert ["NMI", f"{expected:.4g}"] in map(str.split, printed.splitlines())
