import functools
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

import lcn_dist as lcn
from tests.commands import lcn as run

pytestmark = pytest.mark.system


@pytest.fixture
def website(tmp_path):
    """Serves `tmp_path` to those who sign their queries."""

    class Signed(SimpleHTTPRequestHandler):
        def send_head(self):
            return super().send_head() if self.path.endswith("?sig=SIGNED") else self.send_error(403)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), functools.partial(Signed, directory=tmp_path)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}"
        server.shutdown()


def test_web_urls_are_read_and_their_logins_and_queries_kept_nowhere(website, tmp_path):
    (tmp_path / "edges.csv").write_text("0,1\n1,2\n2,0\n2,3\n")
    lcn.import_graph(tmp_path / "edges.csv", tmp_path / "graph")
    said = ""
    for name in ("edges.csv", "graph"):
        source, out = f"http://ann:PASSWORD@{website}/{name}?sig=SIGNED", tmp_path / f"run-{name}"
        outcome = run("fit", source, "-k", 2, "-o", out, "--json", "--storage-option", 's3={"key": "other"}')
        assert outcome.json["edges"] == 4
        said += outcome.out + outcome.err
    for rest, cause in (("edges.csv?sig=EXPIRED", "403"), ("absent.csv?sig=SIGNED", "does not exist")):
        outcome = run("import", f"http://ann:PASSWORD@{website}/{rest}", "-o", tmp_path / "other")
        assert outcome.status == 2
        assert cause in outcome.err
        said += outcome.err
    everything = said.encode() + b"".join(f.read_bytes() for f in tmp_path.rglob("*") if f.is_file())
    assert f"{website}/graph".encode() in everything
    assert not [secret for secret in (b"PASSWORD", b"SIGNED", b"EXPIRED") if secret in everything]
