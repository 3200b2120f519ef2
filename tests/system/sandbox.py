"""A machine of its own for a test's servers, which may then listen on any address and port."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import psutil

ROOT = Path(__file__).parents[2]

# Slurm resolves no name while 127.0.0.1 is the only address. The shell stays, to reap orphans.
_INIT = "hostname localhost && ip link set lo up && ip address add 127.0.0.2/8 dev lo && echo up && read"


class Sandbox:
    def __init__(self, init, folder):
        self.init, self.folder, self.started = init, folder, []
        self.environment = os.environ | {
            "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"], "/usr/sbin"]),
            "DASK_TEMPORARY_DIRECTORY": str(folder),
        }

    def _enter(self, command):
        return [
            "nsenter",
            f"--target={self.init.pid}",
            "-m",
            "-n",
            "-p",
            "-u",
            f"--wd={self.folder}",
            *command,
        ]

    def run(self, *command, check=True):
        done = subprocess.run(
            self._enter(command), env=self.environment, capture_output=True, text=True, timeout=120
        )
        assert not (check and done.returncode), done.stdout + done.stderr
        return done

    def start(self, name, *command, environment=None):
        with open(self.folder / f"{name}.log", "ab") as log:
            process = subprocess.Popen(
                self._enter(command),
                env=self.environment | (environment or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )
        self.started.append(process)
        return process

    def wait_for(self, condition, seconds=240):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "Waited in vain."
            time.sleep(0.3)
        return value

    def logs(self):
        return "\n".join(f"--- {log.name}\n{log.read_text()[-4000:]}" for log in self.folder.rglob("*.log"))


@contextmanager
def sandbox(folder):
    """New network, process and host-name namespaces, with only loopback. Leaving ends all that runs there."""
    command = ["unshare", "--net", "--uts", "--pid", "--mount-proc", "--kill-child", "bash", "-c", _INIT]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as holder:
        assert holder.stdout.readline() == "up\n", "Making namespaces needs root and iproute2."
        box = Sandbox(psutil.Process(holder.pid).children()[0], folder)
        try:
            yield box
        finally:
            print(box.logs())  # pytest shows them after a failure.
            holder.stdin.close()  # Ends the first process, and the kernel then kills the rest.
            for process in box.started:
                process.wait()
