"""Tasks on threads of this process."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import closing
from contextvars import copy_context
from typing import Any

from lcn_dist.progress import Step, emit, waiting_for
from lcn_dist.runtime.base import POLL_SECONDS, Cancelled, Item, Result, Runtime, total_of
from lcn_dist.runtime.tasks import RunningTask, running
from lcn_dist.runtime.tasks import stop_if_abandoned as stop_if_abandoned
from lcn_dist.storage.location import Location


class ThreadRuntime(Runtime):
    in_process = True
    workers = 1

    def __init__(self, threads: int, memory_limit: int) -> None:
        super().__init__()
        self.threads = threads
        self.memory_limit = memory_limit
        self._pool = ThreadPoolExecutor(threads, thread_name_prefix="lcn")

    def close(self) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        stage: str = "",
        places: Sequence[str] = (),
    ) -> list[Result]:
        with closing(self._completed(task, items, stage)) as completed:
            results = dict(completed)
        return [results[index] for index in range(len(items))]

    def reduce(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[[Result, Result], Result],
        stage: str = "",
        places: Sequence[str] = (),
        then: Callable[[Result], Any] | None = None,
    ) -> Any:
        with closing(self._completed(task, items, stage)) as completed:
            return total_of((result for _, result in completed), combine, then)

    def _completed(
        self, task: Callable[[Item], Result], items: Sequence[Item], stage: str
    ) -> Generator[tuple[int, Result], None, None]:
        """Each item's index and result, as soon as it is ready."""
        abandoned = threading.Event()

        def run(item: Item) -> Result:
            with running(RunningTask(abandoned.is_set)):
                return task(item)

        def reason() -> str:
            return f"{len(pending):,} of {len(items):,} tasks, which this process is working on"

        pending: dict[Future[Result], int] = {}
        try:
            for index, item in enumerate(items):
                # The copy of the context lets a task report progress to whoever listens to its caller.
                future = self._pool.submit(copy_context().run, run, item)
                pending[future] = index

            with waiting_for(reason) as waited:
                while pending:
                    if stage:
                        emit(Step(stage, len(items) - len(pending), len(items)))
                    if self.should_stop():
                        raise Cancelled
                    for future in wait(pending, POLL_SECONDS, FIRST_COMPLETED).done:
                        waited.progressed()
                        yield pending.pop(future), future.result()
            if stage:
                emit(Step(stage, len(items), len(items)))
        finally:
            # No task may outlive its caller, who is about to delete the folder that it writes to.
            abandoned.set()
            under_way = [future for future in pending if not future.cancel()]
            with waiting_for(lambda: "the tasks that are under way to stop"):
                wait(under_way)

    def on_every_worker(self, function: Callable[[], Any]) -> None:
        function()

    def require_visible(self, file: Location, remedy: str = "") -> None:
        """Threads see whatever the driver sees."""


def in_parallel(function: Callable[[int, Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """Within one task, spread items over threads. `function` is also told which thread it is on."""
    results: dict[int, Result] = {}
    waiting = deque(enumerate(items))

    def work(thread: int) -> None:
        try:
            while True:
                stop_if_abandoned()
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = function(thread, item)
        finally:
            waiting.clear()  # If this thread has failed, the others stop after their current item.

    with ThreadPoolExecutor(threads, thread_name_prefix="lcn") as pool:
        # The caller's own thread is number 0.
        other_threads = range(1, min(threads, len(items)))
        others = [pool.submit(copy_context().run, work, thread) for thread in other_threads]
        work(0)
        for other in others:
            other.result()
    return [results[index] for index in range(len(items))]
