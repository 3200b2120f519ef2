"""SeaweedFS on loopback: a real S3 server, which checks signatures."""

import http.client
import json
import socket
import subprocess
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

_SERVICES = ("master", "volume", "filer", "s3")


@contextmanager
def running_seaweed(program: str, folder: Path, secrets: Mapping[str, str], bucket: str) -> Iterator[int]:
    """Its S3 port. `secrets` are by access key."""
    import botocore.session
    from botocore.config import Config

    credentials = [{"accessKey": key, "secretKey": secret} for key, secret in secrets.items()]
    identity = {"name": "tests", "credentials": credentials, "actions": ["Admin", "Read", "List", "Write"]}
    (folder / "data").mkdir()
    (folder / "s3.json").write_text(json.dumps({"identities": [identity]}))
    with ExitStack() as probes:
        ports = {
            f"{service}.{kind}": probes.enter_context(socket.create_server(("127.0.0.1", 0))).getsockname()[1]
            for service in _SERVICES
            for kind in ("port", "port.grpc")
        }
    options = ports | {
        "ip": "127.0.0.1",
        "ip.bind": "127.0.0.1",
        "dir": "data",
        "s3.config": "s3.json",
        "s3.port.iceberg": 0,
        "s3.localSocket": "s3.socket",
        "filer.localSocket": "filer.socket",
        "master.telemetry": "false",
        "master.volumeSizeLimitMB": 256,
        "volume.max": 64,
    }
    command = [program, "server", "-s3", *(f"-{name}={value}" for name, value in options.items())]
    with (
        open(folder / "seaweed.log", "wb") as log,
        subprocess.Popen(command, cwd=folder, stdout=log, stderr=log) as process,
    ):
        try:
            port, (key, secret) = ports["s3.port"], next(iter(secrets.items()))
            client = botocore.session.get_session().create_client(
                "s3",
                "us-east-1",
                endpoint_url=f"http://127.0.0.1:{port}",
                aws_access_key_id=key,
                aws_secret_access_key=secret,
                config=Config(retries={"max_attempts": 0}, proxies={}),
            )
            _make_bucket(client, bucket, process)
            yield port
        finally:
            process.kill()


def _make_bucket(client: Any, bucket: str, process: subprocess.Popen[bytes]) -> None:
    deadline = time.monotonic() + 120
    while process.poll() is None and time.monotonic() < deadline:
        with suppress(Exception):
            client.create_bucket(Bucket=bucket)
            return
        time.sleep(0.5)
    raise RuntimeError("SeaweedFS did not start. See seaweed.log.")


def forward(request: Any, port: int) -> Any:
    """The answer to a Werkzeug request, which is passed on unchanged so that its signature holds."""
    from werkzeug import Response

    connection = http.client.HTTPConnection("127.0.0.1", port)
    try:
        headers = {name: value for name, value in request.headers if name != "Expect" and value}
        connection.request(request.method, request.environ["RAW_URI"], request.get_data(), headers)
        answer = connection.getresponse()
        kept = [header for header in answer.getheaders() if header[0] not in ("Transfer-Encoding", "Date")]
        return Response([answer.read()], answer.status, kept)
    finally:
        connection.close()
