import numpy as np
import pytest
import scipy.sparse as sp
import zarr
from scipy import stats

import lcn_dist
from lcn_dist.kernels.drawing import shuffle
from lcn_dist.simulate import memberships, store
from lcn_dist.simulate.given import from_p
from lcn_dist.simulate.paper import SETTINGS, setting_p
from tests.commands import lcn
from tests.graphs_on_disk import adjacency, edge_chances


def assert_drawn_from_true_p(path):
    chances, edges = edge_chances(lcn_dist.true_p(path).toarray()), adjacency(path)
    assert not edges[chances == 0].any()
    variances = chances * (1 - chances)
    levels = np.digitize(chances, [1e-9, 0.01, 0.03, 0.1, 0.2, 0.4, 0.7]).ravel()
    excess, spread = (np.bincount(levels, part.ravel()) / 2 for part in (edges - chances, variances))
    assert (abs(excess) <= 4 * np.sqrt(spread) + 1).all()
    degree_scores = (edges - chances).sum(axis=1) / np.sqrt(variances.sum(axis=1))
    assert 0.85 < degree_scores.std() < 1.15
    return edges, chances


@pytest.mark.parametrize(("channels", "per_node"), [(1, 1), (3, 3), (12, 2), (40, 3)])
def test_default_graph_follows_its_true_p_across_parts(tmp_path, monkeypatch, channels, per_node):
    monkeypatch.setattr(memberships, "PART_MEMBERS", 200)
    options = "--nodes", 800, "-k", channels, "--memberships", per_node, "--degree", 30
    summary = lcn("simulate", "channels", "-o", tmp_path / "g", *options, "--json").json
    edges, chances = assert_drawn_from_true_p(tmp_path / "g")
    assert summary["edges"] == edges.sum() // 2
    assert chances.sum(axis=1).mean() == pytest.approx(30, rel=0.02)
    p = lcn_dist.true_p(tmp_path / "g").toarray()
    assert ((p == summary["p"]).sum(axis=1) == per_node).all()


