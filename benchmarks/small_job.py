"""Whole commands on a small graph, beside the time that Python takes to import our dependencies."""

import argparse
import os
import statistics
import subprocess
import sys
import time

from graphs import data_file
from measure import lcn, scratch, verdict

DEPENDENCIES = (
    "click, dask.array, distributed, fsspec, numba, numpy, pandas, pyarrow, rich, scipy.sparse, zarr"
)


def seconds(command, **environment):
    began = time.perf_counter()
    subprocess.run(command, env=os.environ | environment, capture_output=True, check=True)
    return time.perf_counter() - began


def main():
    argparse.ArgumentParser(description=__doc__).parse_args()
    with scratch() as folder:
        cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}

        def fit(turn):
            graph = data_file("snap/email-Eu-core.txt")
            return seconds(lcn("fit", graph, "-k", 32, "-o", folder / f"run-{turn}"), **cache)

        first, importing = fit("first"), [sys.executable, "-c", f"import {DEPENDENCIES}"]
        kernels = sorted(file.name.partition("-")[0] for file in folder.glob("cache/**/*.nbc"))
        turns = [(fit(turn), seconds(importing), seconds(lcn("--help"))) for turn in range(9)]
    ours, imports, helping = map(statistics.median, zip(*turns, strict=True))
    print(f"The first fit takes {first:.1f} s, and compiles {', '.join(kernels)}.")
    print(f"lcn --help takes {helping:.2f} s.")
    figures = f"{ours:.2f} s, which is {ours / imports:.2f} times the imports' {imports:.2f} s"
    return verdict(f"email-Eu-core: {figures}; target 2", ours <= 2 * imports)


if __name__ == "__main__":
    sys.exit(not main())
