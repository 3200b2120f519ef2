"""What the ranker's parts contribute, and how fast it answers.

parts    recall at 20 and AUC of p alone, of a ranker that is denied p, and of the whole; and what the
         shortlist loses against scoring every target
similar  how useful `similar` is on the two-mode graph
serve    one warm query from memory, on the two-mode graph
growth   the time to recommend for every node: around a hub, and under a memory limit
"""

import argparse
import time
import warnings
from unittest import mock

import numpy as np
import scipy.sparse as sp
from link_contenders import Ours
from measure import scratch, verdict
from splits import TOP, Split

import lcn_dist as lcn
from lcn_dist import tuning


def split_of(graph):
    return Split.two_mode(graph) if graph == "gowalla" else Split.of(graph, None)


def fit(split, out=None):
    return lcn.fit(split.adjacency, out=out, **({} if split.kind == "undirected" else {split.kind: True}))


def timed(work):
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def some_recall(split, model, sources=300):
    wanted = split.matrix(split.hidden)
    counts = np.diff(wanted.indptr) * (split.adjacency.sum(axis=1) > 0)
    asked = np.random.default_rng(1).permutation(np.flatnonzero(counts))[:sources]
    lists = model.recommend(asked, top=TOP)
    return (wanted[lists.source, lists.target] / counts[lists.source]).sum() / len(asked)


def parts(options):
    def scores(model):
        return f"{split.recall(Ours(model)):.3f}, {split.auc(model):.3f}"

    print("| Graph | p alone | The ranker without p | The ranker | Shortlist, every target |")
    for graph in options.graphs:
        split = split_of(graph)
        model = fit(split)
        alone = mock.Mock(
            recommend=lambda *given, model=model, **more: model.recommend(*given, **more, ranker=False),
            predict=lambda *given, model=model, **more: model.predict(*given, **more, ranker=False),
        )
        with mock.patch("lcn_dist.ranker.features._describe_affinity"):
            without_p = scores(fit(split))
        with mock.patch.object(tuning, "MOST_SCORED_WHOLE", 2**32):
            every = some_recall(split, model)
        shortlist = f"{some_recall(split, model):.3f}, {every:.3f}"
        print(f"| {graph} | {scores(alone)} | {without_p} | {scores(model)} | {shortlist} |", flush=True)


def similar(_):
    """A place's ten similar places are useful if its hidden visitors have been to them."""
    split = split_of("gowalla")
    model = fit(split)
    hidden, known = sp.csc_array(split.matrix(split.hidden)), sp.csc_array(split.adjacency)
    places = np.random.default_rng(0).permutation(np.flatnonzero(np.diff(hidden.indptr)))[:3000]

    for name, keywords in (("The default", {}), ("p alone", {"ranker": False})):
        lists = model.similar(places, top=10, side="second", **keywords)
        visitors, visited = hidden[:, lists.source], known[:, lists.target]
        shared = (visitors * visited).sum(axis=0) / np.sqrt(visitors.sum(axis=0) * visited.sum(axis=0))
        print(
            f"{name}: mean cosine of hidden and known visitors {shared.sum() / 10 / len(places):.4f}",
            flush=True,
        )


def serve(_):
    split = split_of("gowalla")
    with scratch(1e9) as folder:
        fit(split, folder / "run")
        model = lcn.load(folder / "run", in_memory=True)
    users = np.random.default_rng(0).integers(split.nodes[0], size=1001).tolist()
    times = [1000 * timed(lambda user=user: model.recommend([user], top=TOP)) for user in users][1:]
    median, slow = np.percentile(times, [50, 99])
    verdict(f"one query: median {median:.2f} ms, 99th percentile {slow:.1f} ms; target 2 ms", median <= 2)


def growth(_):
    def seconds(model, **keywords):
        model.recommend(model.nodes[:100], **keywords)
        return timed(lambda: sum(map(len, model.recommend(stream=True, **keywords))))

    def star(leaves):
        """Half of the leaves have another edge."""
        others = np.random.default_rng(0).integers(1, leaves + 1, (leaves // 3, 2))
        spokes = np.column_stack([np.zeros(leaves, int), np.arange(1, leaves + 1)])
        return lcn.fit(np.concatenate([spokes, others]))

    small, large = star(25_000), star(100_000)
    with scratch(1e9) as folder:
        lcn.simulate_communities(folder / "graph", nodes=100_000)
        model = lcn.fit(folder / "graph")
        for name, ranker in (("the ranker", True), ("p alone", False)):
            few, many = seconds(small, ranker=ranker), seconds(large, ranker=ranker)
            verdict(f"{name}: four times a hub's leaves take {few:.1f} s and {many:.1f} s", many < 6 * few)
            free, tight = seconds(model, ranker=ranker), seconds(model, ranker=ranker, memory_limit="512MiB")
            verdict(
                f"{name}: a million edges take {free:.1f} s, and {tight:.1f} s in 512 MiB", tight < 2 * free
            )


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (parts, similar, serve, growth)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument(
        "--graphs", nargs="+", default=["epinions", "cit-HepPh", "gowalla"], help="for `parts`"
    )
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", lcn.LcnWarning)
    PARTS[arguments.part](arguments)
