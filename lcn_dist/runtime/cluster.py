"""Tasks on a Dask cluster. All use of `distributed` is here."""

import logging
import signal
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures as standard
from contextlib import contextmanager, suppress
from functools import partial, reduce
from typing import Any, cast

import dask
import distributed
from distributed import Client, Future, KilledWorker, LocalCluster
from distributed.comm.core import CommClosedError

from lcn_dist.errors import InputError, LcnError, warn
from lcn_dist.progress import Note, Step, emit
from lcn_dist.runtime.base import POLL_SECONDS, Cancelled, Item, Result, Runtime
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes
from lcn_dist.version import __version__

_FAN_IN = 8
_PATIENCE_SECONDS = 5
_ANSWER_SECONDS = 1
_LEAST_MEMORY_SHARE = 0.95
"""Machines of one size report slightly different amounts of memory."""


class ClusterRuntime(Runtime):
    in_process = False

    def __init__(
        self, client: Client, memory_limit: int | None = None, should_stop: Callable[[], bool] | None = None
    ) -> None:
        super().__init__()
        self.should_stop = should_stop or self.should_stop
        self._client = client
        self._surveyed: set[str] = set()
        with self._explaining_failures():
            while not (workers := list(self._survey().values())):
                self._wait_for_a_worker()
        self.workers = len(workers)
        self.threads = max(worker["threads"] for worker in workers)
        hosts = [worker["host"] for worker in workers]
        # A worker without a limit of its own shares its machine, or its allocation, with its neighbours.
        self.memory_limit = min(
            min(
                worker["dask_limit"] or worker["real_limit"] // hosts.count(worker["host"]),
                worker["real_limit"],
            )
            for worker in workers
        )
        self.memory_limit = min(self.memory_limit, memory_limit or self.memory_limit)

    def count_workers(self) -> int:
        with self._explaining_failures():
            return max(self._roll_call(), 1)

    def _stoppable(self, request: Callable[[], Any]) -> Any:
        """Dask retries a dead scheduler for half a minute, by when a batch system has killed the driver."""
        answer: standard.Future[Any] = standard.Future()

        def ask() -> None:
            try:
                answer.set_result(request())
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        while not standard.wait([answer], _ANSWER_SECONDS).done:
            if self.should_stop():
                raise Cancelled
        return answer.result()

    def _roll_call(self) -> int:
        """The number of workers. Those that joined after the work was sized are checked now."""
        present: dict[str, int] = self._stoppable(self._client.nthreads)
        if self._surveyed and (newcomers := sorted(present.keys() - self._surveyed)):
            for address, worker in self._survey(newcomers).items():
                limit = min(worker["dask_limit"] or worker["real_limit"], worker["real_limit"])
                if limit < _LEAST_MEMORY_SHARE * self.memory_limit:
                    warn(
                        f"The worker {address} joined with {format_bytes(limit)} of memory, and the work was "
                        f"sized for {format_bytes(self.memory_limit)}. If it stalls or dies, remove it, or "
                        "repeat the command, which sizes the work for the smallest worker."
                    )
        return len(present)

    def _survey(self, addresses: list[str] | None = None) -> dict[str, dict[str, Any]]:
        def describe(dask_worker: Any) -> dict[str, Any]:
            # A nested function travels by value, so it also runs where this package is absent.
            import socket

            try:
                import lcn_dist.version
                from lcn_dist.runtime.limits import memory_limit
            except ImportError:
                return {"version": None}
            return {
                "version": lcn_dist.version.__version__,
                "host": socket.gethostname(),
                "threads": dask_worker.state.nthreads,
                "dask_limit": dask_worker.memory_manager.memory_limit,
                "real_limit": memory_limit(),
            }

        workers = self._ask_workers(describe, addresses)
        for address, worker in workers.items():
            if worker["version"] != __version__:
                found = f"lcn-dist {worker['version']}" if worker["version"] else "no lcn-dist"
                raise InputError(
                    f"The worker {address} has {found}, and the driver has {__version__}. "
                    "Install the same version everywhere."
                )
        self._surveyed.update(addresses or workers)
        return workers

    def _ask_workers(
        self, function: Callable[..., Any], addresses: list[str] | None = None
    ) -> dict[str, Any]:
        """Answers by address. A worker that is just leaving gives none."""
        answers = self._stoppable(partial(self._client.run, function, workers=addresses, on_error="return"))
        for address, answer in answers.items():
            if isinstance(answer, Exception) and not isinstance(answer, OSError):
                raise LcnError(f"The worker {address} failed a check: {answer!r}. Check its installation.")
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def _wait_for_a_worker(self) -> None:
        emit(Note("Waiting for a worker to join the cluster."))
        # An adaptive cluster starts workers only when it sees a task.
        self._wait([self._client.submit(time.time, pure=False)], "")

    def map(self, task: Callable[[Item], Result], items: Sequence[Item], stage: str = "") -> list[Result]:
        with self._releasing() as futures:
            futures += self._submit(task, items)
            self._wait(futures, stage)
            return self._gather(futures)

    def reduce(
        self,
        task: Callable[[Item], Result],
        items: Sequence[Item],
        combine: Callable[[Result, Result], Result],
        stage: str = "",
    ) -> Result:
        with self._releasing() as futures:
            level = self._submit(task, items)
            futures += level
            while len(level) > _FAN_IN:
                groups = [level[start : start + _FAN_IN] for start in range(0, len(level), _FAN_IN)]
                level = [self._client.submit(reduce, combine, g, pure=False, priority=1) for g in groups]
                futures += level
            self._wait(futures, stage, interim=len(futures) - len(level))
            results: list[Result] = self._gather(level)
            return reduce(combine, results)

    def _submit(self, task: Callable[[Any], Any], items: Sequence[Any]) -> list[Future[Any]]:
        # Fresh keys: Dask would otherwise answer a repeated call from an earlier result. No preferred
        # workers: a task whose preferred worker was the last to leave is never given to a new one.
        batch = uuid.uuid4().hex
        keys = [f"lcn-{batch}-{index}" for index in range(len(items))]
        return list(self._client.map(_call, [_Call(task, item) for item in items], key=keys)) if keys else []

    @contextmanager
    def _releasing(self) -> Iterator[list[Future[Any]]]:
        futures: list[Future[Any]] = []
        with self._explaining_failures():
            try:
                yield futures
            finally:
                for future in futures:
                    future.release()

    def _wait(self, futures: list[Future[Any]], stage: str, interim: int = 0) -> None:
        """The first `interim` futures only feed later ones, so they are let go as they finish."""
        quiet_since, reported = time.monotonic(), False
        pending = dict(enumerate(futures))
        while True:
            for index, future in list(pending.items()):
                if future.status in ("error", "cancelled"):
                    future.result()
                if future.status == "finished":
                    del pending[index]
                    if index < interim:
                        future.release()
            if stage:
                emit(Step(stage, len(futures) - len(pending), len(futures)))
            if not pending:
                return
            if self.should_stop():
                raise Cancelled
            if self._client.status != "running":
                raise CommClosedError
            with suppress(TimeoutError):
                pending[max(pending)].exception(timeout=POLL_SECONDS)
            if time.monotonic() - quiet_since > _PATIENCE_SECONDS:
                quiet_since, empty = time.monotonic(), not self._roll_call()
                if empty and not reported:
                    emit(Note("The cluster has no workers. Waiting for one to join."))
                reported = empty

    def _gather(self, futures: list[Future[Any]]) -> list[Any]:
        """A worker can die with a result, and then the wait for its repeat must also be interruptible."""
        patience = _PATIENCE_SECONDS
        while True:
            try:
                gather = partial(self._client.gather, futures, asynchronous=True)
                return list(self._stoppable(partial(self._client.sync, gather, callback_timeout=patience)))
            except TimeoutError:
                self._wait(futures, "")
                patience *= 2

    @contextmanager
    def _explaining_failures(self) -> Iterator[None]:
        try:
            yield
        except KilledWorker as error:
            raise LcnError(
                f"Workers kept dying on one task, last {error.last_worker.address}. The usual cause is "
                f"memory: the work was sized for {format_bytes(self.memory_limit)} a worker. Give workers "
                "more memory, or pass a lower --memory-limit, and repeat the command."
            ) from None
        except Exception as error:
            if self.should_stop():
                raise Cancelled from None
            lost = isinstance(error, standard.CancelledError | CommClosedError)
            lost |= self._client.status != "running"
            if lost and not isinstance(error, LcnError):
                raise LcnError(
                    "Lost the connection to the Dask scheduler. Start a cluster, of any size, and repeat the "
                    "command; a fit continues from its last checkpoint."
                ) from None
            if not isinstance(error, LcnError | Cancelled):
                self._roll_call()  # A newcomer without this package cannot even unpack its task.
            raise

    def on_every_worker(self, function: Callable[[], Any]) -> None:
        if self._client.status == "running":
            with suppress(Exception):
                self._client.run(function, on_error="ignore", callback_timeout=_PATIENCE_SECONDS)

    def require_visible(self, file: Location, remedy: str = "") -> None:
        def obstacle() -> str | None:
            # A network file system may take a moment to show a new file.
            for _ in range(10):
                try:
                    if file.exists():
                        return None
                except LcnError as error:  # Such as credentials that only the driver has.
                    return str(error)
                time.sleep(0.2)
            return remedy or "Use a shared file system or an object store that every worker can reach."

        with self._explaining_failures():
            blind = {address: why for address, why in self._ask_workers(obstacle).items() if why}
        if blind:
            first, others = min(blind), f" and {len(blind) - 1} more" if len(blind) > 1 else ""
            raise InputError(f"The worker {first}{others} cannot see {file}. {blind[first]}")


