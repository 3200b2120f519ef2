"""Missing links: recall at 20 and AUC, with time and peak memory, beside heuristics and embeddings.

    python benchmarks/links.py --graphs epinions small --contenders lcn three-step-walk -o links.csv

links      A tenth of the edges are hidden. Recall is over 1,000 sources, among all targets.
small      The same, as the mean of 10 splits.
facebook   10,000 edges are hidden, as they are on com-dblp and Caltech36.
published  citeseer's MRR on hard non-edges, and ddi's Hits@20, on their published splits.
directed   As for links, with the edges' directions.
two-mode   Users and places, on the published split. Recall is over all users.

No contender is told which pairs are held out. Scoring seconds are those of answering all the measures.
"""

import link_contenders
import numpy as np
import pandas
from contest import Results, add_graph_option, chosen_graphs, compete, parser_for
from graphs import DIRECTED, FACEBOOK, LINKS, SMALL, TWO_MODE
from measure import scratch
from splits import Split

SUITES = {
    "links": LINKS,
    "small": SMALL,
    "facebook": FACEBOOK,
    "published": ["citeseer", "ddi"],
    "directed": DIRECTED,
    "two-mode": TWO_MODE,
    "others": ["com-dblp", "Caltech36"],
}


def trials(graph, splits):
    """The graph's splits, and the measures to take on them."""
    if graph == "citeseer":
        return [Split.published(graph, "train_pos", "test_pos", "test_hard_neg")], ["MRR"]
    if graph == "ddi":
        return [Split.published(graph, "train", "test_pos", "test_neg")], ["Hits@20"]
    if graph in TWO_MODE:
        return [Split.two_mode(graph)], ["recall at 20", "AUC"]
    if graph in LINKS + SMALL + DIRECTED:
        seeds = range(splits if graph in SMALL else 1)
        return [Split.of(graph, None, seed) for seed in seeds], ["recall at 20", "AUC"]
    return [Split.of(graph)], ["AUC"]


def result_of(name, split, measures, options):
    with scratch(1e9) as folder:
        np.savez(folder / "split.npz", **{part: getattr(split, part) for part in Split.__annotations__})
        return compete(link_contenders, name, folder, options, options.patience, options.auc, *measures)


def main():
    parser = parser_for(__doc__, link_contenders.PLAIN, link_contenders.PEERS)
    add_graph_option(parser, SUITES, ["links", "small", "facebook", "published"])
    parser.add_argument("--splits", type=int, default=10, help="of each small graph")
    parser.add_argument("--patience", type=float, default=300, help="seconds after which no epoch begins")
    parser.add_argument("--auc", type=float, default=0, help="also time how soon each reaches this AUC")
    options = parser.parse_args()
    results = Results(options.out)
    for graph in chosen_graphs(options, SUITES):
        splits, measures = trials(graph, options.splits)
        for name in options.contenders:
            if not link_contenders.applies(name, splits[0].kind):
                continue
            runs = [result_of(name, split, measures, options) for split in splits]
            failed = [run for run in runs if "failure" in run]
            results.add(
                graph, name, failed[0] if failed else pandas.DataFrame(runs).mean(skipna=False).to_dict()
            )
    results.show({suite: SUITES[suite] for suite in ("links", "small", "facebook", "directed")})


if __name__ == "__main__":
    main()
