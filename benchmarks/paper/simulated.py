"""The paper's experiments on simulated graphs. Repeat the command to resume.

    python benchmarks/paper/simulated.py sbm -o results
    python benchmarks/paper/simulated.py sparse-skewed -o results

Each repeat draws a new graph. It prints means and standard errors, and saves them with a plot.
"""

import argparse
from pathlib import Path

import pandas

import lcn_dist as lcn
from lcn_dist.evaluation.curves import auc_curves
from lcn_dist.evaluation.scores import PAIR_MEASURES
from lcn_dist.evaluation.summary import averaged
from lcn_dist.simulate.paper import SETTINGS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("experiment", choices=["sbm", *SETTINGS])
    parser.add_argument("-o", "--out", type=Path, required=True)
    parser.add_argument("-k", type=int, nargs="+", help="by default the paper's powers of two")
    parser.add_argument("--method", help="by default fast and em, and for sbm also bkn")
    parser.add_argument("--repeats", type=int, default=10)
    parser.add_argument("--max-iter", type=int)
    options = parser.parse_args()
    is_sbm, folder = options.experiment == "sbm", options.out / options.experiment
    channels = options.k or [2**power for power in range(7 if is_sbm else 8)]
    methods = options.method or ("fast,em,bkn" if is_sbm else "fast,em")

    fits = []
    for seed in range(options.repeats):
        graph = folder / f"graph-{seed}"
        if is_sbm:
            drawn = lcn.simulate_sbm(graph, seed=seed)
        else:
            drawn = lcn.simulate_channels(graph, setting=options.experiment, seed=seed)
        settings = {"method": methods, "max_iter": options.max_iter, "seed": seed}
        fits += lcn.evaluate(graph, channels, folder / f"fits-{seed}", repeats=1, holdout=500, **settings)[
            "fits"
        ]
        print(f"Repeat {seed + 1} of {options.repeats} is done.", flush=True)

    rows = averaged(fits, PAIR_MEASURES)
    pandas.DataFrame(rows).to_csv(folder / "summary.csv", index=False)
    auc_curves(rows).savefig(folder / "auc.png")
    print(pandas.DataFrame(rows).round(4).to_string(index=False))
    if is_sbm:
        print(f"Best possible AUC: {drawn['best_auc']:.4f}")


if __name__ == "__main__":
    main()
