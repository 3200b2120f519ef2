"""Planted groups: where they are found beside Infomap and Leiden, and whether a hierarchy of them is.

    python benchmarks/planted_groups.py sweep -o sweep.csv
    python benchmarks/planted_groups.py hierarchy --edges 10000000

The sweep varies the groups' size, the degree and the mixing, which is the share of a node's edges that leave
its group. It needs igraph. Each figure is the mean of the F1 from both sides.
"""

import argparse
import itertools
import random
import time
import warnings

import numpy as np
import pandas as pd
from agreement import agreement
from graphs import adjacency, members, simple

import lcn_dist as lcn

FOUND = 0.8
"""The F1 at which a tool is said to find the groups."""
DEGREE_BY_SCALE = (10, 5, 3, 2)
"""A node's edges within its small, its medium and its large group, and to anywhere."""
SMALL_GROUP = 50


def edges_within(group, degree, generator):
    """Random edges, each within one group. A group's nodes are consecutive."""
    sizes = np.bincount(group)
    starts = np.cumsum(sizes) - sizes
    sources = generator.integers(len(group), size=round(len(group) * degree / 2))
    own = group[sources]
    return np.column_stack([sources, starts[own] + generator.integers(sizes[own])])


def edges_between(group, degree, generator):
    """Random edges, each between two of the groups, which are equal."""
    nodes = len(group)
    size = nodes // (group[-1] + 1)
    sources = generator.integers(nodes, size=round(nodes * degree / 2))
    beyond = (group[sources] + 1) * size + generator.integers(nodes - size, size=len(sources))
    return np.column_stack([sources, beyond % nodes])


def f1(nodes, communities, group):
    if not len(nodes):
        return 0.0
    found = members(len(group), nodes, np.unique(communities, return_inverse=True)[1])
    scores = agreement(found, members(len(group), np.arange(len(group)), group))
    return (scores["F1 of the truth"] + scores["F1 of those found"]) / 2


def f1_of_listing(listing, group):
    return f1(*listing.query("channel >= 0")[["node", "channel"]].to_numpy(np.int64).T, group)


def fit(edges, nodes):
    """The ranker and the smoothing do not change the communities."""
    return lcn.fit(adjacency(nodes, edges), ranker=False, smooth_width=0, threads=1)


def sweep(options):
    import igraph

    rows = []
    for size, degree, mixing in itertools.product(options.sizes, options.degrees, options.mixings):
        if degree * (1 - mixing) >= size:
            continue
        generator = np.random.default_rng(options.seed)
        group = np.arange(max(options.nodes // size, 2) * size) // size
        inside = edges_within(group, degree * (1 - mixing), generator)
        edges = simple(np.concatenate([inside, edges_between(group, degree * mixing, generator)]))

        random.seed(options.seed)  # igraph draws from Python's generator.
        graph = igraph.Graph(len(group), edges)
        nodes = np.arange(len(group))
        row = {
            "size": size,
            "degree": degree,
            "mixing": mixing,
            "lcn": f1_of_listing(fit(edges, len(group)).communities(threads=1), group),
            "infomap": f1(nodes, graph.community_infomap(trials=1).membership, group),
            "leiden": f1(nodes, graph.community_leiden("modularity").membership, group),
        }
        print(*(f"{name} {value:.4g}" for name, value in row.items()), sep=", ", flush=True)
        rows.append(row)

    table = pd.DataFrame(rows)
    if options.out:
        table.to_csv(options.out, index=False)

    is_found = table[["lcn", "infomap", "leiden"]] >= FOUND
    print(f"Of {len(table)} graphs, each finds: {is_found.sum().to_dict()}")
    missed = table[is_found.any(axis=1) & ~is_found["lcn"]]
    print("Only another tool finds:", "none" if missed.empty else f"\n{missed.to_string(index=False)}")


def hierarchy(options):
    """Small groups of 25 to 75 nodes lie in medium ones, and those in large ones, as many at each step."""
    generator = np.random.default_rng(options.seed)
    small_groups = 2 * options.edges // sum(DEGREE_BY_SCALE) // SMALL_GROUP
    branching = round(small_groups ** (1 / 3))

    sizes = generator.integers(SMALL_GROUP // 2, 3 * SMALL_GROUP // 2 + 1, small_groups)
    small = np.repeat(np.arange(small_groups), sizes)
    scales = [small, small // branching, small // branching**2, np.zeros_like(small)]
    edges = [edges_within(*each, generator) for each in zip(scales, DEGREE_BY_SCALE, strict=True)]

    # Shuffled numbers, so that no tool gains from their order.
    place = generator.permutation(len(small))
    edges = simple(place[np.concatenate(edges)])
    began = time.perf_counter()
    model = fit(edges, len(small))
    print(f"{len(edges):,} edges in {time.perf_counter() - began:.1f} s")
    print(*(f"{stage['name']}: {stage['seconds']:.1f} s" for stage in model.info()["stages"]), sep=", ")
    print(model.tree.drop(columns=["sizes", "parents"]).to_string(index=False))

    for group in scales[:-1]:
        count = int(group[-1]) + 1
        shuffled = group[np.argsort(place)]
        scale = int((model.tree["communities"] - count).abs().argmin())
        of_scale = f1_of_listing(model.communities(scale=scale, threads=1), shuffled)
        of_cut = f1_of_listing(model.communities(groups=count, threads=1), shuffled)
        print(f"{count:,} groups: F1 {of_scale:.3f} at scale {scale}, and {of_cut:.3f} with --groups")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("job", choices=["sweep", "hierarchy"])
    parser.add_argument("--edges", type=int, default=1_000_000, help="of the hierarchy")
    parser.add_argument("--nodes", type=int, default=3000, help="of each graph of the sweep")
    parser.add_argument("--sizes", nargs="+", type=int, default=[15, 60, 300, 1500])
    parser.add_argument("--degrees", nargs="+", type=int, default=[5, 12, 40])
    parser.add_argument("--mixings", nargs="+", type=float, default=[0.1, 0.3, 0.5, 0.7])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("-o", "--out", help="a CSV file for the sweep")
    options = parser.parse_args()

    warnings.simplefilter("ignore", lcn.LcnWarning)
    {"sweep": sweep, "hierarchy": hierarchy}[options.job](options)


if __name__ == "__main__":
    main()
