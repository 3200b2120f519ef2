"""What all plots share. They never touch pyplot, so they need no display and keep no global state."""

from typing import Any

from matplotlib.figure import Figure

from lcn_dist.analysis.tables import whole_file
from lcn_dist.errors import InputError
from lcn_dist.storage.location import Location
from lcn_dist.text import clipped

_FORMATS = ("png", "svg", "pdf")
_LONGEST_LABEL = 30

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""For users' text, in which a dollar sign must not start a formula."""


def new_figure(width: float, height: float) -> Figure:
    return Figure((width, height), dpi=150, layout="constrained")


def shortened(label: str) -> str:
    text = "".join(character if character.isprintable() else " " for character in label)
    return clipped(text, _LONGEST_LABEL)


def save_figure(figure: Figure, out: Location) -> None:
    if (kind := out.url.rpartition(".")[2].lower()) not in _FORMATS:
        raise InputError(f"Cannot tell a format from {out}. End the name with .{', .'.join(_FORMATS)}.")
    with whole_file(out) as file:
        figure.savefig(file, format=kind)
