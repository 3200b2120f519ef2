"""Reaching a scheduler, and asking it things without ever hanging."""

import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from typing import Any, cast

from distributed import Client

from lcn_dist.errors import LcnError
from lcn_dist.progress import waiting_for
from lcn_dist.runtime.base import Cancelled

ANSWER_SECONDS = 5
"""How long to wait for an answer that the work can do without."""
_STOP_SECONDS = 1
_GIVE_UP_SECONDS = 600
"""Twice as long as Dask, by default, keeps a worker that has fallen silent."""


def ask(request: Callable[[], Any], whom: str, should_stop: Callable[[], bool]) -> Any:
    """Dask retries a dead scheduler for half a minute, by when a batch system has killed the driver, and it
    waits for a frozen one for ever."""
    answer: futures.Future[Any] = futures.Future()

    def work() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=work, daemon=True).start()
    with waiting_for(lambda: f"an answer from {whom}") as wait:
        while not futures.wait([answer], _STOP_SECONDS).done:
            if should_stop():
                raise Cancelled
            if wait.seconds > _GIVE_UP_SECONDS:
                raise LcnError(
                    f"No answer came from {whom} in {_GIVE_UP_SECONDS} seconds. Check the machines and the "
                    "network, or start another cluster, and repeat the command; a fit continues from its "
                    "last checkpoint."
                )
    return answer.result()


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
            Client.close(self, timeout=ANSWER_SECONDS)
            raise


@contextmanager
def connected(address: str | None, scheduler_file: str | None) -> Iterator[Client]:
    """TLS and timeouts come from Dask's own configuration."""
    place = address or scheduler_file
    try:
        with waiting_for(lambda: f"the Dask scheduler {place} to accept a connection"):
            client: Client = cast(Any, LcnClient)(
                address, scheduler_file=scheduler_file, set_as_default=False
            )
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise LcnError(f"Cannot connect to the Dask scheduler {place}: {_why_refused(error)}") from None
    try:
        yield client
    finally:
        with suppress(Exception):
            client.close(timeout=ANSWER_SECONDS)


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
