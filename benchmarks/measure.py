"""What the benchmarks share: timing a command and sampling its memory from outside, and scratch space."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from lcn_dist.units import format_bytes

SAMPLE_SECONDS = 0.02
LISTING_SECONDS = 0.5
DISK_SAMPLE_SECONDS = 2.0
DISK_SPACING = 50
"""A large folder waits this many times as long as it took to size, so that the command keeps its cores."""


@dataclass
class Measurement:
    """Resident bytes: `peaks` has each process's peak by id, and `peak_total` is the peak of their sum."""

    status: int = 0
    seconds: float = 0.0
    out: str = ""
    peaks: dict[int, int] = field(default_factory=dict)
    peak_total: int = 0
    peak_disk: int = 0

    @property
    def peak_process(self) -> int:
        return max(self.peaks.values(), default=0)

    @property
    def json(self) -> Any:
        return json.loads(self.out)

    def __str__(self) -> str:
        disk = f", disk {format_bytes(self.peak_disk)}" if self.peak_disk else ""
        return (
            f"{self.seconds:.1f} s, memory {format_bytes(self.peak_total)} in all and "
            f"{format_bytes(self.peak_process)} in one process{disk}"
        )


def lcn(*arguments: object) -> list[str]:
    """The command line for `lcn` in this environment."""
    return [sys.executable, "-m", "lcn_dist", *map(str, arguments)]


def measure(
    command: Sequence[object],
    *,
    watch: Path | None = None,
    kill_when: Callable[[], bool] | None = None,
    check: bool = True,
) -> Measurement:
    """Run a command to its end. Its standard error passes through.

    `watch` is a folder whose peak size is wanted. The command and its children are killed once `kill_when`
    comes true. With `check`, any other failure ends the benchmark.
    """
    result, killed = Measurement(), False
    with tempfile.TemporaryFile("w+") as out:
        started = disk_due = time.perf_counter()
        process = subprocess.Popen(list(map(str, command)), stdout=out)
        members, listed = _tree(process), started
        try:
            while process.poll() is None and not (killed := bool(kill_when and kill_when())):
                # Listing processes at every sample would take a tenth of a core from the command.
                if time.perf_counter() - listed > LISTING_SECONDS:
                    members, listed = _tree(process), time.perf_counter()
                _sample_memory(members, result)
                if watch and (now := time.perf_counter()) > disk_due:
                    result.peak_disk = max(result.peak_disk, folder_bytes(watch))
                    disk_due = now + max(DISK_SPACING * (time.perf_counter() - now), DISK_SAMPLE_SECONDS)
                time.sleep(SAMPLE_SECONDS)
        finally:
            result.seconds = time.perf_counter() - started
            if process.poll() is None:
                for member in _tree(process):
                    with suppress(psutil.Error):
                        member.kill()
        result.status = process.wait()
        out.seek(0)
        result.out = out.read()
    if watch:
        result.peak_disk = max(result.peak_disk, folder_bytes(watch))
    if check and result.status and not killed:
        sys.exit(f"Exit status {result.status} from: {' '.join(map(str, command))}")
    return result


def _tree(process: subprocess.Popen[bytes]) -> list[psutil.Process]:
    with suppress(psutil.Error):
        root = psutil.Process(process.pid)
        return [root, *root.children(recursive=True)]
    return []


def _sample_memory(members: list[psutil.Process], result: Measurement) -> None:
    total = 0
    for member in members:
        with suppress(psutil.Error):
            resident = member.memory_info().rss
            total += resident
            result.peaks[member.pid] = max(result.peaks.get(member.pid, 0), resident)
    result.peak_total = max(result.peak_total, total)


def folder_bytes(folder: Path) -> int:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(OSError):  # The command is still writing and deleting.
                total += os.stat(os.path.join(parent, name)).st_size
    return total


def free_disk(folder: Path | None = None) -> int:
    return shutil.disk_usage(folder or tempfile.gettempdir()).free


@contextmanager
def scratch(needed_bytes: float = 0, parent: Path | None = None) -> Iterator[Path]:
    """A temporary folder with this much room, under `parent` or TMPDIR, that is deleted afterwards."""
    if (free := free_disk(parent)) < needed_bytes:
        sys.exit(
            f"This needs {format_bytes(needed_bytes)} of disk, and {parent or tempfile.gettempdir()} has "
            f"{format_bytes(free)} free. Choose a smaller size, or set TMPDIR."
        )
    with tempfile.TemporaryDirectory(prefix="lcn-benchmark-", dir=parent) as folder:
        yield Path(folder)


def verdict(target: str, met: bool) -> bool:
    print(f"{'met' if met else 'MISSED':>6}  {target}", flush=True)
    return met
