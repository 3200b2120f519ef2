"""Models whose p is given, so that a test knows the answer and needs no sweep."""

import itertools

import numpy as np
import pandas

import lcn_dist as lcn

AWKWARD = [
    "=1+1",
    "@home",
    "#tag",
    "007",
    "New York",
    'say "hi", then go',
    "</script><img src=x onerror=document.title='run'>",
    "[bold]$\\oops$\x1b[31m",
    "zoë 東",
]


def cliques(groups, loners=(), channels=None, out=None):
    """Group k is a clique, and all of channel k."""
    edges = [pair for group in groups for pair in itertools.combinations(group, 2)]
    nodes = sorted({*itertools.chain(*groups), *loners})
    p = np.zeros((len(nodes), channels or len(groups)))
    for channel, group in enumerate(groups):
        p[[nodes.index(node) for node in group], channel] = 0.9
    table = pandas.DataFrame(edges, columns=["source", "target"])
    return lcn.fit(table, p.shape[1], out, method="em", init=p, max_iter=0, nodes=nodes, threads=1)
