"""The speed and memory of using a model, and the quality of `embed`.

all     The top 10 of every node of com-dblp, written as CSV, beside its fit.
one     One node's top 10 on a loaded model. RUN should have 10 million nodes.
embed   Cornell5 with 5% of the nodes withheld: half of their edges predict the other half.
files   The table of channels, an export and the report of com-dblp, each within 1 GiB.
"""

import argparse
import statistics
import sys
import time

import numpy as np
import scipy.io
import scipy.sparse as sp
from graphs import data_file, read_pairs
from measure import lcn as command
from measure import measure, scratch, verdict

import lcn_dist as lcn
from lcn_dist.fitting.holdout import auc

TOP, LARGE, QUESTIONS = 10, 10_000_000, 7


def every_node(options):
    with scratch(2e9) as folder:
        edges, channels = read_pairs("com-dblp"), 32_768
        # Compile, as any earlier use of the package would have.
        lcn.fit(edges[:20_000], 512, max_iter=2).recommend()
        if options.quick:
            edges, channels = edges[edges.max(axis=1) < 20_000], 1024
        nodes = lcn.import_graph(edges, folder / "graph")["nodes"]
        fit = measure(command("fit", folder / "graph", "-k", channels, "-o", folder / "run", "--json"))
        found = measure(command("recommend", folder / "run", "-o", folder / "top.csv", "--json"))
    rows, ratio = found.json["rows_written"], found.seconds / fit.seconds
    print(f"fit, without the import: {fit}\nrecommend, {rows:,} rows: {found}")
    return verdict(
        f"every node's top 10 within 3 times the fit: {ratio:.2f}", ratio <= 3 and rows == TOP * nodes
    )


def one_node(options):
    if not options.run:
        sys.exit("Give the path of a fitted run.")
    model = lcn.load(options.run)
    print(f"{model}, {model.info()['entries']:,} entries")
    seconds = []
    for node in np.random.default_rng(0).choice(model.nodes, QUESTIONS, replace=False):
        started = time.perf_counter()
        found = model.recommend([node], top=TOP)
        seconds.append(time.perf_counter() - started)
        np.testing.assert_allclose(
            found["probability"], model.predict([node] * TOP, found["target"]), rtol=1e-9
        )
    first, *later = seconds
    print(f"First call, which also loads the kernel, and p unless the system has it cached: {first:.2f} s")
    print(f"Later calls, on other nodes: median {statistics.median(later):.2f} s, at most {max(later):.2f} s")
    large = options.quick or verdict(
        f"the model has {LARGE:,} nodes, to within 1%", len(model.nodes) >= 0.99 * LARGE
    )
    return verdict("every later call takes under a second", max(later) < 1) and large


def embed(options):
    name, channels = ("Caltech36", 32) if options.quick else ("Cornell5", 256)
    matrix = sp.csr_array(scipy.io.loadmat(data_file(name))["A"])
    edges, random = np.column_stack(sp.triu(matrix, 1).nonzero()), np.random.default_rng(0)
    withheld = random.permutation(matrix.shape[0]) < 0.05 * matrix.shape[0]
    ends, old = withheld[edges].sum(axis=1), np.flatnonzero(~withheld)
    given, hidden = np.array_split(random.permutation(edges[ends == 1]), 2)
    # Each hidden edge has a non-edge from the same new node, so a node's degree alone gains nothing.
    sources = hidden[withheld[hidden]]
    others = np.column_stack([sources, random.choice(old, len(sources))])
    pairs = np.concatenate([hidden, others[matrix[others[:, 0], others[:, 1]] == 0]])

    model, new = lcn.fit(edges[ends == 0], channels, nodes=old), np.flatnonzero(withheld)
    started = time.perf_counter()
    embedding = model.embed(given, nodes=new)
    seconds = time.perf_counter() - started
    refit = lcn.fit(np.concatenate([edges[ends == 0], given]), channels, nodes=np.arange(len(withheld)))
    embedded, refitted = (
        auc(*np.split(each.predict(*pairs.T), [len(hidden)])) for each in (embedding, refit)
    )
    print(f"{name}: {len(new):,} nodes embedded from {len(given):,} edges in {seconds:.1f} s")
    return verdict(
        f"AUC {embedded:.4f}, within 0.02 of the refit's {refitted:.4f}", embedded >= refitted - 0.02
    )


def files(options):
    name, channels = ("Caltech36", 32) if options.quick else ("com-dblp", 32_768)
    steps = {"channels.csv": ["communities", "--table"], "p.parquet": ["export"], "report.html": ["report"]}
    with scratch(2**30) as folder:
        measure(command("fit", data_file(name), "-k", channels, "-o", folder / "run"))
        met = []
        for file, step in steps.items():
            made = measure(command(*step, folder / "run", "-o", folder / file, "--memory-limit", "1GiB"))
            met.append(verdict(f"{file} within 1 GiB: {made}", made.peak_process <= 2**30))
        met.append(verdict("the report is under 5 MB", (folder / "report.html").stat().st_size < 5e6))
    return all(met)


def main():
    parts = {"all": every_node, "one": one_node, "embed": embed, "files": files}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("run", nargs="?", metavar="RUN", help="for `one`")
    parser.add_argument("--quick", action="store_true", help="a small graph, to try the script")
    options = parser.parse_args()
    sys.exit(0 if parts[options.part](options) else 1)


if __name__ == "__main__":
    main()
