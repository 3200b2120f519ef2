import numpy as np

from lcn_dist.ranker.network import logs_of, train_network


def test_logarithms_are_right_to_single_precision():
    values = np.geomspace(1e-30, 1e30, 10_001).astype(np.float32)
    np.testing.assert_allclose(logs_of(values), np.log(values.astype(float)), rtol=3e-7, atol=3e-7)


def test_it_learns_the_true_odds_from_a_biased_sample():
    random = np.random.default_rng(0)
    features = np.zeros((120_000, 16), np.float32)
    features[:, :3] = random.lognormal(size=(len(features), 3))
    logs = np.log(features[:, :3])
    log_odds = np.abs(logs[:, 0]) + logs[:, 1] - 4
    is_edge = random.random(len(features)) < 1 / (1 + np.exp(-log_odds))

    # Non-edges are kept at a rate that follows a feature which says nothing of the answer.
    rate = np.where(logs[:, 2] > 0, 0.5, 0.05)
    kept = is_edge | (random.random(len(features)) < rate)
    columns = is_edge[kept], -np.log(rate[kept]), np.ones(kept.sum())
    network = train_network(features[kept], *(column.astype(np.float32) for column in columns), seed=0)

    found = network.probabilities(features)
    assert np.abs(np.log(found / (1 - found)) - log_odds).mean() < 0.2
    assert abs(found.sum() / is_edge.sum() - 1) < 0.05
