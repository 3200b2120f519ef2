"""Updates that each add 1% to the edges of a hard simulated graph, beside cold fits of the same edges.

Half of the later edges are those of nodes that arrive later, some as whole communities. The other half are
drawn at random. Times are of whole commands, and a cold fit's includes reading its edges.
"""

import argparse
import time
import warnings

import numpy as np
import pandas
from agreement import agreement
from communities import simulated
from graphs import members, simple
from link_contenders import Ours
from measure import lcn, measure, scratch, verdict
from splits import Split

import lcn_dist

DEGREE = 20
STEP = 0.01
HIDDEN = 0.002


def arrivals(edges, truth, updates, generator):
    """The number of the update that brings each edge, or 0."""

    def draw(count, share):
        return np.where(generator.random(count) < share, generator.integers(1, updates + 1, count), 0)

    late = updates * STEP / (1 + updates * STEP)
    of_node = draw(truth.shape[0], late / 8)
    nodes, communities = truth.nonzero()
    np.maximum.at(of_node, nodes, draw(truth.shape[1], late / 8)[communities])
    return np.maximum(draw(len(edges), late / 2), of_node[edges].max(axis=1))


def quality(run, truth, split):
    model = lcn_dist.load(run)
    listed = model.communities().query("channel >= 0")
    found = members(truth.shape[0], *listed[["node", "channel"]].to_numpy(np.int64).T)
    present = truth[:, truth[model.nodes].sum(axis=0) > truth.sum(axis=0) / 2]
    scores = agreement(found, present)
    return np.array([scores["F1 of the truth"], scores["F1 of those found"], split.recall(Ours(model))])


def main(options):
    generator = np.random.default_rng(0)
    graph, truth = simulated(nodes=2 * options.edges // DEGREE, degree=DEGREE)
    edges = generator.permutation(simple(np.column_stack(graph.nonzero()).astype(np.int64)))
    hidden, edges = np.split(edges, [max(int(HIDDEN * len(edges)), 2000)])
    arrival = arrivals(edges, truth, options.updates, generator)

    with scratch(400 * options.edges) as folder:

        def timed(*command, of, out):
            table = folder / "edges.parquet"
            pandas.DataFrame(edges[of], columns=["source", "target"]).to_parquet(table)
            began = time.perf_counter()
            measure(lcn(*command, table, "-o", folder / out))
            return time.perf_counter() - began

        timed("fit", of=arrival == 0, out="0")
        for number in range(1, options.updates + 1):
            seconds = timed("update", folder / str(number - 1), of=arrival == number, out=str(number))
            stages = lcn_dist.info(folder / str(number))["stages"]
            by_stage = ", ".join(f"{stage['name']} {stage['seconds']:.1f}" for stage in stages)
            print(f"Update {number}: {seconds:.1f} s ({by_stage})", flush=True)
            if number not in (1, options.updates):
                continue

            cold = timed("fit", of=arrival <= number, out=f"cold-{number}")
            split = Split(truth.shape[0], edges[arrival <= number], hidden, None)
            ours, theirs = (quality(folder / run, truth, split) for run in (str(number), f"cold-{number}"))
            margin = 0.01 if number == 1 else 0.02
            figures = f"F1 from both sides and recall: {ours.round(3)}, and cold {theirs.round(3)}"
            verdict(f"{figures}; target within {margin}", (ours >= theirs - margin).all())
            verdict(f"{seconds / cold:.2f} of a cold fit's {cold:.1f} s; target 0.25", seconds <= 0.25 * cold)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--edges", type=int, default=10_000_000)
    parser.add_argument("--updates", type=int, default=12)
    warnings.simplefilter("ignore", lcn_dist.LcnWarning)
    main(parser.parse_args())
