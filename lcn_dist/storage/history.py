"""A run's history: one row of numbers for each sweep, kept with every checkpoint."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from lcn_dist.progress import Sweep
from lcn_dist.storage.block_array import BlockArray
from lcn_dist.storage.group import Attributes
from lcn_dist.storage.location import Location

PHASES = ("fit", "smooth", "level")
_TYPES: dict[str, Any] = {field.name: field.type for field in fields(Sweep)}


def _array(generation: Location, values: int) -> BlockArray:
    return BlockArray(generation / "history", "<f8", 1, values)


def write_history(generation: Location, history: Sequence[Sweep]) -> Attributes:
    """Returns what `read_history` needs to be told."""
    table = np.array([_as_numbers(sweep) for sweep in history])
    array = _array(generation, table.size)
    array.write(0, table)
    array.describe()
    return {"history_columns": list(_TYPES), "history_rows": len(history)}


def read_history(generation: Location, attributes: Attributes) -> list[Sweep]:
    columns = attributes["history_columns"]
    rows = attributes["history_rows"]
    size = rows * len(columns)

    table = _array(generation, size).read(0, size).reshape(rows, len(columns))
    return [_from_numbers(dict(zip(columns, row, strict=True))) for row in table.tolist()]


def _as_numbers(sweep: Sweep) -> list[float]:
    numbers = vars(sweep) | {"phase": PHASES.index(sweep.phase)}
    return list(numbers.values())


def _from_numbers(numbers: dict[str, float]) -> Sweep:
    values = {name: _TYPES[name](number) for name, number in numbers.items()}
    values["phase"] = PHASES[int(numbers["phase"])]
    return Sweep(**values)
