import os
from unittest import mock

import pytest

from benchmarks.s3_server import serving


@pytest.fixture(scope="module")
def s3_server(tmp_path_factory):
    """moto on loopback. Meanwhile this process and its children know no other endpoint or account."""
    import s3fs

    with (
        serving(tmp_path_factory.mktemp("s3")) as server,
        mock.patch.dict(os.environ, server.environment, clear=True),
    ):
        s3fs.S3FileSystem.clear_instance_cache()
        yield server
        s3fs.S3FileSystem.clear_instance_cache()


@pytest.fixture
def s3(s3_server):
    yield s3_server
    s3_server.set_faults()
