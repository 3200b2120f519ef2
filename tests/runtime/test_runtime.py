import operator

import pytest

from lcn_dist import InputError
from lcn_dist.runtime import limits
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.units import GiB, MiB, parse_bytes, parse_seconds


@pytest.mark.parametrize("on_cluster", [False, True])
def test_tasks_keep_their_order_and_their_errors(client, on_cluster):
    with open_runtime(**({"client": client} if on_cluster else {"threads": 3})) as runtime:
        assert runtime.map(abs, range(-20, 0)) == list(range(20, 0, -1))
        assert runtime.reduce(abs, range(100), operator.add) == 4950
        with pytest.raises(InputError, match="not an amount"):
            runtime.reduce(parse_bytes, ["1GiB"] * 20 + ["lots"], max)


def test_the_active_client_is_used_with_its_workers_limits(client):
    with client.as_current(), open_runtime() as runtime:
        assert (runtime.in_process, runtime.workers, runtime.memory_limit) == (False, 2, 2 * GiB)
    with client.as_current(), open_runtime(threads=1) as runtime:
        assert runtime.in_process


def test_a_local_cluster_listens_on_loopback_only(client):
    import psutil

    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    listening = [c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"]
    assert set(listening) == {"127.0.0.1"}


def machine(root, cgroup, files):
    for path, text in {
        "proc/self/cgroup": cgroup,
        **{f"sys/fs/cgroup/{k}": v for k, v in files.items()},
    }.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_text(f"{text}\n")
    return root


def test_a_limit_on_an_enclosing_cgroup_binds(tmp_path):
    files = {"job/memory.max": 700 * MiB, "job/step/memory.max": "max", "job/cpu.max": "100000 100000"}
    root = machine(tmp_path, "0::/job/step", files)
    assert (limits.memory_limit(root, {}), limits.core_limit(root, {})) == (700 * MiB, 1)


def test_cgroups_of_version_one_bind(tmp_path):
    root = machine(
        tmp_path, "4:memory:/job\n3:cpu,cpuacct:/", {"memory/job/memory.limit_in_bytes": 600 * MiB}
    )
    assert limits.memory_limit(root, {}) == 600 * MiB


def test_slurms_allocation_binds(tmp_path):
    assert limits.memory_limit(tmp_path, {"SLURM_MEM_PER_NODE": "900"}) == 900 * MiB
    assert limits.memory_limit(tmp_path, {"SLURM_MEM_PER_CPU": "300", "SLURM_CPUS_ON_NODE": "2"}) == 600 * MiB
    assert limits.memory_limit(tmp_path, {"SLURM_MEM_PER_NODE": "0"}) > GiB
    inherited = {"SLURM_MEM_PER_CPU": "100", "SLURM_CPUS_ON_NODE": "2"}
    assert limits.memory_limit(tmp_path, inherited | {"SLURM_MEM_PER_NODE": "900"}) == 900 * MiB


def test_sizes_and_durations_as_people_write_them():
    assert [parse_bytes(size) for size in ("1GiB", "1.5 MB", "4G", 512)] == [GiB, 1_500_000, 4 * GiB, 512]
    assert [parse_seconds(text) for text in ("55m", "1h30m", "1-01:00:05", "2.5", 3)] == [
        3300,
        5400,
        90005,
        2.5,
        3,
    ]
    for text in ("", "soon", "1h30", "0", "-5s", "3 weeks"):
        with pytest.raises(InputError):
            parse_seconds(text)
