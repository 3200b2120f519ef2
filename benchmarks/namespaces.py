"""Hosts on one machine. Each has its own network, name and files, and their switch leads nowhere else."""

import os
import subprocess
import time
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

import psutil

SWITCH_ADDRESS = "10.77.0.1"


def kill_tree(process):
    if process.poll() is None:
        for member in [*psutil.Process(process.pid).children(recursive=True), process]:
            try:
                member.kill()
            except psutil.NoSuchProcess:
                continue
    process.wait()


@dataclass
class Host:
    """The test sees the host's files in `folder`. The host sees them at the network's `home`."""

    name: str
    address: str
    folder: Path
    pid: int

    @property
    def prefix(self):
        return ["nsenter", f"--target={self.pid}", "--net", "--mount", "--uts"]

    @property
    def bytes_in(self):
        """What its interface has received, with the packets' headers."""
        lines = Path(f"/proc/{self.pid}/net/dev").read_text().splitlines()
        return next(
            int(line.partition(":")[2].split()[0]) for line in lines if line.strip().startswith("eth0")
        )

    def shell(self, script):
        subprocess.run([*self.prefix, "sh", "-ec", script], check=True)


class Network:
    def __init__(self, folder, stack):
        self._folder, self._stack, self._count = folder, stack, 1
        self.home = folder / "home"
        self.home.mkdir()
        self.switch = self._isolated("switch", SWITCH_ADDRESS)
        self.switch.shell(
            f"ip link add switch type bridge; ip address add {SWITCH_ADDRESS}/24 dev switch; "
            "ip link set switch up"
        )

    def _isolated(self, name, address):
        # The namespaces last as long as their input stays open, so a killed test leaves none behind.
        script = f"hostname {name}; ip link set lo up; echo; exec cat"
        holder = subprocess.Popen(
            ["unshare", "--net", "--mount", "--uts", "sh", "-ec", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self._stack.enter_context(holder)
        assert holder.stdout.readline(), "Making namespaces needs root and iproute2."
        folder = self._folder / "hosts" / name
        folder.mkdir(parents=True)
        return Host(name, address, folder, holder.pid)

    def add_host(self, name):
        self._count += 1
        host = self._isolated(name, f"10.77.0.{self._count}")
        self.switch.shell(
            f"ip link add {name} type veth peer name eth0 netns {host.pid}; "
            f"ip link set {name} master switch up"
        )
        (host.folder / "etc-hosts").write_text(f"127.0.0.1 localhost\n{host.address} {name}\n")
        host.shell(
            f"ip address add {host.address}/24 dev eth0; ip link set eth0 up; "
            f"mount --bind {host.folder}/etc-hosts /etc/hosts; "
            f"mount --bind {host.folder} {self.home}; mount -t tmpfs tmpfs {host.folder.parent}"
        )
        return host

    def cut(self, host):
        """Its packets vanish, and neither end is told."""
        self.switch.shell(f"ip link set {host.name} nomaster")

    def delay(self, host, milliseconds):
        """In each direction. Not every kernel has netem, so the packets pass through VDE's `wirefilter`."""
        near, far, bridge, hub = (f"{host.name}-{part}" for part in ("near", "far", "way", "hub"))
        self.switch.shell(
            f"ip tuntap add dev {near} mode tap; ip tuntap add dev {far} mode tap; "
            f"ip link add {bridge} type bridge; "
            f"ip link set {host.name} master {bridge}; ip link set {near} master {bridge} up; "
            f"ip link set {far} master switch up; ip link set {bridge} up"
        )
        hub = self.switch.folder / hub
        quiet = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        for command in (
            ["vde_switch", "--hub", "--tap", near, "--sock", hub],
            ["wirefilter", "-v", f"{hub}:tap://{far}", "-d", milliseconds],
        ):
            process = self.start(self.switch, command, os.environ, **quiet)
            while not (hub / "ctl").exists():
                assert process.poll() is None, "A delay needs Debian's vde-switch and vde-wirefilter."
                time.sleep(0.05)

    def start(self, host, command, environment, **options):
        own = {"HOME": str(self.home), "TMPDIR": str(self.home)}
        command = [*host.prefix, "env", f"--chdir={self.home}", *map(str, command)]
        process = subprocess.Popen(command, env=environment | own, text=True, **options)
        self._stack.callback(kill_tree, process)
        return process


@contextmanager
def network_in(folder):
    with ExitStack() as stack:
        yield Network(folder, stack)
