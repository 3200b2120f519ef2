"""One worker's request for rows of p, and another's answer from its block cache."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from lcn_dist.fitting.sweep.marks import marked, marks_of
from lcn_dist.fitting.sweep.picking import picked
from lcn_dist.fitting.sweep.sums import Sums
from lcn_dist.kernels.sweep.halo import Marks
from lcn_dist.runtime import worker_cache
from lcn_dist.runtime.tasks import Answer, current_peers
from lcn_dist.storage.generation import Generation, Shape
from lcn_dist.storage.location import Location


def request_rows(
    token: str, address: str, generation: Generation, blocks: range, marks: Marks | None, sums: Sums
) -> Callable[[], Answer]:
    """Ask for the marked rows of these blocks, or all of them. Returns what waits for their words.

    `token` is the session's, under which the other worker keeps its workspace.
    """
    # The request describes these blocks alone, to keep it short.
    starts = generation.shape.starts[blocks.start : blocks.stop + 1]
    shape = replace(generation.shape, starts=starts)
    if marks is not None:
        marks = marks_of(marks, starts[0], starts[-1])
        sums.count("bytes_received", marks.nbytes)

    peers = current_peers()
    if peers is None:
        return lambda: None
    return peers.ask(address, partial(_answer, token, generation.location.url, blocks, shape, marks))


def _answer(token: str, url: str, blocks: range, shape: Shape, marks: Marks | None) -> Answer:
    """None unless every block is still here."""
    workspace = worker_cache.find(token)
    if workspace is None:
        return None

    first_marked = shape.starts[0] // 8 * 8  # The marks were cut at a whole byte.
    words = []
    for block, (start, stop) in zip(blocks, pairwise(shape.starts), strict=True):
        values = workspace.cache.block(Location(url), block)
        if values is None:
            return None
        rows = marked(marks, start - first_marked, stop - first_marked)
        words.append(picked(values, rows, shape))

    if len(words) == 1:
        return words[0]  # Without a copy.
    return np.concatenate(words)