def test_every_set_of_channels_is_equally_likely_whatever_the_node():
    nodes = 60_000
    sets = (1 << memberships.PlantedChannels(nodes, 6, 3, 0.5, 1).rows(0, nodes)[1].reshape(-1, 3)).sum(
        axis=1
    )
    _, kinds, counts = np.unique(sets, return_inverse=True, return_counts=True)
    assert len(counts) == 20
    assert stats.chisquare(counts).pvalue > 1e-3
    for other in (np.arange(nodes) // 3000, np.arange(nodes) % 245, np.roll(kinds, 1)):
        assert stats.chi2_contingency(stats.contingency.crosstab(kinds, other).count).pvalue > 1e-3


@pytest.mark.parametrize("size", [1, 2, 15, 16, 17, 1000])
def test_shuffle_is_a_permutation_that_reversed_salts_undo(size):
    numbers, salts = np.arange(size), np.random.default_rng(0).integers(2**63, size=7, dtype=np.uint64)
    shuffle(numbers, size, salts)
    assert sorted(numbers) == list(range(size))
    shuffle(numbers, size, salts[::-1].copy())
    assert numbers.tolist() == list(range(size))


def test_each_pair_has_its_own_chance_over_many_seeds():
    p = np.array([[1, 0, 0.3, 0], [1, 0, 0.9, 0], [0.05, 0, 0.5, 1], [0, 0, 0.5, 0], [0.6, 0, 0, 0]])
    draws, counts = 600, np.zeros((5, 5))
    (part,) = from_p(p, 0, {}).parts
    for seed in range(draws):
        edges = np.zeros((5, 5), bool)
        edges[*np.concatenate(list(part.func(seed, *part.args[1:]))).T] = True
        counts += edges | edges.T
    chances = edge_chances(p)
    assert (abs(counts - draws * chances) <= 4 * np.sqrt(draws * chances * (1 - chances))).all()


def test_graph_depends_on_the_seed_alone(tmp_path, client):
    places = [{"threads": 1}, {"threads": 2, "memory_limit": "512MiB"}, {"client": client}, {"seed": 1}]
    prints = [
        lcn_dist.simulate_channels(tmp_path / str(n), nodes=150_000, degree=4, **place)["fingerprint"]
        for n, place in enumerate(places)
    ]
    assert prints[0] == prints[1] == prints[2] != prints[3]


@pytest.mark.parametrize("setting", SETTINGS)
def test_the_papers_settings(tmp_path, setting):
    lcn_dist.simulate_channels(tmp_path / "g", setting=setting)
    assert_drawn_from_true_p(tmp_path / "g")
    assert lcn_dist.true_p(tmp_path / "g").shape == (1000, 16)
    main = 3 if "uniform" in setting else 1 + stats.betabinom(15, 1, 10).mean()
    total = main / 2 + (16 - main) * (stats.beta(1, 20).mean() if "dense" in setting else 0)
    assert setting_p(setting, 40_000, 16, 0).mean(axis=0) == pytest.approx(total / 16, rel=0.05)


def test_block_model_and_its_best_auc(tmp_path):
    summary = lcn("simulate", "sbm", "-o", tmp_path / "g", "--json").json
    _, chances = assert_drawn_from_true_p(tmp_path / "g")
    upper = np.triu_indices(256, 1)
    assert chances[upper] == pytest.approx(np.where(upper[0] // 32 == upper[1] // 32, 0.5, 0.02))
    assert summary["best_auc"] == pytest.approx(0.855, abs=5e-4)


def test_a_given_p_is_kept_for_plain_zarr(tmp_path):
    p = sp.random_array((50, 4), density=0.5, format="csr", dtype=np.float32, rng=0)
    sp.save_npz(tmp_path / "p.npz", p)
    np.save(tmp_path / "p.npy", p.toarray())
    for file in ("p.npz", "p.npy"):
        assert lcn("simulate", "channels", "--p", tmp_path / file, "-o", tmp_path / "g").status == 0
    group = zarr.open_group(tmp_path / "g", mode="r")
    truth = group[group.attrs["summary"]["truth"]]
    assert truth["value"][0, : p.nnz].tolist() == p.data.tolist()
    assert truth["channel"][0, : p.nnz].tolist() == p.indices.tolist()
    assert truth["length"][0, :50].tolist() == np.diff(p.indptr).tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["channels", "--nodes", 100, "-k", 50], "reach at most"),
        (["channels", "-k", 0], "(-k) is 0"),
        (["channels", "-k", 2, "--memberships", 3], "--memberships is 3"),
        (["channels", "--degree", "nan"], "--degree is nan"),
        (["channels", "--degree", 1e-9], "no edges"),
        (["channels", "--setting", "dense"], "--setting is 'dense'"),
        (["channels", "--setting", "dense-skewed", "--degree", 3], "--degree"),
        (["channels", "--p", "absent.npy"], "absent.npy"),
        (["channels", "--p", __file__], "Cannot read p"),
        (["channels", "--nodes", 10**9, "-k", 2, "--memory-limit", "1GiB"], "--memory-limit"),
        (["communities", "--noise", 20], "--noise is 20"),
        (["communities", "--overlap", -0.1], "--overlap is -0.1"),
        (["communities", "--memberships", 1], "--memberships is 1"),
        (["communities", "--nodes", 100], "Raise --nodes to 150"),
        (["communities", "--max-size", 8], "too small for the degree"),
        (["sbm", "--p-in", 0.01], "--p-in is 0.01"),
    ],
)
def test_mistakes_get_one_line_and_write_nothing(tmp_path, options, cause):
    outcome = lcn("simulate", *options, "-o", tmp_path / "new" / "g")
    assert outcome.status == 2
    assert cause in outcome.err.splitlines()[-1]
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("p", [[[0.5], [1.5]], [[0.5], [np.nan]], [0.5, 0.5], [[0], [0]], [["a"], ["b"]]])
def test_a_bad_p_is_refused(tmp_path, p):
    with pytest.raises(lcn_dist.InputError, match=r"^p "):
        lcn_dist.simulate_channels(tmp_path / "g", p=p)


def test_a_graph_is_replaced_only_on_request_and_only_by_a_good_one(tmp_path):
    first = lcn_dist.simulate_channels(tmp_path, nodes=200)
    with pytest.raises(lcn_dist.InputError, match="`overwrite=True`"):
        lcn_dist.simulate_channels(tmp_path, nodes=300)
    with pytest.raises(lcn_dist.InputError, match="no edges"):
        lcn_dist.simulate_channels(tmp_path, degree=1e-9, overwrite=True)
    assert lcn_dist.simulate_channels(tmp_path, nodes=200) == first
    assert lcn_dist.true_p(tmp_path).shape[0] == 200
    lcn_dist.simulate_channels(tmp_path, nodes=300, overwrite=True)
    assert lcn_dist.true_p(tmp_path).shape[0] == 300
    assert len(list(tmp_path.glob("truth-*"))) == 1


def test_a_stopped_simulation_is_no_graph_until_it_is_repeated(tmp_path, monkeypatch):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(store, "_write_truth", stop)
        assert lcn("simulate", "sbm", "-o", tmp_path).status == 75
    assert "unfinished graph" in lcn("info", tmp_path).err
    assert lcn("simulate", "sbm", "-o", tmp_path, "--json").json["nodes"] == 256
