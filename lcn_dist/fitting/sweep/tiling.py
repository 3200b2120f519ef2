"""The driver's side of a pass, which brings every block together with its neighbours' rows.

Each worker has the same assignment of blocks in every sweep, and loads only the rows that its links touch. If
p is one panel, an assignment is one task. Otherwise a task holds a group of blocks and streams the panels
past. `pass_tasks.py` has the workers' side.
"""

import operator
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from lcn_dist.fitting.sweep.pass_tasks import Pass, Task, preload, visit_blocks
from lcn_dist.fitting.sweep.scatter import scatter
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.visitor import MakeVisitor
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.shuffle import open_shuffle


def visit_all(
    session: Session,
    runtime: Runtime,
    source: Generation,
    make_visitor: MakeVisitor,
    candidates: int = 0,
    stage: str = "",
    then: Callable[[Sums], Sums] | None = None,
) -> tuple[Sums, int]:
    """The visitors' sums, and the number of panels. `candidates` is how many each sparse row carries.

    `then` is applied to the sums before they come back.
    """
    plan = session.plan
    addresses = runtime.addresses()
    session.locations.passes += 1

    panels = plan.panel_ranges(source.entries)
    assignments = plan.assignments(len(addresses))
    groups = plan.groups(source.entries, panels, candidates, assignments)
    tasks = [Task(own, group) for own, of_one in zip(assignments, groups, strict=True) for group in of_one]
    places = [address for address, of_one in zip(addresses, groups, strict=False) for _ in of_one]

    carried_bytes = 0
    if len(panels) > 1:
        by_block = plan.footprint.carried(source.entries, candidates)
        carried_bytes = max(sum(by_block[task.blocks.start : task.blocks.stop]) for task in tasks)
    this_pass = Pass(source, panels, make_visitor, carried_bytes)

    sums = Sums()
    with runtime.planned(plan.peak_bytes, source.shape.blocks, plan.fan_in), ExitStack() as stack:
        if _worth_preloading(session, this_pass, assignments):
            preloading = partial(preload, session, this_pass)
            sums = runtime.reduce(preloading, assignments, operator.add, places=addresses[: len(assignments)])
            session.locations.record(sums.holders)

        if _worth_scattering(session, this_pass, tasks):
            shuffle = stack.enter_context(open_shuffle(scratch_beside(source)))
            first_rows = [source.shape.starts[task.blocks.start] for task in tasks]
            sums += scatter(session, runtime, source, panels, first_rows, shuffle)
            this_pass = this_pass._replace(scattered=shuffle)

        visiting = partial(visit_blocks, session, this_pass)
        sums += runtime.reduce(visiting, tasks, operator.add, stage, places, then)

    session.locations.record(sums.holders)
    return sums, len(panels)


def scratch_beside(generation: Generation) -> Location:
    """The folder of the generations, in which a later driver deletes whatever a killed one has left."""
    return replace(generation.location, url=generation.location.url.rpartition("/")[0])


def _worth_preloading(session: Session, this_pass: Pass, assignments: list[range]) -> bool:
    """If p is only in the store, and each of several workers has room for its own blocks."""
    source = this_pass.source
    if len(assignments) == 1 or source.location in session.locations.by_generation:
        return False

    plan = session.plan
    task_bytes = plan.footprint.largest(source.entries, this_pass.panels) + this_pass.carried_bytes
    room = plan.holding_bytes(source.entries, task_bytes)
    sizes = plan.footprint.stored(source.entries)
    return all(sum(sizes[blocks.start : blocks.stop]) <= room for blocks in assignments)


def _worth_scattering(session: Session, this_pass: Pass, tasks: list[Task]) -> bool:
    """If it moves fewer bytes than each task's reading p would, and the disk has room for them."""
    if len(this_pass.panels) == 1 or not session.may_write:
        return False

    source = this_pass.source
    footprint = session.plan.footprint
    groups = [task.blocks for task in tasks]
    only_in_store = sum(
        size
        for block, size in enumerate(footprint.stored(source.entries))
        if not session.locations.holder(source.location, block)
    )
    if not footprint.scatter_pays(source.entries, groups, only_in_store):
        return False

    free = source.location.free_bytes()
    return free is None or footprint.wanted_bytes(source.entries, groups) + footprint.most_disk < free
