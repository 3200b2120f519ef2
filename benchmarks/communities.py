"""Communities: F1 from both sides and overlapping NMI, with time and peak memory, beside other tools.

    python benchmarks/communities.py --graphs lfr egos --contenders lcn infomap -o communities.csv
    python benchmarks/communities.py --noise 0.1 0.2 0.3 0.4 0.5 0.6 -o noise.csv

With --noise, it draws LFR graphs and our own hard graphs at each share of noise, and plots F1 against
that share. In a contender's name, K stands for the true number of communities.
"""

import sys
from pathlib import Path

import community_contenders
import numpy as np
import scipy.sparse as sp
from agreement import agreement
from contest import OURS, Results, add_graph_option, chosen_graphs, compete, parser_for, peers_python
from graphs import EGOS, adjacency, data_file, members, read_with_truth, simple
from measure import measure, scratch

import lcn_dist as lcn
from lcn_dist.analysis.plots.figures import new_figure
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location

HERE = Path(__file__).parent
SUITES = {"large": ["lfr", "amazon", "com-dblp", "simulated"], "egos": EGOS}
LFR = {
    "LFR, degree 10, sizes 10 to 100": "--degrees 10 40 --sizes 10 100",
    "LFR, degree 20, sizes 20 to 1,000": "--degrees 20 250 --sizes 20 1000",
    "LFR, degree 50, sizes 100 to 1,000": "--degrees 50 250 --sizes 100 1000",
}
OVERLAPPING = {
    "30% of nodes in two communities": {"overlap": 0.3},
    "50% of nodes in two communities": {"overlap": 0.5},
    "50% of nodes in three communities": {"overlap": 0.5, "memberships": 3},
}
_AT = " at noise "


def simulated(**options):
    with scratch() as folder:
        nodes = lcn.simulate_communities(folder, **options)["nodes"]
        store, truth = GraphStore.open(Location.of(folder)), lcn.true_p(folder)[:, :-1]
        offsets, neighbours = zip(*map(store.read_neighbours, range(store.blocks)), strict=True)
    sources = np.repeat(np.arange(nodes), np.concatenate([np.diff(each) for each in offsets]))
    edges = simple(np.column_stack([sources, np.concatenate(neighbours)]))
    return adjacency(nodes, edges), members(nodes, *truth.nonzero())


def lfr(options, *settings):
    with scratch() as folder:
        measure([peers_python(options), HERE / "peers/lfr.py", folder / "lfr", *settings])
        return read_with_truth(folder / "lfr.txt.gz", folder / "lfr.cmty.txt.gz")


def named_graphs(options):
    for name in chosen_graphs(options, SUITES):
        if name == "simulated":
            yield name, *simulated(nodes=options.nodes or 100_000)
        else:
            yield name, *read_with_truth(data_file(name), data_file(f"{name} truth"))


def noisy_graphs(options):
    nodes = options.nodes or 20_000
    for noise in options.noise:
        for name, settings in LFR.items() if "lfr" in options.generators else ():
            yield f"{name}{_AT}{noise}", *lfr(options, "--nodes", nodes, "--mixing", noise, *settings.split())
        for name, settings in OVERLAPPING.items() if "simulated" in options.generators else ():
            yield f"{name}{_AT}{noise}", *simulated(nodes=nodes, noise=noise, **settings)


def result_of(name, graph, truth, options):
    with scratch() as folder:
        sp.save_npz(folder / "graph.npz", graph, compressed=False)
        result = compete(community_contenders, name.replace("=K", f"={truth.shape[1]}"), folder, options)
        if "failure" in result:
            return result
        found = members(graph.shape[0], *np.load(folder / "found.npy"))
    return agreement(found, truth) | {"true communities": truth.shape[1]} | result


def plot(table, out):
    if "NMI" not in table:
        sys.exit("No contender has a result to plot.")
    table = table[table["graph"].str.contains(_AT)]
    kind, _, noise = (column for _, column in table["graph"].str.partition(_AT).items())
    f1 = (table["F1 of the truth"] + table["F1 of those found"]) / 2
    table, figure = table.assign(kind=kind, noise=noise.astype(float), f1=f1), new_figure(11, 6.5)
    panels, lines = figure.subplots(2, 3, sharex=True, sharey=True).flat, {}
    for axes, title in zip(panels, [*LFR, *OVERLAPPING], strict=True):
        for number, name in enumerate(table["contender"].unique()):
            own = table[(table["kind"] == title) & (table["contender"] == name)].sort_values("noise")
            style = "o-" if name.startswith("lcn") else ".--"
            (lines[name],) = axes.plot(own["noise"], own["f1"], style, color=f"C{number}")
        axes.set(title=title, ylim=(0, 1.03), xlabel="Share of noise edges", ylabel="F1, mean of both sides")
        axes.label_outer()
    figure.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines), frameon=False)
    figure.savefig(out)


def main():
    parser = parser_for(__doc__, {}, community_contenders.PEERS, [*OURS, "lcn:channels=K"])
    add_graph_option(parser, SUITES, list(SUITES))
    parser.add_argument("--noise", nargs="+", type=float, help="shares of noise, in place of --graphs")
    parser.add_argument("--generators", nargs="+", choices=["lfr", "simulated"], default=["lfr", "simulated"])
    parser.add_argument("--nodes", type=int, help="of a drawn graph; 100,000, or 20,000 with --noise")
    parser.add_argument("--figure", type=Path, default=HERE.parent / "docs/figures/noise.png")
    options = parser.parse_args()
    results = Results(options.out)
    for title, graph, truth in (noisy_graphs if options.noise else named_graphs)(options):
        for name in options.contenders:
            results.add(title, name, result_of(name, graph, truth, options))
    results.show({"egos": EGOS})
    if options.noise:
        plot(results.table, options.figure)


if __name__ == "__main__":
    main()
