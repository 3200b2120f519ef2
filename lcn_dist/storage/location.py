"""A file or folder on a local disk or behind an fsspec URL."""

import errno
import io
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field
from functools import wraps
from typing import IO, Any, TypeVar, cast

from lcn_dist.errors import InputError, LcnError
from lcn_dist.progress import waiting_for
from lcn_dist.storage.redaction import public_url
from lcn_dist.storage.remote import Bytes, RemoteFiles, is_web

PathLike = str | os.PathLike[str]
Method = TypeVar("Method", bound=Callable[..., Any])


def _telling_of_waits(method: Method) -> Method:
    """A network file system can block for ever. An object store's requests are watched one by one."""

    @wraps(method)
    def watched(location: "Location", *arguments: Any, **keywords: Any) -> Any:
        with waiting_for(lambda: f"the file system of {location}") if location.is_local else nullcontext():
            return method(location, *arguments, **keywords)

    return cast(Method, watched)


@dataclass(frozen=True)
class Location:
    """Small enough to travel in a task. `options` may hold secrets, so it is never shown or stored."""

    url: str
    options: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    @classmethod
    def of(cls, path: "PathLike | Location", options: Mapping[str, Any] | None = None) -> "Location":
        """Local paths become absolute, because workers have working folders of their own."""
        if isinstance(path, Location):
            return path
        url = os.fspath(path).removeprefix("file://")
        if not url:
            raise InputError("The path is empty. Give a file, a folder or a URL.")
        url = url.rstrip("/") if "://" in url else os.path.abspath(os.path.expanduser(url))
        return cls(url, dict(options or {}))

    def __truediv__(self, name: str) -> "Location":
        if is_web(self.url) and "?" in self.url:
            folder, _, query = self.url.partition("?")
            return Location(f"{folder.rstrip('/')}/{name}?{query}", self.options)
        return Location(f"{self.url}/{name}", self.options)

    def __str__(self) -> str:
        """The URL without a password or a signed query."""
        return self.url if self.is_local else public_url(self.url)

    def __repr__(self) -> str:
        return f"Location({str(self)!r})"

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    def is_within(self, folder: "Location") -> bool:
        """Or is that folder itself, also by way of a link."""
        own, other = (os.path.realpath(each.url) if each.is_local else each.url for each in (self, folder))
        return own == other or own.startswith((f"{other}/", f"{other}{os.sep}"))

    def filesystem(self) -> tuple[RemoteFiles, str]:
        """The fsspec file system, and this location's path in it."""
        files = self._remote()
        return files, files.path

    def _remote(self) -> RemoteFiles:
        return RemoteFiles(self.url, self.options)

    @_telling_of_waits
    def exists(self) -> bool:
        return os.path.lexists(self.url) if self.is_local else self._remote().kind() is not None

    def is_file(self) -> bool:
        return os.path.isfile(self.url) if self.is_local else self._remote().kind() == "file"

    @_telling_of_waits
    def children(self) -> list[str]:
        """Names in this folder; none if it is absent."""
        try:
            if self.is_local:
                return sorted(os.listdir(self.url))
            filesystem, path = self.filesystem()
            found = (entry.rstrip("/") for entry in filesystem.ls(path, detail=False))
            return sorted({entry.rpartition("/")[2] for entry in found if entry != path})
        except (FileNotFoundError, NotADirectoryError):
            return []

    def open(self) -> io.RawIOBase | io.BytesIO:
        """For reading a file that never changes, in any order, with few requests and little memory."""
        return io.FileIO(self.url) if self.is_local else self._remote().open_in_windows()

    @_telling_of_waits
    def read(self) -> bytes:
        """All of one version of the file."""
        if self.is_local:
            with open(self.url, "rb") as file:
                return file.read()
        filesystem, path = self.filesystem()
        return bytes(filesystem.cat_file(path))

    def stream(self) -> IO[bytes]:
        """For reading a file of any size, a part at a time."""
        return open(self.url, "rb") if self.is_local else self._remote().stream()

    @_telling_of_waits
    def write(self, parts: Iterable[Bytes], *, sync: bool = False, exclusive: bool = False) -> None:
        """Readers see all of the file or none of it. `exclusive` raises FileExistsError if it is there."""
        with self._explaining_write_errors():
            if not self.is_local:
                self._remote().write(parts, exclusive)
                return
            folder, name = os.path.split(self.url)
            partial = os.path.join(folder, f".{name}.{uuid.uuid4().hex[:8]}.partial")
            if not os.path.isdir(folder):
                os.makedirs(folder, exist_ok=True)
            try:
                with open(partial, "wb") as file:
                    file.writelines(parts)
                    if sync:
                        file.flush()
                        os.fsync(file.fileno())
                (_publish_new if exclusive else os.replace)(partial, self.url)
            finally:
                with suppress(OSError):
                    os.unlink(partial)

    @_telling_of_waits
    def sync_folder(self) -> None:
        """Make the names in this folder survive a power cut. Object stores need nothing."""
        if self.is_local:
            with suppress(OSError):  # Windows and some network file systems cannot sync a folder.
                descriptor = os.open(self.url, os.O_RDONLY)
                try:
                    os.fsync(descriptor)
                finally:
                    os.close(descriptor)

    @_telling_of_waits
    def remove(self) -> None:
        """Delete a file or a whole folder. Absence is no error, but a refusal is."""
        with suppress(FileNotFoundError, NotADirectoryError):
            if not self.is_local:
                self._remote().remove()
            elif os.path.isdir(self.url):
                try:
                    shutil.rmtree(self.url)
                except OSError as error:
                    # Otherwise a late task is writing there, or NFS is holding a file that is still open.
                    shutil.rmtree(self.url, ignore_errors=True)
                    if error.errno in (errno.EACCES, errno.EPERM, errno.EROFS) and self.exists():
                        raise InputError(
                            f"Cannot delete {self}: {error.strerror}. Allow it, and repeat the command."
                        ) from None
            else:
                os.unlink(self.url)

    def missing_folders(self) -> list[str]:
        """The local folders that writing here would create, innermost first."""
        missing, path = [], self.url
        while self.is_local and not os.path.lexists(path) and path != os.path.dirname(path):
            missing.append(path)
            path = os.path.dirname(path)
        return missing

    def free_bytes(self) -> int | None:
        """Free space on the local disk that holds this location; None for a URL."""
        if not self.is_local:
            return None
        missing = self.missing_folders()
        return shutil.disk_usage(os.path.dirname(missing[-1]) if missing else self.url).free

    @contextmanager
    def _explaining_write_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise LcnError(
                    f"The disk is full: cannot write {self} ({error.strerror}). "
                    "Free some space and repeat the command; it continues from what was saved."
                ) from None
            if isinstance(error, PermissionError | NotADirectoryError) or error.errno == errno.EROFS:
                raise InputError(
                    f"Cannot write {self}: {error.strerror or error}. Choose a place that you can write to."
                ) from None
            raise


def _publish_new(partial: str, path: str) -> None:
    try:
        os.link(partial, path)
    except FileExistsError:
        raise
    except OSError:  # No hard links on this file system: claim the name, then fill it.
        os.close(os.open(path, os.O_CREAT | os.O_EXCL))
        os.replace(partial, path)
