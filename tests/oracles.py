"""The model in plain NumPy on dense matrices, as the independent check of every kernel."""

import numpy as np
import scipy.sparse as sp
from scipy.special import gammaln


def matrix_of(nodes, pairs):
    matrix = np.zeros((nodes, nodes), bool)
    pairs = np.asarray(pairs, int).reshape(-1, 2)
    matrix[pairs[:, 0], pairs[:, 1]] = matrix[pairs[:, 1], pairs[:, 0]] = True
    np.fill_diagonal(matrix, False)
    return matrix


def random_graph(nodes, density, seed, unknown=0):
    """A SciPy adjacency matrix, and unknown pairs of which half are edges."""
    random = np.random.default_rng(seed)
    upper = np.triu(random.random((nodes, nodes)) < density, 1)
    hidden = random.permutation(np.argwhere(upper))[: unknown // 2]
    pairs = np.concatenate([hidden, random.integers(nodes, size=(unknown - len(hidden), 2))])
    return sp.csr_array(upper | upper.T, dtype=np.int8), pairs


def planted_edges(nodes, groups, degree, seed=0):
    """Each node is in two groups, and links to random members of them."""
    random = np.random.default_rng(seed)
    members = np.concatenate([random.permutation(nodes), random.permutation(nodes)]).reshape(groups, -1)
    group = random.integers(groups, size=(nodes * degree // 2, 1))
    return members[group, random.integers(members.shape[1], size=(len(group), 2))]


def masks(adjacency, unknown_pairs):
    """The known edges and the known non-edges."""
    linked = adjacency.toarray() > 0
    known = ~matrix_of(len(linked), unknown_pairs) & ~np.eye(len(linked), dtype=bool)
    return linked & known, ~linked & known


def log_no_edge(p):
    return sum(np.log1p(-np.outer(column, column)) for column in p.T)


def intensities(weights):
    """Of a dense matrix of weights, to the nearest 255th."""
    rising = -np.expm1(-np.minimum(np.rint(512 * weights / weights[weights > 0].mean()) / 512, 8))
    return np.maximum(np.rint(255 * rising / rising.max()), weights > 0) / 255


def log_likelihood(p, edges, non_edges):
    """Both may be masks, or the degrees to which each pair is an edge and a non-edge."""
    log_q = log_no_edge(p)
    linked = edges > 0
    return ((edges[linked] * np.log(-np.expm1(log_q[linked]))).sum() + (non_edges * log_q).sum()) / 2


def algorithm_one(p, edges, non_edges):
    """One step of the paper's simple algorithm, loop for loop."""
    nodes, channels = p.shape
    new = np.zeros_like(p)
    for i in range(nodes):
        for k in range(channels):
            for j in range(nodes):
                meet = p[i] * p[j]
                if edges[i, j]:
                    elsewhere = 1 - np.prod(1 - np.delete(meet, k))
                    new[i, k] += (meet[k] + p[i, k] * (1 - p[j, k]) * elsewhere) / (1 - np.prod(1 - meet))
                elif non_edges[i, j]:
                    new[i, k] += p[i, k] - meet[k]
        new[i] /= max((edges[i] | non_edges[i]).sum(), 1)
    return np.where(new < 1e-10, 0, new)


def gains(p, edges, non_edges):
    """G and D."""
    log_q = log_no_edge(p)
    odds = np.divide(
        edges * np.exp(log_q), -np.expm1(log_q), out=np.zeros_like(log_q), where=(edges > 0) & (log_q < 0)
    )
    return np.column_stack([(odds * c / (1 - np.outer(c, c))).sum(axis=1) for c in p.T]), non_edges @ p


def em_step(p, edges, non_edges):
    g, d = gains(p, edges, non_edges)
    new = p + p * ((1 - p) * g - d) / np.maximum((edges | non_edges).sum(axis=1), 1)[:, None]
    return np.where(new < 1e-10, 0, new)


def _best(scores, most):
    """Which of each row's positive scores are among its largest, ties going to the lower channel."""
    ranks = np.argsort(np.argsort(-scores, axis=1, kind="stable"), axis=1)
    return (ranks < most) & (scores > 0)


def fast_step(p, edges, non_edges, width, search=True, cut=0.2, smoothing=0.0, second_side=0):
    """The last column of p is the background. Each side is rescaled on its own."""
    g, d = gains(p, edges, non_edges)
    shared = p[:, -1] * g[:, -1] + 0.05 * np.sqrt(edges.sum(axis=1) + 1)
    background = shared / (shared + np.maximum(d[:, -1], 1e-6))
    own, g, d = p[:, :-1], g[:, :-1], np.maximum(d[:, :-1], 1e-3)
    entering = np.where(g > d, 1 - d / np.maximum(g, 1e-300), smoothing * g / d)
    entrants = width if smoothing else search * np.minimum(2 + edges.sum(axis=1, keepdims=True) // 32, 8)
    entering *= _best(np.where((own == 0) & (entering > cut), g / d, 0), entrants)
    a = np.where(own > 0, own * g + smoothing * np.minimum(g / d, 1), entering)
    new = np.column_stack([_best(a * (a > cut), width) * a / (a + d), background])
    for side in (slice(second_side), slice(second_side, None)):
        new[side] *= np.sqrt(p[side].sum(axis=0) / np.maximum(new[side].sum(axis=0), 1e-300))
    return np.minimum(new, 0.9999)


def bkn_step(t, counts, edges, non_edges):
    rate = t @ t.T
    unknown = ~edges & ~non_edges & ~np.eye(len(t), dtype=bool)
    imputed = np.where(unknown, rate, counts * edges)
    r = t * (np.divide(imputed, rate, out=np.zeros_like(rate), where=rate > 0) @ t)
    return r / np.sqrt(r.sum(axis=0))


def poisson_log_likelihood(t, counts, edges, non_edges):
    rate, seen = t @ t.T, counts[edges]
    return ((seen * np.log(rate[edges]) - gammaln(seen + 1)).sum() - rate[edges | non_edges].sum()) / 2


def dense_p(model):
    """With the background as the last column, where there is one."""
    p = model.to_sparse().toarray().astype(np.float64)
    return np.column_stack([p, model.background]) if model.method == "fast" else p


def bits(model):
    """Everything that must be identical between two ways of computing one fit."""
    p = model.to_sparse()
    arrays = p.indptr, p.indices, p.data, model.background
    return model.iterations, model.stop_reason, model.log_likelihood(), hash(b"".join(map(bytes, arrays)))


def ranker_bits(model):
    """The stored network, and what the ranker knows of each community."""
    ranker, _ = model._links._open_ranker()
    arrays = [ranker.weights, ranker.scaling]
    for block in range(ranker.communities.blocks):
        arrays += ranker.communities.read(block)
    return ranker.training, hash(b"".join(map(bytes, arrays)))
