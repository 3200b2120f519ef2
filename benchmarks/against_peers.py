"""Time to an AUC, final AUC and peak memory beside other tools, on one split and the same threads.

    python3 -m venv peers && peers/bin/pip install -r benchmarks/peers/requirements.txt
    python benchmarks/against_peers.py Cornell5 --python peers/bin/python

Every tool gets the known edges and nothing about the held-out pairs.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from graphs import FACEBOOK, FILES
from measure import measure, scratch
from peers import contenders
from splits import Split

from lcn_dist.units import format_bytes


def row(name, result, target):
    if result.status:
        return f"| {name} | failed with status {result.status} |"
    stages = result.json
    reached = next((f"{seconds:.1f} s" for seconds, auc in stages if auc >= target), "never")
    (seconds, final), best = stages[-1], max(auc for _, auc in stages)
    cells = [
        name,
        reached,
        f"{final:.4f}",
        f"{seconds:.1f} s",
        f"{best:.4f}",
        format_bytes(result.peak_total),
    ]
    return f"| {' | '.join(cells)} | {len(stages)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("graph", choices=FILES)
    parser.add_argument("--python", required=True, help="of the peers' environment")
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--auc", type=float, default=0.956, help="by default the paper's on Cornell5")
    parser.add_argument("--patience", type=float, default=300, help="seconds after which no stage begins")
    parser.add_argument("--peers", nargs="*", choices=contenders.PEERS, default=list(contenders.PEERS))
    options = parser.parse_args()
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = str(options.threads)

    split = Split.of(options.graph)
    ours = [f"lcn-{channels}" for channels in ([256, 1024] if options.graph in FACEBOOK else [32_768])]
    print(f"| Tool | To AUC {options.auc} | Final AUC | After | Best AUC | Peak memory | Stages |")
    with scratch(5e9) as folder:
        sp.save_npz(folder / "known.npz", split.adjacency)
        np.save(folder / "held.npy", np.stack([split.hidden, split.absent]))
        for name in [*ours, *options.peers]:
            python = sys.executable if name in ours else options.python
            command = [python, Path(contenders.__file__), name, folder, options.threads, options.patience]
            print(row(name, measure(command, check=False), options.auc), flush=True)


if __name__ == "__main__":
    main()