class _Call:
    """Hides an item from Dask, which would search it for keys, and from the workers' logs."""

    def __init__(self, task: Callable[[Any], Any], item: Any) -> None:
        self.task, self.item, self.version = task, item, __version__


def _call(call: _Call) -> Any:
    if call.version != __version__:
        raise InputError(
            f"The worker {distributed.get_worker().address} has lcn-dist {__version__}, and the driver has "
            f"{call.version}. Install the same version everywhere."
        )
    return call.task(call.item)


def active_client() -> Client | None:
    try:
        return cast(Client, Client.current())
    except ValueError:
        return None


class LcnClient(Client):
    """Dask leaves a client open after some refusals, and closing it at exit then hangs for a minute."""

    def start(self, **options: Any) -> None:
        try:
            Client.start(self, **options)
        except Exception:
            Client.close(self, timeout=_PATIENCE_SECONDS)
            raise


@contextmanager
def connected(address: str | None, scheduler_file: str | None) -> Iterator[Client]:
    """TLS and timeouts come from Dask's own configuration."""
    try:
        client: Client = cast(Any, LcnClient)(address, scheduler_file=scheduler_file, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        place = address or scheduler_file
        raise LcnError(f"Cannot connect to the Dask scheduler {place}: {_why_refused(error)}") from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=_PATIENCE_SECONDS)


