"""Kills workers, the scheduler and the driver at seeded random moments of a fit, and compares the bits.

Each run is one fit without K, killed several times and repeated until it ends. Its search for communities
runs on the workers, however small the graph. Other arguments go to `lcn fit`.
Every process is forked from this one, which has loaded the libraries and the kernels, so it starts at once.
"""

import argparse
import asyncio
import hashlib
import multiprocessing
import os
import random
import shutil
import sys
import time
from collections import Counter, defaultdict
from contextlib import closing, redirect_stdout, suppress
from pathlib import Path

import dask
from distributed import Scheduler, Worker
from measure import scratch, verdict

import lcn_dist as lcn
from lcn_dist.cli.main import main as command
from lcn_dist.fitting import driver, runner
from lcn_dist.fitting.start.partition import progress, state

VICTIMS = ("worker", "scheduler", "driver")
WORKERS = 2
BEGINNING = "beginning"
LOCAL = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class Failure(Exception):
    """The run hung, or its driver ended in a way that no kill explains."""


def fork(log, function, *arguments):
    def child():
        with open(log, "ab") as file:
            for stream in (1, 2):
                os.dup2(file.fileno(), stream)
        function(*arguments)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    return process


def serve(kind, options):
    async def run():
        async with kind(**LOCAL, **options) as server:
            await server.finished()

    asyncio.run(run())


def drive(arguments, marks):
    """The command, which adds a line with its name to `marks` as it enters a stage."""
    run_stage = runner._run_stage

    def marked(fit, stage, stages):
        with open(marks, "a") as file:
            file.write(f"{stage.name}\n")
        run_stage(fit, stage, stages)

    runner._run_stage = marked
    command(arguments)


def kill(*processes):
    for process in processes:
        process.kill()
        process.join()


class Run:
    """A fit on a cluster of its own."""

    def __init__(self, folder, fit_arguments, patience):
        self.folder, self.out, self._file = folder, folder / "run", folder / "scheduler.json"
        self._arguments = [*fit_arguments, "-o", str(self.out), "--scheduler-file", str(self._file)]
        self._patience = patience
        self._started = []
        self._marks = folder / "marks"
        folder.mkdir()

    def _fork(self, name, *call):
        self._started.append(fork(self.folder / f"{name}.log", *call))
        return self._started[-1]

    def close(self):
        kill(*self._started)

    def _wait_until(self, condition):
        deadline = time.monotonic() + self._patience
        while not condition():
            if time.monotonic() > deadline:
                raise Failure("it hung")
            time.sleep(0.005)

    def start(self):
        self._file.unlink(missing_ok=True)
        options = {"port": 0, "dashboard": False, "scheduler_file": str(self._file)}
        self._scheduler = self._fork("scheduler", serve, Scheduler, options)
        self._wait_until(lambda: self._file.exists() and self._file.read_text().endswith("}"))
        self._workers = [self._new_worker() for _ in range(WORKERS)]
        self._start_driver()

    def _new_worker(self):
        options = {"nthreads": 2, "memory_limit": "2GiB", "scheduler_file": str(self._file)}
        return self._fork("workers", serve, Worker, options | {"local_directory": str(self.folder)})

    def _start_driver(self):
        self._marks.write_text(f"{BEGINNING}\n")
        self._driver = self._fork("driver", drive, self._arguments, self._marks)

    @property
    def reached(self):
        """The present driver's marks, in order."""
        return self._marks.read_text().splitlines()

    def has_ended(self):
        if self._driver.exitcode == 1 and "Workers kept dying" in self._last_words():
            self._start_driver()  # Dask gives a task up after four deaths, whatever caused them.
        if self._driver.exitcode:
            raise Failure(f"the driver exited with {self._driver.exitcode}: {self._last_words()}")
        return self._driver.exitcode == 0

    def _last_words(self):
        return (self.folder / "driver.log").read_text().rstrip().rpartition("\n")[2]

    def wait_for(self, marks, seconds):
        """Until this long after the run has reached one of these marks. False if the fit ends first."""
        self._wait_until(lambda: self.has_ended() or marks.intersection(self.reached))
        due = time.monotonic() + seconds
        self._wait_until(lambda: self.has_ended() or time.monotonic() >= due)
        return not self.has_ended()

    def finish(self, on_look=lambda: None):
        self._wait_until(lambda: on_look() or self.has_ended())

    def strike(self, victim, chance):
        if victim == "worker":
            kill(self._workers.pop(chance.randrange(WORKERS)))
            self._workers.append(self._new_worker())
        elif victim == "driver":
            kill(self._driver)
            self._start_driver()
        else:
            kill(self._scheduler)
            self._wait_until(lambda: self._driver.exitcode is not None)
            if self._driver.exitcode and "Dask scheduler" not in self._last_words():
                raise Failure(f"the driver did not name the scheduler: {self._last_words()}")
            kill(*self._workers)
            self.start()


