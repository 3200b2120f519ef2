"""The memory and disk of a whole fit, from the plans of its levels."""

from typing import Any

from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.levels.design import Design
from lcn_dist.fitting.plan import Plan, describe_plan
from lcn_dist.runtime.base import Runtime


def describe_fit(main: Plan, designs: list[Design], plans: list[Plan], runtime: Runtime) -> dict[str, Any]:
    """`designs` and `plans` come from `affordable_levels`. The traffic is that of the first fit's sweeps."""
    described = describe_plan(main, runtime)
    listed = designs or [Design("communities", main.footprint.settings.channels)]
    described["levels"] = [{"kind": design.kind, "channels": design.channels} for design in listed]
    if not designs:
        return described
    *stages, whole = plans
    # Each level is made twice, and what both leave stays until all are joined.
    kept = sum(2 * _kept_bytes(design, plan.footprint) for design, plan in zip(designs, stages, strict=True))
    working = max(describe_plan(plan, runtime)["disk_bytes"] for plan in stages)
    return described | {
        "peak_memory_bytes": max(plan.peak_bytes for plan in (main, *plans)),
        "disk_bytes": kept + max(working, 2 * _generation_bytes(whole.footprint)),
    }


def least_disk(main: Plan, plans: list[Plan]) -> int:
    """With one entry a row in the trial of each level, and in the joined model."""
    return main.footprint.least_disk + sum(sum(plan.footprint.stored(plan.footprint.rows)) for plan in plans)


def _generation_bytes(footprint: Footprint) -> int:
    return sum(footprint.stored(footprint.most_entries)) + footprint.columns_bytes


def _kept_bytes(design: Design, footprint: Footprint) -> int:
    """A walk leaves its last step. A fit leaves two checkpoints, a lean one, and its smoothing."""
    if design.steps:
        return _generation_bytes(footprint)
    width = min(footprint.settings.width, footprint.settings.channels)
    fitted = sum(footprint.stored([width * rows for rows in footprint.rows])) + footprint.columns_bytes
    return 3 * fitted + _generation_bytes(footprint)
