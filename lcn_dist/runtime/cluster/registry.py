"""The workers of a cluster: which are there, whether they are sound, and how much they hold."""

import pkgutil
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

from distributed import Client

from lcn_dist.errors import InputError, LcnError, warn
from lcn_dist.runtime.cluster import worker
from lcn_dist.runtime.cluster.connection import ANSWER_SECONDS, ask
from lcn_dist.runtime.cluster.peers import reaches
from lcn_dist.storage.location import Location
from lcn_dist.units import format_bytes
from lcn_dist.version import __version__

_LEAST_MEMORY_FRACTION = 0.95
"""Machines of one size report slightly different amounts of memory."""
_VERSION_NAME = "lcn_dist.version:__version__"
_SILENT_SECONDS = 15
"""Three of the slowest heartbeats."""


class _Heartbeat(NamedTuple):
    """The two machines' clocks may differ, so times from one are never subtracted from the other's."""

    by_scheduler: float
    noticed_here: float


class WorkerRegistry:
    def __init__(self, client: Client, should_stop: Callable[[], bool]) -> None:
        self._client = client
        self._should_stop = should_stop
        self._surveyed: set[str] = set()
        self._heartbeats: dict[str, _Heartbeat] = {}
        self._needed_files: dict[Location, str] = {}
        self.are_connected = True
        """False once a worker has failed to reach another."""
        self.sized_for = 0
        """The memory limit that the work was planned for."""

    @property
    def present(self) -> int:
        """At the last roll call."""
        return len(self._heartbeats) or len(self._surveyed)

    def ask_scheduler(self, request: Callable[[], Any]) -> Any:
        return ask(request, "the Dask scheduler", self._should_stop)

    def ask_workers(
        self, function: Callable[..., Any], *arguments: Any, addresses: Collection[str] | None = None
    ) -> dict[str, Any]:
        """Answers by address. A worker that is just leaving gives none."""
        answers = self._run(function, *arguments, addresses=addresses)
        for address, answer in answers.items():
            if isinstance(answer, Exception):
                self._require_this_version(address)
                raise LcnError(
                    f"The worker {address} failed a check: {answer!r}. Install the same lcn-dist everywhere, "
                    "and restart the workers."
                )
        return answers

    def _run(
        self, function: Callable[..., Any], *arguments: Any, addresses: Collection[str] | None, **options: Any
    ) -> dict[str, Any]:
        workers = None if addresses is None else sorted(addresses)
        request = partial(
            self._client.run, function, *arguments, workers=workers, on_error="return", **options
        )
        answers = ask(request, "the Dask scheduler and its workers", self._should_stop)
        return {address: answer for address, answer in answers.items() if not isinstance(answer, OSError)}

    def _require_this_version(self, address: str) -> None:
        """Asked with the standard library alone, which also answers where this package is absent."""
        for version in self._run(pkgutil.resolve_name, _VERSION_NAME, addresses=[address]).values():
            if isinstance(version, Exception):
                raise InputError(
                    f"The worker {address} has no lcn-dist, and the driver has {__version__}. "
                    "Install the same version everywhere."
                )
            worker.require_same_versions(address, {"lcn-dist": version}, worker.VERSIONS)

    def require_package_on_scheduler(self) -> None:
        """It runs none of our code, but unpickles every task."""
        try:
            self.ask_scheduler(partial(self._client.run_on_scheduler, pkgutil.resolve_name, _VERSION_NAME))
        except ImportError:
            raise InputError(
                "The Dask scheduler has no lcn-dist, and needs it to unpack the tasks. Install the same "
                "version there as on the driver and the workers."
            ) from None

    def require_visible(self, file: Location, remedy: str, addresses: Collection[str] | None = None) -> None:
        """Workers that join later are held to it too."""
        answers = self.ask_workers(worker.obstacle, file, remedy, addresses=addresses)
        blind = {address: why for address, why in answers.items() if why}
        if blind:
            raise InputError(f"{named(blind)} cannot see {file}. {blind[min(blind)]}")
        self._needed_files[file] = remedy

    def probe(self, peers: dict[str, str]) -> None:
        """Have each of these workers call another. Behind a firewall, they still reach the scheduler."""
        if not (peers and self.are_connected):
            return
        answers = self.ask_workers(reaches, peers, addresses=peers)
        failed = [address for address, has_reached in answers.items() if not has_reached]
        if failed:  # A peer that has died in the meantime says nothing about the network.
            alive = self.ask_workers(time.time, addresses=[peers[address] for address in failed])
            failed = [address for address in failed if peers[address] in alive]

        if failed:
            self.are_connected = False
            warn(
                f"The worker {failed[0]} cannot reach the worker {peers[failed[0]]}, so rows go through "
                "the store, which is slower. Open the workers' ports to each other."
            )

    def survey(self, addresses: Collection[str] | None = None) -> dict[str, worker.Description]:
        """Check that these workers, or all, run the driver's code. Returns their descriptions by address."""
        workers: dict[str, worker.Description] = self.ask_workers(worker.describe, addresses=addresses)
        for address, found in workers.items():
            worker.require_same_versions(address, found["versions"], worker.VERSIONS)

        edited = [name for name, found in workers.items() if found["digest"] != worker.digest_of_package()]
        if edited:
            warn(
                f"{named(edited)} runs other code than the driver, under the same version number. Install "
                "the same lcn-dist everywhere, and restart the workers."
            )
        self._surveyed.update(addresses or workers)
        return workers

    def roll_call(self) -> dict[str, str]:
        """Each worker's status: Dask's own, or `silent`. Newcomers are checked now."""
        client: Any = self._client
        identity = self.ask_scheduler(lambda: client.sync(client.scheduler.identity, n_workers=-1))
        present = identity["workers"]

        newcomers = present.keys() - self._surveyed
        if newcomers and self.sized_for:
            self._check_newcomers(
                newcomers, {address: found["last_seen"] for address, found in present.items()}
            )

        self._note_heartbeats({address: found["last_seen"] for address, found in present.items()})
        statuses = {address: found["status"] for address, found in present.items()}
        for address, heartbeat in self._heartbeats.items():
            if time.monotonic() - heartbeat.noticed_here > _SILENT_SECONDS:
                statuses[address] = "silent"
        return statuses

    def _check_newcomers(self, addresses: Collection[str], last_seen: dict[str, float]) -> None:
        for address, found in self.survey(addresses).items():
            limit = memory_limit_of(found)
            if limit < _LEAST_MEMORY_FRACTION * self.sized_for:
                warn(
                    f"The worker {address} joined with {format_bytes(limit)} of memory, and the work was "
                    f"sized for {format_bytes(self.sized_for)}. If it stalls or dies, remove it, or "
                    "repeat the command, which sizes the work for the smallest worker."
                )

        for file, remedy in list(self._needed_files.items()):
            if file.exists():
                self.require_visible(file, remedy, addresses)

        by_liveliness = sorted(last_seen, key=last_seen.__getitem__, reverse=True)
        others = {address: [each for each in by_liveliness[:2] if each != address] for address in addresses}
        self.probe({address: peers[0] for address, peers in others.items() if peers})

    def _note_heartbeats(self, last_seen: dict[str, float]) -> None:
        """Workers that have left are forgotten."""
        heartbeats = {}
        for address, by_scheduler in last_seen.items():
            heartbeat = self._heartbeats.get(address)
            if heartbeat is None or heartbeat.by_scheduler != by_scheduler:
                heartbeat = _Heartbeat(by_scheduler, time.monotonic())
            heartbeats[address] = heartbeat
        self._heartbeats = heartbeats

    def reports(self, addresses: Collection[str]) -> dict[str, worker.Report]:
        """From those that answer promptly. Asking also makes a paused worker drop what we keep there."""
        if not addresses:
            return {}
        try:
            answers = self._run(worker.report, addresses=addresses, callback_timeout=ANSWER_SECONDS)
        except TimeoutError:
            return {}
        return {address: answer for address, answer in answers.items() if isinstance(answer, worker.Report)}

    def usable(self) -> list[str]:
        """Without those that are retiring, or paused with nothing left to drop."""
        statuses = self.roll_call()
        usable = with_status(statuses, "running")
        for address, report in self.reports(with_status(statuses, "paused")).items():
            if report.executing or not report.overfull:
                usable.append(address)
        return sorted(usable)


def with_status(statuses: dict[str, str], wanted: str) -> list[str]:
    return [address for address, status in statuses.items() if status == wanted]


def memory_limit_of(found: worker.Description, workers_on_host: int = 1) -> int:
    """A worker without a limit of its own divides its machine, or its allocation, with its neighbours."""
    if found["dask_limit"]:
        return min(found["dask_limit"], found["real_limit"])
    return found["real_limit"] // workers_on_host


def named(addresses: Collection[str]) -> str:
    """The start of a sentence about these workers."""
    if len(addresses) == 1:
        return f"The worker {min(addresses)}"
    return f"The worker {min(addresses)} and {len(addresses) - 1} more"
