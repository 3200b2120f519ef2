"""Weights and times.

groups  F1 on weighted graphs with known groups, beside weighted Infomap and Leiden, which need igraph
future  recall at 20 of the last tenth's new edges, with and without times
sweep   a weighted sweep's time over an unweighted one's
"""

import argparse
import gzip
import random
import statistics
import warnings

import numpy as np
import pandas
from agreement import agreement
from graphs import adjacency, data_file, members, read_with_truth, simple
from link_contenders import Ours
from measure import scratch, verdict
from splits import Split

import lcn_dist as lcn

TRUTHS = {
    "primary-school": "primary-school",
    "high-school": "high-school",
    "yeast-collins": "yeast-cyc2008",
    "yeast-krogan-core": "yeast-cyc2008",
}
FEWEST_MEMBERS = 3


def without_tiny(communities):
    return communities[:, communities.sum(axis=0) >= FEWEST_MEMBERS]


def real_graph(name):
    """Its pairs and weights, and the true groups among its own nodes."""
    table = np.loadtxt(data_file(f"weighted/{name}.txt.gz"))
    table = table[table[:, 0] != table[:, 1]]
    names, pairs = np.unique(table[:, :2].astype(np.int64), return_inverse=True)
    with gzip.open(data_file(f"weighted/{TRUTHS[name]}.cmty.txt.gz"), "rt") as lines:
        groups = sorted({tuple(sorted(map(int, line.split()))) for line in lines})

    listed = np.array([(node, number) for number, group in enumerate(groups) for node in group])
    listed = listed[np.isin(listed[:, 0], names)]
    truth = members(len(names), np.searchsorted(names, listed[:, 0]), listed[:, 1])
    return pairs.reshape(-1, 2), table[:, 2], without_tiny(truth)


def complete_graph(nodes=600, groups=12):
    """The correlations of noisy series, of which each follows its group's a little."""
    generator = np.random.default_rng(0)
    group = np.arange(nodes) % groups
    shared = generator.normal(size=(groups + 1, 200))
    series = generator.normal(size=(nodes, 200)) + 0.5 * shared[group] + shared[-1]
    pairs = np.column_stack(np.triu_indices(nodes, 1))
    return pairs, np.corrcoef(series)[*pairs.T], members(nodes, np.arange(nodes), group)


def weighted_lfr():
    """The LFR graph with so many further random edges that 70% leave their group. Those weigh a quarter."""
    graph, truth = read_with_truth(data_file("lfr"), data_file("lfr truth"))
    generator = np.random.default_rng(0)
    pairs = simple(np.column_stack(graph.nonzero()).astype(np.int64))
    strays = generator.choice(pairs.ravel(), (4 * len(pairs) // 3, 2))
    pairs = simple(np.concatenate([pairs, strays]))
    group = truth.argmax(axis=1)
    means = np.where(group[pairs[:, 0]] == group[pairs[:, 1]], 4, 1)
    return pairs, generator.gamma(2, means), truth


def ours(pairs, weights):
    table = pandas.DataFrame(pairs, columns=["source", "target"]).assign(weight=weights)
    listed = lcn.fit(table, weights="weight", levels=1).communities().query("channel >= 0")
    return listed["node"].to_numpy(np.int64), listed["channel"].to_numpy(np.int64)


def ours_without_weights(pairs, _):
    listed = lcn.fit(pairs, levels=1).communities().query("channel >= 0")
    return listed["node"].to_numpy(np.int64), listed["channel"].to_numpy(np.int64)


def with_igraph(pairs):
    import igraph

    random.seed(0)  # igraph draws from Python's generator.
    return igraph.Graph(pairs.max() + 1, pairs)


def infomap(pairs, weights):
    parts = with_igraph(pairs).community_infomap(weights.tolist(), trials=1).membership
    return np.arange(len(parts)), parts


def leiden(pairs, weights):
    parts = with_igraph(pairs).community_leiden("modularity", weights.tolist()).membership
    return np.arange(len(parts)), parts


def groups():
    graphs = {name: lambda name=name: real_graph(name) for name in TRUTHS}
    graphs |= {"correlations": complete_graph, "weighted LFR": weighted_lfr}
    print("| Graph | With weights | Without | Infomap | Leiden |")
    for name, read in graphs.items():
        pairs, weights, truth = read()
        cells = []
        for contender in (ours, ours_without_weights, infomap, leiden):
            scores = agreement(without_tiny(members(truth.shape[0], *contender(pairs, weights))), truth)
            cells.append(f"{scores['F1 of the truth']:.3f}, {scores['F1 of those found']:.3f}")
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def future():
    print("| Graph | With times | Without |")
    for name in ("mathoverflow", "collegemsg"):
        events = np.loadtxt(data_file(f"temporal/{name}.txt.gz"), np.int64)
        events = events[events[:, 0] != events[:, 1]]
        events = events[np.argsort(events[:, 2], kind="stable")]
        names, pairs = np.unique(events[:, :2], return_inverse=True)
        past, later = np.split(pairs.reshape(-1, 2), [int(0.9 * len(events))])

        known, later = simple(past), simple(later)
        split = Split(len(names), known, later[adjacency(len(names), known)[*later.T] == 0], None)
        table = pandas.DataFrame(past, columns=["source", "target"]).assign(time=events[: len(past), 2])
        recalls = [split.recall(Ours(model)) for model in (lcn.fit(table, times="time"), lcn.fit(past))]
        print(f"| {name} | {recalls[0]:.3f} | {recalls[1]:.3f} |", flush=True)


def sweep():
    """The weights vary only a little, so that both fits have rows of about the same width."""

    def seconds(graph):
        history = lcn.fit(graph, levels=1, threads=1).history
        return history.query("phase == 'fit' and 1 < sweep <= 10")["seconds"].mean()

    graph, _ = read_with_truth(data_file("lfr"), data_file("lfr truth"))
    pairs = simple(np.column_stack(graph.nonzero()).astype(np.int64))
    weights = np.random.default_rng(0).uniform(1, 1.5, len(pairs))
    with scratch(1e9) as folder:
        lcn.import_graph(pairs, folder / "plain")
        lcn.import_graph(np.column_stack([pairs, weights]), folder / "weighted", weights=3)
        ratio = statistics.median(seconds(folder / "weighted") / seconds(folder / "plain") for _ in range(5))
    verdict(f"a weighted sweep takes {ratio:.2f} times as long; target 1.2", ratio <= 1.2)


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (groups, future, sweep)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    warnings.simplefilter("ignore", lcn.LcnWarning)
    PARTS[parser.parse_args().part]()
