"""Fits of simulated graphs on two small workers, with every process's memory sampled from outside.

tiled    100 million edges on workers of 1 GiB, beside a tenth of the edges
ranked   the default fit: beside one level at 10 million edges, and with every node's top 10 at 100 million
peers    NetworKit's Louvain and label propagation on the same graph
dense    two em sweeps with a p of four times a worker's memory
billion  a billion edges at Friendster's mean degree, in 8 GiB in all, killed once and resumed

The graphs have heavy tails, overlaps, 20% noise and shuffled node numbers. All but `ranked` and `dense` fit
one level, with no K, to the stopping rule.
"""

import argparse
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
from agreement import agreement
from contest import peers_python
from graphs import members
from measure import lcn, measure, scratch, verdict

import lcn_dist
from lcn_dist.analysis.ranking.trial import Trial
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import undirected_keys
from lcn_dist.units import GiB, format_bytes

DEGREE, FRIENDSTER_DEGREE = 20, 55
HELD_OUT = 10_000


def workers(limit):
    return "--workers", 2, "--threads", 1, "--memory-limit", limit


def simulate(path, edges, limit, degree=DEGREE):
    """Returns the graph's size as `lcn info` gives it."""
    command = lcn(
        "simulate", "communities", "--nodes", int(2 * edges / degree), "--degree", degree, "-o", path
    )
    made = measure([*command, *workers(limit)], watch=path)
    size = lcn_dist.info(path)
    print(f"Simulated {size['nodes']:,} nodes and {size['edges']:,} edges: {made}", flush=True)
    return size


def fit(graph, run, limit, *options, **measuring):
    result = measure(
        lcn("fit", graph, "-o", run, *options, *workers(limit), "--json"), watch=run, **measuring
    )
    peaks = ", ".join(format_bytes(peak) for peak in result.peaks.values() if peak > 2**26)
    print(f"Fit of {graph.name} in {format_bytes(limit)}: {result}; driver and workers {peaks}", flush=True)
    return result


def show_history(run):
    history = lcn_dist.load(run).history
    print(history.drop(columns=["largest_change", "imbalance"]).round(1).to_string(index=False), flush=True)
    return history


def within(result, limit):
    peak = format_bytes(result.peak_process)
    return verdict(f"largest process {peak}; limit {format_bytes(limit)}", result.peak_process <= limit)


def worse_f1(name, graph, nodes, communities):
    """Prints the F1 from both sides. The last channel of the true p is the noise."""
    truth = lcn_dist.true_p(graph)[:, :-1]
    scores = agreement(members(truth.shape[0], nodes, communities), members(truth.shape[0], *truth.nonzero()))
    f1 = scores["F1 of the truth"], scores["F1 of those found"]
    counts = f"{scores['communities']:,} communities of {truth.shape[1]:,}"
    print(f"{name}: {counts}, F1 {f1[0]:.3f} and {f1[1]:.3f}", flush=True)
    return min(f1)


def found_communities(graph, run):
    found = lcn_dist.load(run).communities()
    found = found[found["channel"] >= 0]
    f1 = worse_f1("lcn-dist", graph, found["node"].to_numpy(np.int64), found["channel"].to_numpy(np.int64))
    return verdict(f"F1 {f1:.3f} from the worse side; target 0.9", f1 >= 0.9)


def tiled(folder, options):
    whole, sweep, met = [], [], []
    simulate(folder / "tiny", 1e5, GiB)
    fit(folder / "tiny", folder / "tiny-run", GiB, "--levels", 1)  # So that compiling is not timed.
    for name, edges in (("tenth", 1e7), ("large", 1e8)):
        graph, run = folder / name, folder / f"{name}-run"
        edges = simulate(graph, edges * options.scale, GiB)["edges"]
        result = fit(graph, run, GiB, "--levels", 1)
        sweep.append(show_history(run).query("phase == 'fit'")["seconds"].mean() / edges * 1e9)
        whole.append(result.seconds / edges * 1e9)
        met += [found_communities(graph, run), within(result, GiB)]
    met.append(verdict(f"{result.seconds:.0f} s; target 400 at the full size", result.seconds <= 400))
    for name, (small, large) in (("the whole fit", whole), ("a fitting sweep", sweep)):
        growth = f"{small:.0f} ns to {large:.0f} ns, {large / small:.2f} times"
        met.append(
            verdict(f"an edge in {name}, at ten times the edges: {growth}; target 1.2", large <= 1.2 * small)
        )
    return met


