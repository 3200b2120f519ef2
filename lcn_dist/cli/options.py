"""Options that several commands share."""

import json
from collections.abc import Callable
from typing import Any

import click

Command = Callable[..., Any]


def together(*decorators: Callable[[Command], Command]) -> Callable[[Command], Command]:
    def apply(command: Command) -> Command:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return apply


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Leave out what the user left out, so that defaults live in the library alone."""
    return {name: value for name, value in options.items() if value is not None and value != ()}


def _storage_options(
    _: click.Context, __: click.Parameter, settings: tuple[str, ...]
) -> dict[str, Any] | None:
    options: dict[str, Any] = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not (key and equals):
            raise click.BadParameter("write it as KEY=VALUE.")  # The text may be a secret.
        try:
            options[key] = json.loads(text) if text in ("true", "false") or text.startswith("{") else text
        except ValueError:
            raise click.BadParameter(f"the value of {key} starts with {{ but is not JSON.") from None
    return options or None


storage_option = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_storage_options,
    help="Passed to fsspec for URLs; may be repeated.",
)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")

placement_options = together(
    click.option("--threads", type=int, help="Threads in this process, or in each worker."),
    click.option("--workers", type=int, help="Start a local cluster of this many processes."),
    click.option("--scheduler", metavar="ADDRESS", help="Use a Dask cluster that is already up."),
    click.option("--scheduler-file", metavar="FILE", help="The same, from a Dask scheduler file."),
    click.option("--memory-limit", metavar="SIZE", help="Per worker, or for this process: 4GiB."),
    storage_option,
)

raw_option = click.option("--raw", is_flag=True, help="Leave names that a spreadsheet would run as formulas.")

table_options = together(
    click.option("-o", "--out", metavar="FILE", help="Write a .csv, .tsv, .json or .parquet file."),
    raw_option,
    json_option,
)
