"""Counts and weights, which are a pair's amount: which values are allowed, and what is wrong with others."""

import re
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from lcn_dist.ingest.batches import MAX_COUNT, Tally, quoted

AmountKind = Literal["counts", "weights"]

_IN_THOUSANDS = re.compile(r"-?[0-9]{1,3}([.,'\s][0-9]{3})+[.,][0-9]+")


def are_valid(kind: AmountKind, values: NDArray[Any]) -> NDArray[np.bool_]:
    wide = values.astype(np.float64, copy=False)
    if kind == "weights":
        return np.asarray(np.isfinite(wide))
    return np.asarray((wide >= 0) & (wide <= MAX_COUNT) & (wide == np.floor(wide)))


def amount_problem(kind: AmountKind, value: object) -> str:
    if kind == "weights":
        return f"expected a weight, a finite number, found {quoted(value)}"
    return f"expected a count, a whole number from 0 to {MAX_COUNT:,}, found {quoted(value)}"


def note_negative_entries(name: object, values: NDArray[Any], tally: Tally) -> None:
    """For a matrix or a network that is read without its weights."""
    if "negatives" not in tally.notes and len(values) and (least := values.min()) < 0:
        tally.note(
            "negatives",
            f"{name} has negative values, such as {least:g}, and their pairs became edges like all others. "
            "Pass --weights weight if they are weights.",
        )


def weights_remedy(kind: AmountKind, value: object) -> str | None:
    """A column of real numbers is no list of bad lines, and skipping them would drop most of a file."""
    if _IN_THOUSANDS.fullmatch(str(value)):
        return f"Save the {kind} without separators of thousands."
    try:
        is_weight = np.isfinite(float(str(value).replace(",", ".")))
    except ValueError:
        return None
    if kind == "counts" and is_weight:
        return "Pass --weights in place of --counts if the column holds weights."
    return None
