"""The notebooks run, say what their text claims, and are saved fit to read."""

import json
import re
import shutil

import pytest

from tests.system.sandbox import ROOT, sandbox

pytestmark = [pytest.mark.system, pytest.mark.timeout(900)]

CLAIMS = {
    "1-communities": [r"(?s)Valjean +\d.*Valjean +\d", r"source +target +probability\n\d +Cosette"],
    "2-cluster": [
        r"Interrupted, with 5 sweeps saved",
        r"Exit status -9, with ([5-9]|1[0-5]) sweeps saved",
        r"Equal to an unbroken fit: True",
    ],
    "3-recommending": [
        r"The ranker is ahead: True",
        r"[1-9]\d* shared neighbours and [1-9]\d* paths",
        r"(1[4-9]|20) of the 20 least likely edges are false",
    ],
}


def code_cells(path):
    return [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]


def outputs_of(path):
    return [output for cell in code_cells(path) for output in cell["outputs"]]


def text_of(output, kind="text/plain"):
    return "".join(output.get("text") or output.get("data", {}).get(kind, ""))


def assert_shows_its_claims(path):
    outputs = outputs_of(path)
    text = "\n".join(map(text_of, outputs))
    assert [claim for claim in CLAIMS[path.stem] if not re.search(claim, text)] == [], text
    assert any("image/png" in output.get("data", {}) for output in outputs)


@pytest.fixture(params=sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def notebook(request):
    return request.param


def test_it_runs(notebook, tmp_path):
    shutil.copy(notebook, tmp_path)
    with sandbox(tmp_path) as box:
        assert box.start("nbclient", "jupyter", "execute", "--inplace", notebook.name).wait(800) == 0
    assert_shows_its_claims(tmp_path / notebook.name)


def test_it_is_saved_from_one_clean_run(notebook):
    assert_shows_its_claims(notebook)
    counts = [cell["execution_count"] for cell in code_cells(notebook)]
    assert counts == list(range(1, len(counts) + 1))
    for output in outputs_of(notebook):
        assert output.get("name") != "stderr"
        assert not re.search(r"(?<![\w<])/[\w.-]+/", text_of(output) + text_of(output, "text/html"))
