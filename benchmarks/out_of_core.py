"""Fits of simulated graphs on two small workers, with every process's memory sampled from outside.

tiled    one level of 100 million edges on workers of 1 GiB, with the members listed, beside a tenth of that
ranked   the default fit: beside one level at 10 million edges, and with every node's top 10 at 100 million
peers    NetworKit's Louvain and label propagation on the same graph
dense    two em sweeps with a p of four times a worker's memory
nodes    the default fit of 100 million nodes and 300 million edges, on workers of 3 GiB and a driver of 1 GiB
billion  the default fit of a billion edges at Friendster's mean degree in 8 GiB, and 10,000 nodes' top 10

The graphs have heavy tails, overlaps, 20% noise and shuffled node numbers. Only `dense` is told K.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas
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
HELD_OUT = ASKED = 10_000


def workers(limit):
    return "--workers", 2, "--threads", 1, "--memory-limit", limit


def simulate(path, edges, limit, degree=DEGREE):
    """Returns the graph's size as `lcn info` gives it. A graph that was kept is used again."""
    if not path.exists():
        shape = "--nodes", int(2 * edges / degree), "--degree", degree
        made = measure(lcn("simulate", "communities", *shape, "-o", path, *workers(limit)), watch=path)
        print(f"Simulating: {made}")
    size = lcn_dist.info(path)
    print(f"{size['nodes']:,} nodes and {size['edges']:,} edges", flush=True)
    return size


def fit(graph, run, limit, *options):
    result = measure(lcn("fit", graph, "-o", run, *options, *workers(limit), "--json"), watch=run)
    peaks = ", ".join(format_bytes(peak) for peak in result.peaks.values() if peak > 2**26)
    print(f"Fit of {graph.name} in {format_bytes(limit)}: {result}; driver and workers {peaks}", flush=True)
    return result


def show_history(run):
    stages = lcn_dist.info(run)["stages"]
    print(", ".join(f"{stage['name']} {stage['seconds']:.0f} s" for stage in stages))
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


def list_members(run, limit):
    listed = measure(lcn("communities", run, "-o", run.with_suffix(".parquet"), *workers(limit)))
    print(f"Listing the members: {listed}", flush=True)
    return listed


def found_communities(graph, run):
    found = pandas.read_parquet(run.with_suffix(".parquet"), columns=["node", "channel"])
    found = found[found["channel"] >= 0]
    f1 = worse_f1("lcn-dist", graph, found["node"].to_numpy(np.int64), found["channel"].to_numpy(np.int64))
    return verdict(f"F1 {f1:.3f} from the worse side; target 0.9", f1 >= 0.9)


def tiled(folder, options):
    whole, sweep, met = [], [], []
    simulate(folder / "tiny", 1e5, GiB)
    fit(folder / "tiny", folder / "tiny-run", GiB, "--levels", 1)  # So that compiling is not timed.
    list_members(folder / "tiny-run", GiB)
    for name, edges in (("tenth", 1e7), ("large", 1e8)):
        graph, run = folder / name, folder / f"{name}-run"
        edges = simulate(graph, edges * options.scale, GiB)["edges"]
        result = fit(graph, run, GiB, "--levels", 1)
        sweep.append(show_history(run).query("phase == 'fit'")["seconds"].mean() / edges * 1e9)
        whole.append(result.seconds / edges * 1e9)
        seconds = result.seconds + list_members(run, GiB).seconds
        met += [found_communities(graph, run), within(result, GiB)]
    met.append(verdict(f"{seconds:.0f} s with the listing; target 150 at the full size", seconds <= 150))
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


def many_nodes(folder, options):
    graph, run, limit = folder / "graph", folder / "run", 3 * GiB
    simulate(graph, 3e8 * options.scale, limit, degree=6)
    result = fit(graph, run, limit)
    show_history(run)

    driver = next(iter(result.peaks.values()))
    return [within(result, limit), verdict(f"driver {format_bytes(driver)}; limit 1 GiB", driver <= GiB)]


def billion(folder, options):
    graph, run, limit = folder / "graph", folder / "run", 3 * GiB
    nodes = simulate(graph, 1e9 * options.scale, limit, FRIENDSTER_DEGREE)["nodes"]
    fitted = fit(graph, run, limit)
    show_history(run)

    np.savetxt(folder / "asked.txt", np.random.default_rng(0).choice(nodes, ASKED, replace=False), "%d")
    asking = "--sources", folder / "asked.txt", "-o", folder / "top.parquet"
    asked = measure(lcn("recommend", run, *asking, *workers(limit)))
    print(f"The top 10 of {ASKED:,} nodes: {asked}", flush=True)

    peak = max(result.peak_total for result in (fitted, asked, list_members(run, limit)))
    return [
        verdict(f"{fitted.seconds / 60:.0f} minutes to fit; target 30", fitted.seconds <= 30 * 60),
        verdict(f"{asked.seconds / 60:.1f} minutes to recommend; target 5", asked.seconds <= 5 * 60),
        verdict(f"{format_bytes(peak)} in all; target 8 GiB", peak <= 8 * GiB),
        found_communities(graph, run),
    ]


PARTS = {
    "tiled": (tiled, 16 * GiB),
    "ranked": (ranked, 24 * GiB),
    "peers": (peers, 8 * GiB),
    "dense": (dense, 14 * GiB),
    "nodes": (many_nodes, 40 * GiB),
    "billion": (billion, 50 * GiB),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument(
        "--keep", type=Path, help="work in this folder and leave it, for another turn or `queries.py one`"
    )
    parser.add_argument("--python", default="peers/bin/python", help="of the environment with NetworKit")
    arguments = parser.parse_args()
    part, disk = PARTS[arguments.part]
    if part is peers:
        peers_python(arguments)
    with scratch(disk * arguments.scale, arguments.keep and arguments.keep.parent) as folder:
        if arguments.keep:
            (folder := arguments.keep).mkdir(exist_ok=True)
        sys.exit(not all(part(folder, arguments)))
