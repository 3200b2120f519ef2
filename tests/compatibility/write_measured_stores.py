"""Writes graphs with weights and times, and their runs, for every later version to open:

    python -m tests.compatibility.write_measured_stores tests/compatibility/measured-stores-3.zip

Never write an archive again: it stands for what users have on their disks.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import numpy as np

import lcn_dist as lcn
from tests.compatibility.write_stores import answers, answers_of_ranker_and_tree, edges, stop_in_the_trial

RUNS = "measured", "updated"


def events():
    table = edges()
    return table.assign(weight=(table.index * 7 % 11 - 1) / 4, time=np.sin(table.index))


def first_events():
    return events().drop(later_events().index)


def later_events():
    return events()[::20]


def write():
    lcn.import_graph(first_events(), "graph", weights="weight", times="time")
    lcn.fit("graph", out="measured").update(later_events(), "updated")
    with suppress(lcn.Interrupted):
        lcn.fit("graph", out="unfinished", callback=stop_in_the_trial)

    recorded = {run: answers(run) | answers_of_ranker_and_tree(run) for run in RUNS}
    Path("answers.json").write_text(json.dumps(recorded))
    for lease in Path().glob("*/leases/[0-9]*"):  # They name the host.
        shutil.rmtree(lease)


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    if archive.exists():
        sys.exit(f"{archive} exists. Give a new name.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write()
        shutil.make_archive(str(archive.with_suffix("")), "zip")
