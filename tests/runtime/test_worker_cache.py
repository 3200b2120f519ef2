import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.lock import GroupLock
from lcn_dist.runtime.tasks import RunningTask, running
from tests.faults.support import wait_until


@pytest.fixture(autouse=True)
def empty_cache(monkeypatch):
    monkeypatch.setattr(worker_cache, "_kept", {})


def keep_for(job, name, kind=list):
    with running(RunningTask(lambda: False, job)):
        return worker_cache.keep(name, kind, 100)


def still_kept(*names):
    return [name for name in names if worker_cache.release(name) is not None]


def test_other_jobs_things_are_dropped_only_as_far_as_needed_and_the_oldest_first():
    first = keep_for("a", "a")
    for job in "bcd":
        keep_for(job, job)
    assert keep_for("a", "a") is first
    worker_cache.make_room("d", 250)
    assert still_kept(*"abcd") == ["a", "c", "d"]


def test_what_a_driver_keeps_is_never_dropped():
    worker_cache.keep("driver's", list, 100)
    keep_for("a", "a")
    worker_cache.make_room("b", 0)
    worker_cache.drop_everything()
    assert still_kept("driver's", "a") == ["driver's"]


def test_a_jobs_next_thing_replaces_its_last_of_that_class():
    for job, name, kind in (
        ("a", "coarse", list),
        ("b", "other", list),
        ("a", "start", dict),
        ("a", "fine", list),
    ):
        keep_for(job, name, kind)
    assert still_kept("coarse", "other", "start", "fine") == ["other", "start", "fine"]


def test_groups_take_turns_in_order_and_a_group_runs_together():
    lock, entered, leave = GroupLock(), [], {group: threading.Event() for group in ("a", "b", "late a")}

    def work(task, name):
        with running(task), lock.held(name[-1]):
            entered.append(name)
            leave[name].wait()

    with ThreadPoolExecutor(5) as pool:
        for count, name in enumerate(("a", "a", "b", "late a", "b"), 1):
            pool.submit(work, task := RunningTask(lambda: False), name)
            wait_until(lambda: task.waiting or len(entered) == count)  # noqa: B023
        seen = [list(entered)]
        for name, count in (("a", 4), ("b", 5), ("late a", 5)):
            leave[name].set()
            wait_until(lambda: len(entered) >= count)  # noqa: B023
            seen.append(entered[2:])
    assert seen[:3] == [["a", "a"], ["b", "b"], ["b", "b", "late a"]]
    assert lock.free


def test_an_abandoned_task_gives_up_its_place():
    lock = GroupLock()
    with lock.held(), running(RunningTask(lambda: True)), pytest.raises(Cancelled), lock.held():
        pass
    assert lock.free
