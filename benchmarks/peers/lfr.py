"""Draws an LFR graph with NetworKit, as STEM.txt.gz and STEM.cmty.txt.gz.

It needs the other tools' environment. The defaults are the settings of communities/lfr in docs/data.md.
"""

import argparse
import gzip

import numpy as np


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stem")
    parser.add_argument("--nodes", type=int, default=300_000)
    parser.add_argument("--degrees", type=int, nargs=2, default=[20, 2000], help="the mean and the largest")
    parser.add_argument("--sizes", type=int, nargs=2, default=[20, 3000], help="the least and the largest")
    parser.add_argument("--mixing", type=float, default=0.3, help="the share of edges between communities")
    options = parser.parse_args()
    import networkit

    networkit.setNumberOfThreads(1)
    networkit.setSeed(0, False)
    generator = networkit.generators.LFRGenerator(options.nodes)
    generator.generatePowerlawDegreeSequence(*options.degrees, -2.3)
    generator.generatePowerlawCommunitySizeSequence(*options.sizes, -1.8)
    generator.setMu(options.mixing)
    generator.run()
    np.savetxt(f"{options.stem}.txt.gz", list(generator.getGraph().iterEdges()), "%d")
    parts = np.array(generator.getPartition().getVector())
    with gzip.open(f"{options.stem}.cmty.txt.gz", "wt") as file:
        for part in np.unique(parts):
            print(*np.flatnonzero(parts == part), file=file)


if __name__ == "__main__":
    main()
