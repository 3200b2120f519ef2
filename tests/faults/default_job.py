"""A fit without K, and the moments at which a test can stop it."""

import json
import signal

from tests.faults.support import Job
from tests.oracles import bits, ranker_bits

SEARCH = "lcn_dist.fitting.start.partition"
SMALL_WORK = "lcn_dist.fitting.start.partition.state.SMALL_WORK"
SHARED_FROM = 8000
"""Workers search the rows and the first coarse graphs. The many tiny ones would only take time."""
STAGES = "lcn_dist.fitting.stages"
TRAINING = "lcn_dist.ranker.training"
RESUMED = "Resuming the search"

MOMENTS = {
    "search": (f"{SEARCH}.mover.play_round", 3),
    "merging": (f"{SEARCH}.mover.merge_parts", 2),
    "tree": (f"{SEARCH}.mover.Coarsening.merge", 3),
    "end of the search": (f"{SEARCH}.partition.set_labels_and_weigh", 1),
    "trial's search": (f"{SEARCH}.partition.set_labels_and_weigh", 2),
    "trial": ("lcn_dist.fitting.driver._history_row", 9),
    "between levels": (f"{STAGES}.sweeps.Sweeps.run", 4),
    "weighing": (f"{STAGES}.levels.draw_sample", 1),
    "final levels": (f"{STAGES}.sweeps.Sweeps.run", 6),
    "joining": (f"{STAGES}.levels.write_start", 2),
    "examples": (f"{TRAINING}.describe_examples", 1),
    "network": (f"{TRAINING}.train_network", 1),
    "saving the ranker": ("lcn_dist.storage.ranker.write_group", 3),
    "scoring": (f"{STAGES}.finish.log_likelihood", 1),
}
"""A function, and the call of it before which the driver gets its signal."""


class DefaultJob(Job):
    """A fit that searches for communities, chooses K, and has every stage: trials, levels and a ranker."""

    @property
    def options(self):
        # Lean rows would need only one of the panels that wide rows are given.
        narrow = {"width": 4, "smooth_width": 5} if self.panels > 1 else {}
        return {"levels": 3, "holdout": 100, "panels": self.panels, "max_iter": self.sweeps} | narrow

    def assert_equals_unbroken(self, model):
        assert outcome(model) == self.unbroken(self.panels, self.sweeps)
        assert not leftovers(self.run)


def outcome(model):
    """The bits of a model of several levels, of its ranker, its history and its communities."""
    history = model.history[["sweep", "phase", "log_likelihood", "entries"]]
    return bits(model), ranker_bits(model), history.to_csv(), model.communities().to_csv()


def manifest_of(run):
    return json.loads((run / "zarr.json").read_text())["attributes"]


def named_by(manifest):
    named = {manifest["inputs"], manifest["final"], *(level["alone"] for level in manifest["levels"])}
    for record in manifest["stages"].values():
        named.update(record["checkpoints"], record["paths"].values())
    return named - {None}


def leftovers(run):
    """What a finished run holds, and does not name."""
    found = [*run.glob("*/"), *run.glob("inputs/*/"), *run.glob("generations/*/")]
    found += run.glob("[gi]*/**/*.partial")
    named = named_by(manifest_of(run)) | {"inputs", "generations", "leases"}
    return {str(path.relative_to(run)) for path in found} - named


def stop_at(job, moment, signal_name):
    constants = {f"{SEARCH}.progress.SAVE_SECONDS": 0, SMALL_WORK: SHARED_FROM}
    driver = job.start(signal_at=[*MOMENTS[moment], signal_name], constants=constants)
    err = driver.communicate()[1]
    assert driver.returncode == (-signal.SIGKILL if signal_name == "SIGKILL" else 75), err
    assert "Traceback" not in err
    return err
