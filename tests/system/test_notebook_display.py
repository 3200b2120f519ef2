"""What a real Jupyter kernel sends to a notebook."""

from pathlib import Path

import pytest

pytestmark = pytest.mark.system

SETUP = f"""
import sys, time
sys.path.insert(0, {str(Path(__file__).parents[2])!r})
import networkx
import lcn_dist as lcn
"""
FIT = """
model = lcn.fit(networkx.karate_club_graph(), 2, "<b>$run$", method="em", max_iter=4, tol=0, callback={})
"""


@pytest.fixture
def execute(tmp_path):
    """Runs a cell, and gives the kind and the content of each message that displays something."""
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(kernel_name="python3", cwd=str(tmp_path))

    def run(code, status="ok"):
        messages = []
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=300)
        assert reply["content"]["status"] == status, reply["content"]
        return [(each["msg_type"], each["content"]) for each in messages if "data" in each["content"]]

    try:
        run(SETUP)
        yield run
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def markup(shown):
    return [content["data"]["text/html"] for _, content in shown]


def test_a_fit_redraws_one_bar_in_its_cell(execute):
    failed = execute(FIT.format("lambda sweep: 1 / 0"), "error")
    assert "<progress" not in markup(failed)[-1]

    shown = execute(FIT.format("lambda sweep: time.sleep(0.25)"))
    assert [kind for kind, _ in shown] == ["display_data"] + ["update_display_data"] * (len(shown) - 1)
    (identity,) = {content["transient"]["display_id"] for _, content in shown}
    assert identity != failed[0][1]["transient"]["display_id"]
    for sweep in (2, 3, 4):
        assert any(f'<progress value="{sweep}" max="4">' in each for each in markup(shown))
    assert "Sweep 4: log-likelihood" in markup(shown)[-1]
    assert "<progress" not in markup(shown)[-1]

    assert "&lt;b&gt;$run$ is already finished" in markup(execute(FIT.format(None)))[-1]
    ((kind, summary),) = execute("model")
    assert kind == "execute_result"
    assert "&lt;b&gt;$run$" in summary["data"]["text/html"]
    assert "<td>34</td>" in summary["data"]["text/html"]
