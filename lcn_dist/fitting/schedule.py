"""The schedule of sweeps, as data: which of them are lean, which search, and which restart channels."""

from dataclasses import dataclass, replace

from lcn_dist import tuning


@dataclass(frozen=True)
class Phase:
    """Consecutive sweeps of one kind, which it numbers from 1."""

    lean: bool
    """Whether rows leave stray edges to the background."""
    settling: int
    """How many sweeps pass before `--rtol` looks at the likelihood."""
    span: int
    """How many sweeps back it looks."""
    searches: tuple[int, ...] = ()
    """The sweeps in which rows may take up new channels."""
    search_period: int | None = None
    """Every multiple of this searches too."""
    restarts: tuple[int, ...] = ()
    """The sweeps before which dead and duplicate channels restart."""
    length: int | None = None
    """None for the last phase, which goes on until a stopping rule is met."""

    def searches_in(self, sweep: int) -> bool:
        if self.search_period and sweep % self.search_period == 0:
            return True
        return sweep in self.searches


LEAN = Phase(
    lean=True,
    settling=tuning.LEAN_SETTLING,
    span=tuning.LEAN_SPAN,
    searches=tuning.LEAN_SEARCHES,
    restarts=tuning.LEAN_RESTARTS,
)
LEAN_OPENING = replace(LEAN, length=tuning.LEAN_OPENING)
UPDATING = replace(LEAN, settling=tuning.UPDATE_SETTLING, searches=tuning.UPDATE_SEARCHES, restarts=())
FULL = Phase(
    lean=False,
    settling=tuning.FULL_SETTLING,
    span=tuning.FULL_SPAN,
    searches=tuning.FULL_SEARCHES,
    search_period=tuning.FULL_SEARCH_PERIOD,
    restarts=tuning.FULL_RESTARTS,
)
DENSE = Phase(lean=False, settling=tuning.FULL_SETTLING, span=tuning.FULL_SPAN, search_period=1)
"""A dense row has every channel in every sweep."""


@dataclass(frozen=True)
class Schedule:
    """Sweeps are numbered from 1, through all phases."""

    phases: tuple[Phase, ...]
    smoothings: int
    """The smoothing sweeps that follow."""
    seeds_spare_channels: bool = True
    """Whether a channel without members starts from a random node. If the fit chose K, it stays empty."""

    def locate(self, sweep: int) -> tuple[Phase, int]:
        """A sweep's phase, and its number there."""
        for phase in self.phases:
            if phase.length is None or sweep <= phase.length:
                break
            sweep -= phase.length
        return phase, sweep

    def is_lean(self, sweep: int) -> bool:
        phase, _ = self.locate(sweep)
        return phase.lean

    def searches(self, sweep: int) -> bool:
        phase, number = self.locate(sweep)
        return phase.searches_in(number)

    def restarts(self, sweep: int) -> bool:
        phase, number = self.locate(sweep)
        return number in phase.restarts

    def ends_lean_opening(self, sweep: int) -> bool:
        """Communities are read from the p of this sweep, so the run keeps it."""
        phase, number = self.locate(sweep)
        return phase.lean and number == phase.length

    def without_restarts(self) -> "Schedule":
        return replace(self, phases=tuple(replace(phase, restarts=()) for phase in self.phases))

    def continued(self) -> "Schedule":
        """For going on from a p that this schedule has fitted, with a few edges more or fewer."""
        last = self.phases[-1]
        searches = () if last.lean else tuning.CONTINUED_SEARCHES
        return replace(self, phases=(replace(last, searches=searches, search_period=None, restarts=()),))
