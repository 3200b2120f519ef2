"""No wait is silent."""

import os
import signal
import time
import weakref
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

import lcn_dist as lcn
from lcn_dist import progress
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.cluster import ClusterRuntime, connection, registry
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.storage.location import Location
from tests.faults import tasks
from tests.faults.support import wait_until


@pytest.fixture(autouse=True)
def _impatient(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 0.4)
    monkeypatch.setattr(registry, "_SILENT_SECONDS", 2)


@contextmanager
def stopped_once_told(words):
    """Gives a `should_stop` that comes true when a note has these words."""
    notes, deadline = [], time.monotonic() + 60

    def told():
        return any(words in getattr(note, "text", "") for note in notes)

    with progress.listening(notes.append), pytest.raises(Cancelled):
        yield lambda: told() or time.monotonic() > deadline
    assert told(), notes


def test_a_script_without_a_display_is_told_through_logging(tmp_path, caplog):
    with closing(ThreadRuntime(1, 2**30)) as runtime:
        runtime.should_stop = lambda: "for 1 of 1 tasks, which this process is working on" in caplog.text
        with pytest.raises(Cancelled):
            runtime.map(tasks.wait_for_file, [tmp_path / "never"])


def test_a_file_system_that_blocks_is_named(tmp_path):
    def unblock(note):
        notes.append(note.text)
        pipe.write_bytes(b"at last")

    notes, pipe = [], tmp_path / "pipe"
    os.mkfifo(pipe)
    with progress.listening(unblock):
        assert Location.of(pipe).read() == b"at last"
    assert notes[0].endswith(f"for the file system of {pipe}.")


def test_a_wait_that_has_ended_keeps_nothing_alive():
    notes = []
    with progress.listening(notes.append), progress.waiting_for(lambda: "a note") as wait:
        wait_until(lambda: notes)
    ended = weakref.ref(wait)
    del wait
    wait_until(lambda: ended() is None, 5)


def test_steady_progress_is_no_wait(monkeypatch):
    monkeypatch.setattr(progress, "PATIENCE_SECONDS", 1)
    notes = []
    with closing(ThreadRuntime(1, 2**30)) as runtime, progress.listening(notes.append):
        runtime.map(time.sleep, [0.02] * 80)
    assert notes == []


@pytest.mark.slow
def test_each_wait_on_a_cluster_is_named(cluster, tmp_path, monkeypatch):
    with cluster.connect(0) as client:
        with stopped_once_told("for a worker to join") as stop:
            ClusterRuntime(client, should_stop=stop)
        worker = cluster.add_worker("--nthreads", "2", "--memory-limit", "600MiB")
        runtime, other = ClusterRuntime(client), ClusterRuntime(client)
        (address,) = client.nthreads()

        with stopped_once_told(f"for 1 running task, on the worker {address}") as runtime.should_stop:
            runtime.map(tasks.wait_for_file, [tmp_path / "never"])

        with ThreadPoolExecutor(1) as pool:
            pool.submit(other.map, tasks.wait_for_file, [tmp_path / "go"])
            try:
                wait_until((tmp_path / "go.begun").exists)
                with stopped_once_told(f"a turn on the worker {address}, where other") as runtime.should_stop:
                    runtime.map(abs, [1])
            finally:
                (tmp_path / "go").touch()

        client.run(tasks.leak_up_to, 0.85)
        wait_until(lambda: client.scheduler_info()["workers"][address]["status"] == "paused")
        with stopped_once_told(f"{address}, which Dask has paused") as runtime.should_stop:
            runtime.map(abs, [1])
        client.run(tasks.free_the_leak)
        runtime.should_stop = lambda: False
        runtime.map(abs, [1])

        worker.send_signal(signal.SIGSTOP)
        with stopped_once_told(f"{address}, which has fallen silent") as runtime.should_stop:
            runtime.map(abs, [1])

        cluster.scheduler.send_signal(signal.SIGSTOP)
        with stopped_once_told("for an answer from the Dask scheduler") as runtime.should_stop:
            runtime.map(abs, [1])
        runtime.should_stop = lambda: False
        monkeypatch.setattr(connection, "_GIVE_UP_SECONDS", 1)
        with pytest.raises(lcn.LcnError, match=r"No answer came from the Dask scheduler.*repeat the command"):
            runtime.map(abs, [1])
        cluster.scheduler.send_signal(signal.SIGCONT)
