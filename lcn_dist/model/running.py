"""What the calls that fit a run have in common: where they run, what may stop them, and how they end."""

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, cast

from lcn_dist.errors import Interrupted, warn
from lcn_dist.fitting.control import Callback, Control
from lcn_dist.fitting.interrupts import StopRequest, watching_signals
from lcn_dist.fitting.lifecycle import fit_run
from lcn_dist.fitting.request import Request
from lcn_dist.model.temporary import TemporaryFolder
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.placement import Placement, driver_limit, open_runtime
from lcn_dist.storage.location import Location, PathLike
from lcn_dist.units import parse_seconds

if TYPE_CHECKING:
    from lcn_dist.model.model import Model

_ASK_FOR_OUT = "That is a temporary folder: pass out= with a folder or URL that every worker can reach."


@contextmanager
def open_control(
    placement: Placement,
    time_limit: str | float | None = None,
    callback: Callback | None = None,
    unseen_remedy: str = "",
) -> Iterator[Control]:
    stop = StopRequest(None if time_limit is None else parse_seconds(time_limit))
    try:
        with watching_signals(stop), open_runtime(stop, **placement) as runtime:
            yield Control(runtime, stop, driver_limit(runtime, placement), callback, unseen_remedy)
    except Cancelled:
        raise Interrupted("Interrupted before the first sweep. Repeat the command to continue.") from None


def carry_out(
    request: Request,
    out: PathLike | None,
    storage_options: Mapping[str, Any] | None,
    placement: Placement,
    time_limit: str | float | None,
    callback: Callback | None,
) -> tuple[Location, TemporaryFolder | None]:
    """Where the run is, and without `out` what keeps it there."""
    temporary = TemporaryFolder() if out is None else None
    location = Location.of(temporary.name if temporary else cast(PathLike, out), storage_options)
    with open_control(placement, time_limit, callback, _ASK_FOR_OUT if temporary else "") as control:
        fit_run(request, location, control)
    return location, temporary


def outcome(model: "Model") -> "Model":
    advice = f"after sweep {model.iterations:,}. Continue with: lcn resume {shlex.quote(model.path)}"
    if model.stop_reason == "interrupted":
        raise Interrupted(f"Interrupted {advice}", model)
    if model.stop_reason == "time_limit":
        warn(f"Reached the time limit {advice}")
    return model
