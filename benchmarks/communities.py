"""How well the channels of com-dblp match its 5,000 known communities (SNAP; Yang and Leskovec 2012).

--quick runs the same commands on email-Eu-core and its departments, which have no target.
"""

import argparse
import sys

from graphs import data_file
from measure import lcn, measure, scratch, verdict

from lcn_dist.units import parse_bytes

DBLP = "com-dblp.ungraph.txt.gz", "com-dblp.top5000.cmty.txt.gz", 32_768
EMAIL = "email-Eu-core.txt", "email-Eu-core-department-labels.txt", 42
LEAST_F1, MOST_REPORT_BYTES = 0.64, 5_000_000


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--memory-limit", default="1GiB", help="for each command after the fit")
    options = parser.parse_args()
    edges, truth, channels = EMAIL if options.quick else DBLP
    edges, truth = data_file(f"snap/{edges}"), data_file(f"snap/{truth}")

    with scratch(2**30) as folder:
        run = folder / "run.zarr"
        print(f"fit: {measure(lcn('fit', edges, '-k', channels, '--seed', options.seed, '-o', run))}")
        steps = {
            "scores": ["communities", run, "--truth", truth],
            "table": ["communities", run, "--table", "-o", folder / "channels.csv"],
            "export": ["export", run, "-o", folder / "p.parquet"],
            "report": ["report", run, "-o", folder / "report.html"],
        }
        measured = {}
        for name, step in steps.items():
            measured[name] = measure(lcn(*step, "--json", "--memory-limit", options.memory_limit))
            print(f"{name}: {measured[name]}", flush=True)

    scores = measured["table"].json | measured["scores"].json
    print(
        "Mean best F1: {truth_f1:.4f} of {truth_communities:,} known communities, {channel_f1:.4f} of the "
        "channels.\n{unassigned_nodes:,} of {nodes:,} nodes are in no channel. Of {channels:,} channels, "
        "{empty_channels:,} are empty and {duplicate_channels:,} are duplicates.".format(**scores)
    )
    peak = max(each.peak_process for each in measured.values())
    met = [
        verdict(
            f"every command stays within {options.memory_limit}", peak <= parse_bytes(options.memory_limit)
        ),
        verdict("the report is under 5 MB", measured["report"].json["bytes"] < MOST_REPORT_BYTES),
    ]
    if not options.quick:
        met.append(
            verdict(f"known communities have a mean best F1 of {LEAST_F1}", scores["truth_f1"] >= LEAST_F1)
        )
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
