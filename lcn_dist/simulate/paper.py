"""The paper's simulated graphs, each as a p to draw from."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from lcn_dist.errors import InputError
from lcn_dist.kernels.arrays import Doubles
from lcn_dist.simulate.blueprint import SETTING

SETTINGS = ("sparse-uniform", "sparse-skewed", "dense-uniform", "dense-skewed")


def setting_p(setting: str, nodes: int, channels: int, seed: int) -> Doubles:
    """Main channels are U(0, 1), and the others 0 (sparse) or Beta(1, 20) (dense).

    A node has 3 main channels (uniform), or 1 + BetaBinomial(K - 1, 1, 10) of them (skewed).
    """
    if setting not in SETTINGS:
        raise InputError(f"--setting is {setting!r}. Give one of {', '.join(SETTINGS)}.")
    random, shape = np.random.default_rng([seed, SETTING]), (nodes, channels)
    skewed = 1 + random.binomial(channels - 1, random.beta(1, 10, nodes))
    counts = skewed if setting.endswith("skewed") else np.full(nodes, 3)
    is_main = random.permuted(np.arange(channels) < counts[:, None], axis=1)
    main = random.random(shape)
    return np.where(is_main, main, random.beta(1, 20, shape) if setting.startswith("dense") else 0.0)


def block_model_p(blocks: int, size: int, p_in: float, p_out: float) -> Any:
    """A channel for each block, and a last one that every node uses, give exactly the block model."""
    nodes = blocks * size
    inside = math.sqrt((p_in - p_out) / (1 - p_out)) if p_in > p_out else 0.0
    channels = np.column_stack([np.arange(nodes) // size, np.full(nodes, blocks)]).ravel()
    values = np.tile([inside, math.sqrt(p_out)], nodes)
    return sp.csr_array((values, channels, 2 * np.arange(nodes + 1)), (nodes, blocks + 1))


def best_block_model_auc(blocks: int, size: int, p_in: float, p_out: float) -> float | None:
    """The AUC of knowing the blocks, with ties counted half. None if all pairs, or none, are edges."""
    same = (size - 1) / (blocks * size - 1)
    edge_in, edge_out = same * p_in, (1 - same) * p_out
    gap_in, gap_out = same * (1 - p_in), (1 - same) * (1 - p_out)
    comparisons = (edge_in + edge_out) * (gap_in + gap_out)
    wins = edge_in * gap_out + (edge_in * gap_in + edge_out * gap_out) / 2
    return wins / comparisons if comparisons else None
