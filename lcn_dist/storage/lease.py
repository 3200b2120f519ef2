"""One driver at a time. Leases are numbered, each is created exclusively, and the highest one holds."""

import os
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from lcn_dist.errors import DamagedStoreError, InputError, LcnError, warn
from lcn_dist.progress import Note, emit, waiting_for
from lcn_dist.storage.group import METADATA, Attributes, read_group, write_group
from lcn_dist.storage.location import Location

RENEW_SECONDS = 5.0
EXPIRY_SECONDS = 45.0

_unreleased: set[tuple[str, int]] = set()
"""Runs and leases that this process gave up during an outage, so that the store still shows them held."""


def _process_table() -> str:
    """Two drivers with the same answer can see each other's process ids."""
    parts = [socket.gethostname()]
    with suppress(OSError):
        parts += [
            Path("/proc/sys/kernel/random/boot_id").read_text().strip(),
            os.readlink("/proc/self/ns/pid"),
        ]
    return " ".join(parts)


def _started(pid: int) -> float | None:
    """Seconds from boot to the start of a live process, which tells it from a later one with its id."""
    with suppress(psutil.NoSuchProcess):
        process = psutil.Process(pid)
        if process.status() != psutil.STATUS_ZOMBIE:
            return float(process.create_time() - psutil.boot_time())
    return None


def _latest(run: Location) -> tuple[int, Attributes | None]:
    """The highest lease, and its holder unless it has been given up."""
    number = max((int(name) for name in (run / "leases").children() if name.isdigit()), default=0)
    try:
        holder = read_group(run / f"leases/{number}")
    except DamagedStoreError:
        return number, None
    given_up = holder["pid"] == os.getpid() and (run.url, number) in _unreleased and _alive_here(holder)
    return number, None if holder["released"] or given_up else holder


def _alive_here(holder: Attributes) -> bool | None:
    """None if the holder is on another host."""
    if holder["process_table"] != _process_table():
        return None
    started = _started(holder["pid"])
    return started is not None and abs(started - holder["started"]) < 2


def is_held(run: Location) -> bool:
    _, holder = _latest(run)
    alive = holder is not None and _alive_here(holder)
    return bool(holder and time.time() - holder["renewed"] < EXPIRY_SECONDS) if alive is None else alive


def _wait_until_free(run: Location) -> int:
    number, holder = _latest(run)
    if holder is None:
        return number
    alive = _alive_here(holder)
    if alive is None:
        # Clocks differ between hosts, so watch the lease unless it is older than any likely difference.
        old = time.time() - holder["renewed"] > 20 * EXPIRY_SECONDS
        deadline = time.monotonic() + (0 if old else EXPIRY_SECONDS)
        emit(Note(f"A driver on {holder['host']} held this run. Checking that it has stopped."))
        now: tuple[int, Attributes | None] = number, holder
        with waiting_for(lambda: f"its lease to expire, which takes {EXPIRY_SECONDS:.0f} seconds"):
            while now == (number, holder) and time.monotonic() < deadline:
                time.sleep(min(1, RENEW_SECONDS))
                now = _latest(run)
        if now[1] is None:
            return now[0]
        alive = now != (number, holder)
    if alive:
        raise InputError(
            f"{run} is being fitted by process {holder['pid']} on {holder['host']}. "
            "Wait for it or stop it; `lcn info` works meanwhile."
        )
    return number


class Lease:
    def __init__(self, run: Location) -> None:
        self._run = run
        self._holder = {
            "host": socket.gethostname(),
            "pid": os.getpid(),
            "process_table": _process_table(),
            "started": _started(os.getpid()),
        }
        self.number = _wait_until_free(run) + 1
        _unreleased.discard((run.url, self.number))
        try:
            # A lease that cannot be read keeps its number.
            self._write(exclusive=True)
        except FileExistsError:
            raise InputError(f"Another driver has just started on {run}. Wait for it or stop it.") from None

    def tidy(self) -> None:
        run = self._run
        write_group(run / "leases", sync=False)
        for name in (run / "leases").children():
            if name != METADATA and name.isdigit() and int(name) < self.number:
                (run / "leases" / name).remove()

    def check_exclusion(self) -> None:
        """Some stores that look like S3 accept a conditional write without checking its condition."""
        with suppress(FileExistsError):
            self._write(exclusive=True, probe=True)
            warn(
                f"The store of {self._run} ignores conditional writes (If-None-Match), so two drivers that "
                "start at the same moment are not kept apart. Start only one at a time."
            )

    def _write(self, *, released: bool = False, exclusive: bool = False, probe: bool = False) -> None:
        # A probe must differ from what is there, or it would pass for a repeated request.
        attributes = self._holder | {"renewed": time.time() + probe, "released": released}
        write_group(self._run / f"leases/{self.number}", attributes, sync=False, exclusive=exclusive)

    def is_current(self) -> bool:
        numbers = [int(name) for name in (self._run / "leases").children() if name.isdigit()]
        return max(numbers, default=0) == self.number

    def require_current(self) -> None:
        """Call before each commit: a driver that was frozen for long enough has been replaced."""
        if not self.is_current():
            raise LcnError(f"Another driver has taken over {self._run}, so this one stops. See `lcn info`.")

    def renew(self, *, released: bool = False) -> None:
        try:
            if self.is_current():
                try:
                    self._write(released=released)
                except LcnError:  # A full disk must not keep the run locked.
                    if released:
                        (self._run / f"leases/{self.number}/{METADATA}").remove()
        except (OSError, LcnError):  # The next commit reports any lasting trouble with the store.
            if released:
                _unreleased.add((self._run.url, self.number))


@contextmanager
def leased(run: Location) -> Iterator[Lease]:
    lease, done = Lease(run), threading.Event()

    def keep_renewing() -> None:
        while not done.wait(RENEW_SECONDS):
            lease.renew()

    renewer = threading.Thread(target=keep_renewing, name="lcn-lease", daemon=True)
    renewer.start()
    try:
        if not run.is_local:
            lease.check_exclusion()
        lease.tidy()
        yield lease
    except (LcnError, OSError):
        lease.require_current()  # A successor deletes this driver's files, and that is no damage.
        raise
    finally:
        done.set()
        renewer.join()
        lease.renew(released=True)
