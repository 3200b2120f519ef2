"""The options that choose where work runs, which every command shares."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any, TypedDict, Unpack

from lcn_dist.errors import InputError
from lcn_dist.runtime import limits
from lcn_dist.runtime.base import Runtime
from lcn_dist.runtime.threads import ThreadRuntime
from lcn_dist.units import parse_bytes


class Placement(TypedDict, total=False):
    """With none of these, work runs on the active Dask client if there is one, and otherwise on threads."""

    threads: int | None
    workers: int | None
    scheduler: str | None
    scheduler_file: str | os.PathLike[str] | None
    client: Any
    memory_limit: str | int | None


@contextmanager
def open_runtime(
    should_stop: Callable[[], bool] | None = None, /, **placement: Unpack[Placement]
) -> Iterator[Runtime]:
    """`should_stop` can end the wait for a cluster's first worker."""
    _check(placement)
    threads = placement.get("threads")
    workers = placement.get("workers")
    limit = _given_limit(placement)

    with ExitStack() as stack:
        if workers:
            runtime = _on_own_workers(stack, workers, threads, limit, should_stop)
        elif client := _client_of_running_cluster(stack, placement):
            runtime = _on_running_cluster(stack, client, limit, should_stop)
        else:
            runtime = _on_threads(stack, threads, limit)
        yield runtime


def driver_limit(runtime: Runtime, placement: Placement) -> int:
    """The driver may be on another machine than the workers, with more memory or less."""
    if runtime.in_process:
        return runtime.memory_limit

    given = placement.get("memory_limit")
    if given is None:
        return limits.memory_limit()
    return min(limits.memory_limit(), parse_bytes(given))


def _given_limit(placement: Placement) -> int | None:
    limit = placement.get("memory_limit")
    return None if limit is None else parse_bytes(limit)


def _on_threads(stack: ExitStack, threads: int | None, limit: int | None) -> Runtime:
    real_limit = limits.memory_limit()
    limit = min(limit or real_limit, real_limit)
    return stack.enter_context(closing(ThreadRuntime(threads or limits.core_limit(), limit)))


# Loading `distributed` takes a while, so the functions below import the cluster's code only when they use it.


def _on_own_workers(
    stack: ExitStack,
    workers: int,
    threads: int | None,
    limit: int | None,
    should_stop: Callable[[], bool] | None,
) -> Runtime:
    from lcn_dist.runtime import cluster

    threads = threads or max(limits.core_limit() // workers, 1)
    limit = limit or limits.memory_limit() // workers
    client = stack.enter_context(cluster.local_cluster(workers, threads, limit))
    return stack.enter_context(closing(cluster.ClusterRuntime(client, limit, should_stop, may_grow=False)))


def _on_running_cluster(
    stack: ExitStack, client: Any, limit: int | None, should_stop: Callable[[], bool] | None
) -> Runtime:
    from lcn_dist.runtime import cluster

    return stack.enter_context(closing(cluster.ClusterRuntime(client, limit, should_stop)))


def _client_of_running_cluster(stack: ExitStack, placement: Placement) -> Any:
    """The client that was given, a new one for the scheduler that was named, the active one, or None."""
    if placement.get("client") is not None:
        return placement["client"]

    address = str(placement.get("scheduler") or "")
    file = str(placement.get("scheduler_file") or "")
    if address or file:
        from lcn_dist.runtime import cluster

        return stack.enter_context(cluster.connected(address or None, file or None))

    asks_for_threads = placement.get("threads") or placement.get("workers") == 0
    if asks_for_threads or "distributed" not in sys.modules:
        return None

    from lcn_dist.runtime import cluster

    return cluster.active_client()


def _check(placement: Placement) -> None:
    unknown = sorted(set(placement) - set(Placement.__annotations__))
    if unknown:
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}")

    for name, least in (("threads", 1), ("workers", 0)):
        value = placement.get(name)
        if value is not None and not (isinstance(value, int) and value >= least):
            raise InputError(f"--{name} is {value!r}. Give a whole number of {least} or more.")

    places = [name for name in ("workers", "scheduler", "scheduler_file", "client") if placement.get(name)]
    if len(places) > 1:
        raise InputError(f"Both {places[0]} and {places[1]} say where to run. Give only one of them.")
    if placement.get("threads") and places and places != ["workers"]:
        raise InputError("A running cluster's workers already have their threads. Leave out --threads.")

    file = placement.get("scheduler_file")
    if file and not os.path.isfile(str(file)):
        raise InputError(f"The scheduler file {file} does not exist. Start the scheduler first.")
