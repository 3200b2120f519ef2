"""What a data scientist would build: shortlists from short walks, ranked by LightGBM's boosted trees.

It learns from the graph with a tenth of its edges withheld, and needs only SciPy and LightGBM.
"""

import numpy as np
import scipy.sparse as sp
from splits import TOP

GUIDES, LISTED, TRAINING_SOURCES, BATCH = 256, 60, 5000, 250


def largest_in_rows(matrix, most):
    matrix = sp.csr_array(matrix)
    matrix.eliminate_zeros()
    for start, stop in zip(matrix.indptr, matrix.indptr[1:], strict=False):
        if stop - start > most:
            matrix.data[start + np.argpartition(-matrix.data[start:stop], most)[most:]] = 0
    matrix.eliminate_zeros()
    return matrix


def scaled(matrix, rows=1.0, columns=1.0):
    rows, columns = (
        np.broadcast_to(each, size) for each, size in zip((rows, columns), matrix.shape, strict=True)
    )
    return sp.csr_array(sp.diags_array(rows.astype(float)) @ matrix @ sp.diags_array(columns.astype(float)))


class Walks:
    """Two steps out and back, and a third from the nodes that are most like the source."""

    def __init__(self, edges, has_one_side):
        self.edges, self.has_one_side = sp.csr_array(edges, dtype=float), has_one_side
        self.sent, self.received = (np.maximum(self.edges.sum(axis=axis), 1) for axis in (1, 0))
        self.back = [scaled(self.edges.T, self.received**-power) for power in (0, 0.5, 1)]

    def scores(self, sources):
        """Matrices with a row for each source. The first two shortlist, and the last if it has two steps."""
        shared, by_root, by_degree = (self.edges[sources] @ back for back in self.back)
        itself = sp.csr_array((np.ones(len(sources)), (np.arange(len(sources)), sources)), shared.shape)
        likeness = scaled(by_root - by_root * itself, columns=self.sent**-0.5)
        is_guide = largest_in_rows(likeness, GUIDES) > 0
        cosines = scaled(shared * is_guide, self.sent[sources] ** -0.5, self.sent**-0.5)
        walk = scaled(by_degree * is_guide, columns=1 / self.sent)

        third = [
            likeness * is_guide,
            walk,
            cosines,
            cosines.power(3),
            (likeness * is_guide).power(2),
            is_guide,
        ]
        scores = [weights @ self.edges for weights in third]
        scores[1] = scaled(scores[1], columns=self.received**-0.4)
        return scores + ([shared, by_root, by_degree] if self.has_one_side else [])


class Features:
    def __init__(self, edges, kind):
        self.edges, self.kind = sp.csr_array(edges, dtype=float), kind
        self.walks = [Walks(edges, kind == "undirected")]
        if kind == "directed":
            self.reversed = sp.csr_array(self.edges.T)
            self.walks.append(Walks((edges + edges.T) > 0, True))

    def describe(self, sources, given=None):
        """The places of pairs among the sources, their targets and their features. By default, shortlists."""
        scores = [(walks, walks.scores(sources)) for walks in self.walks]
        matrices = [matrix for _, own in scores for matrix in own]
        if self.kind == "directed":
            matrices.append(self.reversed[sources])
        places, targets = given or self.shortlists(sources, scores)

        columns = [self.walks[0].sent[sources][places], self.walks[0].received[targets]]
        for matrix in matrices:
            matrix.sort_indices()
            values = matrix[places, targets]
            columns += [values, values / (matrix.sum(axis=1)[places] + 1e-12)]
        return places, targets, np.column_stack(columns)

    def shortlists(self, sources, scores):
        known = self.edges[sources]
        lists = [self.reversed[sources]] if self.kind == "directed" else []
        for walks, own in scores:
            chosen = own[:2] + own[-1:] * walks.has_one_side
            lists += [largest_in_rows(matrix - matrix * known, LISTED) for matrix in chosen]
        places, targets = sp.csr_array(sum(lists)).nonzero()
        is_open = (known[places, targets] == 0) & ((sources[places] != targets) | (self.kind == "two_mode"))
        return places[is_open], targets[is_open]


def batches(sources):
    return np.array_split(sources, len(sources) // BATCH + 1)


class BoostedTrees:
    def __init__(self, edges, kind):
        import lightgbm

        random = np.random.default_rng(0)
        withheld = sp.coo_array(sp.triu(edges) if kind == "undirected" else edges, dtype=float, copy=True)
        withheld.data *= random.random(withheld.nnz) < 0.1
        withheld = sp.csr_array(withheld + withheld.T if kind == "undirected" else withheld)
        rest = sp.csr_array(edges - withheld)
        rest.eliminate_zeros()

        learning, wanted = Features(rest, kind), withheld.sum(axis=1)
        tables, labels, weights = [], [], []
        for sources in batches(random.permutation(np.flatnonzero(wanted))[:TRAINING_SOURCES]):
            places, targets, table = learning.describe(sources)
            is_edge = withheld[sources[places], targets] > 0
            kept = is_edge | (random.random(len(places)) < 0.2)
            tables.append(table[kept])
            labels.append(is_edge[kept])
            weights.append(wanted[sources[places[kept]]] ** -0.5)

        examples = lightgbm.Dataset(
            np.concatenate(tables), np.concatenate(labels), weight=np.concatenate(weights)
        )
        settings = {"objective": "binary", "learning_rate": 0.07, "min_data_in_leaf": 100, "lambda_l2": 5}
        self.trees = lightgbm.train(settings | {"num_threads": 1, "verbose": -1}, examples, 150)
        self.features = Features(edges, kind)

    def predict(self, sources, targets):
        scores = np.empty(len(sources))
        for some in batches(np.unique(sources)):
            pairs = np.flatnonzero(np.isin(sources, some))
            table = self.features.describe(some, (np.searchsorted(some, sources[pairs]), targets[pairs]))[2]
            scores[pairs] = self.trees.predict(table)
        return scores

    def top(self, sources):
        found = []
        for some in batches(sources):
            places, targets, table = self.features.describe(some)
            order = np.lexsort((-self.trees.predict(table), places))
            best = order[np.arange(len(order)) - np.searchsorted(places[order], places[order]) < TOP]
            found.append(np.stack([some[places[best]], targets[best]]))
        return np.concatenate(found, axis=1)