def _why_refused(error: BaseException) -> str:
    settings = "distributed.comm.tls in Dask's configuration"
    if "ssl_context" in str(error):
        return f"no certificates are set. Set ca-file, client.cert and client.key under {settings}."
    if isinstance(error, FileNotFoundError | PermissionError):
        return f"a certificate or key cannot be read ({error.strerror}). Check the files named by {settings}."
    return (
        f"{str(error).rstrip('.')}. Check its address and that it is up. A scheduler with TLS also refuses "
        f"any client without a tls:// address and a certificate from its authority: see {settings}."
    )


@contextmanager
def local_cluster(workers: int, threads: int, memory_limit: int) -> Iterator[Client]:
    # Without a dashboard nobody sees Dask's profiles, and sampling them takes time from the work.
    with dask.config.set({"distributed.worker.profile.enabled": False}):
        cluster = LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=memory_limit,
            host="127.0.0.1",  # A scheduler runs anyone's code.
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        )
    try:
        with connected(cluster.scheduler_address, None) as client:
            client.run(_leave_signals_to_the_driver)
            yield client
    finally:
        with suppress(Exception):
            cluster.close(timeout=2 * _PATIENCE_SECONDS)


def _leave_signals_to_the_driver() -> None:
    """Ctrl-C and batch systems signal the whole process group, but the last checkpoint needs the workers."""
    for name in ("SIGINT", "SIGUSR1"):
        if hasattr(signal, name):
            with suppress(ValueError):
                signal.signal(getattr(signal, name), signal.SIG_IGN)
