"""The workers of a cluster: which are there, whether they are sound, and how much they hold."""

import pkgutil
import time
from collections.abc import Callable, Collection
from functools import partial
from typing import Any

from distributed import Client

from lcn_dist.errors import InputError, LcnError, warn
from lcn_dist.runtime.cluster import worker
from lcn_dist.runtime.cluster.connection import ANSWER_SECONDS, ask
from lcn_dist.units import format_bytes
from lcn_dist.version import __version__

_LEAST_MEMORY_SHARE = 0.95
"""Machines of one size report slightly different amounts of memory."""
_SILENT_SECONDS = 15
"""Three of the slowest heartbeats."""


class WorkerRegistry:
    def __init__(self, client: Client, should_stop: Callable[[], bool]) -> None:
        self._client, self._should_stop = client, should_stop
        self._surveyed: set[str] = set()
        self._heard: dict[str, tuple[float, float]] = {}
        """Each worker's last heartbeat by the scheduler's clock, and when this process first saw it."""
        self.sized_for = 0
        """The memory limit that the work was planned for."""

    @property
    def present(self) -> int:
        """At the last roll call."""
        return len(self._heard) or len(self._surveyed)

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
        name = "lcn_dist.version:__version__"
        for version in self._run(pkgutil.resolve_name, name, addresses=[address]).values():
            if isinstance(version, Exception):
                raise InputError(
                    f"The worker {address} has no lcn-dist, and the driver has {__version__}. "
                    "Install the same version everywhere."
                )
            worker.require_same_versions(address, {"lcn-dist": version}, worker.VERSIONS)

    def survey(self, addresses: Collection[str] | None = None) -> dict[str, dict[str, Any]]:
        workers = self.ask_workers(worker.describe, addresses=addresses)
        for address, found in workers.items():
            worker.require_same_versions(address, found["versions"], worker.VERSIONS)
        if others := [
            name for name, found in workers.items() if found["digest"] != worker.digest_of_package()
        ]:
            warn(
                f"{named(others)} runs other code than the driver, under the same version number. Install "
                "the same lcn-dist everywhere, and restart the workers."
            )
        self._surveyed.update(addresses or workers)
        return workers

    def roll_call(self) -> dict[str, str]:
        """Each worker's status: Dask's own, or `silent`. Newcomers are checked now."""
        client: Any = self._client
        present = self.ask_scheduler(lambda: client.sync(client.scheduler.identity, n_workers=-1))["workers"]
        if self.sized_for and (newcomers := present.keys() - self._surveyed):
            for address, found in self.survey(newcomers).items():
                limit = min(found["dask_limit"] or found["real_limit"], found["real_limit"])
                if limit < _LEAST_MEMORY_SHARE * self.sized_for:
                    warn(
                        f"The worker {address} joined with {format_bytes(limit)} of memory, and the work was "
                        f"sized for {format_bytes(self.sized_for)}. If it stalls or dies, remove it, or "
                        "repeat the command, which sizes the work for the smallest worker."
                    )
        now, statuses = time.monotonic(), {}
        self._heard = {address: heard for address, heard in self._heard.items() if address in present}
        for address, found in present.items():
            if self._heard.get(address, (None,))[0] != found["last_seen"]:
                self._heard[address] = found["last_seen"], now
            statuses[address] = (
                "silent" if now - self._heard[address][1] > _SILENT_SECONDS else found["status"]
            )
        return statuses

    def reports(self, addresses: Collection[str]) -> dict[str, worker.Report]:
        """From those that answer promptly. Asking also makes a paused worker drop what we keep there."""
        try:
            answers = (
                self._run(worker.report, addresses=addresses, callback_timeout=ANSWER_SECONDS)
                if addresses
                else {}
            )
        except TimeoutError:
            return {}
        return {address: answer for address, answer in answers.items() if isinstance(answer, worker.Report)}

    def usable(self) -> list[str]:
        """Without those that are retiring, or paused with nothing left to drop."""
        statuses = self.roll_call()
        paused = self.reports([address for address, status in statuses.items() if status == "paused"])
        recovering = [
            address for address, report in paused.items() if report.executing or not report.overfull
        ]
        return sorted(
            [*(address for address, status in statuses.items() if status == "running"), *recovering]
        )


def named(addresses: Collection[str]) -> str:
    others = f" and {len(addresses) - 1} more" if len(addresses) > 1 else ""
    return f"The worker {min(addresses)}{others}"
