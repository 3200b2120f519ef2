"""The events that say how work is going."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Step:
    """`done` of the `total` parts of some piece of work have finished."""

    name: str
    done: int
    total: int


@dataclass(frozen=True)
class Note:
    """Something worth one line, such as the plan or a resume. A `passing` one is no outcome."""

    text: str
    passing: bool = False


@dataclass(frozen=True)
class Sweep:
    """One finished sweep: a row of the history, and what `callback` receives.

    Attributes
    ----------
    sweep : int
        Its number, counted from 1.
    phase : str
        "fit", "smooth", or "level" for any sweep of a trial or of a further level.
    log_likelihood : float
        A running estimate, for the p that the sweep started from.
    largest_change : float
        The largest change of any entry, before the columns are rescaled.
    imbalance : float
        The relative distance from a fixed point.
    entries : int
        The number of non-zero entries written.
    panels : int
        The number of parts in which p was read.
    seconds : float
        Wall time, without the commit of a checkpoint.
    read_seconds, compute_seconds, write_seconds : float
        The time of each kind of work, summed over all threads.
    bytes_read, bytes_written : int
        The traffic from and to the store.
    bytes_received : int
        The rows of p that workers got from each other, and their requests for them.
    """

    sweep: int
    phase: str
    log_likelihood: float
    largest_change: float
    imbalance: float
    entries: int
    panels: int
    seconds: float
    read_seconds: float
    compute_seconds: float
    write_seconds: float
    bytes_read: int
    bytes_written: int
    bytes_received: int = 0


@dataclass(frozen=True)
class Swept:
    """A stage has made `done` of the `expected` sweeps, which may be a guess."""

    done: int
    expected: int
    seconds: float
    """Of the last sweep."""
    shown: Sweep | None = None
    """Only the main fit shows its likelihood. That of another graph or level would look like a leap."""


@dataclass(frozen=True)
class StageBegan:
    """`number` counts from 1."""

    number: int
    total: int
    title: str


@dataclass(frozen=True)
class StagesEnded:
    """The fit has finished, stopped or failed."""


Event = Step | Note | Swept | StageBegan | StagesEnded
