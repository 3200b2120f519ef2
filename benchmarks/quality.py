"""Held-out AUC with default settings beside resource allocation, on 10,000 edges and 10,000 non-edges."""

import argparse
from functools import partial

import numpy as np
from graphs import FACEBOOK, FILES
from splits import Split, resource_allocation

import lcn_dist as lcn


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--graphs", nargs="+", choices=FILES, default=FACEBOOK)
    parser.add_argument("-k", "--channels", nargs="+", type=int, default=[256, 1024])
    options = parser.parse_args()
    for name in options.graphs:
        split = Split.of(name)
        print(f"{name}, resource allocation: {split.auc(partial(resource_allocation, split.adjacency)):.4f}")
        for channels in options.channels:
            model = lcn.fit(split.adjacency, channels, unknown=np.vstack([split.hidden, split.absent]))
            print(f"{name}, K = {channels}: {split.auc(model.predict):.4f} after {model.iterations} sweeps")


if __name__ == "__main__":
    main()
