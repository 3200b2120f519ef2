"""The command, and what repeats, mistakes and kills leave on disk."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest

from lcn_dist.errors import InputError
from lcn_dist.ingest.importer import source_signature
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from tests.commands import lcn, start_lcn
from tests.ingest.support import snapshot


def test_the_command_prints_its_summary_and_warnings(write, tmp_path):
    path = write("ann;bob;2\nbob;cy;1\nbad\n")
    outcome = lcn(
        "import", path, "-o", tmp_path / "g", "--skip-bad-lines", "--counts", 3, "--no-header", "--json"
    )
    assert (outcome.json["nodes"], outcome.json["edges"], outcome.json["bad_lines"]) == (3, 2, 1)
    assert f"Warning: Skipped {path}, line 3" in outcome.err
    assert {child.name for child in (tmp_path / "g").iterdir()} == {
        "zarr.json",
        "nodes",
        "degree",
        "neighbours",
        "counts",
    }


def test_a_mistake_is_one_line_and_removes_new_folders(write, tmp_path):
    outcome = lcn("import", write("1 2\n3\n"), "-o", tmp_path / "a/b/g")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert not (tmp_path / "a").exists()


def test_an_existing_graph_is_replaced_only_by_good_data_on_request(write, tmp_path, cramped):
    out, first = tmp_path / "g", write("a b\nb c\n", "first")
    lcn("import", first, "-o", out)
    before = snapshot(out)
    assert lcn("import", write("c b\nb a\n"), "-o", out).status == 0
    assert "--overwrite" in lcn("import", write("1 2\n"), "-o", out).err
    assert lcn("import", write("1 2\n" * 9000 + "3\n"), "-o", out, "--overwrite").status == 2
    assert snapshot(out) == before
    assert lcn("import", write("1 2\n"), "-o", out, "--overwrite", "--json").json["edges"] == 1
    assert not (out / "nodes/utf8").exists()


def test_a_folder_of_other_things_is_never_overwritten(write, tmp_path):
    path = write("1 2\n", "mine/edges.txt")
    before = snapshot(tmp_path)
    assert lcn("import", path, "-o", path.parent, "--overwrite").status == 2
    assert snapshot(tmp_path) == before


@pytest.mark.parametrize("sign", [".spill-*/pairs", "neighbours"])
def test_a_killed_import_never_opens_and_a_repeat_completes_it(sign, load, tmp_path):
    pairs = np.random.default_rng(0).integers(0, 200_000, (1_000_000, 2))
    np.save(path := tmp_path / "edges.npy", pairs)
    out = tmp_path / "killed"
    process = start_lcn("import", path, "-o", out, "--threads", 1, "--memory-limit", "400MiB")
    while process.poll() is None and not list(out.glob(sign)):
        time.sleep(0.002)
    process.kill()
    process.communicate()
    with pytest.raises(InputError, match="unfinished"):
        GraphStore.open(Location.of(out))
    summary = lcn("import", path, "-o", out, "--json").json
    assert summary["fingerprint"] == load(pairs).fingerprint
    assert not list(out.rglob(".*"))


def test_the_output_may_lie_in_the_folder_that_is_read(write):
    folder = write("1 2\n", "data/edges.txt").parent
    assert [lcn("import", folder, "-o", folder / "g", "--json").json["edges"] for _ in range(2)] == [1, 1]
    assert "is a Zarr store" in lcn("import", folder / "g", "-o", folder / "h").err


def test_the_signature_follows_files_and_options(write):
    path, nodes = write("1 2\n"), write("7\n", "nodes")
    first = source_signature(path, {})
    assert first == source_signature([str(path)], {"header": None})
    others = [source_signature(path, {"header": True}), source_signature(path, {"nodes": nodes})]
    write("7\n8\n", "nodes"), write("1 23\n")
    assert len({first, *others, source_signature(path, {}), source_signature(path, {"nodes": nodes})}) == 5
    assert source_signature([(1, 2)], {}) is source_signature(path, {"nodes": ["a"]}) is None


def test_a_small_edge_list_loads_no_heavy_library(write, tmp_path):
    script = (
        "import sys; from lcn_dist.api.importing import import_graph; import_graph(*sys.argv[1:]); "
        "print({'pandas', 'numba', 'scipy', 'distributed'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, write("# edges\n1 2\n"), tmp_path / "g"]
    assert subprocess.run(command, capture_output=True, text=True, check=True).stdout == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["edgelist", "adjlist", "text"])
def test_a_hub_of_five_million_stays_within_one_gibibyte(kind, tmp_path):
    others = range(1, 5_000_001)
    with open(path := tmp_path / f"star.{kind}", "w") as file:
        pattern = {"edgelist": "0 {}\n", "adjlist": " {}", "text": "hub,user{}@mail.org\n"}[kind]
        file.write("0" * (kind == "adjlist"))
        file.writelines(map(pattern.format, others))
    process, peak = start_lcn("import", path, "-o", tmp_path / "g", "--memory-limit", "1GiB"), 0
    watched = psutil.Process(process.pid)
    while process.poll() is None:
        peak = max(peak, watched.memory_info().rss)
        time.sleep(0.01)
    assert process.returncode == 0, process.communicate()
    assert GraphStore.open(Location.of(tmp_path / "g")).edges == len(others)
    assert peak < 0.8 * 2**30


def test_overwriting_a_simulated_graph_removes_its_true_p(write, tmp_path):
    assert lcn("simulate", "sbm", "-o", tmp_path / "g").status == 0
    assert list(tmp_path.glob("g/truth-*"))
    assert lcn("import", write("1 2\n"), "-o", tmp_path / "g", "--overwrite").status == 0
    assert not list(tmp_path.glob("g/truth-*"))
