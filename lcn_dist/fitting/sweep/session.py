"""What a driver tells its tasks."""

from dataclasses import dataclass, field

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.plan import Plan
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.sweep.block_locations import BlockLocations


@dataclass(frozen=True)
class Session:
    """One driver's time with a run. Its token is in the name of everything that its tasks write, so a task
    that outlives the driver cannot touch a later driver's work."""

    token: str
    training: TrainingGraph
    plan: Plan
    in_process: bool
    locations: BlockLocations = field(default_factory=BlockLocations, compare=False)
    may_write: bool = True
    """False for a reader of the run, who does not hold its lease."""

    @property
    def settings(self) -> Settings:
        return self.plan.footprint.settings
