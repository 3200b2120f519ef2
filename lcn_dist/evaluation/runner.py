"""Many fits of one graph, one at a time. Each score is saved, and its run is then deleted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from lcn_dist.errors import InputError
from lcn_dist.evaluation.experiment import Experiment
from lcn_dist.evaluation.scores import Record, Split
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.lifecycle import fit_run
from lcn_dist.fitting.request import Request, digest
from lcn_dist.model.model import Model
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.group import METADATA, read_group, write_group
from lcn_dist.storage.location import Location


@dataclass(frozen=True)
class Evaluation:
    folder: Location
    graph: GraphStore
    experiment: Experiment
    control: Control

    def adopt(self, settings: Record, overwrite: bool) -> None:
        """Saved scores count only if they came from this graph and these settings."""
        given, place = self.experiment.given, self.folder / "scores"
        hidden = {"test": None if given is None else digest(given), "holdout": self.experiment.holdout}
        settings = {"graph": self.graph.fingerprint, **hidden, **settings}
        if (place / METADATA).exists() and not overwrite:
            stored = read_group(place)
            if changed := [name for name, value in settings.items() if stored.get(name) != value]:
                before = stored.get(changed[0]) if changed[0] != "test" else "other hidden edges"
                raise InputError(
                    f"{self.folder} holds an evaluation with another {changed[0].replace('_', '-')} "
                    f"({before}). Choose another output, or pass --overwrite."
                )
            return
        for name in (f"scores/{METADATA}", "scores", "runs"):
            (self.folder / name).remove()
        write_group(place, settings)

    def repeat(self, number: int, requests: list[Request]) -> Record:
        """One split's counts, and the scores of each fit and baseline on its `pairs` and on its `lists`."""
        seed, runtime, runs = requests[0].options.seed + number, self.control.runtime, self.folder / "runs"
        split = cache(lambda: Split.draw(self.graph, runtime, self.experiment, seed, runs / "hidden"))
        simple = self._once(f"baselines-{number}", lambda: split().score_baselines(runtime))
        scores = []
        for request in requests:
            channels = request.options.channels or "automatic"
            name = f"{request.options.method}-{channels}-{number}"
            seeded = replace(request, source=self.graph, options=replace(request.options, seed=seed))
            scores.append(self._once(name, partial(self._fit, seeded, runs / name, split, number)))
            (runs / name).remove()
        (runs / "hidden").remove()
        return simple | {
            kind: [record | {"repeat": number} for record in [each[kind] for each in scores] + simple[kind]]
            for kind in ("pairs", "lists")
        }

    def _once(self, name: str, compute: Callable[[], Record]) -> Record:
        place = self.folder / "scores" / f"{name}-top-{self.experiment.top}"
        if not (place / METADATA).exists():
            if self.control.stop():
                raise Cancelled
            write_group(place, compute())
        return read_group(place)

    def _fit(self, request: Request, run: Location, split: Callable[[], Split], number: int) -> Record:
        fit_run(request, run, self.control)
        if not (model := Model(run)).finished:
            raise Cancelled
        known = model._links.open_graph()
        with model._links.predictor_on(self.control.runtime, known, model._links.has_ranker) as predictor:
            pairs = split().score_pairs(predictor)
            lists = split().score_lists(predictor)
        recall = f", recall at {self.experiment.top} {lists['recall']:.4f}" if "recall" in lists else ""
        channels = request.options.channels or model.channels
        fit = f"{model.method}, K = {channels:,}"
        emit(Note(f"Repeat {number + 1}, {fit}: AUC {pairs['auc']:.4f}{recall}"))
        named = {"method": model.method, "channels": channels, "automatic": request.options.chooses_channels}
        ending = {"iterations": model.iterations, "stop_reason": model.stop_reason}
        return {"pairs": named | pairs | ending, "lists": named | lists}
