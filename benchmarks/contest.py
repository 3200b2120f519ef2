"""Running contenders, each on one thread in a process of its own, and tabulating their results."""

import argparse
import json
import os
import sys
import time
from pathlib import Path

import pandas
from measure import measure

HELP = """
The other tools need an environment of their own:

    python3 -m venv peers && peers/bin/pip install -r benchmarks/peers/requirements.txt

Our contenders take any keywords of `fit`, as in lcn:channels=256,seed=1. With -o, a run adds its rows
to those of earlier runs, and replaces any that it repeats.
"""
OURS = ["lcn", "lcn:levels=1"]
_FORMATS = {"seconds": "{:.1f}", "MiB": "{:,.0f}", "communities": "{:,.0f}"}


def parser_for(description, plain, peers, ours=OURS):
    """`plain` contenders run in this environment, and `peers` in their own."""

    def contender(name):
        if name.partition(":")[0] not in ["lcn", *plain, *peers]:
            raise argparse.ArgumentTypeError(f"choose from lcn, {', '.join([*plain, *peers])}")
        return name

    everyone = [*ours, *plain, *peers]
    parser = argparse.ArgumentParser(
        description=description + HELP, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--contenders", nargs="*", type=contender, default=everyone, help=" ".join(everyone))
    parser.add_argument("--python", default="peers/bin/python", help="of the other tools' environment")
    parser.add_argument("--time-limit", type=float, default=3600, help="seconds until a contender is killed")
    parser.add_argument("-o", "--out", type=Path, help="a CSV file of results")
    parser.set_defaults(peers=list(peers))
    return parser


def peers_python(options):
    if not Path(options.python).is_file():
        sys.exit(
            f"{options.python} does not exist. Install the other tools as --help says, or name --contenders."
        )
    return options.python


def compete(script, name, folder, options, *arguments):
    """What the script wrote to result.json, with its peak memory; or else why it has no result."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    python = peers_python(options) if name in options.peers else sys.executable
    deadline = time.monotonic() + options.time_limit
    ran = measure(
        [python, script.__file__, name, folder, *arguments],
        kill_when=lambda: time.monotonic() > deadline,
        check=False,
    )
    if ran.status:
        return {"failure": "time limit" if time.monotonic() > deadline else f"status {ran.status}"}
    return json.loads((folder / "result.json").read_text()) | {"peak MiB": ran.peak_total / 2**20}


class Results:
    """One row for each graph and contender."""

    def __init__(self, file):
        earlier = pandas.read_csv(file).to_dict("records") if file and file.exists() else []
        self.file, self.rows = file, {(row["graph"], row["contender"]): row for row in earlier}

    @property
    def table(self):
        return pandas.DataFrame(self.rows.values()).dropna(axis=1, how="all")

    def add(self, graph, contender, result):
        self.rows[graph, contender] = {"graph": graph, "contender": contender, **result}
        shown = ", ".join(f"{name} {_cell(name, value)}" for name, value in result.items())
        print(f"{graph}, {contender}: {shown}", file=sys.stderr, flush=True)
        if self.file:
            self.table.to_csv(self.file, index=False)

    def show(self, suites):
        """As Markdown, with a mean over each suite for the contenders that finished all of its graphs."""
        if (table := self.table).empty:
            return
        rows = [row for _, own in table.groupby("graph", sort=False) for row in own.to_dict("records")]
        finished = table[table["failure"].isna()] if "failure" in table else table
        for suite, graphs in suites.items():
            for name, own in finished[finished["graph"].isin(graphs)].groupby("contender", sort=False):
                if len(own) == len(graphs) > 1:
                    rows.append(
                        {"graph": f"mean of {suite}", "contender": name, **own.mean(numeric_only=True)}
                    )
        print("|", " | ".join(table.columns), "|\n" + "|---" * len(table.columns) + "|")
        for row in rows:
            print("|", " | ".join(_cell(name, row.get(name)) for name in table.columns), "|")


def _cell(name, value):
    if isinstance(value, str) or pandas.isna(value):
        return value if isinstance(value, str) else ""
    return _FORMATS.get(name.split()[-1], "{:.4f}").format(value)


def add_graph_option(parser, suites, default):
    """--graphs takes the names of graphs and of suites. `chosen_graphs` expands the latter."""
    names = [*suites, *(graph for graphs in suites.values() for graph in graphs)]
    shown = "; ".join(f"{suite}: {' '.join(graphs)}" for suite, graphs in suites.items())
    parser.add_argument("--graphs", nargs="+", choices=names, default=default, metavar="NAME", help=shown)


def chosen_graphs(options, suites):
    return list(dict.fromkeys(graph for name in options.graphs for graph in suites.get(name, [name])))
