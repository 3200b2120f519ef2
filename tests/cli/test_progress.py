"""What a user sees while a fit runs, in a log, on a terminal and in a notebook."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import pytest

import lcn_dist as lcn
from lcn_dist.cli import display
from lcn_dist.progress import StageBegan, StagesEnded, Step, Swept, listening, notebook
from lcn_dist.progress.status import Tracker
from tests import commands
from tests.oracles import planted_edges


@pytest.fixture(scope="module")
def graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("progress") / "graph"
    lcn.import_graph(planted_edges(600, 12, 12), path)
    return path


@pytest.mark.slow
def test_a_log_names_each_stage_and_numbers_only_the_sweeps_that_count(graph, tmp_path, monkeypatch):
    monkeypatch.setattr(display, "_SWEEP_LINE_SECONDS", 0)
    fitted = commands.lcn("fit", graph, "--levels", 2, "-o", tmp_path / "run", "--json")
    titles = [stage["title"] for stage in lcn.plan(graph, levels=2)["stages"]]

    headings = [line for line in fitted.err.splitlines() if line.startswith("Stage")]
    assert headings == [f"Stage {n} of {len(titles)}: {title}" for n, title in enumerate(titles, 1)]

    numbers = [int(number) for number in re.findall(r"Sweep (\d+): log-likelihood", fitted.err)]
    assert numbers == list(range(1, fitted.json["iterations"] + 1))
    assert fitted.err.count("log-likelihood") == len(numbers)
    assert re.search(r"\[#+-+\] Sweep 2: .* \(about \d+ s left\)", fitted.err)


def test_the_expected_sweeps_are_near_the_truth_and_end_at_it(graph):
    events = []
    with listening(events.append):
        iterations = lcn.fit(graph, levels=1).iterations

    expected = [event.expected for event in events if isinstance(event, Swept) and event.shown]
    assert expected[-1] == iterations
    assert all(iterations / 2 <= each <= 2 * iterations for each in expected)


def test_a_checkpoint_does_not_take_over_the_bar_of_the_sweeps():
    tracker = Tracker()
    tracker.update(StageBegan(3, 7, "Fitting"))
    tracker.update(Swept(done=4, expected=10, seconds=30))
    status = tracker.update(Step("Saving a checkpoint", 1, 2))

    assert (status.done, status.total) == (4, 10)
    assert status.text == "Stage 3 of 7: Fitting. Saving a checkpoint: 1 of 2 (about 3 min left)"
    assert tracker.update(StagesEnded()).text == ""


def test_a_notebook_redraws_one_bar_through_the_stages(graph, monkeypatch):
    """IPython is stood in for here. `tests/system/test_notebook_display.py` has a real kernel."""
    drawn = []
    at_end_of_cell = []

    def draw(bundle, **_):
        drawn.append(bundle["text/html"])
        return SimpleNamespace(update=draw)

    events = SimpleNamespace(register=lambda _, hook: at_end_of_cell.append(hook), unregister=lambda *_: None)
    shell = SimpleNamespace(kernel=None, events=events)
    monkeypatch.setitem(sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: shell))
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=draw))
    monkeypatch.setattr(notebook, "_REDRAW_SECONDS", 0)
    try:
        lcn.fit(graph, 4, method="em", max_iter=4, tol=0)
    finally:
        at_end_of_cell[0](None)

    second = r'value="2" max="4"></progress> Stage 1 of 2: Fitting the channels. Sweep 2: .*about \d+ s left'
    assert any(re.search(second, markup) for markup in drawn)
    assert any("Stage 2 of 2" in markup for markup in drawn)
    assert "Sweep 4: log-likelihood" in drawn[-1]
    assert "<progress" not in drawn[-1]


@pytest.mark.slow
def test_a_terminal_shows_the_stage_a_bar_and_the_time_left(graph, tmp_path):
    reader, terminal = pty.openpty()
    command = [sys.executable, "-m", "lcn_dist", "fit", graph, "-o", tmp_path / "run"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100", "PYTHONIOENCODING": "utf-8"}

    shown = b""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=terminal, env=environment) as process:
        os.close(terminal)
        with suppress(OSError):  # Linux ends a terminal's output with an error.
            while chunk := os.read(reader, 2**16):
                shown += chunk
    os.close(reader)

    assert process.returncode == 0
    text = shown.decode()
    assert re.search(r"Stage 2 of \d+: Fitting the communities", text)
    assert "━" in text
    assert re.search(r"about \d+ s left", text)
