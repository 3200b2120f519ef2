"""moto's S3 server in a process of its own, with a log of its requests and faults on demand.

The log and the faults are files, so they also serve when it runs in another network namespace.
If `LCN_SEAWEEDFS` names SeaweedFS's program `weed`, that answers the requests in moto's place.
"""

import json
import os
import random
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

BUCKET, KEY, SECRET = "bucket", "MADEUPACCESSKEY", "made/up+secret"
OTHER_KEY, OTHER_SECRET = "ANOTHERMADEUPKEY", "Hidden/Secret+Key"
"""The server also accepts these."""
SEAWEEDFS = os.environ.get("LCN_SEAWEEDFS")


@dataclass(frozen=True)
class Server:
    folder: Path
    host: str
    port: int

    @property
    def endpoint(self) -> str:
        return f"http://{self.host}:{self.port}"

    @property
    def environment(self) -> dict[str, str]:
        """This process's, but with nothing that could lead a client to a real account or to AWS."""
        foreign = ("AWS_", "FSSPEC_", "BOTO_")
        kept = {
            name: value
            for name, value in os.environ.items()
            if not (name.startswith(foreign) or name.lower().endswith("_proxy"))
        }
        files = ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "FSSPEC_CONFIG_DIR")
        return {
            **kept,
            **dict.fromkeys(files, str(self.folder / "absent")),
            "AWS_EC2_METADATA_DISABLED": "true",
            "AWS_ENDPOINT_URL": self.endpoint,
            "AWS_ACCESS_KEY_ID": KEY,
            "AWS_SECRET_ACCESS_KEY": SECRET,
            "AWS_DEFAULT_REGION": "us-east-1",
        }

    def set_faults(self, **faults: Any) -> None:
        """Replace the faults in force.

        busy     the share of requests that get a 503
        delayed  the share that wait for up to 0.2 seconds
        lost     every object whose path holds this text is written, but its first answer is a 503
        held     writes whose `client path` matches this pattern wait until the faults change
        keeping  nothing may be deleted, which S3 tells a batch only key by key, with status 200
        conditions  "refused" answers If-None-Match with a 501, and "ignored" drops the header
        """
        (self.folder / "faults.partial").write_text(json.dumps(faults))
        os.replace(self.folder / "faults.partial", self.folder / "faults.json")

    def faults(self) -> dict[str, Any]:
        return json.loads((self.folder / "faults.json").read_text())

    def requests(self) -> list[dict[str, str]]:
        """Each has a `kind`, `path`, `client`, access `key` and `fault`."""
        return [json.loads(line) for line in (self.folder / "requests.log").read_text().split("\n")[:-1]]

    def wait_for_a_held_write(self, writer: subprocess.Popen[Any], seconds: float = 400) -> None:
        """One under the pattern that is in force, while the process that causes it is still running."""
        pattern, deadline = self.faults()["held"], time.monotonic() + seconds
        while not any(
            r["fault"] == "held" and _matches(pattern, r["client"], r["path"]) for r in self.requests()
        ):
            if writer.poll() is not None or time.monotonic() > deadline:
                raise RuntimeError(f"No write matched {pattern}. Exit status: {writer.returncode}.")
            time.sleep(0.2)


def _matches(pattern: str, client: str, path: str) -> bool:
    return bool(re.search(pattern, f"{client} {path}"))


def kinds(requests: Sequence[dict[str, str]]) -> Counter[str]:
    """Without the lease's renewals, which follow the clock and not the work."""
    return Counter(request["kind"] for request in requests if "/leases" not in request["path"])


