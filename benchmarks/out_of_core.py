"""Fits of simulated graphs on two small workers, with every process's memory sampled from outside.

tiled    100 million edges on workers of 1 GiB, beside ample memory and beside a tenth of the edges
dense    two em sweeps with a p of four times a worker's memory
peers    100 million edges to the stopping rule, beside NetworKit's Louvain and label propagation
billion  five sweeps of a billion edges at Friendster's mean degree, on workers of 4 GiB, killed and resumed
"""

import argparse
import shutil
import sys
import time
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from agreement import agreement
from graphs import members
from measure import lcn, measure, scratch, verdict

import lcn_dist
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.units import GiB, format_bytes

DEGREE, NODES_PER_CHANNEL, HELD_OUT = 20, 100, 10_000
FRIENDSTER_DEGREE = 55
AMPLE = 10 * GiB


def workers(limit):
    return "--workers", 2, "--threads", 1, "--memory-limit", limit


def simulate(path, generator, edges, limit, degree=DEGREE):
    """Returns the graph's size as `lcn info` gives it, and its number of channels."""
    nodes = int(2 * edges / degree)
    channels = ["-k", nodes // NODES_PER_CHANNEL] if generator == "channels" else []
    command = lcn("simulate", generator, "--nodes", nodes, *channels, "--degree", degree, "-o", path)
    made = measure([*command, *workers(limit)], watch=path)
    size = lcn_dist.info(path)
    print(f"Simulated {size['nodes']:,} nodes and {size['edges']:,} edges: {made}", flush=True)
    return size, size[generator]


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


def tiled(folder, generator, scale):
    size, channels = simulate(folder / "large", generator, 1e8 * scale, GiB)
    small_size, small_channels = simulate(folder / "small", generator, 1e7 * scale, GiB)
    limited = fit(folder / "large", folder / "limited", GiB, "-k", channels, "--holdout", HELD_OUT)
    same = "--holdout", HELD_OUT, "--max-iter", limited.json["iterations"], "--rtol", 0, "--tol", 0
    ample = fit(folder / "large", folder / "ample", AMPLE, "-k", channels, *same)
    # Only the fitting sweeps are compared, because the default smoothing is wider on a smaller graph.
    fit(folder / "small", folder / "tenth", AMPLE, "-k", small_channels, *same, "--smooth-width", 0)
    histories = [show_history(folder / name) for name in ("limited", "ample", "tenth")]
    seconds = [history["seconds"].sum() for history in histories]
    fitting = histories[1].query("phase == 'fit'")["seconds"]
    large, small = (
        each.mean() / graph["edges"] * 1e9
        for each, graph in ((fitting, size), (histories[2]["seconds"], small_size))
    )
    auc, ample_auc = limited.json["holdout_auc"], ample.json["holdout_auc"]
    # Nothing can predict the noise edges of a hard graph, so there the mark is the fit with ample memory.
    least = 0.99 if generator == "channels" else ample_auc - 0.005
    slowdown = f"{seconds[0]:.0f} s against {seconds[1]:.0f} s, {seconds[0] / seconds[1]:.2f} times"
    growth = f"{small:.1f} ns to {large:.1f} ns, {large / small:.2f} times"
    return [
        verdict(
            f"held-out AUC {auc:.4f} ({ample_auc:.4f} with ample memory); target {least:.4f}", auc >= least
        ),
        within(limited, GiB),
        verdict(f"the same sweeps with ample memory: {slowdown}; target 2", seconds[0] <= 2 * seconds[1]),
        verdict(
            f"time an edge and fitting sweep at ten times the edges: {growth}; target 1.5",
            large <= 1.5 * small,
        ),
    ]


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


def peers(folder, generator, scale, python):
    """Everyone has two cores. NetworKit's time leaves out its loading of the edges, and ours the import."""
    graph, run = folder / "graph", folder / "run"
    nodes = simulate(graph, generator, 1e8 * scale, GiB)[0]["nodes"]
    truth = members(nodes, *lcn_dist.true_p(graph)[:, : -1 if generator == "communities" else None].nonzero())

    def report(name, seconds, result, found):
        scores = agreement(members(nodes, *found), truth)
        f1 = scores["F1 of the truth"], scores["F1 of those found"]
        memory = format_bytes(result.peak_total)
        print(
            f"{name}: {seconds:.0f} s, {memory} in all, F1 {f1[0]:.3f} and {f1[1]:.3f}",
            flush=True,
        )
        return min(f1)

    ours = fit(graph, run, GiB, "--levels", 1)
    show_history(run)
    found = lcn_dist.load(run).communities().query("channel >= 0")[["node", "channel"]].to_numpy(np.int64).T
    f1 = report("lcn-dist", ours.seconds, ours, found)
    write_edges(graph, folder / "edges")
    for name in ("louvain", "label-propagation"):
        script = Path(__file__).parent / "peers/partition.py"
        result = measure([python, script, name, nodes, folder / "edges", folder / "parts.npy"])
        report(name, result.json["seconds"], result, (np.arange(nodes), np.load(folder / "parts.npy")))
    return [
        verdict(f"{ours.seconds:.0f} s; target 400 at the full size", ours.seconds <= 400),
        verdict(f"F1 {f1:.3f} from the worse side; target 0.9", f1 >= 0.9),
        within(ours, GiB),
    ]


def dense(folder, generator, scale):
    nodes, channels = int(2**21 * scale), 256
    simulate(folder / "graph", generator, nodes * DEGREE / 2, GiB)
    result = fit(folder / "graph", folder / "run", GiB, "-k", channels, "--method", "em", "--max-iter", 2)
    sweeps, size = len(show_history(folder / "run")), 8 * nodes * channels
    return [
        verdict(f"{sweeps} em sweeps with a p of {format_bytes(size)}", sweeps == 2 and size >= 4 * GiB),
        within(result, GiB),
    ]


def billion(folder, generator, scale):
    graph, run = folder / "graph", folder / "run"
    size, channels = simulate(graph, generator, 1e9 * scale, 4 * GiB, FRIENDSTER_DEGREE)
    options = "-k", channels, "--holdout", HELD_OUT, "--max-iter", 5, "--smooth-width", 0
    looked, kill_at = time.monotonic(), float("inf")

    def early_in_the_third_sweep():
        nonlocal looked, kill_at
        if time.monotonic() - looked > 1:
            looked = time.monotonic()
            with suppress(lcn_dist.LcnError):
                kill_at = (
                    min(kill_at, looked + 5 * scale) if lcn_dist.info(run)["iterations"] >= 2 else kill_at
                )
        return time.monotonic() > kill_at

    killed = fit(graph, run, 4 * GiB, *options, kill_when=early_in_the_third_sweep)
    print(f"Killed with {lcn_dist.info(run)['iterations']} sweeps saved.", flush=True)
    resumed = fit(graph, run, 4 * GiB, *options)
    show_history(run)
    outcome = (
        f"{size['edges']:,} edges, {resumed.json['iterations']} sweeps, AUC {resumed.json['holdout_auc']:.4f}"
    )
    return [
        verdict(f"killed and resumed: {outcome}", killed.status < 0),
        within(killed, 4 * GiB),
        within(resumed, 4 * GiB),
    ]


PARTS = {
    "tiled": (tiled, 16 * GiB),
    "peers": (peers, 16 * GiB),
    "dense": (dense, 14 * GiB),
    "billion": (billion, 50 * GiB),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=PARTS)
    parser.add_argument("--generator", choices=["communities", "channels"], default="communities")
    parser.add_argument("--scale", type=float, default=1.0, help="a share of the full size")
    parser.add_argument("--keep", type=Path, help="move tiled's fitted run here, for `queries.py one`")
    parser.add_argument("--python", default="peers/bin/python", help="of the environment with NetworKit")
    arguments = parser.parse_args()
    if arguments.keep and arguments.part != "tiled":
        parser.error("--keep is only for tiled")
    part, disk = PARTS[arguments.part]
    if part is peers:
        if not Path(arguments.python).is_file():
            parser.error(
                f"{arguments.python} does not exist. Install peers/requirements.txt, and give --python"
            )
        part = partial(peers, python=arguments.python)
    with scratch(disk * arguments.scale) as folder:
        met = part(folder, arguments.generator, arguments.scale)
        if arguments.keep:
            for name in ("large", "limited"):
                shutil.move(folder / name, arguments.keep / name)
    sys.exit(not all(met))