def ranked(folder, options):
    simulate(folder / "tiny", 1e5, GiB)
    fit(folder / "tiny", folder / "tiny-run", GiB)  # So that compiling is not timed.
    measure(lcn("recommend", folder / "tiny-run", "-o", folder / "tiny.parquet", *workers(GiB)))

    simulate(folder / "tenth", 1e7 * options.scale, GiB)
    alone = fit(folder / "tenth", folder / "tenth-alone", GiB, "--levels", 1)
    default = fit(folder / "tenth", folder / "tenth-run", GiB)
    longer, larger = default.seconds / alone.seconds, default.peak_disk / alone.peak_disk
    met = [
        verdict(f"{longer:.2f} times the time, {larger:.2f} the disk; target 1.5", max(longer, larger) <= 1.5)
    ]

    graph, run = folder / "large", folder / "large-run"
    simulate(graph, 1e8 * options.scale, GiB)
    fitted = fit(graph, run, GiB, "--holdout", HELD_OUT)
    met.append(beats_the_heuristics(run))
    listed = measure(lcn("recommend", run, "-o", folder / "top.parquet", *workers(GiB)))
    print(f"The top 10 of every node: {listed}", flush=True)
    minutes = (fitted.seconds + listed.seconds) / 60
    fast = verdict(f"{minutes:.0f} minutes together; target 45 at the full size", minutes <= 45)
    return [*met, fast, within(fitted, GiB), within(listed, GiB)]


def beats_the_heuristics(run):
    """On 1,000 of the nodes that have held-out edges."""
    links = lcn_dist.load(run)._links
    known, hidden = links.open_graph(), undirected_keys(links.run.pairs("held_edges").read_all())
    with links.predictor({}, ranker=True)() as predictor:
        trial = Trial.draw(known, hidden, 10, 0, predictor.runtime)
        ours = trial.measures(trial.recommended(predictor, trial.sources).target)["recall"]
        others = {name: each["recall"] for name, each in trial.heuristic_measures(predictor.runtime).items()}
    shown = ", ".join(f"{name} {recall:.3f}" for name, recall in others.items())
    return verdict(f"recall at 10 is {ours:.3f}, beside {shown}", ours > max(others.values()))


def write_edges(graph, path):
    """Each edge once, as two 32-bit numbers."""
    store = GraphStore.open(Location.of(graph))
    with open(path, "wb") as file:
        for block in range(store.blocks):
            offsets, targets = store.read_neighbours(block)
            sources = np.repeat(
                np.arange(*store.starts[block : block + 2], dtype=np.uint32), np.diff(offsets)
            )
            np.column_stack([sources, targets])[sources < targets].tofile(file)


def peers(folder, options):
    """NetworKit has two threads. Its time leaves out its loading of the edges, as ours does the import."""
    graph, script = folder / "graph", Path(__file__).parent / "peers/partition.py"
    nodes = simulate(graph, 1e8 * options.scale, GiB)["nodes"]
    write_edges(graph, folder / "edges")
    for name in ("louvain", "label-propagation"):
        result = measure([options.python, script, name, nodes, folder / "edges", folder / "parts.npy"])
        print(f"{name}: {result.json['seconds']:.0f} s, {format_bytes(result.peak_total)}", flush=True)
        worse_f1(name, graph, np.arange(nodes), np.load(folder / "parts.npy"))
    return []


def dense(folder, options):
    nodes, channels = int(2**21 * options.scale), 256
    simulate(folder / "graph", nodes * DEGREE / 2, GiB)
    result = fit(folder / "graph", folder / "run", GiB, "-k", channels, "--method", "em", "--max-iter", 2)
    sweeps, size = len(show_history(folder / "run")), 8 * nodes * channels
    return [
        verdict(f"{sweeps} em sweeps with a p of {format_bytes(size)}", sweeps == 2 and size >= 4 * GiB),
        within(result, GiB),
    ]


def billion(folder, options):
    graph, run, limit = folder / "graph", folder / "run", 3 * GiB
    simulate(graph, 1e9 * options.scale, limit, FRIENDSTER_DEGREE)
    looked = time.monotonic()

    def two_sweeps_are_saved():
        nonlocal looked
        if time.monotonic() - looked > 5:  # Looking takes time from the fit.
            looked = time.monotonic()
            with suppress(lcn_dist.LcnError):
                return lcn_dist.info(run)["iterations"] >= 2
        return False

    killed = fit(graph, run, limit, "--levels", 1, kill_when=two_sweeps_are_saved)
    resumed = fit(graph, run, limit, "--levels", 1)
    show_history(run)
    minutes, peak = (killed.seconds + resumed.seconds) / 60, max(killed.peak_total, resumed.peak_total)
    return [
        verdict("killed and resumed", killed.status < 0),
        verdict(f"{minutes:.0f} minutes; target 90 at the full size", minutes <= 90),
        verdict(f"{format_bytes(peak)} in all; target 8 GiB", peak <= 8 * GiB),
        found_communities(graph, run),
    ]


PARTS = {
    "tiled": (tiled, 16 * GiB),
    "ranked": (ranked, 24 * GiB),
    "peers": (peers, 8 * GiB),
    "dense": (dense, 14 * GiB),
    "billion": (billion, 50 * GiB),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument(
        "--keep", type=Path, help="work in this new folder and leave it, for `queries.py one`"
    )
    parser.add_argument("--python", default="peers/bin/python", help="of the environment with NetworKit")
    arguments = parser.parse_args()
    part, disk = PARTS[arguments.part]
    if part is peers:
        peers_python(arguments)
    with scratch(disk * arguments.scale, arguments.keep and arguments.keep.parent) as folder:
        if arguments.keep:
            (folder := arguments.keep).mkdir()
        sys.exit(not all(part(folder, arguments)))
