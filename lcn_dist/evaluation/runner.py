"""Many fits of one graph, one at a time. Each score is saved, and its run is then deleted."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

from lcn_dist.errors import InputError
from lcn_dist.evaluation.scores import Record, Split
from lcn_dist.fitting.lifecycle import Control, fit_run
from lcn_dist.fitting.request import Request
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
    control: Control

    def adopt(self, settings: Record, overwrite: bool) -> None:
        """Saved scores count only if they came from this graph and these settings."""
        settings, place = {"graph": self.graph.fingerprint, **settings}, self.folder / "scores"
        if (place / METADATA).exists() and not overwrite:
            stored = read_group(place)
            if changed := [name for name, value in settings.items() if stored.get(name) != value]:
                raise InputError(
                    f"{self.folder} holds an evaluation with another {changed[0].replace('_', '-')} "
                    f"({stored.get(changed[0])}). Choose another output, or pass --overwrite."
                )
            return
        for name in (f"scores/{METADATA}", "scores", "runs"):
            (self.folder / name).remove()
        write_group(place, settings)

    def repeat(self, number: int, requests: list[Request]) -> tuple[list[Record], int]:
        """The scores of each fit and baseline on one split, and how many hidden edges stranded a node."""
        size, seed = requests[0].settings.holdout, requests[0].settings.seed + number
        split = cache(lambda: Split.draw(self.graph, self.control.runtime, size, seed))
        simple = self._once(f"baselines-{number}", lambda: split().score_baselines(self.control.runtime))
        records = []
        for request in requests:
            name = f"{request.settings.method}-{request.settings.channels}-{number}"
            seeded = replace(request, source=self.graph, settings=replace(request.settings, seed=seed))
            run = self.folder / "runs" / name
            records.append(self._once(name, partial(self._fit, seeded, run, split, number)))
            run.remove()
        return [record | {"repeat": number} for record in records + simple["baselines"]], simple[
            "stranded_edges"
        ]

    def _once(self, name: str, compute: Callable[[], Record]) -> Record:
        place = self.folder / "scores" / name
        if not (place / METADATA).exists():
            if self.control.stop():
                raise Cancelled
            write_group(place, compute())
        return read_group(place)

    def _fit(self, request: Request, run: Location, split: Callable[[], Split], number: int) -> Record:
        fit_run(request, run, self.control)
        if not (model := Model(run)).finished:
            raise Cancelled
        scores = split().score_fit(model._parameters, self.control.runtime)
        emit(Note(f"Repeat {number + 1}, {model.method}, K = {model.channels:,}: AUC {scores['auc']:.4f}"))
        ending = {"iterations": model.iterations, "stop_reason": model.stop_reason}
        return {"method": model.method, "channels": model.channels, **scores, **ending}
