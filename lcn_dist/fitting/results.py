"""What a finished fit says about itself."""

from typing import Any

import numpy as np

from lcn_dist.core.parameters import Parameters, edge_chances
from lcn_dist.errors import warn
from lcn_dist.fitting.checkpoints import Ledger, State, fitted_checkpoints
from lcn_dist.fitting.holdout import auc
from lcn_dist.fitting.start.parts import NO_STRUCTURE
from lcn_dist.fitting.sweep.likelihood import log_likelihood
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.run import RunStore

_IMBALANCE_LIMIT = 0.05
_EDGE_EXCESS_LIMIT = 3


def finish(
    session: Session, runtime: Runtime, ledger: Ledger, state: State, reason: str, **changes: Any
) -> None:
    """Make this the run's final model."""
    results, settings = measure(session, runtime, ledger.run, state.generation), ledger.run.pointer.settings
    warnings = convergence_warnings(session, reason, state)
    if settings.get("chosen") and settings["channels"] == 1:
        warnings.append(NO_STRUCTURE)
    ledger.commit(
        final=ledger.path_of(state),
        checkpoints=fitted_checkpoints(ledger.run),
        stop_reason=reason,
        results=results,
        warnings=warnings,
        **changes,
    )
    for message in warnings:
        warn(message)


def measure(session: Session, runtime: Runtime, run: RunStore, generation: Generation) -> dict[str, float]:
    results = {"log_likelihood": log_likelihood(session, runtime, generation, leased=True)}
    if session.settings.holdout:
        pairs = np.concatenate([run.pairs("held_edges").read_all(), run.pairs("held_non_edges").read_all()])
        scores = Parameters(generation, session.settings.method.poisson).probabilities(pairs, runtime)
        results["holdout_auc"] = auc(*np.split(scores, 2))
    return results


def convergence_warnings(session: Session, reason: str, state: State) -> list[str]:
    """em's step shrinks with the number of nodes, so on a large graph a small change proves little."""
    if not session.settings.method.stalls or reason == "max_iter" or not state.history:
        return []
    nodes, edges = session.training.nodes, session.training.edges
    # As if the channels' meetings fell evenly on all pairs.
    meetings, pairs = np.square(state.generation.read_columns()[1]).sum() / 2, nodes * (nodes - 1) / 2
    expected, imbalance = pairs * edge_chances(meetings / pairs), state.history[-1].imbalance
    if expected > _EDGE_EXCESS_LIMIT * edges:
        evidence = f"it expects about {expected:,.0f} edges where there are {edges:,}"
    elif imbalance > _IMBALANCE_LIMIT:
        evidence = f"it is still {imbalance:.0%} away from a fixed point"
    else:
        return []
    return [f"em met --{reason} but has not converged: {evidence}. Use --method fast, or lower --{reason}."]
