"""What every stage offers to the loop that runs them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import Any

from lcn_dist.errors import DamagedStoreError, warn
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.generations import require_sound
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.storage.manifest import StageRecord


@dataclass(frozen=True)
class Outcome:
    """What a stage leaves. The loop commits it together with the mark that the stage is done."""

    outputs: dict[str, Any] = field(default_factory=dict)
    """Plain JSON, for the stage's record."""
    paths: dict[str, str] = field(default_factory=dict)
    """Folders, which garbage collection keeps from now on."""
    warnings: list[str] = field(default_factory=list)
    """They are shown after the commit, so that a filter that makes them errors loses no work."""
    model: dict[str, Any] = field(default_factory=dict)
    """The manifest's own attributes, with which the last stage finishes the run."""


class Stage(ABC):
    """A stage holds no state. The manifest has its progress, and all that earlier stages left."""

    @property
    @abstractmethod
    def name(self) -> str:
        """The key of its record in the manifest."""

    @property
    @abstractmethod
    def title(self) -> str:
        """For users."""

    @property
    def session_of(self) -> LevelFit | None:
        """The fit whose session it uses. Any other session is closed first, to free the workers' caches."""
        return None

    @property
    def is_part_of_the_model(self) -> bool:
        """Whether a finished run keeps its folders."""
        return False

    @abstractmethod
    def needs(self, forecast: Forecast) -> Needs:
        """Raises `InputError` if no plan fits in a worker's memory."""

    @abstractmethod
    def run(self, fit: Fit) -> Outcome:
        """Go on from the stage's last checkpoint, or else begin. It may raise `Cancelled` at any moment."""

    def repaired(self, fit: Fit) -> StageRecord:
        """Its record, without what has been damaged since. It is called on the last stage first."""
        return fit.manifest.record(self.name)

    def is_done(self, fit: Fit) -> bool:
        """Under the run's present stopping rules. If not, it runs, and all later stages begin again."""
        return fit.manifest.record(self.name).is_done

    def require_sound(self, fit: Fit) -> None:
        """Read what it gave a finished model, and raise `DamagedStoreError` if that is damaged."""
        return None


def without_damage(fit: Fit, record: StageRecord, *, can_begin_again: bool = True) -> StageRecord:
    """The record from its newest sound checkpoint back."""
    damage: list[str] = []
    for path in record.checkpoints:
        try:
            state = State.open(fit.run, path)
            require_sound(state.generation, fit.runtime)
        except DamagedStoreError as error:
            damage.append(cause_of(error))
            continue

        if damage:
            warn(f"{damage[0]}. Going back to the checkpoint of sweep {len(state.history):,}.")
        return replace(record, checkpoints=record.checkpoints[len(damage) :])

    if damage and not can_begin_again:
        raise DamagedStoreError(
            f"{damage[0]}, and no earlier checkpoint is sound. Restore it, or fit with --overwrite."
        )
    if damage:
        warn(f"{damage[0]}. Its stage begins again.")
    return replace(record, checkpoints=[])


def cause_of(error: DamagedStoreError) -> str:
    """Without the remedy, which a resumed fit is about to apply."""
    return str(error.args[0]).partition(". ")[0].rstrip(".")
