"""All that the sweeps of one level need to know. It follows from the options and the findings."""

from dataclasses import dataclass

from lcn_dist import tuning
from lcn_dist.core.method import Method
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.schedule import DENSE, FULL, LEAN, LEAN_OPENING, Phase, Schedule


@dataclass(frozen=True)
class Settings:
    """The widths are 0 for the dense methods."""

    method: Method
    channels: int
    seed: int
    width: int
    smooth_width: int
    smooth_fill: int
    """The row length at which smoothing stops adding channels."""
    schedule: Schedule

    @classmethod
    def of(cls, options: Options, findings: Findings, nodes: int) -> "Settings":
        """Those of the level of communities."""
        smoothed = options.smoothed_rows(nodes)
        schedule = Schedule(
            _phases(options, findings),
            _smoothings(options),
            seeds_spare_channels=not options.chooses_channels,
        )
        return cls(
            options.method,
            findings.channels,
            options.seed,
            options.width,
            smoothed.width,
            smoothed.fill,
            schedule,
        )

    @property
    def sparse(self) -> bool:
        return self.method.sparse

    @property
    def widest(self) -> int | None:
        """The most entries that a sparse row ever has."""
        if not self.sparse:
            return None
        return min(max(self.width, self.smooth_width), self.channels)


def _phases(options: Options, findings: Findings) -> tuple[Phase, ...]:
    if not options.method.sparse:
        return (DENSE,)
    if not findings.lean:
        return (FULL,)
    if options.chooses_channels:
        return (LEAN,)
    return LEAN_OPENING, FULL


def _smoothings(options: Options) -> int:
    if options.smooth_width == 0:
        return 0
    if options.chooses_channels or options.level_count > 1:
        return tuning.BRIEF_SMOOTHING
    return options.method.smoothing_sweeps
