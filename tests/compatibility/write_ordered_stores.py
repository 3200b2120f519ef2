"""Writes runs laid out as large ones are, with ordered rows and arrays in chunks, for later versions to open:

    python -m tests.compatibility.write_ordered_stores tests/compatibility/ordered-stores-3.zip

Never write an archive again: it stands for what users have on their disks.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir, suppress
from pathlib import Path

import lcn_dist as lcn
from lcn_dist.fitting.order import permutation
from lcn_dist.storage import row_array
from tests.compatibility.write_default_runs import plain
from tests.compatibility.write_stores import answers, answers_of_ranker_and_tree, edges


def stop_in_the_sweeps(sweep):
    if sweep.sweep == 3:
        raise KeyboardInterrupt


def all_answers(run):
    return answers(run) | answers_of_ranker_and_tree(run) | {"members": plain(lcn.load(run).communities())}


def write():
    permutation.LEAST_ORDERED_ROWS = 0
    row_array.CHUNK_ROWS = 25

    lcn.import_graph(edges(), "graph")
    lcn.fit("graph", out="finished")
    with suppress(lcn.Interrupted):
        lcn.fit("graph", out="unfinished", callback=stop_in_the_sweeps)

    Path("answers.json").write_text(json.dumps(all_answers("finished")))
    for lease in Path().glob("*/leases/[0-9]*"):  # They name the host.
        shutil.rmtree(lease)


if __name__ == "__main__":
    archive = Path(sys.argv[1]).resolve()
    if archive.exists():
        sys.exit(f"{archive} exists. Give a new name.")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        write()
        shutil.make_archive(str(archive.with_suffix("")), "zip")