def bits(run):
    model = lcn.load(run)
    p, history = model.to_sparse(), model.history
    arrays = p.indptr, p.indices, p.data, model.background, history["log_likelihood"].to_numpy()
    arrays += (model.recommend(threads=1)["probability"].to_numpy(),)  # These are the ranker's.
    return model.stop_reason, model.log_likelihood(), hashlib.sha256(b"".join(map(bytes, arrays))).hexdigest()


def timeline(run):
    """Each mark of an unbroken run, in order, with the seconds that it lasts in all."""
    seconds, looked = defaultdict(float), time.monotonic()

    def note():
        nonlocal looked
        before, looked, reached = looked, time.monotonic(), run.reached
        for mark in reached:
            seconds[mark] += 0
        seconds[reached[-1]] += looked - before

    run.start()
    run.finish(note)
    return dict(seconds)


def draw_moments(marks, count, chance):
    """Each stage is aimed at as often as any other, however short it is."""
    chosen = chance.choices(list(marks), k=count)
    moments = [(list(marks).index(mark), chance.uniform(0, marks[mark])) for mark in chosen]
    return [(list(marks)[position:], seconds) for position, seconds in sorted(moments)]


def parse_arguments():
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--kills-a-run", type=int, default=20)
    parser.add_argument("--kill-seed", type=int, default=0)
    parser.add_argument("--graph", help="by default a simulated one")
    parser.add_argument("--nodes", type=int, default=3000, help="of the simulated graph")
    parser.add_argument("--patience", type=float, default=600, help="seconds of one wait that mean a hang")
    parser.add_argument("--failures", type=Path, help="a folder in which to keep the runs that fail")
    return parser.parse_known_args()


def main():
    options, more = parse_arguments()
    driver.CHECKPOINT_SECONDS = progress.SAVE_SECONDS = 0.1
    dask.config.set({"distributed.comm.timeouts.connect": "1s", "distributed.worker.profile.enabled": False})
    kills, runs, same, began = Counter(), 0, 0, time.monotonic()
    with scratch() as folder:
        if not (graph := options.graph):
            lcn.simulate_communities(graph := folder / "graph", nodes=options.nodes, threads=1)
        fit = ["fit", str(graph), *more]
        with suppress(SystemExit), redirect_stdout(sys.stderr):
            command([*fit, "-o", str(folder / "unbroken"), "--threads=1", "--memory-limit=2GiB"])
        expected = bits(folder / "unbroken")
        state.SMALL_WORK = 0
        with closing(Run(folder / "timed", fit, options.patience)) as run:
            marks = timeline(run)
        print(f"An unbroken run on the cluster takes {sum(marks.values()):.1f} s.")

        while (left := options.kills - kills.total()) > 0:
            runs += 1
            chance = random.Random(f"{options.kill_seed}-{runs}")
            with closing(Run(folder / f"run-{runs}", fit, options.patience)) as run:
                try:
                    run.start()
                    for later, seconds in draw_moments(marks, min(options.kills_a_run, left), chance):
                        victim = chance.choice(VICTIMS)
                        if run.wait_for(set(later), seconds):
                            kills[run.reached[-1], victim] += 1
                            run.strike(victim, chance)
                    run.finish()
                    problem = "" if bits(run.out) == expected else "its bits differ"
                except Failure as failure:
                    problem = str(failure)
            same += not problem
            print(f"Run {runs}, after {kills.total()} kills: {problem or 'the same bits'}", flush=True)
            if problem and options.failures:
                shutil.copytree(run.folder, options.failures / run.folder.name)
            shutil.rmtree(run.folder)
            if runs - same > 10:
                break

    print(f"\n| Stage | {' | '.join(VICTIMS)} |\n|---|---|---|---|")
    for stage in marks:
        print(f"| {stage} | {' | '.join(str(kills[stage, victim]) for victim in VICTIMS)} |")
    if missed := set(marks) - {stage for stage, _ in kills}:
        print(f"No kill came in: {', '.join(sorted(missed))}.")
    figures = f"{kills.total()} kills in {time.monotonic() - began:.0f} s, and {same} of {runs} runs"
    return verdict(f"{figures} ended in the unbroken run's bits; target all", same == runs)


if __name__ == "__main__":
    sys.exit(not main())
