import contextlib
import csv
import io
import os
import pty
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import lcn_dist
from tests.commands import lcn
from tests.oracles import planted_edges


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("edges.txt", planted_edges(300, 6, 14), "%d")
    return tmp_path


def test_import_fit_info_resume_and_predict(folder):
    graph = lcn("import", "edges.txt", "-o", "graph", "--json").json
    fitted = lcn("fit", "graph", "-k", 6, "--holdout", 100, "-o", "run", "--json")
    assert "Sweep 1:" in fitted.err
    summary = fitted.json
    assert (summary["nodes"], summary["edges"], summary["channels"]) == (300, graph["edges"], 6)
    assert (summary["stop_reason"], summary["state"]) == ("rtol", "finished")
    assert summary["holdout_auc"] > 0.6
    assert summary == lcn("info", "run", "--json").json == lcn("resume", "run", "--json").json
    assert f"held-out AUC    {summary['holdout_auc']:.4g}" in lcn("info", "run").out
    assert lcn("info", "graph", "--json").json["edges"] == graph["edges"]

    (folder / "pairs.txt").write_text("9 2\n0 1\n9 2\n")
    expected = lcn_dist.load("run").predict([9, 0, 9], [2, 1, 2]).tolist()
    rows = [
        {"source": a, "target": b, "probability": p}
        for a, b, p in zip([9, 0, 9], [2, 1, 2], expected, strict=True)
    ]
    printed = io.StringIO(lcn("predict", "run", "pairs.txt").out)
    assert list(csv.DictReader(printed)) == [
        {name: str(value) for name, value in row.items()} for row in rows
    ]
    assert lcn("predict", "run", "pairs.txt", "--json").json == {"rows": rows}
    assert lcn("predict", "run", "pairs.txt", "-o", "scores.parquet").status == 0
    assert pd.read_parquet("scores.parquet").to_dict("records") == rows


def test_names_stay_text_in_csv(folder):
    names = ["=1+1", "a,b", "007", "-5", "@x"]
    with open("named.csv", "w", newline="") as file:
        csv.writer(file).writerows([("source", "target"), *zip(names, names[1:] + names[:1], strict=True)])
    assert lcn("fit", "named.csv", "-k", 2, "-o", "run").status == 0
    defused, raw = (lcn("predict", "run", "named.csv", *flag) for flag in ((), ["--raw"]))
    assert [row["source"] for row in csv.DictReader(io.StringIO(raw.out))] == names
    assert [row["source"] for row in csv.DictReader(io.StringIO(defused.out))] == [
        "'=1+1",
        *names[1:4],
        "'@x",
    ]
    assert "--raw" in defused.err


def snapshot(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("fit absent.txt -k 2 -o new/run", "absent.txt"),
        ("fit empty.txt -k 2 -o new/run", "no edges"),
        ("fit edges.txt -k 0 -o new/run", "channels (-k) is 0"),
        ("fit edges.txt -k two -o new/run", "'two'"),
        ("fit edges.txt -k 2 -o photos", "holds something else"),
        ("fit edges.txt -k 2 -o photos --overwrite", "holds something else"),
        ("fit edges.txt -k 2 -o edges.txt", "is a file"),
        ("fit edges.txt -k 2 -o new/run --holdout 99999", "Cannot hold out"),
        ("fit edges.txt -k 2 -o new/run --time-limit soon", "not a duration"),
        ("fit edges.txt -k 2 -o new/run --workers 2 --scheduler x", "only one"),
        ("import edges.txt -o photos", "holds something else"),
        ("predict run strangers.txt", "12345 is not in the model"),
        ("predict run strangers.txt -o scores.csv", "12345 is not in the model"),
        ("predict run edges.txt -o scores.doc", "Cannot tell a format"),
        ("resume absent", "does not exist"),
        ("info photos", "is not a"),
    ],
)
def test_a_mistake_gets_one_line_and_changes_nothing(folder, command, cause):
    (folder / "empty.txt").write_text("# nothing\n")
    (folder / "strangers.txt").write_text("0 1\n0 12345\n")
    (folder / "photos").mkdir()
    (folder / "photos" / "cat.jpg").write_text("cat")
    lcn("fit", "edges.txt", "-k", 2, "--max-iter", 1, "-o", "run")
    before = snapshot(folder)
    status, out, err = lcn(*command.split())
    assert (status, out, len(err.splitlines())) == (2, "", 1), err
    assert cause in err
    assert snapshot(folder) == before


def test_help_imports_no_numerical_library():
    command = [sys.executable, "-X", "importtime", "-m", "lcn_dist", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "click" in result.stderr
    assert "numpy" not in result.stderr


@pytest.mark.slow
def test_a_terminal_gets_a_bar(folder):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "lcn_dist", "fit", "edges.txt", "-k", "4", "-o", "run"]
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # The terminal closes with the process.
            while part := os.read(reader, 4096):
                shown += part
    os.close(reader)
    assert "━" in shown.decode()
    assert "log-likelihood" in shown.decode()
