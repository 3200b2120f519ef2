"""Passes over all of p that change no row: saving it, scaling it and checking it."""

from functools import partial

import numpy as np

from lcn_dist.core.parameters import rescaled
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.sweep import updates
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.fitting.sweep.workspace import locked_workspace, workspace_of
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.runtime.threads import in_parallel
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.location import Location
from lcn_dist.storage.run import GENERATIONS


def new_generation(root: Location, session: Session, phase: str, sweep: int) -> Generation:
    """The folder's name only has to be new. Nothing reads a meaning from it."""
    shape = updates.shape_of(session.settings, session.training, phase)
    location = root / f"{GENERATIONS}/{phase}-{sweep}-{session.token}"
    return Generation(location, shape, session.settings.method.ceiling)


def require_sound(generation: Generation, runtime: Runtime) -> None:
    """Raises `DamagedStoreError` if a file is missing or fails its checksum."""
    shares = balanced_ranges(generation.entries, runtime.slots)
    runtime.map(partial(_read_through, generation), shares, "Checking the checkpoint")


def _read_through(generation: Generation, blocks: range) -> None:
    generation.read_columns()
    in_parallel(lambda _, block: len(generation.read_block(block)), blocks, 1)


def make_durable(session: Session, runtime: Runtime, state: State) -> None:
    if state.durable:
        return
    scale, sizes = workspace_of(session).read_columns(state.generation)
    _copy(session, runtime, state.generation, state.generation, "Saving a checkpoint")
    state.generation.write_columns(scale, sizes, sync=True)
    session.locations.note_stored(state.generation.location)
    state.durable = True


def write_scaled(session: Session, runtime: Runtime, source: Generation, target: Generation) -> None:
    """A copy with the scales applied, so that plain Zarr reads the true p."""
    _, sizes = workspace_of(session).read_columns(source)
    _copy(session, runtime, source, target, "Saving the model")
    target.write_columns(np.ones(len(sizes)), sizes, sync=True)


def _copy(session: Session, runtime: Runtime, source: Generation, target: Generation, step: str) -> None:
    addresses = runtime.addresses()
    assignments = session.plan.assignments(len(addresses))
    task = partial(_copy_blocks, session, source, target)
    with runtime.planned(session.plan.peak_bytes, source.shape.blocks):
        # Each assignment goes to the worker that swept it, and so holds its rows.
        runtime.reduce(task, assignments, max, step, addresses[: len(assignments)])


def _copy_blocks(session: Session, source: Generation, target: Generation, blocks: range) -> int:
    with locked_workspace(session) as workspace:
        workspace.drop_buffer()
        scale, _ = workspace.read_columns(source)

        def copy(_: int, block: int) -> int:
            values = workspace.read_block(source, block, Sums())
            if target != source:
                values = rescaled(source, block, values, scale)
            written = target.write_block(block, values, sync=True)
            workspace.cache.note_stored(target.location, block)
            return written

        return sum(in_parallel(copy, blocks, session.plan.threads))
