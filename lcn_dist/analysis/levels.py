"""A model's levels: which columns of p each has, and whom their channels belong to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lcn_dist.analysis.node_names import names_at
from lcn_dist.errors import InputError
from lcn_dist.kernels.arrays import Longs
from lcn_dist.storage.run import RunStore


@dataclass(frozen=True)
class Level:
    """As `Manifest.levels` describes it, with its place among them."""

    number: int
    kind: str
    channels: int
    first: int = 0
    share: float | None = None
    alone: str | None = None
    steps: int = 0
    copies: int = 1

    @property
    def columns(self) -> slice:
        return slice(self.first, self.first + self.channels)

    @property
    def is_fitted(self) -> bool:
        """Otherwise each of its channels belongs to one node, and is no community."""
        return not self.steps

    def described(self) -> dict[str, Any]:
        return {
            "level": self.number,
            "kind": self.kind,
            "channels": self.channels,
            "first_channel": self.first,
            "share": self.share,
            "default": self.kind == "communities",
        }


def levels_of(run: RunStore, channels: int) -> list[Level]:
    """From coarse to fine. A run that has not joined several has one."""
    stored = run.manifest.levels if run.manifest.final else []
    known = {field.name for field in fields(Level)}  # The rest only says how a level was made.
    levels = [Level(n, **{key: level[key] for key in known & set(level)}) for n, level in enumerate(stored)]
    return levels or [Level(0, "communities", channels)]


def level_numbered(levels: Sequence[Level], number: Any) -> Level:
    """By default, the level of communities."""
    if number is None:
        return next(level for level in levels if level.kind == "communities")
    if isinstance(number, bool) or not isinstance(number, int | np.integer) or not 0 <= number < len(levels):
        have = "one level, number 0" if len(levels) == 1 else f"the levels 0 to {len(levels) - 1}"
        raise InputError(f"--level is {number!r}, and this model has {have}. `lcn info` lists its levels.")
    return levels[int(number)]


def channel_levels(levels: Sequence[Level]) -> NDArray[np.int8]:
    """Each channel's level."""
    numbers = np.empty(sum(level.channels for level in levels), np.int8)
    for level in levels:
        numbers[level.columns] = level.number
    return numbers


def channel_origins(run: RunStore, levels: Sequence[Level], channels: Longs) -> list[dict[str, Any]]:
    """Each channel's `level` and `kind`, and the `node` that it belongs to, with any `side`, or None."""
    homes = [levels[number] for number in channel_levels(levels)[channels]]
    nobody = {"node": None} | ({"side": None} if run.names.has_sides else {})
    origins = [{"level": home.number, "kind": home.kind} | nobody for home in homes]
    owned = [place for place, home in enumerate(homes) if not home.is_fitted]
    rows = np.array([(channels[place] - homes[place].first) // homes[place].copies for place in owned], int)
    for place, name in zip(owned, _row_names(run, rows), strict=True):
        origins[place]["node"] = name
    if run.names.has_sides:
        for place, side in zip(owned, run.names.side_at(rows).tolist(), strict=True):
            origins[place]["side"] = side
    return origins


def _row_names(run: RunStore, rows: Longs) -> list[Any]:
    """A label node is called `column=value`."""
    names = np.empty(len(rows), object)
    for side in run.names.sides:
        own = (rows >= side.rows.start) & (rows < side.rows.stop)
        names[own] = names_at(side, rows[own]).tolist()
    if run.labels and (extra := rows >= len(run.names)).any():
        columns = zip(run.labels.layout.columns, run.labels.read_values(), strict=True)
        labels = np.array([f"{column}={value}" for column, values in columns for value in values], object)
        names[extra] = labels[rows[extra] - len(run.names)]
    return list(names)
