"""The memory and disk of a whole fit, from the plans of its levels."""

from typing import Any

from lcn_dist.fitting.footprint import Footprint
from lcn_dist.fitting.levels.design import Design
from lcn_dist.fitting.levels.sample import LEAST_DRAWS, MOST_DRAWS, withheld_edges
from lcn_dist.fitting.plan import Plan, describe_plan
from lcn_dist.kernels.sweep import likelihood
from lcn_dist.runtime.base import PROCESS_BYTES, Runtime


def describe_fit(
    main: Plan, designs: list[Design], plans: list[Plan], edges: int, runtime: Runtime
) -> dict[str, Any]:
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
    sweeping = max(plan.peak_bytes for plan in (main, *plans))
    # These two steps work in parts when memory is short.
    besides = max(_weighing_bytes(stages, edges), _likelihood_bytes(whole.footprint))
    return described | {
        "peak_memory_bytes": max(sweeping, min(sweeping + besides, PROCESS_BYTES + runtime.budget)),
        "disk_bytes": kept + max(working, 2 * _generation_bytes(whole.footprint)),
    }


def least_disk(main: Plan, plans: list[Plan]) -> int:
    """With one entry a row in the trial of each level, and in the joined model."""
    return main.footprint.least_disk + sum(sum(plan.footprint.stored(plan.footprint.rows)) for plan in plans)


def _weighing_bytes(stages: list[Plan], edges: int) -> int:
    """The rows of every pair of the sample in the widest level, with the copies that scoring makes."""
    withheld = edges * int(withheld_edges(edges or 1, 0).bar) // 2**64
    pairs = withheld + (len(stages) + 1) * min(max(4 * withheld, LEAST_DRAWS), MOST_DRAWS)
    return pairs * 12 * max(plan.footprint.row_bytes(plan.footprint.settings.widest) for plan in stages)


def _likelihood_bytes(whole: Footprint) -> int:
    """Every bin of every channel's histogram."""
    octaves = likelihood.octaves_below(whole.settings.method.ceiling or 0)
    return likelihood.histogram_bytes(octaves) * whole.settings.channels


def _generation_bytes(footprint: Footprint) -> int:
    return sum(footprint.stored(footprint.most_entries)) + footprint.columns_bytes


def _kept_bytes(design: Design, footprint: Footprint) -> int:
    """A walk leaves its last step. A fit leaves two checkpoints, a lean one, and its smoothing."""
    if design.steps:
        return _generation_bytes(footprint)
    width = min(footprint.settings.width, footprint.settings.channels)
    fitted = sum(footprint.stored([width * rows for rows in footprint.rows])) + footprint.columns_bytes
    return 3 * fitted + _generation_bytes(footprint)
