"""How far a search has come, saved so that a killed fit need not search again."""

import io
from dataclasses import dataclass
from zipfile import BadZipFile

import numpy as np

from lcn_dist.kernels.arrays import Indices
from lcn_dist.storage.location import Location

FINISHING = -1
"""The depth of the last step, in which the rows move once more."""


@dataclass
class Bookmark:
    """All that a search needs to go on from the end of a round. The fields' names are those in the file."""

    depth: int
    """How often the parts have been merged, or `FINISHING`."""
    rounds: int
    """How many have been played at this depth."""
    labels: Indices
    """The part of each node of the current graph."""
    finest: Indices
    """Each row's part before the first merge."""
    merged: Indices
    """The current graph's node for each of those parts."""

    @classmethod
    def at_the_start(cls, labels: Indices) -> "Bookmark":
        return cls._on_the_rows(0, labels)

    @classmethod
    def before_finishing(cls, labels: Indices) -> "Bookmark":
        return cls._on_the_rows(FINISHING, labels)

    @classmethod
    def _on_the_rows(cls, depth: int, labels: Indices) -> "Bookmark":
        nothing = np.empty(0, np.uint32)
        return cls(depth, rounds=0, labels=labels, finest=nothing, merged=nothing)

    @classmethod
    def load(cls, file: Location) -> "Bookmark | None":
        """A file that is missing or fails its checksums only costs the time to search again."""
        try:
            saved = np.load(io.BytesIO(file.read()))
            return cls(
                depth=int(saved["depth"]),
                rounds=int(saved["rounds"]),
                labels=saved["labels"],
                finest=saved["finest"],
                merged=saved["merged"],
            )
        except (FileNotFoundError, BadZipFile, ValueError, EOFError):
            return None

    def save(self, file: Location) -> None:
        buffer = io.BytesIO()
        np.savez(buffer, **vars(self))
        file.write([buffer.getbuffer()], sync=True)
