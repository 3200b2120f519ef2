"""Rows for new nodes in a model of several levels.

Fitted against all channels at once, a row would explain each edge by a channel of that one neighbour, and
say nothing of other nodes. So each level gives its part alone, and the parts are then weighed.
"""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.analysis.levels import Level
from lcn_dist.analysis.links.embed import column_sizes, edge_shares, fit_rows
from lcn_dist.core.method import Method
from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.blocks import offsets_of

_WALK_WIDTH = 128
_LEAST_BACKGROUND = 0.001
"""The share of a new node's edges that is left to chance, so that no edge is impossible."""


def join_rows(
    whole: Parameters,
    levels: Sequence[tuple[Level, Parameters | None]],
    method: Method,
    edges: Any,
    facing: range,
    smoothing_sweeps: int,
    runtime: Runtime,
) -> Rows:
    """As `fit_rows`. Each fitted level comes with its own p, and expects its share of a node's edges.

    Shortlists and replies need the graph, so new nodes have none, and the other levels take their share.
    """
    if not edges.shape[0]:
        return Rows(sp.csr_array((0, whole.channels)), np.empty(0))
    sizes, degrees = column_sizes(whole, facing, runtime), np.diff(edges.indptr)
    # The levels' own p is from before smoothing, so a new row needs all of the method's sweeps.
    sweeps = method.smoothing_sweeps if smoothing_sweeps else 0
    parts, shares = [], []
    for level, alone in sorted(levels, key=lambda each: each[0].first):
        if alone is not None:
            part = fit_rows(alone, method, edges, facing, sweeps, runtime).p
        elif level.kind == "walk":
            steps = runtime.map(partial(_step, whole, level), edge_shares(whole, edges, runtime), "Embedding")
            part = sp.vstack(steps, "csr")
        else:
            part = sp.csr_array((len(degrees), level.channels))
        expected = part @ sizes[level.columns]
        parts.append(sp.diags_array(_ratio(degrees, expected)) @ part)
        shares.append((level.share or 0) * (expected > 0))
    loose = max(1 - sum(level.share or 0 for level, _ in levels), _LEAST_BACKGROUND)
    weights = _ratio(np.array(shares), np.sum(shares, axis=0) / (1 - loose))
    p = sp.hstack([sp.diags_array(w) @ part for w, part in zip(weights, parts, strict=True)], "csr")
    p.data = np.minimum(p.data, method.ceiling or 1)
    p.eliminate_zeros()
    p.sort_indices()
    background = (1 - weights.sum(axis=0)) * (degrees + 1) / sizes[-1]
    return Rows(p, np.minimum(background, method.ceiling or 1))


def _ratio(above: Any, below: Doubles) -> Doubles:
    return np.asarray(np.divide(above, below, out=np.zeros(np.shape(above)), where=below > 0))


def _step(whole: Parameters, level: Level, edges: Any) -> Any:
    """One more step of a walk: the largest entries of the sum of the neighbours' rows, each summing to 1."""
    distinct, position = np.unique(edges.indices, return_inverse=True)
    near = whole.gather(distinct).p[:, level.columns]
    weights = _ratio(np.ones(len(distinct)), near.sum(axis=1))[position]
    reached = sp.csr_array((weights, position, edges.indptr), (edges.shape[0], len(distinct))) @ near
    reached.sort_indices()
    kept = [
        start + np.argsort(-reached.data[start:stop], kind="stable")[:_WALK_WIDTH]
        for start, stop in pairwise(reached.indptr)
    ]
    places, offsets = np.concatenate(kept), offsets_of(np.array([len(row) for row in kept]))
    return sp.csr_array((reached.data[places], reached.indices[places], offsets), reached.shape)
