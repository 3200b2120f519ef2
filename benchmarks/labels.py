"""Predicting hidden departments on email-Eu-core, beside a vote among each node's neighbours."""

import argparse
import sys

import numpy as np
from graphs import read_pairs
from measure import verdict

import lcn_dist as lcn

HIDDEN_SHARE = 0.2


def vote(edges, departments, hidden):
    """The commonest known department among the neighbours. Ties go to the larger department."""
    known = np.ones(len(departments), bool)
    known[hidden] = False
    sizes = np.bincount(departments[known], minlength=departments.max() + 1)
    votes = np.tile(sizes / (sizes.sum() + 1), (len(departments), 1))
    voter, voted = np.unique(np.vstack([edges, edges[:, ::-1]]), axis=0).T
    np.add.at(votes, (voted[known[voter]], departments[voter[known[voter]]]), 1)
    return votes[hidden].argmax(axis=1)


def accuracies(edges, departments, channels, method, seed):
    nodes = np.random.default_rng(seed).permutation(len(departments))
    hidden, shown = np.split(nodes, [int(HIDDEN_SHARE * len(nodes))])
    labels = dict(zip(shown.tolist(), departments[shown].tolist(), strict=True))
    model = lcn.fit(edges, channels, method=method, seed=seed, labels=labels)
    guesses = {
        "model": model.predict_labels().set_index("node")["label"][hidden].astype(int),
        "vote": vote(edges, departments, hidden),
        "largest department": np.bincount(departments[shown]).argmax(),
    }
    return {name: np.mean(guess == departments[hidden]) for name, guess in guesses.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-k", "--channels", type=int, default=64)
    parser.add_argument("--method", default="fast")
    parser.add_argument("--seeds", type=int, default=10)
    options = parser.parse_args()
    edges = read_pairs("snap/email-Eu-core.txt")
    nodes, departments = read_pairs("snap/email-Eu-core-department-labels.txt").T
    departments = departments[np.argsort(nodes)]
    runs = [accuracies(edges, departments, options.channels, options.method, s) for s in range(options.seeds)]
    means = {name: np.mean([run[name] for run in runs]) for name in runs[0]}
    for name, mean in means.items():
        print(f"{name:<20}{mean:.3f}   by seed: {' '.join(f'{run[name]:.3f}' for run in runs)}")
    return verdict("the model is as accurate as the vote, or more", means["model"] >= means["vote"])


if __name__ == "__main__":
    sys.exit(not main())
