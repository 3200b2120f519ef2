"""The memory and cores that this process may really use."""

import functools
import math
import os
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from lcn_dist.units import MiB

_CGROUP_MEMORY_FILES = (("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes"))
"""Each with its controller, which has no name in version 2 of cgroups."""
_SCONTROL_SECONDS = 20


def memory_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> int:
    """The least of the machine's memory, its cgroups' limits and Slurm's allocation on this node."""
    limits = [int(psutil.virtual_memory().total), _slurm_memory(environment)]
    for controller, file in _CGROUP_MEMORY_FILES:
        limits += [int(value) for value in _cgroup_values(root, controller, file) if value.isdigit()]
    return min(limit for limit in limits if limit > 0)


def core_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> int:
    """The least of the cores that this process may run on, its cgroups' quotas and Slurm's allocation."""
    limits = [_visible_cores(), *_cgroup_cores(root)]
    allocated = environment.get("SLURM_CPUS_ON_NODE", "")
    if allocated.isdigit():
        limits.append(int(allocated))
    return max(min(limits), 1)


def _visible_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _cgroup_cores(root: Path) -> Iterator[int]:
    """A cgroup may use `quota` microseconds of processor time in each `period`."""
    version_two = [value.split() for value in _cgroup_values(root, "", "cpu.max")]
    quotas = _cgroup_values(root, "cpu", "cpu.cfs_quota_us")
    periods = _cgroup_values(root, "cpu", "cpu.cfs_period_us")
    version_one = zip(quotas, periods, strict=False)

    for quota, period in (*version_two, *version_one):
        if quota.isdigit():  # No quota is written as "max" or as -1.
            yield math.ceil(int(quota) / int(period))


def _cgroup_values(root: Path, controller: str, file: str) -> Iterator[str]:
    """The contents of `file` in this process's cgroup and in each one above it, whose limits also bind."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return

    for line in lines:
        _, controllers, path = line.split(":", 2)
        if controller not in controllers.split(","):
            continue
        mount = root / "sys/fs/cgroup" / controllers
        for folder in (Path(path), *Path(path).parents):
            with suppress(OSError, ValueError):
                yield (mount / folder.relative_to("/") / file).read_text().strip()


def _slurm_memory(environment: Mapping[str, str]) -> int:
    """Slurm sets a job's memory by node or by core. It is 0 if there is no limit."""

    def slurm(name: str) -> int:
        value = environment.get(f"SLURM_{name}", "")
        return int(value) if value.isdigit() else 0

    by_node = slurm("MEM_PER_NODE") * MiB
    by_core = slurm("MEM_PER_CPU") * max(slurm("CPUS_ON_NODE"), 1) * MiB
    if "SLURM_MEM_PER_NODE" not in environment:
        return by_core

    # If both are set, one is inherited from a parent job, and only Slurm knows which.
    if by_core and _asked_by_core(slurm("JOB_ID")):
        return by_core
    return by_node


@functools.cache
def _asked_by_core(job: int) -> bool:
    if not job:
        return False
    command = ["scontrol", "--oneliner", "show", "job", str(job)]
    try:
        description = subprocess.run(command, capture_output=True, timeout=_SCONTROL_SECONDS).stdout
    except (OSError, subprocess.SubprocessError):
        return False
    return b" MinMemoryCPU=" in description
