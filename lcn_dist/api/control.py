"""Setting up where fits run, and what may stop them."""

from collections.abc import Iterator
from contextlib import contextmanager

from lcn_dist.errors import Interrupted
from lcn_dist.fitting.control import Callback, Control
from lcn_dist.fitting.interrupts import StopRequest, watching_signals
from lcn_dist.runtime.base import Cancelled
from lcn_dist.runtime.placement import Placement, driver_limit, open_runtime
from lcn_dist.units import parse_seconds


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
