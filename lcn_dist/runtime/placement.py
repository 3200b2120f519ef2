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
    threads, workers = placement.get("threads"), placement.get("workers")
    given_limit = placement.get("memory_limit")
    limit = None if given_limit is None else parse_bytes(given_limit)
    client, scheduler = placement.get("client"), placement.get("scheduler")
    file = placement.get("scheduler_file")
    remote = bool(client is not None or scheduler or file)
    # A client can be active only if `distributed` is loaded, and loading it takes a while.
    if not (remote or threads or workers is not None) and "distributed" in sys.modules:
        from lcn_dist.runtime.cluster import active_client

        client = active_client()
        remote = client is not None

    if not (remote or workers):
        real_limit = limits.memory_limit()
        threads = threads or limits.core_limit()
        with closing(ThreadRuntime(threads, min(limit or real_limit, real_limit))) as runtime:
            yield runtime
        return

    from lcn_dist.runtime import cluster

    with ExitStack() as stack:
        if workers:
            threads = threads or max(limits.core_limit() // workers, 1)
            limit = limit or limits.memory_limit() // workers
            client = stack.enter_context(cluster.local_cluster(workers, threads, limit))
        elif client is None:
            client = stack.enter_context(
                cluster.connected(str(scheduler or "") or None, str(file or "") or None)
            )
        yield stack.enter_context(closing(cluster.ClusterRuntime(client, limit, should_stop, not workers)))


def _check(placement: Placement) -> None:
    if unknown := sorted(set(placement) - set(Placement.__annotations__)):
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
    if (file := placement.get("scheduler_file")) and not os.path.isfile(str(file)):
        raise InputError(f"The scheduler file {file} does not exist. Start the scheduler first.")
