"""Results on standard output."""

import codecs
import io
import json
import math
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import click

from lcn_dist.text import printable as printable
from lcn_dist.units import format_bytes

_SPELLINGS = {"holdout_auc": "held-out AUC", "nmi": "NMI"}


def escape_what_output_cannot_encode() -> None:
    """A name that standard output's encoding lacks is written as its escape, with one line of advice."""
    advised = False

    def escape(error: UnicodeError) -> tuple[str | bytes, int]:
        nonlocal advised
        if not advised:
            advised = True
            print(
                f"Warning: The output is in {sys.stdout.encoding}, so other characters are written as "
                "escapes. Write to a file with -o, or set PYTHONIOENCODING=utf-8.",
                file=sys.stderr,
            )
        return codecs.backslashreplace_errors(error)

    codecs.register_error("lcn-escape", escape)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="lcn-escape")


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(result: Mapping[str, Any]) -> None:
    click.echo(json.dumps(_without_nan(result), indent=2))


def _level_line(level: Mapping[str, Any]) -> str:
    """A plan's levels have no number and no share yet."""
    number = f"{level['level']}  " if "level" in level else ""
    share = "" if level.get("share") is None else f", {level['share']:5.1%} of the edges"
    return f"{number}{level['kind']:<11} {level['channels']:>10,} channels{share}"


def _scale_line(scale: Mapping[str, Any]) -> str:
    figures = f"evidence {scale['evidence']:5.2f}, modularity {scale['modularity']:.2f}"
    default = " (default)" if scale["default"] else ""
    return f"{scale['scale']:<2} {scale['communities']:>9,} communities, {figures}{default}"


def _planned_stages(stages: Sequence[Mapping[str, Any]]) -> str:
    width = max(len(stage["title"]) for stage in stages)
    lines = [f"{'':<{width + 4}}{'driver':>11}{'worker':>11}{'disk':>11}"]
    for number, stage in enumerate(stages, 1):
        sizes = (stage[key] for key in ("driver_memory_bytes", "worker_memory_bytes", "disk_bytes"))
        columns = "".join(f"{format_bytes(size):>11}" for size in sizes)
        lines.append(f"{number:<4}{stage['title']:<{width}}{columns}")
    return "\n".join(lines)


def _timed_stages(stages: Sequence[Mapping[str, Any]]) -> str:
    width = max(len(stage["name"]) for stage in stages)
    lines = []
    for stage in stages:
        unfinished = "" if stage["state"] == "done" else " so far"
        lines.append(f"{stage['name']:<{width}} {stage['seconds']:>8,.1f} s{unfinished}")
    return "\n".join(lines)


def _readable(key: str, value: Any) -> str:
    if key == "stages":
        return _timed_stages(value) if "seconds" in value[0] else _planned_stages(value)
    if key == "levels":
        return "\n".join(map(_level_line, value)) if len(value) > 1 else "1"
    if key == "scales":
        return "\n".join(map(_scale_line, value))
    if key == "first_edges":
        return ", ".join(printable(f"({source}, {target})") for source, target in value)
    if key == "side_nodes":
        return " and ".join(f"{count:,}" for count in value)
    if key == "graph_kind":
        return str(value).replace("_", "-")
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return format_bytes(value) if "bytes" in key else f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.1f}" if abs(value) >= 100 else f"{value:.4g}"
    if isinstance(value, Mapping):
        return ", ".join(f"{name} {_readable(name, item)}" for name, item in value.items())
    if isinstance(value, list | tuple):
        return ", ".join(_readable(key, item) for item in value)
    return printable(str(value))


def print_summary(summary: Mapping[str, Any], as_json: bool, *, err: bool = False) -> None:
    """One JSON object, or one line for each key that has something to say."""
    if as_json:
        print_json(summary)
        return
    shown = {key: value for key, value in summary.items() if value not in (None, [], (), {})}
    labels = {key: _SPELLINGS.get(key, key.replace("_", " ").replace("f1", "F1")) for key in shown}
    width = max(map(len, labels.values()))
    for key, value in shown.items():
        lines = _readable(key, value).replace("\n", "\n" + " " * (width + 2))
        click.echo(f"{labels[key]:<{width}}  {lines}", err=err)


def print_table(
    columns: Sequence[str],
    batches: Iterable[Any],
    out: str | None,
    storage_options: Mapping[str, Any] | None,
    *,
    as_json: bool,
    raw: bool,
    extra: Mapping[str, Any] | None = None,
) -> None:
    """With a file for the rows, `--json` prints only what was written."""
    from lcn_dist.analysis.tables import write_table
    from lcn_dist.storage.location import Location

    location = None if out is None else Location.of(out, storage_options)
    rows = write_table(columns, batches, location, as_json=as_json, raw=raw, extra=extra)
    if location and as_json:
        print_json({**(extra or {}), "path": str(location), "rows_written": rows})
