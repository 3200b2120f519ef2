"""One contender on one split, for against_peers.py. It prints the seconds and the AUC of each stage as JSON.

A contender yields a function that scores pairs, whenever it has a model. The clock stands still during
imports and scoring.
"""

import json
import sys
import time
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from scipy.stats import mannwhitneyu


class Job:
    def __init__(self, folder, threads):
        self.folder, self.threads = folder, threads
        self.adjacency = sp.csr_array(sp.load_npz(folder / "known.npz"))
        self.nodes = self.adjacency.shape[0]
        self.start()

    def start(self):
        self.began = time.perf_counter()


def dot(left, right, pairs):
    return np.einsum("ij,ij->i", left[pairs[:, 0]], right[pairs[:, 1]])


def cosine(job, names, vectors, pairs):
    """A node that the tool never saw has a vector of zeros."""
    unit = np.zeros((job.nodes, vectors.shape[1]), np.float32)
    unit[np.array(names, int)] = vectors / np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-12)
    return dot(unit, unit, pairs)


def lcn(job, channels):
    """Each stage is a whole fit, with its import and smoothing. The last has the default settings."""
    import lcn_dist

    lcn_dist.fit(job.adjacency[:500, :500], 8, max_iter=6)  # Loads the compiled kernels.
    for sweeps in (1, 2, 3, 4, 5, 8, 11, 16, 24, None):
        job.start()
        model = lcn_dist.fit(job.adjacency, channels, max_iter=sweeps, threads=job.threads)
        yield lambda pairs, model=model: model.predict(*pairs.T)


def resource_allocation(job):
    """It has no model, so its time is that of scoring the held-out pairs."""
    weight, scores = 1 / np.maximum(job.adjacency.sum(axis=1), 1), {}
    for pairs in np.load(job.folder / "held.npy"):
        scores[pairs.tobytes()] = job.adjacency[pairs[:, 0]].multiply(job.adjacency[pairs[:, 1]]) @ weight
    yield lambda pairs: scores[pairs.tobytes()]


def svd(job):
    from scipy.sparse.linalg import svds

    job.start()
    left, values, right = svds(job.adjacency, 128, rng=0)
    yield partial(dot, left * values, right.T)


def pycleora(job):
    """The quick start of its README, one of its 40 iterations at a time."""
    from pycleora import SparseMatrix, embed

    job.start()
    lines = (f"{i} {j}" for i, j in zip(*sp.triu(job.adjacency).nonzero(), strict=True))
    graph = SparseMatrix.from_iterator(lines, "complex::reflexive::product", num_workers=job.threads)
    vectors = None
    for _ in range(40):
        vectors = embed(graph, 256, 1, initial_embeddings=vectors, num_workers=job.threads)
        yield partial(cosine, job, graph.entity_ids, vectors)


def pecanpy(job):
    """node2vec's defaults, in the mode that its README recommends for them."""
    from pecanpy.pecanpy import FirstOrderUnweighted

    file = job.folder / "edges.tsv"
    np.savetxt(file, np.column_stack(sp.triu(job.adjacency).nonzero()), "%d", "\t")
    job.start()
    graph = FirstOrderUnweighted(workers=job.threads, random_state=0)
    graph.read_edg(str(file), weighted=False, directed=False)
    yield partial(cosine, job, graph.nodes, graph.embed())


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
            "workers": job.threads,
            **settings,
        }
    )
    job.start()

    def score(pairs):
        version = (saved / "checkpoint_version.txt").read_text().strip()
        with h5py.File(saved / f"embeddings_node_0.v{version}.h5") as stored:
            vectors = stored["embeddings"][:]
        if config.comparator == "cos":
            return cosine(job, range(job.nodes), vectors, pairs)
        return dot(vectors, vectors, pairs)

    # It reports an epoch before saving it, so each epoch is a run of its own that resumes the last.
    for epochs in range(1, config.num_epochs + 1):
        list(train_and_report_stats(evolve(config, num_epochs=epochs)))
        yield score


PEERS = {
    "resource-allocation": resource_allocation,
    "svd": svd,
    "pycleora": pycleora,
    "pecanpy": pecanpy,
    # The settings of its example for a social network, and smaller ones that learn sooner.
    "torchbiggraph": partial(torchbiggraph, dimension=1024, lr=0.001),
    "torchbiggraph-softmax": partial(
        torchbiggraph, dimension=128, lr=0.1, loss_fn="softmax", comparator="dot"
    ),
}


def run(name, job, patience):
    contender = partial(lcn, channels=int(name[4:])) if name.startswith("lcn-") else PEERS[name]
    held, stages = np.load(job.folder / "held.npy"), []
    job.start()
    for score in contender(job):
        seconds = time.perf_counter() - job.began
        wins = mannwhitneyu(*map(score, held), method="asymptotic").statistic
        stages.append((seconds, float(wins) / held.shape[1] ** 2))
        if seconds > patience:
            break
        job.began = time.perf_counter() - seconds
    return stages


if __name__ == "__main__":
    name, folder, threads, patience = sys.argv[1:]
    with redirect_stdout(sys.stderr):
        stages = run(name, Job(Path(folder), int(threads)), float(patience))
    print(json.dumps(stages))
