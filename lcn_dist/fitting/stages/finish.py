"""The last stage: save the model, score it, and mark the run as finished."""

from dataclasses import dataclass, replace

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters, edge_chances
from lcn_dist.fitting.checkpoints import State
from lcn_dist.fitting.findings import NO_STRUCTURE, WEAK_STRUCTURE
from lcn_dist.fitting.fit import Fit
from lcn_dist.fitting.generations import new_generation, require_sound, write_scaled
from lcn_dist.fitting.holdout import auc
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.needs import Forecast, Needs
from lcn_dist.fitting.stages.base import Outcome, Stage
from lcn_dist.fitting.stages.levels import Join
from lcn_dist.fitting.stages.ranker import ranker_probabilities
from lcn_dist.fitting.sweep.likelihood import log_likelihood
from lcn_dist.fitting.sweep.session import Session
from lcn_dist.storage.generation import Generation
from lcn_dist.storage.manifest import FINISH, SMOOTHING


@dataclass(frozen=True)
class Finish(Stage):
    model: LevelFit | Join
    """Whose p is the model."""

    name = FINISH
    title = "Saving and scoring the model"
    is_part_of_the_model = True

    @property
    def session_of(self) -> LevelFit | None:
        return self.model if isinstance(self.model, LevelFit) else None

    def needs(self, forecast: Forecast) -> Needs:
        if isinstance(self.model, Join):
            return forecast.of_scoring(self.model.settings_in(forecast), joined=True)
        return forecast.of_scoring(forecast.settings(self.model), joined=False)

    def run(self, fit: Fit) -> Outcome:
        fit.end_sweeping()
        state = self.model.result(fit.run)

        if isinstance(self.model, Join):
            with fit.open_unswept(self.model.settings(fit.manifest), fit.training(fit.main)) as session:
                outcome = self._finish(fit, session, state)
            return replace(outcome, model=outcome.model | {"levels": self.model.described(fit.run)})

        session = fit.open(self.model).session
        if session.settings.method.rescales:
            state = _scaled(fit, session, state)
        return self._finish(fit, session, state)

    def _finish(self, fit: Fit, session: Session, final: State) -> Outcome:
        results = {"log_likelihood": log_likelihood(session, fit.runtime, final.generation, leased=True)}
        if fit.options.holdout:
            results["holdout_auc"] = _holdout_auc(fit, final)

        reason = fit.main.stop_reason(fit.manifest, final)
        warnings = _convergence_warnings(session, reason, final)
        findings = fit.main.findings(fit.manifest)
        if fit.options.chooses_channels and findings.communities == 0:
            warnings.append(NO_STRUCTURE)
        if fit.options.chooses_channels and findings.verdict == "weak":
            warnings.append(WEAK_STRUCTURE)

        path = fit.run.path_of(final.generation.location)
        model = {"final": path, "stop_reason": reason, "results": results}

        # The smoothing's folders go, and any connections that it kept are now the model's.
        return Outcome(paths=fit.manifest.record(SMOOTHING).paths, warnings=warnings, model=model)

    def require_sound(self, fit: Fit) -> None:
        manifest = fit.manifest
        for path in (manifest.final, *(level["alone"] for level in manifest.levels)):
            if path:
                require_sound(State.open(fit.run, path).generation, fit.runtime)
        if manifest.connections:
            require_sound(Generation.open(fit.run.location / manifest.connections)[0], fit.runtime)


def _scaled(fit: Fit, session: Session, state: State) -> State:
    history = fit.history()
    location = new_generation(fit.run.location, session, "final", len(history)).location
    final = State(replace(state.generation, location=location), history)

    write_scaled(session, fit.runtime, state.generation, final.generation)
    final.describe()
    return final


def _holdout_auc(fit: Fit, final: State) -> float:
    edges = fit.run.pairs("held_edges").read_all()
    non_edges = fit.run.pairs("held_non_edges").read_all()
    pairs = np.concatenate([edges, non_edges]).astype(np.int64)

    if fit.options.trains_ranker:
        fit.close_session()
        scores = ranker_probabilities(fit, final, pairs)
    else:
        scores = Parameters(final.generation, fit.options.method.poisson).probabilities(pairs, fit.runtime)
    return auc(scores[: len(edges)], scores[len(edges) :])


def _convergence_warnings(session: Session, reason: str | None, state: State) -> list[str]:
    """em's step shrinks with the number of nodes, so on a large graph a small change proves little."""
    if not session.settings.method.stalls or reason == "max_iter" or not state.history:
        return []

    # As if the channels' meetings fell evenly on all pairs.
    nodes = session.training.nodes
    pairs = nodes * (nodes - 1) / 2
    _, sizes = state.generation.read_columns()
    meetings = np.square(sizes).sum() / 2
    expected = pairs * edge_chances(meetings / pairs)

    edges = session.training.edges
    imbalance = state.history[-1].imbalance
    if expected > tuning.STALLED_EDGE_EXCESS * edges:
        evidence = f"it expects about {expected:,.0f} edges where there are {edges:,}"
    elif imbalance > tuning.STALLED_IMBALANCE:
        evidence = f"it is still {imbalance:.0%} away from a fixed point"
    else:
        return []
    return [f"em met --{reason} but has not converged: {evidence}. Use --method fast, or lower --{reason}."]
