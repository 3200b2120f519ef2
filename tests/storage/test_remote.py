import errno
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from lcn_dist import DamagedStoreError, InputError
from lcn_dist.storage import remote
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.location import Location


@pytest.mark.parametrize("window", [1000, 4096, 10**6])
def test_a_remote_block_reads_the_same_through_windows_of_any_size(window, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "WINDOW_BYTES", window)
    values = np.random.default_rng(0).random(5000)
    array = BlockArray(Location.of(f"memory://{tmp_path.name}"), "<f8", 1, 6000)
    array.write(0, values)
    for start, length in ((0, 5000), (4990, 10), (1234, 2345)):
        np.testing.assert_array_equal(array.read(0, length, start=start), values[start : start + length])
    array.file(0).write([array.file(0).read()[:-1]])
    with pytest.raises(DamagedStoreError, match="truncated"):
        array.read(0, 5000)
    array.location.remove()


def test_all_threads_share_one_s3_client():
    pytest.importorskip("s3fs")
    together = threading.Barrier(3)

    def client(_):
        together.wait()
        return (
            Location.of("s3://never/asked", {"endpoint_url": "http://127.0.0.1"}).filesystem()[0]._filesystem
        )

    with ThreadPoolExecutor(3) as pool:
        assert len(set(map(id, list(pool.map(client, range(3)))))) == 1


def test_a_local_folder_that_may_not_be_deleted_is_named(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "unlink", refuse)
    with pytest.raises(InputError, match=r"Cannot delete .*Permission denied"):
        Location.of(tmp_path).remove()
