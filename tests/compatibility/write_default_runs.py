"""Wrote `default-runs-2.zip`, with the last release whose default fit had levels of walks and shortlists.

Never write the archive again: no later version can make these runs.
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

NODES = 36
KINDS = {"undirected": {}, "directed": {"directed": True}, "two_mode": {"two_mode": True}}
UNFINISHED = ["in-the-first-fit", "in-a-further-level"]
STOPPED_AFTER = 3


def edges(kind):
    """Three groups. Most of a directed graph's edges are returned, which gives it a level of replies."""
    group = np.arange(NODES) // 12
    chance = np.where(group[:, None] == group, 0.7, 0.02)
    linked = np.random.default_rng(0).random(chance.shape) < chance
    if kind == "undirected":
        linked = np.triu(linked)
    np.fill_diagonal(linked, False)
    return pandas.DataFrame(np.argwhere(linked), columns=["source", "target"])


def plain(table):
    return json.loads(table.to_json(orient="split", index=False, double_precision=15))


def answers(run):
    model = lcn.load(run)
    sources = [0, 1, 13, 35]
    side = None if run == "undirected" else "first"
    embedding = model.embed(pandas.DataFrame({"source": [99, 99, 99], "target": [1, 2, 3]}))
    return {
        "p": model.to_sparse().toarray().tolist(),
        "levels": plain(model.levels),
        "predict": model.predict(sources, [2, 20, 14, 3]).tolist(),
        "recommend": plain(model.recommend(sources, top=5)),
        "similar": plain(model.similar(sources, top=5, side=side)),
        "explain": json.loads(json.dumps(model.explain(0, 2))),
        "embed": embedding.to_sparse().toarray().tolist(),
        "embed and recommend": plain(embedding.recommend(top=5)),
        "communities": plain(model.communities()),
    }


def stop_in_the_first_fit(sweep):
    if sweep.sweep == STOPPED_AFTER:
        raise KeyboardInterrupt


def stop_in_a_further_level(sweep):
    if sweep.phase == "level" and sweep.sweep > 27:
        raise KeyboardInterrupt


def write():
    for kind, options in KINDS.items():
        lcn.import_graph(edges(kind), f"{kind}-graph", **options)
        lcn.fit(f"{kind}-graph", out=kind)
    for run, callback in zip(UNFINISHED, (stop_in_the_first_fit, stop_in_a_further_level), strict=True):
        with suppress(lcn.Interrupted):
            lcn.fit("undirected-graph", out=run, callback=callback)
    Path("answers.json").write_text(json.dumps({kind: answers(kind) for kind in KINDS}))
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
