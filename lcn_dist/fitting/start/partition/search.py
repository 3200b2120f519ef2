"""The search for parts: move the nodes, then the parts that they formed, and at last the nodes again."""

import io
import time
from dataclasses import dataclass
from typing import Any
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from lcn_dist.core.training_graph import TrainingGraph
from lcn_dist.fitting.start.partition.board import Board, board_bytes, open_board
from lcn_dist.fitting.start.partition.judging import Partition, judge, worth_splitting
from lcn_dist.fitting.start.partition.layers import Layer, renumbered
from lcn_dist.fitting.start.partition.merging import merge_parts
from lcn_dist.fitting.start.partition.moves import labels_of, play_round, set_labels
from lcn_dist.kernels import hashing
from lcn_dist.kernels.arrays import Indices
from lcn_dist.progress import Note, Step, emit
from lcn_dist.runtime.base import Runtime
from lcn_dist.storage.location import Location

SAVE_SECONDS = 15.0
_ROUNDS, _LAST_ROUNDS = 8, 3
_SETTLED = 1e-3
"""The share of nodes that may still move in a layer's last round."""
_FINISHING = -1


@dataclass
class _Progress:
    """All that a search needs to go on from the end of a round."""

    depth: int
    """How often the parts have been merged, or `_FINISHING`."""
    rounds: int
    labels: Indices
    """Of the current layer's nodes."""
    finest: Indices
    """Each row's part before the first merge."""
    merged: Indices
    """The current layer's node for each of those parts."""


def find_partition(
    training: TrainingGraph, seed: int, runtime: Runtime, folder: Location, token: str
) -> Partition:
    """`folder` keeps the progress. It must be named after everything that the result depends on."""
    for name in set(folder.children()) - {"progress"}:
        (folder / name).remove()
    try:
        return _Search(Layer.of(training), seed, runtime, folder / "progress", folder / token).run()
    finally:
        (folder / token).remove()


def search_bytes(training: TrainingGraph) -> int:
    """The most that a process needs. The driver holds the board, and as much again while it judges."""
    return 2 * board_bytes(Layer.of(training)) + 8 * training.nodes + 64 * max(training.links)


class _Search:
    def __init__(self, layer: Layer, seed: int, runtime: Runtime, file: Location, scratch: Location) -> None:
        self._rows, self._seed, self._runtime, self._file, self._scratch = layer, seed, runtime, file, scratch
        self._saved, none = time.monotonic(), np.empty(0, np.uint32)
        self._now = self._load() or _Progress(0, 0, _alone(layer.nodes), none, none)

    def run(self) -> Partition:
        now, layer = self._now, None
        with open_board(self._rows, self._runtime, self._scratch) as rows:
            if now.depth == 0:
                now.finest = renumbered(self._settle(rows, _ROUNDS))
                now.merged = now.labels = _alone(now.finest.max() + 1)
                now.depth, now.rounds = 1, 0
            if now.depth != _FINISHING:
                layer = _merged(rows, now.merged[now.finest])
        if layer:
            self._merge_upwards(layer)
        with open_board(self._rows, self._runtime, self._scratch) as rows:
            if now.depth != _FINISHING:
                now.labels = self._split(rows)[now.finest]
                now.depth, now.rounds, now.finest, now.merged = _FINISHING, 0, now.finest[:0], now.merged[:0]
            labels = now.labels = renumbered(self._settle(rows, _LAST_ROUNDS))
            return judge(labels, set_labels(rows, labels), _sums(rows, labels))

    def _merge_upwards(self, layer: Layer) -> None:
        now = self._now
        while True:
            with open_board(layer, self._runtime, self._scratch) as board:
                labels = renumbered(self._settle(board, _ROUNDS))
                if labels.max() + 1 == layer.nodes:
                    return
                layer = _merged(board, labels)
            now.merged, now.labels = labels[now.merged], _alone(layer.nodes)
            now.depth, now.rounds = now.depth + 1, 0

    def _split(self, rows: Board) -> Indices:
        """The part of each finest part, after undoing the merges that only grouped communities."""
        finest, merged = self._now.finest, self._now.merged
        set_labels(rows, finest)
        small = _sums(rows, finest)
        set_labels(rows, merged[finest])
        split = worth_splitting(_sums(rows, merged), small, merged)[merged]
        leaders = np.unique(merged, return_index=True)[1].astype(np.uint32)
        return renumbered(np.where(split, _alone(len(merged)), leaders[merged]))

    def _settle(self, board: Board, rounds: int) -> Indices:
        now = self._now
        stage = "Merging communities" if now.depth > 0 else "Finding communities"
        set_labels(board, now.labels)
        while now.rounds < rounds:
            if board.scratch:
                emit(Step(stage, now.rounds, rounds))
            salt = hashing.hashed(
                self._seed, hashing.GROUPS, np.array([(now.depth + 1) * _ROUNDS + now.rounds])
            )
            settled = play_round(board, salt[0]) <= _SETTLED * board.layer.nodes
            now.rounds, now.labels = rounds if settled else now.rounds + 1, labels_of(board)
            if time.monotonic() - self._saved >= SAVE_SECONDS:
                self._save()
        if board.scratch:
            emit(Step(stage, rounds, rounds))
        return now.labels

    def _save(self) -> None:
        np.savez(buffer := io.BytesIO(), **vars(self._now))
        self._file.write([buffer.getbuffer()], sync=True)
        self._saved = time.monotonic()

    def _load(self) -> _Progress | None:
        """A file that is missing or fails its checksums only costs the time to search again."""
        try:
            saved = np.load(io.BytesIO(self._file.read()))
            found = _Progress(
                int(saved["depth"]), int(saved["rounds"]), saved["labels"], saved["finest"], saved["merged"]
            )
        except (FileNotFoundError, BadZipFile, ValueError, EOFError):
            return None
        emit(Note("Resuming the search for communities."))
        return found


def _alone(nodes: Any) -> Indices:
    return np.arange(nodes, dtype=np.uint32)


def _sums(board: Board, labels: Indices) -> NDArray[np.int64]:
    """Each part's volume and cut."""
    return board.parts.sums[: 2 * (int(labels.max()) + 1)].reshape(-1, 2).astype(np.int64)


def _merged(board: Board, labels: Indices) -> Layer:
    set_labels(board, labels)
    return merge_parts(board, int(labels.max()) + 1)
