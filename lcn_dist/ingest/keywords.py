"""The keywords of the public calls that both read a source and run somewhere."""

from typing import cast

from lcn_dist.ingest.options import ImportOptions
from lcn_dist.runtime.placement import Placement


class SourceOptions(ImportOptions, Placement, total=False):
    """How to read the source, and where to run."""


def split_options(options: SourceOptions) -> tuple[ImportOptions, Placement]:
    reading = {name: value for name, value in options.items() if name in ImportOptions.__optional_keys__}
    placement = {name: value for name, value in options.items() if name not in reading}
    given = {name: value for name, value in reading.items() if value is not None}
    return cast(ImportOptions, given), cast(Placement, placement)
