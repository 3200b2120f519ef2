"""Graph stores as dense matrices, read with plain Zarr, and the model's probabilities by brute force."""

import numpy as np
import zarr


def adjacency(path):
    group = zarr.open_group(path, mode="r")
    starts, lengths = group.attrs["block_starts"], group.attrs["block_lengths"]
    degrees, neighbours = group["degree"][:], group["neighbours"][:]
    matrix = np.zeros((starts[-1], starts[-1]), bool)
    for block, length in enumerate(lengths):
        rows = np.arange(starts[block], starts[block + 1])
        matrix[np.repeat(rows, degrees[block, : len(rows)]), neighbours[block, :length]] = True
    return matrix


def edge_chances(p, background=0.0):
    none = 1 - np.multiply.outer(background, background)
    for column in p.T:
        none = none * (1 - np.outer(column, column))
    return (1 - none) * (1 - np.eye(len(p)))
