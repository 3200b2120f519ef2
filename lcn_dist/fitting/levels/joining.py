"""Making one model of several levels: try each without some edges, weigh them on those, and join them."""

from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.core.parameters import Parameters, Rows
from lcn_dist.core.training_graph import BlockLinks, TrainingGraph
from lcn_dist.fitting.checkpoints import Ledger, State, fitted_checkpoints
from lcn_dist.fitting.driver import Control, new_generation
from lcn_dist.fitting.levels.design import Design, joined_settings
from lcn_dist.fitting.levels.sample import draw_sample, withheld_edges
from lcn_dist.fitting.levels.stages import Stages, newest
from lcn_dist.fitting.levels.weights import Weights, fit_weights
from lcn_dist.fitting.results import finish
from lcn_dist.fitting.sessions import open_session
from lcn_dist.fitting.settings import Settings
from lcn_dist.fitting.start.initial import write_start
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Cancelled
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.run import RunStore

_LEAST_SHARE = 0.01
"""Unless the number of levels is given, one that explains less of the withheld edges is left out."""
_LARGEST_BACKGROUND = 0.99


def add_levels(ledger: Ledger, graph: GraphStore, control: Control, reason: str) -> None:
    """The run's own fit has ended for `reason`. Returns with the run finished, or stopped early."""
    try:
        _add_levels(ledger, graph, control, reason)
    except (Cancelled, KeyboardInterrupt) as cause:
        control.stop.signalled |= isinstance(cause, KeyboardInterrupt)
        if not ledger.run.pointer.final:
            ledger.commit(stop_reason=control.stop.reason)


def _add_levels(ledger: Ledger, graph: GraphStore, control: Control, reason: str) -> None:
    run, runtime, settings = ledger.run, control.runtime, Settings.from_stored(ledger.run.pointer.settings)
    withheld = withheld_edges(graph.edges, settings.seed)
    inner = TrainingGraph(graph, run.pairs("unknown"), False, run.labels, withheld)
    stages = Stages(ledger, graph, control, newest(run).history)
    designs, trials = [Design(**design) for design in run.pointer.designs], []
    for number, design in enumerate(designs, 1):
        emit(Note(f"Trying level {number} of {len(designs)}: {design.channels:,} channels ({design.kind})."))
        trials.append(stages.trial(design, withheld))
    tried = [(design, _parameters(trial)) for design, trial in zip(designs, trials, strict=True)]
    sample = draw_sample(inner, tried, settings.seed, runtime)
    weights = fit_weights(sample, len(graph.sides))
    kept = [n for n in range(len(designs)) if not n or settings.levels or weights.shares[n] >= _LEAST_SHARE]
    if weights.shares[: len(designs)].sum() - weights.shares[kept].sum() > _LEAST_SHARE:
        weights = fit_weights(sample.of_levels([*kept, len(designs)]), len(graph.sides))
    del sample
    fits = [run, *(stages.final(designs[n], trials[n]) for n in kept[1:])]
    designs = [designs[n] for n in kept]
    weights = Weights(weights.logs[..., [*kept, -2, -1]], weights.shares[kept])
    whole = RunStore(
        run.location, replace(run.pointer, settings=joined_settings(settings, designs).to_stored())
    )
    with open_session(whole, graph, runtime, sums=False) as session:
        rows = partial(_joined_rows, designs, [_parameters(fit) for fit in fits], weights)
        target = new_generation(run.location, session, "final", len(stages.history))
        state = State(write_start(session, runtime, target, rows), stages.history)
        ledger.describe(state)
        finish(session, runtime, ledger, state, reason, levels=_described(designs, fits, weights), stages={})
    sizes = ", ".join(f"{level['channels']:,}" for level in ledger.run.pointer.levels)
    emit(Note(f"The model has {len(designs)} level{'s' * (len(designs) > 1)}, of {sizes} channels."))


def _parameters(run: RunStore) -> Parameters:
    return Parameters(newest(run).generation, False)


def _joined_rows(
    designs: list[Design], levels: list[Parameters], weights: Weights, rows: range, links: BlockLinks
) -> Rows:
    shape, degrees = levels[0].generation.shape, links.degrees
    side = shape.side_of(block := shape.starts.index(rows.start))
    parts = [level.read(block).p for level in levels]
    for level, p in enumerate(parts):
        p.data *= np.repeat(weights.factors(side, level, degrees), np.diff(p.indptr))
        if designs[level].owned:
            parts[level] = _with_owners(p, designs[level].copies, rows, weights.factors(side, -1, degrees))
    background = np.minimum(weights.factors(side, -2, degrees) * (degrees + 1), _LARGEST_BACKGROUND)
    return Rows(sp.hstack(parts, "csr"), background)


def _with_owners(lists: Any, copies: int, rows: range, owning: Doubles) -> Any:
    """Node j owns the `copies` channels from `j * copies`, and a row that lists it uses one of them."""
    shape, numbers = (len(rows), copies * lists.shape[1]), np.arange(rows.start, rows.stop)
    chosen = copies * lists.indices.astype(np.int64) + np.repeat(numbers % copies, np.diff(lists.indptr))
    owned = (
        np.repeat(owning, copies),
        np.arange(copies * rows.start, copies * rows.stop),
        copies * np.arange(len(rows) + 1),
    )
    return sp.csr_array((lists.data, chosen, lists.indptr), shape) + sp.csr_array(owned, shape)


def _described(designs: list[Design], fits: list[RunStore], weights: Weights) -> list[dict[str, Any]]:
    """From coarse to fine. A level that was fitted keeps its own p, from which its communities are read."""
    levels, first = [], 0
    for design, fit, share in zip(designs, fits, weights.shares.tolist(), strict=False):
        alone = None if design.steps else fitted_checkpoints(fit)[0]
        levels.append(asdict(design) | {"first": first, "share": share, "alone": alone})
        first += design.channels
    return sorted(levels, key=lambda level: (level["channels"], -level["steps"]))
