"""Zarr groups whose attributes carry a checksum, a format name and a version."""

import json
import os
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from lcn_dist.errors import DamagedStoreError, InputError
from lcn_dist.storage.location import Location

METADATA = "zarr.json"
GRAPH_FORMAT = "lcn-graph"
RUN_FORMAT = "lcn-run"
VERSIONS = {GRAPH_FORMAT: 3, RUN_FORMAT: 3}
"""The newest version of each format. All earlier ones are read too."""

Attributes = dict[str, Any]


def _checksum(attributes: Attributes) -> int:
    return zlib.crc32(json.dumps(attributes, sort_keys=True).encode())


def write_group(
    location: Location, attributes: Attributes | None = None, *, sync: bool = True, exclusive: bool = False
) -> None:
    """One atomic write, so a group's attributes can serve as a commit."""
    plain = json.loads(json.dumps(attributes or {}, allow_nan=False))
    group = {"zarr_format": 3, "node_type": "group", "attributes": plain | {"checksum": _checksum(plain)}}
    (location / METADATA).write([json.dumps(group).encode()], sync=sync, exclusive=exclusive)
    if sync:
        location.sync_folder()


def _unchecked_attributes(location: Location) -> Attributes:
    try:
        return dict(json.loads((location / METADATA).read())["attributes"])
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedStoreError(f"{location / METADATA} is missing.") from None
    except (ValueError, KeyError, TypeError):
        raise DamagedStoreError(f"{location / METADATA} is not valid Zarr metadata.") from None


def _checked(attributes: Attributes, location: Location) -> Attributes:
    if attributes.pop("checksum", None) != _checksum(attributes):
        raise DamagedStoreError(f"{location / METADATA} fails its checksum. Restore it from a copy.")
    return attributes


def read_group(location: Location) -> Attributes:
    return _checked(_unchecked_attributes(location), location)


def format_of(location: Location) -> str | None:
    """`lcn-graph`, `lcn-run`, or None for anything else."""
    try:
        name = _unchecked_attributes(location).get("format")
    except DamagedStoreError:
        return None
    return name if name in (GRAPH_FORMAT, RUN_FORMAT) else None


def header(name: str, version: int = 1) -> Attributes:
    """A store takes the lowest version that can hold it, so that older releases open what they can."""
    return {"format": name, "version": version}


def read_store(location: Location, name: str) -> Attributes:
    """The root attributes of a graph or a run, once its format and version are known to be readable."""
    kind = name.removeprefix("lcn-")
    maker = "lcn import" if name == GRAPH_FORMAT else "lcn fit"
    if location.is_file() or not (location / METADATA).exists():
        problem = f"is not a {kind}" if location.exists() else "does not exist"
        raise InputError(f"{location} {problem}. Give the output of `{maker}`.")
    attributes = _unchecked_attributes(location)
    if attributes.get("format") != name:
        raise InputError(f"{location} is not a {kind}. Give the output of `{maker}`.")
    if attributes.get("version") not in range(1, VERSIONS[name] + 1):
        raise InputError(
            f"{location} has {kind} format version {attributes.get('version')}, and this lcn-dist reads "
            f"up to version {VERSIONS[name]}. Upgrade lcn-dist."
        )
    return _checked(attributes, location)


def require_ours_or_empty(location: Location, name: str) -> bool:
    """Whether a store of this format is there. Refuses to write among anything else, even to overwrite."""
    if location.is_file():
        raise InputError(f"{location} is a file. Give a new or empty folder as the output.")
    if format_of(location) == name:
        return True
    # A process killed during its very first write leaves only that write's temporary file.
    if found := [child for child in location.children() if not child.startswith(f".{METADATA}.")]:
        raise InputError(
            f"{location} already holds something else ({found[0]}), not a {name.removeprefix('lcn-')}. "
            "Give a new or empty folder as the output."
        )
    return False


def abandon_new(location: Location, created: Sequence[str], names: Sequence[str] | None = None) -> None:
    """Undo a store that this call began: `names` in it, by default all, and then the `created` folders.

    The metadata goes last, so that a repeat still recognises the folder if this is cut short.
    """
    for name in sorted(location.children() if names is None else names, key=lambda name: name == METADATA):
        (location / name).remove()
    for folder in created:
        with suppress(OSError):
            os.rmdir(folder)
