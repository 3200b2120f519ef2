"""`predict`."""

from typing import Any

import click

import lcn_dist as lcn
from lcn_dist.cli.display import showing_progress
from lcn_dist.cli.import_command import read_options
from lcn_dist.cli.options import given, placement_options, table_options
from lcn_dist.cli.output import print_table
from lcn_dist.ingest.options import ReadOptions


@click.command()
@click.argument("run")
@click.argument("pairs")
@click.option("--expected-count", is_flag=True, help="Add the mean number of edges, for bkn.")
@table_options
@read_options
@placement_options
def predict(
    run: str, pairs: str, expected_count: bool, out: str | None, raw: bool, as_json: bool, **options: Any
) -> None:
    """Give the chance of an edge for each pair of nodes in a file."""
    from lcn_dist.analysis.predict import scored_pairs

    storage, options = options.pop("storage_options"), given(options)
    reading: Any = {name: options.pop(name) for name in ReadOptions.__optional_keys__ & set(options)}
    columns = ["source", "target", "probability", *["expected_count"] * expected_count]
    with showing_progress():
        model = lcn.load(run, storage_options=storage)
        with model._runtime(options) as runtime:  # type: ignore[arg-type]
            batches = scored_pairs(
                model._parameters, model._run.names, pairs, reading, storage, runtime, expected_count
            )
            print_table(columns, batches, out, storage, as_json=as_json, raw=raw)


COMMANDS: list[click.Command] = [predict]
