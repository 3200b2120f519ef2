"""A run's manifest: what was asked, how far each stage has got, and which folders hold its results."""

from dataclasses import dataclass, field, fields
from typing import Literal

from lcn_dist.storage.group import Attributes

SEARCH = "search"
INIT = "init"
SWEEPS = "sweeps"
SMOOTHING = "smoothing"
RANKER = "ranker"
FINISH = "finish"
"""The stages that a reader of a run has to know by name."""


@dataclass(frozen=True)
class StageRecord:
    """Garbage collection keeps the folders in `checkpoints` and `paths`, which are relative to the run."""

    state: Literal["begun", "done"] = "begun"
    seconds: float | None = 0.0
    """Wall time, over all drivers. None if an earlier version ran the stage."""
    outputs: Attributes = field(default_factory=dict)
    """What it found."""
    checkpoints: list[str] = field(default_factory=list)
    """Generations, newest first."""
    paths: dict[str, str] = field(default_factory=dict)
    """Any other folders, by name."""
    warnings: list[str] = field(default_factory=list)

    @property
    def is_done(self) -> bool:
        return self.state == "done"


@dataclass(frozen=True)
class Manifest:
    """Paths are relative to the run."""

    inputs: str
    """The folder of the node names, the pairs and any labels."""
    graph: Attributes
    """Its `fingerprint`, `nodes`, `edges` and `summary`; `url` and `relative` say where it was."""
    options: Attributes
    stopping: Attributes
    digests: Attributes
    """Of the other data that the run started from, to recognise a repeated command."""

    withheld_share: float | None = None
    drawn_node_share: float = 1.0
    """Trials lack that share of the edges of this share of the nodes. Both are settled before any stage."""
    weighing: Attributes | None = None
    timeline: list[float] | None = None
    """How weights become intensities, and times ages, if the run uses them. Settled before any stage."""
    update: Attributes | None = None
    """For an update: the run that it is `of`, what it keeps of that, and how far the graph has changed."""
    designs: list[Attributes] = field(default_factory=list)
    """The levels besides that of communities. These too are settled before the first stage."""
    stages: dict[str, StageRecord] = field(default_factory=dict)
    """Those that have begun, in order."""
    warnings: list[str] = field(default_factory=list)
    """Those that came from outside any stage."""

    final: str | None = None
    stop_reason: str | None = None
    results: Attributes = field(default_factory=dict)
    levels: list[Attributes] = field(default_factory=list)
    """The final model's, from coarse to fine, if it was joined from levels."""

    @classmethod
    def from_stored(cls, stored: Attributes) -> "Manifest":
        known = {each.name: stored[each.name] for each in fields(cls) if each.name in stored}
        known["stages"] = {name: StageRecord(**record) for name, record in stored["stages"].items()}
        return cls(**known)

    def record(self, stage: str) -> StageRecord:
        """An empty one if the stage has not begun."""
        return self.stages.get(stage, StageRecord())

    @property
    def checkpoints(self) -> list[str]:
        """Of the level of communities, newest first."""
        return [*self.record(SMOOTHING).checkpoints, *self.record(SWEEPS).checkpoints]

    @property
    def lean(self) -> str | None:
        """The generation that communities are read from, if it is not the last before smoothing."""
        return self.record(SWEEPS).paths.get("lean")

    @property
    def connections(self) -> str | None:
        """Those of a finished model's entries before smoothing, if its fit has kept them."""
        return self.record(FINISH).paths.get("connections") if self.final else None

    @property
    def ranker(self) -> str | None:
        """The folder of a finished model's ranker, if it has one."""
        return self.record(RANKER).paths.get("ranker") if self.final else None

    @property
    def panels(self) -> int | None:
        """Of the level of communities."""
        return self.record(SWEEPS).outputs.get("panels")

    @property
    def all_warnings(self) -> list[str]:
        from_stages = [message for record in self.stages.values() for message in record.warnings]
        return list(dict.fromkeys([*self.warnings, *from_stages]))

    @property
    def folders(self) -> set[str]:
        """All that it names."""
        named = {self.inputs, self.graph["relative"], self.final}
        named.update(level["alone"] for level in self.levels)
        for record in self.stages.values():
            named.update(record.checkpoints, record.paths.values())
        return {path for path in named if path}
