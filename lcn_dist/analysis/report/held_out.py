"""What the report says of the pairs that were held out."""

from collections.abc import Mapping

import numpy as np

from lcn_dist.analysis.links.predictor import Predictor
from lcn_dist.analysis.ranking.calibration import Bin, Calibration, calibration, total
from lcn_dist.analysis.ranking.trial import MEASURES, TOP, Trial
from lcn_dist.analysis.report import charts
from lcn_dist.analysis.report.markup import facts, figures, number
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.holdout import auc
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.storage.pairs import undirected_keys
from lcn_dist.storage.run import RunStore

_NAMES = {
    "model": "This model",
    "popularity": "Popularity",
    "resource_allocation": "Resource allocation",
    "three_step_walk": "Three-step walk",
}
_NOT_MEASURED = (
    "<p>The model can also suggest links that the graph lacks. To learn how good its suggestions are, "
    "some true links must be hidden from it, and then looked for among them. No pairs were held out of "
    "this fit, so that has not been measured. A fit with <code>--holdout N</code> measures it.</p>"
)


def held_out(run: RunStore, predictor: Predictor, training: TrainingGraph | None) -> str:
    if not run.manifest.options["holdout"]:
        return _NOT_MEASURED
    edges, non_edges = (run.pairs(name).read_all() for name in ("held_edges", "held_non_edges"))
    pairs = _pairs(*(predictor.probabilities(each.astype(np.int64)) for each in (edges, non_edges)))
    if training is None:
        return f"{pairs}<p>Recall and calibration need the run's graph.</p>"
    runtime = predictor.runtime
    trial = Trial.draw(training, undirected_keys(edges), TOP, run.manifest.options["seed"], runtime)
    lists = trial.recommended(predictor, trial.sources)
    measures = {"model": trial.measures(lists.target)} | trial.heuristic_measures(runtime)
    calibrated = calibration(trial, predictor, lists)
    return pairs + _recall(measures, len(trial.sources)) + _calibration(calibrated, trial.hidden_share)


def _pairs(edges: Doubles, non_edges: Doubles) -> str:
    rows = {
        "Hidden edges": number(len(edges)),
        "Hidden non-edges": number(len(non_edges)),
        "Median probability of an edge": number(float(np.median(edges))),
        "Median probability of a non-edge": number(float(np.median(non_edges))),
    }
    return (
        f'<div class="beside"><div><p class="headline">AUC {auc(edges, non_edges):.4f}</p>'
        "<p>The chance that a hidden edge outscores a hidden non-edge. Guessing gives 0.5.</p>"
        f"{facts(rows)}</div>{charts.image(charts.roc_curve(edges, non_edges), 'ROC curve')}</div>"
    )


def _recall(measures: Mapping[str, Mapping[str, float]], sources: int) -> str:
    heading = f"<h3>The top {TOP}, beside heuristics</h3>"
    if not sources:
        return f"{heading}<p>Every hidden edge left a node with no neighbour, so none can be placed.</p>"
    rows = [
        [
            _NAMES[name],
            f'<span class="bar {name}" style="width:{each["recall"]:.1%}"></span>',
            *(f"{each[measure]:.3f}" for measure in MEASURES),
        ]
        for name, each in measures.items()
    ]
    return (
        f"{heading}<p>Recall is the share of a node's hidden edges that are in its top {TOP} among all "
        "targets. NDCG counts a high place for more, and MRR is one over the place of the first. Each is a "
        f"mean over {sources:,} nodes with hidden edges.</p>"
        + figures("recall", ["Ranked by", "", "Recall", "NDCG", "MRR"], rows)
    )


def _calibration(calibrated: Calibration, hidden_share: float) -> str:
    samples = {f"In the top {TOP}": calibrated.top, "All unlinked pairs": calibrated.random}
    samples = {title: bins for title, bins in samples.items() if bins}
    headings = "Predicted", "Observed"
    tables = "".join(
        figures("calibration", [title, *headings], _bins(each)) for title, each in samples.items()
    )
    if not calibrated.random:
        tables += "<p>The graph is too sparse for a sample of all unlinked pairs.</p>"
    picture = charts.image(charts.calibration_curves(samples), "Observed against predicted shares")
    return (
        "<h3>Calibration</h3><p>Pairs that are not known edges, in bins of the model's probability. The "
        f"predicted share of hidden edges in a bin allows for {_share(hidden_share)} of the edges having "
        "been hidden. Where the observed share is lower, the model is too sure.</p>"
        f'<div class="beside"><div>{tables}</div>{picture}</div>'
    )


def _bins(bins: list[Bin]) -> list[list[str]]:
    named = [(f"{each.low:g} to {each.high:g}", each) for each in bins if len(bins) > 1]
    named.append(("All", total(bins)))
    return [[name, _share(each.predicted), _share(each.observed)] for name, each in named]


def _share(share: float) -> str:
    return np.format_float_positional(100 * share, 3, fractional=False, trim="-") + "%"
