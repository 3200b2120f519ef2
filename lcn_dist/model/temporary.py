"""The folder of a run that was given no place of its own."""

import os
import shutil
import tempfile
import weakref
from pathlib import Path
from typing import Any


class TemporaryFolder:
    """Deleted once nothing refers to it. A pickled copy carries the files, and gets a folder of its own."""

    def __init__(self, files: dict[str, bytes] | None = None) -> None:
        self.name = tempfile.mkdtemp(prefix="lcn-")
        weakref.finalize(self, _remove, self.name, os.getpid())

        for relative, content in (files or {}).items():
            path = Path(self.name, relative)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)

    def __reduce__(self) -> tuple[Any, ...]:
        paths = (path for path in Path(self.name).rglob("*") if path.is_file())
        return TemporaryFolder, ({str(path.relative_to(self.name)): path.read_bytes() for path in paths},)


def _remove(folder: str, owner: int) -> None:
    # A forked child inherits the object, but not the right to delete its parent's run.
    if os.getpid() == owner:
        shutil.rmtree(folder, ignore_errors=True)
