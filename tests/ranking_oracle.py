"""The heuristics and the measures of a list of targets, by brute force."""

import math

import numpy as np


def heuristic_scores(known):
    """Every pair's score, or -1 for a known edge or a loop. Degrees break ties."""
    degrees = known.sum(axis=1)
    step = known / np.maximum(degrees, 1)[:, None]
    allocation, walk = known @ step, known @ step @ step / np.maximum(degrees, 1) ** 0.3
    scores = {
        "popularity": degrees,
        "resource_allocation": allocation * (1 + 1e-10 * degrees) + 1e-14 * degrees * (allocation == 0),
        "three_step_walk": walk + 1e-14 * degrees * (walk == 0),
    }
    return {name: np.where(known | np.eye(len(known), dtype=bool), -1, each) for name, each in scores.items()}


def list_measures(scores, known, hidden, top):
    """The means over all nodes with a hidden edge whose ends both have a known one."""
    wanted = {}
    for i, j in hidden.tolist():
        if known[i].any() and known[j].any():
            wanted.setdefault(i, set()).add(j)
            wanted.setdefault(j, set()).add(i)
    measured = []
    for source, partners in wanted.items():
        targets = [j for j in range(len(known)) if j != source and not known[source, j]]
        targets.sort(key=lambda j: -float(f"{scores[source, j]:.12e}"))
        places = [place for place, j in enumerate(targets[:top], 1) if j in partners]
        ideal = sum(1 / math.log2(place + 1) for place in range(1, min(len(partners), top) + 1))
        gain = sum(1 / math.log2(place + 1) for place in places)
        measured.append((len(places) / len(partners), gain / ideal, 1 / places[0] if places else 0))
    return dict(zip(("recall", "ndcg", "mrr"), np.mean(measured, axis=0), strict=True))
