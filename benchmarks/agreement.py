"""How well found communities agree with true ones. Both are sparse matrices of nodes x communities."""

import numpy as np
from scipy.special import entr


def agreement(found, truth):
    """The mean best F1 from each side, and the overlapping NMI of McDaid, Greene and Hurley (2011)."""
    if not found.shape[1]:
        return {"F1 of the truth": 0.0, "F1 of those found": 0.0, "NMI": 0.0, "communities": 0}
    (true_f1, true_entropy, true_rest), (f1, entropy, rest) = _matches(truth, found), _matches(found, truth)
    nmi = (true_entropy - true_rest + entropy - rest) / 2 / max(true_entropy, entropy)
    return {"F1 of the truth": true_f1, "F1 of those found": f1, "NMI": nmi, "communities": found.shape[1]}


def _matches(these, those):
    """Their mean best F1, their summed entropy, and what is left of that given each one's best match."""
    nodes, shared = these.shape[0], (these.T @ those).tocsr()
    sizes, others = these.sum(axis=0), those.sum(axis=0)
    entropies, other_entropies = (entr(each / nodes) + entr(1 - each / nodes) for each in (sizes, others))
    # Communities that share no node with this one differ only in size, so one of each size stands for all.
    distinct, first, kinds, counts = np.unique(others, True, True, True)
    f1, rest = np.zeros(len(sizes)), entropies.copy()
    for row, size in enumerate(sizes):
        met, both = (
            part[shared.indptr[row] : shared.indptr[row + 1]] for part in (shared.indices, shared.data)
        )
        apart = first[np.bincount(kinds[met], minlength=len(distinct)) < counts]
        met, both = np.append(met, apart), np.append(both, np.zeros(len(apart)))
        f1[row] = (2 * both / (size + others[met])).max()
        same = entr(both / nodes) + entr((nodes - size - others[met] + both) / nodes)
        different = entr((size - both) / nodes) + entr((others[met] - both) / nodes)
        rest[row] = (same + different - other_entropies[met]).min(where=same >= different, initial=rest[row])
    return f1.mean(), entropies.sum(), rest.sum()
