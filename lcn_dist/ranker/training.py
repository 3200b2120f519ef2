"""Training a ranker on a trial: a fit of the graph without some withheld edges."""

from functools import partial

import numpy as np

from lcn_dist import tuning
from lcn_dist.core.parameters import Parameters
from lcn_dist.core.timeline import RECENCIES
from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.kernels.ranker.network import Examples
from lcn_dist.ranker.communities import write_communities
from lcn_dist.ranker.examples import TrainingNodes, describe_examples, draw_training_nodes
from lcn_dist.ranker.features import count_inputs
from lcn_dist.ranker.network import train_network
from lcn_dist.ranker.tables import Subject, tables_of_job
from lcn_dist.runtime.base import Runtime, balanced_ranges
from lcn_dist.storage.graph import GraphStore
from lcn_dist.storage.location import Location
from lcn_dist.storage.ranker import RankerStore

_TASKS_A_THREAD = 2


def example_bytes(graph: GraphStore) -> int:
    """What the driver holds while it trains."""
    most_edges = tuning.WITHHELD_SHARE * tuning.DRAWN_ENDS + tuning.FEWEST_TRAINING_EDGES
    examples = min(tuning.LISTED_NON_EDGES + tuning.RANDOM_NON_EDGES + most_edges, 200 * graph.nodes)
    mark_count = RECENCIES * graph.has_times + graph.has_amounts
    return int(examples * (4 * count_inputs(graph.kind == "directed", mark_count) + 40))


def train_ranker(
    graph: TrainingGraph,
    trial: Parameters,
    model: Parameters,
    seed: int,
    out: Location,
    runtime: Runtime,
    budget: int,
) -> RankerStore:
    """`graph` and `trial` lack the withheld edges, and `model` has them back. Tasks may spend `budget`."""
    scratch = out / "trial"
    subject = Subject(graph, trial, write_communities(trial, scratch, runtime))
    nodes, sampling = draw_training_nodes(graph, seed, runtime)
    with tables_of_job(subject, runtime, budget) as open_tables:
        task = partial(describe_examples, open_tables, sampling)
        results = runtime.map(task, _tasks(nodes, graph.graph, runtime), "Describing examples")
    scratch.remove()

    examples = _joined([part for parts in results for part in parts], results, graph)
    counts = {"nodes": len(nodes.rows), "edges": int(examples.is_edge.sum()), "pairs": len(examples.is_edge)}
    examples.weight[:] /= np.cumsum(examples.weight, dtype=np.float64)[-1:] / counts["pairs"]
    network = train_network(*examples, seed)

    communities = write_communities(model, RankerStore.communities_in(out), runtime)
    ranker = RankerStore(network.weights, network.scaling, communities, counts)
    ranker.commit(out)
    return ranker


def _tasks(nodes: TrainingNodes, graph: GraphStore, runtime: Runtime) -> list[TrainingNodes]:
    tasks = []
    for side in graph.sides:
        first, stop = np.searchsorted(nodes.rows, [side.start, side.stop]).tolist()
        if first < stop:
            costs = np.sqrt(nodes.degrees[first:stop] + 1).tolist()
            spans = balanced_ranges(costs, _TASKS_A_THREAD * runtime.slots)
            tasks += [nodes.some(slice(first + span.start, first + span.stop)) for span in spans]
    return tasks


def _joined(parts: list[Examples], results: list[list[Examples]], graph: TrainingGraph) -> Examples:
    """It empties both lists as it goes, so that the examples are never held twice."""
    results.clear()
    stop = sum(len(part.is_edge) for part in parts)
    inputs = np.empty((stop, count_inputs(graph.graph.kind == "directed", graph.mark_count)), np.float32)
    whole = Examples(inputs, *np.empty((3, stop), np.float32))
    while parts:
        part = parts.pop()
        start = stop - len(part.is_edge)
        for array, values in zip(whole, part, strict=True):
            array[start:stop] = values
        stop = start
    return whole
