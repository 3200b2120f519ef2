"""Writes the stores that every later version must open. Run it once for each new format version:

    python -m tests.compatibility.write_stores tests/compatibility/stores-3.zip

Never write an archive again: it stands for what users have on their disks.
"""

import json
import shutil
import sys
import tempfile
import warnings
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np
import pandas

import lcn_dist as lcn
from tests.compatibility.write_default_runs import plain

NAMES = [f"node {number}" for number in range(57)] + ["007", "=1+1", "zoë 東"]
GROUP = np.arange(len(NAMES)) // 20
STOPPED_AFTER = 7
SINCE_FORMAT_2 = ["directed", "two_mode", "levels", "within-a-level"]
SINCE_FORMAT_3 = {
    "default": "graph",
    "default-directed": "directed-graph",
    "default-two_mode": "two_mode-graph",
}
"""Default runs, and their graphs."""


def edges():
    random = np.random.default_rng(0)
    chance = np.where(GROUP[:, None] == GROUP, 0.6, 0.03)
    left, right = np.nonzero(np.triu(random.random(chance.shape) < chance, 1))
    return pandas.DataFrame({"source": np.take(NAMES, left), "target": np.take(NAMES, right)})


def stop(sweep):
    if sweep.sweep == STOPPED_AFTER:
        raise KeyboardInterrupt


def stop_in_a_level(sweep):
    if sweep.phase == "level" and sweep.sweep > 30:
        raise KeyboardInterrupt


def stop_in_the_trial(sweep):
    if sweep.phase == "level":
        raise KeyboardInterrupt


def members(run):
    return lcn.load(run).communities()[["node", "channel"]].to_numpy().tolist()


def answers(run):
    model = lcn.load(run)
    return {
        "nodes": model.nodes.tolist(),
        "p": model.to_sparse().toarray().tolist(),
        "background": model.background.tolist(),
        "history": model.history["log_likelihood"].tolist(),
        "log_likelihood": model.log_likelihood(),
    }


def answers_of_ranker_and_tree(run):
    model = lcn.load(run)
    sources, targets = ["node 0", "node 1", "node 30"], ["node 5", "node 41", "node 35"]
    return {
        "predict": model.predict(sources, targets).tolist(),
        "recommend": plain(model.recommend(sources, top=5)),
        "unlikely_edges": plain(model.unlikely_edges(top=5)),
        "tree": plain(model.tree),
        "groups": plain(model.communities(groups=3, hard=True)),
    }


def write():
    table = edges()
    table.to_csv("edges.csv", index=False)
    lcn.import_graph(table, "graph")
    lcn.import_graph(table.assign(count=1 + table.index % 3), "counted-graph", counts="count")
    lcn.simulate_sbm("simulated-graph", blocks=2, block_size=10)
    labels = {name: f"group {group}" for name, group in zip(NAMES[::2], GROUP[::2], strict=True)}
    unfinished = {
        "fast": ("graph", {"holdout": 20, "labels": labels, "unknown": table[:3]}),
        "em": (np.argwhere(np.triu(GROUP[:, None] == GROUP, 1))[::2], {"method": "em"}),
        "bkn": ("counted-graph", {"method": "bkn"}),
    }
    for run, (source, options) in unfinished.items():
        with suppress(lcn.Interrupted):
            lcn.fit(source, 3, run, callback=stop, **options)
    lcn.fit("graph", 3, "finished", holdout=20)
    for kind in ("directed", "two_mode"):
        lcn.import_graph(table, f"{kind}-graph", **{kind: True})
        lcn.fit(f"{kind}-graph", out=kind, levels=2)
    lcn.fit("graph", out="levels", levels=5)
    with suppress(lcn.Interrupted):
        lcn.fit("graph", out="within-a-level", levels=5, callback=stop_in_a_level)
    for run, graph in SINCE_FORMAT_3.items():
        lcn.fit(graph, out=run)
    with suppress(lcn.Interrupted):
        lcn.fit("graph", out="within-the-trial", callback=stop_in_the_trial)
    recorded = {run: answers(run) for run in [*unfinished, "finished", *SINCE_FORMAT_2]}
    recorded["members"] = {run: members(run) for run in SINCE_FORMAT_2}
    recorded |= {run: answers(run) | answers_of_ranker_and_tree(run) for run in SINCE_FORMAT_3}
    Path("answers.json").write_text(json.dumps(recorded))
    for lease in Path().glob("*/leases/[0-9]*"):  # They name the host.
        shutil.rmtree(lease)


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    if archive.exists():
        sys.exit(f"{archive} exists. Give a new name.")
    warnings.simplefilter("ignore", lcn.LcnWarning)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write()
        shutil.make_archive(str(archive.with_suffix("")), "zip")
