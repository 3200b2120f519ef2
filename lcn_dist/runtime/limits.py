"""The memory and cores that this process may really use."""

import functools
import os
import subprocess
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

import psutil

from lcn_dist.units import MiB


def _cgroup_values(root: Path, controller: str, file: str) -> Iterator[str]:
    """The contents of `file` in this process's cgroup and in each one above it, whose limits also bind."""
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                for folder in (Path(path), *Path(path).parents):
                    with suppress(OSError, ValueError):
                        mount = root / "sys/fs/cgroup" / controllers
                        yield (mount / folder.relative_to("/") / file).read_text().strip()


def memory_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> int:
    """The least of the machine's memory, its cgroups' limits and Slurm's allocation on this node."""
    limits = [int(psutil.virtual_memory().total)]
    for controller, file in (("", "memory.max"), ("", "memory.high"), ("memory", "memory.limit_in_bytes")):
        limits += [int(value) for value in _cgroup_values(root, controller, file) if value.isdigit()]

    return min(limit for limit in (*limits, _slurm_memory(environment)) if limit > 0)


def _slurm_memory(environment: Mapping[str, str]) -> int:
    """Slurm sets a job's memory by node or by core. If both are set, one is inherited from a parent job."""

    def slurm(name: str) -> int:
        value = environment.get(f"SLURM_{name}", "")
        return int(value) if value.isdigit() else 0

    by_node, by_core = slurm("MEM_PER_NODE"), slurm("MEM_PER_CPU") * max(slurm("CPUS_ON_NODE"), 1)
    if "SLURM_MEM_PER_NODE" in environment and not (by_core and _asked_by_core(slurm("JOB_ID"))):
        return by_node * MiB
    return by_core * MiB


@functools.cache
def _asked_by_core(job: int) -> bool:
    with suppress(OSError, subprocess.SubprocessError):
        command = ["scontrol", "--oneliner", "show", "job", str(job)]
        return (
            bool(job) and b" MinMemoryCPU=" in subprocess.run(command, capture_output=True, timeout=20).stdout
        )
    return False


def core_limit(root: Path = Path("/"), environment: Mapping[str, str] = os.environ) -> int:
    limits = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    quotas = [value.split() for value in _cgroup_values(root, "", "cpu.max")]
    version_one = (_cgroup_values(root, "cpu", f"cpu.cfs_{part}_us") for part in ("quota", "period"))
    for quota, period in (*quotas, *zip(*version_one, strict=False)):
        if quota.isdigit():
            limits.append(-(-int(quota) // int(period)))
    if (allocated := environment.get("SLURM_CPUS_ON_NODE", "")).isdigit():
        limits.append(int(allocated))
    return max(min(limits), 1)
