"""The contenders of links.py. Each yields a model whenever it has one, such as after every epoch.

A model has `predict(sources, targets)`, and `top(sources)`, which gives the pairs in each source's top 20.
"""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from boosted_trees import BoostedTrees
from job import Job
from splits import MEASURES, TOP, Split


class Product:
    """A pair's score is the source's row of `left(sources)` times the target's row of `right`."""

    def __init__(self, job, left, right):
        self.known, self.left, self.right = job.adjacency, left, right
        self.has_loops = job.kind != "two_mode"

    def predict(self, sources, targets):
        scores = np.empty(len(sources))
        for batch in np.array_split(np.argsort(sources), len(sources) // 256 + 1):
            distinct, places = np.unique(sources[batch], return_inverse=True)
            scores[batch] = (self.left(distinct)[places] * self.right[targets[batch]]).sum(axis=1)
        return scores

    def top(self, sources):
        """Ties go to the target of higher degree."""
        best, nudge = [], 1e-12 * self.known.sum(axis=0, dtype=float)
        for batch in np.array_split(sources, len(sources) // 8 + 1):
            left = self.left(batch)
            scores = (self.right @ (left.toarray() if sp.issparse(left) else left).T).T + nudge
            scores[self.known[batch].nonzero()] = -np.inf
            if self.has_loops:
                scores[np.arange(len(batch)), batch] = -np.inf
            best.append(np.argpartition(-scores, TOP)[:, :TOP].copy())
        return np.repeat(sources, TOP), np.concatenate(best).ravel()


class Ours:
    def __init__(self, model):
        self.model, self.predict = model, partial(model.predict, threads=1)

    def top(self, sources):
        return self.model.recommend(sources, top=TOP, threads=1)[["source", "target"]].to_numpy(np.int64).T


def lcn(job, staged):
    """If `staged`, whole fits with fewer sweeps come first, each timed from its own start."""
    for sweeps in (1, 2, 3, 4, 5, 8, 11, 16, 24) if staged else ():
        yield Ours(job.fit(lambda _: None, max_iter=sweeps))
    yield Ours(job.fit(lambda model: model.recommend()))


def degrees(job):
    """Of the sources, and of the targets."""
    return [np.maximum(job.adjacency.sum(axis=axis, dtype=float), 1) for axis in (1, 0)]


def popularity(job):
    """The product of the two degrees."""
    sent, received = degrees(job)
    yield Product(job, sent[:, None].__getitem__, received[:, None])


def backwards(job):
    return job.adjacency if job.kind == "undirected" else job.adjacency.T.tocsr()


def resource_allocation(job):
    """The nodes on paths of two edges, each weighted by one over the edges that it sends."""
    weighted = job.adjacency @ sp.diags_array(1 / degrees(job)[0])
    yield Product(job, weighted.__getitem__, backwards(job).astype(float))


def three_steps(job, middle, ends):
    """Paths of three edges, each divided by powers of the degrees of its middle nodes and of its ends."""

    def weighted(edges, own, others):
        return sp.csr_array(sp.diags_array(own**-ends) @ edges @ sp.diags_array(others**-middle))

    back, (sent, received) = backwards(job), degrees(job)
    first = weighted(job.adjacency, sent, received)
    last = first if job.kind == "undirected" else weighted(back, received, sent)
    yield Product(job, lambda sources: first[sources] @ back, last)


def cosine(job, names, vectors):
    """A node that the tool never saw has a vector of zeros. This is our work, so the clock stands still."""
    seconds = job.seconds
    unit = np.zeros((job.nodes, vectors.shape[1]), np.float32)
    unit[np.array(names, int)] = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    job.start(seconds)
    return Product(job, unit.__getitem__, unit)


def svd(job):
    from scipy.sparse.linalg import svds

    job.start()
    left, values, right = svds(job.adjacency, 128, rng=0)
    yield Product(job, (left * values).__getitem__, right.T)


def als(job, **settings):
    """Alternating least squares, from the package `implicit`."""
    from implicit.cpu.als import AlternatingLeastSquares

    edges = sp.csr_matrix(job.adjacency)
    job.start()
    model = AlternatingLeastSquares(num_threads=1, random_state=0, **settings)
    model.fit(edges, show_progress=False)
    yield Product(job, model.user_factors.__getitem__, model.item_factors)


def boosted_trees(job):
    job.start()
    yield BoostedTrees(job.adjacency, job.kind)


def pycleora(job):
    """The quick start of its README, one of its 40 iterations at a time."""
    from pycleora import SparseMatrix, embed

    job.start()
    lines = (f"{i} {j}" for i, j in job.edges())
    graph = SparseMatrix.from_iterator(lines, "complex::reflexive::product", num_workers=1)
    vectors = None
    for _ in range(40):
        vectors = embed(graph, 256, 1, initial_embeddings=vectors, num_workers=1)
        yield cosine(job, graph.entity_ids, vectors)


def pecanpy(job):
    """node2vec's defaults, in the mode that its README recommends for them."""
    from pecanpy.pecanpy import FirstOrderUnweighted

    file = job.folder / "edges.tsv"
    np.savetxt(file, job.edges(), "%d", "\t")
    job.start()
    graph = FirstOrderUnweighted(workers=1, random_state=0)
    graph.read_edg(str(file), weighted=False, directed=False)
    yield cosine(job, graph.nodes, graph.embed())


def torchbiggraph(job, **settings):
    """It is given its own input format, because its converter alone would take minutes."""
    import h5py
    from attr import evolve
    from torchbiggraph.config import parse_config
    from torchbiggraph.train import train_and_report_stats

    folder = job.folder / f"biggraph-{settings['dimension']}"
    saved, (left, right) = folder / "model", np.array(job.adjacency.nonzero(), np.int64)
    folder.mkdir()
    (folder / "entity_count_node_0.txt").write_text(f"{job.nodes}\n")
    with h5py.File(folder / "edges_0_0.h5", "w") as edges:
        edges.attrs["format_version"] = 1
        edges.update(lhs=left, rhs=right, rel=np.zeros_like(left))
    config = parse_config(
        {
            "entity_path": str(folder),
            "edge_paths": [str(folder)],
            "checkpoint_path": str(saved),
            "entities": {"node": {"num_partitions": 1}},
            "relations": [{"name": "edge", "lhs": "node", "rhs": "node", "operator": "none"}],
            "global_emb": False,
            "num_epochs": 30,
            "eval_fraction": 0.0,
            "workers": 1,
            **settings,
        }
    )
    job.start()

    def saved_model():
        version = (saved / "checkpoint_version.txt").read_text().strip()
        with h5py.File(saved / f"embeddings_node_0.v{version}.h5") as stored:
            vectors = stored["embeddings"][:]
        if config.comparator == "cos":
            return cosine(job, range(job.nodes), vectors)
        return Product(job, vectors.__getitem__, vectors)

    # It reports an epoch before saving it, so each epoch is a run of its own that resumes the last.
    for epochs in range(1, config.num_epochs + 1):
        list(train_and_report_stats(evolve(config, num_epochs=epochs)))
        yield saved_model()


PLAIN = {
    "popularity": popularity,
    "resource-allocation": resource_allocation,
    "three-step-paths": partial(three_steps, middle=0.5, ends=0),
    "three-step-walk": partial(three_steps, middle=1, ends=0.3),
    "svd": svd,
}
PEERS = {
    "boosted-trees": boosted_trees,
    # Its defaults, and then more factors with more weight on the edges, as is usual for sparse data.
    "als": als,
    "als-256": partial(als, factors=256, alpha=20.0, regularization=10.0),
    "pycleora": pycleora,
    "pecanpy": pecanpy,
    # The settings of its example for a social network, and smaller ones that learn sooner.
    "torchbiggraph": partial(torchbiggraph, dimension=1024, lr=0.001),
    "torchbiggraph-softmax": partial(
        torchbiggraph, dimension=128, lr=0.1, loss_fn="softmax", comparator="dot"
    ),
}


def applies(name, kind):
    """The tools that give each node one vector know nothing of sides."""
    if name in PEERS:
        return kind == "undirected" or name.startswith(("als", "boosted"))
    return (name, kind) != ("resource-allocation", "two_mode")


def run(name, folder, patience, target, measures):
    """The measures are those of the last model. The clock stands still while a model is scored."""
    split = Split(**np.load(folder / "split.npz"))
    job, result = Job(name, folder, split.adjacency, str(split.kind)), {}
    for model in (PLAIN | PEERS).get(name, partial(lcn, staged=target > 0))(job):
        seconds = job.seconds
        if target and not result and split.auc(model) >= target:
            result[f"to AUC {target}, seconds"] = seconds
        if seconds > patience and name in PEERS:
            break
        job.start(seconds)
    job.start()
    scores = {measure: MEASURES[measure](split, model) for measure in measures}
    job.finish(scores | result | {"fit seconds": seconds, "scoring seconds": job.seconds})


if __name__ == "__main__":
    name, folder, patience, target, *measures = sys.argv[1:]
    run(name, Path(folder), float(patience), float(target), measures)
