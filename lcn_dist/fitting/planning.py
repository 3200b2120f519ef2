"""A fit's stages and their needs, from the request alone, before the run has any inputs."""

from dataclasses import replace

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.core.weighing import find_weighing
from lcn_dist.errors import InputError
from lcn_dist.fitting.control import Control
from lcn_dist.fitting.findings import Findings
from lcn_dist.fitting.forecasts import require_memory
from lcn_dist.fitting.labels import FEWER_VALUES, Labels, describe_cost
from lcn_dist.fitting.level_fit import LevelFit
from lcn_dist.fitting.levels.design import design_levels
from lcn_dist.fitting.needs import Forecast
from lcn_dist.fitting.options import Options
from lcn_dist.fitting.pipeline import stages_of
from lcn_dist.fitting.request import Request
from lcn_dist.fitting.stages.base import Stage
from lcn_dist.fitting.start.partition.mover import open_mover
from lcn_dist.fitting.start.partition.search import find_tree
from lcn_dist.fitting.withheld import drawn_node_share, withheld_draw, withheld_share
from lcn_dist.progress import Note, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.pairs import PairLists

_MOST_SEARCHED_EDGES = 32_000_000
"""On a larger graph, the search would keep `lcn plan` waiting for minutes."""
_NODES_IN_A_GUESS = 16


def first_look(
    request: Request,
    main: LevelFit,
    findings: Findings,
    graph: GraphStore,
    labels: Labels | None,
    control: Control,
) -> tuple[Forecast, list[Stage]]:
    """As if no pair were hidden. It refuses what cannot fit in memory."""
    withheld = withheld_draw(withheld_share(graph.edges), 0, drawn_node_share(graph.edges))
    forecast = Forecast(
        options=request.options,
        findings=findings,
        graph=graph,
        starts=graph.starts,
        links=graph.lengths,
        withheld_edges=round(withheld.overall_share * graph.edges),
        runtime=control.runtime,
        driver_limit=control.driver_limit,
        remote=not graph.location.is_local,
        required_panels=request.panels,
    )
    stages = _checked_stages(forecast, main)
    if labels is None:
        return forecast, stages

    # The graph alone fits, so the labels are to blame for any refusal from here on.
    layout = labels.layout
    forecast = replace(forecast, starts=layout.starts, links=layout.with_links(graph.lengths))
    try:
        return forecast, _checked_stages(forecast, main)
    except InputError as error:
        raise InputError(f"{describe_cost(layout)}. {error} Or {FEWER_VALUES}.") from None


def _checked_stages(forecast: Forecast, main: LevelFit) -> list[Stage]:
    designs = design_levels(forecast.options.level_count - 1, forecast.rows)
    stages = stages_of(forecast.options, main, designs, forecast.rows, forecast.graph.edges)
    require_memory(forecast, stages)
    return stages


def foresee_findings(options: Options, graph: GraphStore, runtime: Runtime, scratch: Location) -> Findings:
    """The K that a fit would choose, or a guess where the search would take minutes."""
    if options.channels is not None:
        return Findings(options.channels)

    if graph.edges > _MOST_SEARCHED_EDGES:
        guess = max(graph.nodes // _NODES_IN_A_GUESS, 1)
        emit(Note(f"The fit will choose K. This plan assumes {guess:,}; give -k to plan for another."))
        return Findings.of_search(options, guess)

    weighing = find_weighing(graph, runtime) if options.method.sparse else None
    nothing_unknown = PairLists(scratch, graph.starts, (0,) * graph.blocks)
    training = TrainingGraph(graph, nothing_unknown, False, weighing=weighing)
    with open_mover(training, options.seed, runtime, scratch / "parts") as mover:
        return Findings.of_search(options, find_tree(mover).tree.communities)