@contextmanager
def serving(folder: Path, host: str = "127.0.0.1", prefix: Sequence[str] = ()) -> Iterator[Server]:
    """`prefix` is a command that enters the network namespace in which `host` is an address."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        server = Server(folder, host, probe.getsockname()[1])
    server.set_faults()
    command = [*prefix, sys.executable, __file__, str(folder), host, str(server.port)]
    with subprocess.Popen(command, env=server.environment, stdout=subprocess.PIPE) as process:
        try:
            if not process.stdout.readline():
                raise RuntimeError("The S3 server did not start. Install the system-test extra.")
            yield server
        finally:
            process.terminate()


def _serve(server: Server, stack: ExitStack) -> None:
    import logging

    from moto.moto_server.werkzeug_app import create_backend_app
    from werkzeug import Request, Response
    from werkzeug.serving import make_server

    turn, chance, answered = threading.Lock(), random.Random(0), set()
    if SEAWEEDFS:
        from seaweed import forward, running_seaweed

        secrets = {KEY: SECRET, OTHER_KEY: OTHER_SECRET}
        port = stack.enter_context(running_seaweed(SEAWEEDFS, server.folder, secrets, BUCKET))
    else:
        moto = create_backend_app("s3")
        moto.test_client().put(f"/{BUCKET}")

    def stores_answer(request: Request) -> Response:
        if SEAWEEDFS:
            return forward(request, port)
        with turn:  # S3's conditional writes are atomic, and moto's are not.
            return Response.from_app(moto, request.environ, buffered=True)

    log = (server.folder / "requests.log").open("w", buffering=1)

    def refusal(status: int, code: str, message: str) -> Response:
        return Response(f"<Error><Code>{code}</Code><Message>{message}</Message></Error>", status)

    def fault_for(request: Request, faults: dict[str, Any]) -> str:
        if request.method == "PUT":
            if "held" in faults and _matches(faults["held"], request.remote_addr, request.path):
                return "held"
            if "lost" in faults and faults["lost"] in request.path and request.path not in answered:
                answered.add(request.path)
                return "lost"
        return next((name for name in ("busy", "delayed") if chance.random() < faults.get(name, 0)), "")

    @Request.application
    def answer(request: Request) -> Response:
        faults = server.faults()
        credential = request.headers.get("Authorization") or request.args.get("AWSAccessKeyId", "")
        key = next((key for key in (KEY, OTHER_KEY) if key in credential), "")
        kind = "LIST" if "list-type" in request.args else request.method.replace("POST", "DELETE")
        path = f"{request.path}/{request.args['prefix']}" if "prefix" in request.args else request.path
        with turn:
            fault = fault_for(request, faults)
            entry = {"kind": kind, "path": path, "client": request.remote_addr, "key": key, "fault": fault}
            log.write(json.dumps(entry) + "\n")
        if fault == "delayed":
            time.sleep(chance.uniform(0, 0.2))
        while fault == "held" and server.faults() == faults:
            time.sleep(0.05)
        if not (key or SEAWEEDFS):  # moto itself accepts any.
            return refusal(403, "InvalidAccessKeyId", "The access key is not known.")
        if faults.get("keeping") and request.method == "DELETE":
            return refusal(403, "AccessDenied", "Access Denied")
        if faults.get("keeping") and "delete" in request.args:
            keys = re.findall("<Key>.*?</Key>", request.get_data(as_text=True))
            errors = "".join(f"<Error>{name}<Code>AccessDenied</Code></Error>" for name in keys)
            return Response(f"<DeleteResult>{errors}</DeleteResult>")
        conditional = "conditions" in faults and request.environ.pop("HTTP_IF_NONE_MATCH", None)
        if conditional and faults["conditions"] == "refused":
            return refusal(501, "NotImplemented", "A header implies functionality that is absent.")
        if fault != "busy":
            response = stores_answer(request)
            if fault != "lost":
                return response
        return refusal(503, chance.choice(["SlowDown", "ServiceUnavailable"]), "The server is busy.")

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    listener = make_server(server.host, server.port, answer, threaded=True)
    print("ready", flush=True)
    listener.serve_forever()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with ExitStack() as stack:
        _serve(Server(Path(sys.argv[1]), sys.argv[2], int(sys.argv[3])), stack)
