"""Real drivers, schedulers and workers, each in a process that a test can kill."""

import json
import subprocess
import sys
import time
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import lcn_dist as lcn
from tests.oracles import bits

ROOT = Path(__file__).parents[2]


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def fail(kind, message):
    """A task."""
    raise kind(message)


@dataclass
class Job:
    """One fit, and the ways to start it."""

    graph: Path
    run: Path
    panels: int
    sweeps: int
    unbroken: object
    drivers: list = field(default_factory=list)

    @property
    def options(self):
        fixed = {"channels": 30, "width": 4, "smooth_width": 5, "holdout": 100, "tol": 0, "rtol": 0}
        return fixed | {"panels": self.panels, "max_iter": self.sweeps}

    @property
    def arguments(self):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in self.options.items()]
        return ["fit", self.graph, "-o", self.run, *flags]

    def fit(self, **more):
        return lcn.fit(self.graph, out=self.run, **self.options | more)

    def start(self, *more, prefix=(), **script):
        """`lcn fit` as a process. `script` says where it stalls or dies: see scripted_driver."""
        command = [*prefix, sys.executable, "-m", "tests.faults.scripted_driver", json.dumps(script)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        process = subprocess.Popen(
            [*command, *map(str, [*self.arguments, *more])], cwd=ROOT, start_new_session=True, **pipes
        )
        self.drivers.append(process)
        return process

    def kill_drivers(self):
        for process in self.drivers:
            process.kill()
            process.communicate()

    def iterations(self):
        try:
            return lcn.info(self.run)["iterations"]
        except lcn.InputError:
            return -1

    def wait_for_sweep(self, sweep):
        wait_until(lambda: self.iterations() >= sweep or self.drivers[-1].poll() is not None)
        assert self.drivers[-1].poll() is None, self.drivers[-1].communicate()

    def load(self):
        with warnings.catch_warnings(action="ignore", category=lcn.LcnWarning):
            return lcn.load(self.run)

    def assert_equals_unbroken(self, model):
        assert bits(model) == self.unbroken(self.panels, self.sweeps)


class RemoteCluster:
    """A scheduler and workers on loopback, started as an administrator would."""

    def __init__(self, folder, *scheduler_arguments):
        self.file, self.workers = folder / "scheduler.json", []
        addresses = [
            "--host",
            "127.0.0.1",
            "--port",
            "0",
            "--dashboard-address",
            "127.0.0.1:0",
            "--no-dashboard",
        ]
        self.scheduler = self._start("scheduler", *addresses, *scheduler_arguments)
        wait_until(lambda: self.file.exists() and self.file.read_text().endswith("}"))

    def _start(self, role, *arguments):
        command = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--scheduler-file",
            self.file,
            *arguments,
        ]
        return subprocess.Popen(command, cwd=ROOT, stderr=subprocess.DEVNULL)

    def connect(self, workers):
        from distributed import Client

        client = Client(scheduler_file=str(self.file), set_as_default=False)
        wait_until(lambda: len(client.nthreads()) >= workers)
        return client

    def add_worker(self, *arguments):
        addresses = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        self.workers.append(self._start("worker", *addresses, "--no-nanny", "--nthreads", "1", *arguments))
        return self.workers[-1]

    def kill(self):
        for process in (*self.workers, self.scheduler):
            process.kill()
            process.wait()
