"""The importer's time and memory on large random edge lists.

    python benchmarks/import_scale.py [--scale 0.1] [integers] [text] [pandas]

integers  100 million edges import within 2 GiB, in at most 13 times the time of 10 million.
text      20 million edges between 5 million text ids import within 2 GiB.
pandas    20 million edges import no slower than pandas and SciPy build a CSR matrix in memory.

Every time is of a whole process. The exit status is 1 if a target is missed.
"""

import argparse
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
from measure import Measurement, lcn, measure, scratch, verdict

from lcn_dist.units import GiB

MEMORY = 2 * GiB
EDGES_PER_NODE = 10
DISK_BYTES_PER_EDGE = 70

IN_MEMORY = """
import json, sys
import numpy as np, pandas as pd, scipy.sparse as sp

frame = pd.read_csv(sys.argv[1], sep="\\t", header=None)
codes, names = pd.factorize(np.concatenate([frame[0], frame[1]]), sort=True)
source, target = codes.astype(np.int32).reshape(2, -1)
proper = source != target
entries = np.ones(proper.sum(), bool), (source[proper], target[proper])
matrix = sp.csr_array(entries, shape=(len(names), len(names)))
matrix = matrix + matrix.T
print(json.dumps({"nodes": len(names), "edges": matrix.nnz // 2}))
"""


def write_edges(path: Path, edges: int, nodes: int, text: bool) -> None:
    """Random pairs in no order. Ids have gaps, and every node appears."""
    random = np.random.default_rng(0)
    ids = random.permutation(np.cumsum(random.integers(1, 8, nodes)))
    with path.open("wb") as file:
        for start in range(0, edges, 2**20):
            size = min(2**20, edges - start)
            source, target = random.integers(0, nodes, (2, size))
            listed = np.arange(start, min(start + size, nodes))
            source[: len(listed)] = listed
            columns = [pa.array(ids[source]), pa.array(ids[target])]
            if text:
                columns = [
                    pc.binary_join_element_wise("user", c.cast(pa.string()), "mail.org", ".") for c in columns
                ]
            options = pyarrow.csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
            pyarrow.csv.write_csv(pa.table(columns, names=["source", "target"]), file, options)


def imported(file: Path, nodes: int, *options: str) -> Measurement:
    graph = file.with_suffix(".zarr")
    result = measure(lcn("import", file, "-o", graph, "--json", *options), watch=graph)
    shutil.rmtree(graph)
    if result.json["nodes"] != nodes:
        sys.exit(f"Expected {nodes:,} nodes, found {json.dumps(result.json)}")
    print(f"{result.json['pairs']:,} pairs, {nodes:,} {result.json['ids']} ids: {result}", flush=True)
    return result


def within_memory(edges: int, nodes: int, text: bool) -> Measurement:
    with scratch(DISK_BYTES_PER_EDGE * edges * (1 + 2 * text)) as folder:
        write_edges(folder / "edges.tsv", edges, nodes, text)
        return imported(folder / "edges.tsv", nodes, "--memory-limit", str(MEMORY))


def integers(scale: float) -> list[bool]:
    sizes = [int(size * scale) for size in (10**7, 10**8)]
    small, large = (within_memory(edges, edges // EDGES_PER_NODE, text=False) for edges in sizes)
    ratio = large.seconds / small.seconds
    return [
        verdict(f"{sizes[1]:,} integer edges within 2 GiB", large.peak_total <= MEMORY),
        verdict(f"ten times the edges take at most 13 times as long: {ratio:.1f}", ratio <= 13),
    ]


def text(scale: float) -> list[bool]:
    edges = int(2 * 10**7 * scale)
    result = within_memory(edges, edges // 4, text=True)
    return [verdict(f"{edges:,} edges between text ids within 2 GiB", result.peak_total <= MEMORY)]


def pandas(scale: float) -> list[bool]:
    """The better of two turns each."""
    edges = int(2 * 10**7 * scale)
    with scratch(DISK_BYTES_PER_EDGE * edges) as folder:
        write_edges(file := folder / "edges.tsv", edges, edges // EDGES_PER_NODE, text=False)
        ours, theirs = [], []
        for _ in range(2):
            ours.append(imported(file, edges // EDGES_PER_NODE))
            theirs.append(measure([sys.executable, "-c", IN_MEMORY, file]))
            print(f"pandas and SciPy: {theirs[-1]}", flush=True)
    ratio = min(run.seconds for run in ours) / min(run.seconds for run in theirs)
    return [
        verdict(
            "the same nodes and edges as pandas and SciPy", theirs[0].json.items() <= ours[0].json.items()
        ),
        verdict(f"no slower than pandas and SciPy: {ratio:.2f} times their time", ratio <= 1),
    ]


def main() -> None:
    cases = {case.__name__: case for case in (integers, text, pandas)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", help="all of them by default")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies every size")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(cases):
        parser.error(f"unknown case {min(unknown)}: choose from {', '.join(cases)}")
    results = [met for name in arguments.cases or cases for met in cases[name](arguments.scale)]
    sys.exit(not all(results))


if __name__ == "__main__":
    main()
