"""Where a fit runs, and who may watch or stop it."""

from collections.abc import Callable
from dataclasses import dataclass

from lcn_dist.fitting.interrupts import StopRequest
from lcn_dist.progress import Sweep
from lcn_dist.runtime.base import Runtime

Callback = Callable[[Sweep], object]


@dataclass(frozen=True)
class Control:
    runtime: Runtime
    stop: StopRequest
    driver_limit: int
    """Bytes for the driver's process. The runtime's limit is that of a worker."""
    callback: Callback | None = None
    unseen_remedy: str = ""
    """What to do if a worker cannot see the run."""
