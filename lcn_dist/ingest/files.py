"""The files behind a path, glob, folder or URL, and their bytes without any compression."""

import bz2
import glob
import gzip
import io
import lzma
import os
import re
import stat
import sys
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, Any, cast

from lcn_dist.errors import InputError
from lcn_dist.storage.location import Location
from lcn_dist.storage.remote import is_web

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MAGIC = {
    rb"\x1f\x8b": "gz",
    rb"BZh[1-9](1AY&SY|\x17rE8P)": "bz2",
    rb"\xfd7zXZ\0": "xz",
    rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zst",
    rb"PK(\x03\x04|\x05\x06)": "zip",
}
_COMPRESSED_SUFFIX = re.compile(r"\.(gz|gzip|bz2|xz|zst|zstd|zip)$")
_NOT_DATA = re.compile(r"[._]|(readme|licen[cs]e)(\.|$)|(thumbs\.db|desktop\.ini)$|.*\.crc$", re.IGNORECASE)
_STAMPS = ("ETag", "etag", "generation", "md5Hash", "mtime", "LastModified", "last_modified", "created")
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, zstd.ZstdError)
_ZSTD_LONG: dict[int, int] = {zstd.DecompressionParameter.window_log_max: 31}
"""The largest window of `zstd --long`. By default only 128 MiB is allowed."""


@dataclass(frozen=True)
class File:
    """`stamp` changes when the file does, and is empty if the file system gives no such thing.

    `member` is a file inside a zip archive.
    """

    location: Location
    size: int
    stamp: str = ""
    compression: str | None = None
    member: str | None = None

    def __str__(self) -> str:
        return f"{self.location}:{self.member}" if self.member else str(self.location)

    @property
    def suffix(self) -> str:
        """The extension under any for compression."""
        return os.path.splitext(_COMPRESSED_SUFFIX.sub("", (self.member or str(self.location)).lower()))[1]

    @property
    def is_seekable(self) -> bool:
        return self.size > 0 and not (self.compression or self.member)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._explaining_errors(), ExitStack() as stack:
            stream: Any = stack.enter_context(self.location.stream())
            if is_web(self.location.url) and (self.member or self.compression == "zip"):
                stream = io.BytesIO(stream.read())  # An archive is read from its end.
            if self.member:
                stream = stack.enter_context(stack.enter_context(zipfile.ZipFile(stream)).open(self.member))
            if self.compression == "zst":
                stream = stack.enter_context(zstd.ZstdFile(stream, options=_ZSTD_LONG))
            elif self.compression in ("gz", "bz2", "xz"):
                opener: Any = {"gz": gzip, "bz2": bz2, "xz": lzma}[self.compression].open
                stream = stack.enter_context(opener(stream))
            yield stream

    @contextmanager
    def open_for_ranges(self) -> Iterator[IO[bytes]]:
        """For a seekable file that is read here and there. A remote read-ahead would be fetched and lost."""
        if self.location.is_local:
            with self.open() as stream:
                yield stream
        else:
            with self._explaining_errors():
                yield cast(IO[bytes], _Ranges(self.location, self.size))

    def read(self, size: int = -1) -> bytes:
        with self.open_for_ranges() if self.is_seekable else self.open() as stream:
            data = stream.read(size)
            while 0 < len(data) < size and (more := stream.read(size - len(data))):
                data += more
            return data

    @contextmanager
    def _explaining_errors(self) -> Iterator[None]:
        try:
            yield
        except (FileNotFoundError, PermissionError) as error:
            cause = error.strerror or ("not found" if isinstance(error, FileNotFoundError) else "not allowed")
            raise InputError(
                f"Cannot read {self}: {cause}. Give a file that every worker can read."
            ) from None
        except (*_DAMAGE, OSError, RuntimeError) as error:
            # The decompressors report bad data as an OSError without a number.
            if not (self.compression or self.member) or getattr(error, "errno", None):
                raise
            if isinstance(error, RuntimeError):
                raise InputError(f"Cannot unpack {self}: {error}. Unpack it yourself first.") from None
            raise InputError(
                f"{self} is truncated or damaged ({error}). Download or copy it again."
            ) from None


@dataclass(frozen=True)
class HeldFile(File):
    """Bytes in memory that stand for a file in messages."""

    data: bytes = field(default=b"", repr=False)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        yield io.BytesIO(self.data)

    open_for_ranges = open


class _Ranges(io.RawIOBase):
    """Each read is one request, for exactly those bytes."""

    def __init__(self, location: Location, size: int) -> None:
        self._filesystem, self._path = location.filesystem()
        self._size, self._position = size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def read(self, size: int = -1) -> bytes:
        stop = self._size if size < 0 else min(self._position + size, self._size)
        if stop <= self._position:
            return b""
        data: bytes = self._filesystem.cat_file(self._path, start=self._position, end=stop)
        self._position += len(data)
        return data


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike | Location)


def list_files(path: Any, storage_options: Mapping[str, Any] | None) -> list[File]:
    """In the order of their names. Hidden files, and markers such as `_SUCCESS`, are left out of folders."""
    location = Location.of(path, storage_options)
    files = _local_files(location) if location.is_local else _remote_files(location)
    marks = (file.location.url for file in files if file.location.url.endswith("/zarr.json"))
    stores = tuple(mark.removesuffix("zarr.json") for mark in marks)
    if f"{location.url}/" in stores:
        raise InputError(f"{location} is a Zarr store, not a graph file. Give the files that hold the edges.")
    # The output may lie in the folder that is being read.
    files = [file for file in files if not file.location.url.startswith(stores)]
    if not files:
        problem = "matches no file" if glob.has_magic(str(location)) else "does not exist"
        raise InputError(
            f"{location} {'holds no data file' if location.exists() else problem}. Check the path."
        )
    return files


def _is_data(relative_path: str) -> bool:
    return not any(_NOT_DATA.match(name) for name in relative_path.replace(os.sep, "/").split("/") if name)


def _local_files(location: Location) -> list[File]:
    if os.path.exists(location.url):
        matches = [location.url]
    else:
        found = sorted(glob.glob(location.url, recursive=True))
        matches = [path for path in found if _is_data(os.path.basename(path))]
    paths = []
    for match in matches:
        below = (os.path.join(folder, name) for folder, _, names in os.walk(match) for name in names)
        paths += sorted(p for p in below if _is_data(p[len(match) :])) if os.path.isdir(match) else [match]
    return [_local_file(path) for path in dict.fromkeys(paths)]


def _local_file(path: str) -> File:
    try:
        status = os.stat(path)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    if not stat.S_ISREG(status.st_mode):
        raise InputError(
            f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first."
        )
    return File(Location(path), status.st_size, f"{status.st_mtime_ns} {status.st_ctime_ns}")


def _remote_files(location: Location) -> list[File]:
    filesystem, path = location.filesystem()
    try:
        if is_web(location.url) or location.is_file():
            return [_remote_file(location, filesystem.info(path))]
        found: dict[str, Any] = {}
        for match, info in (
            filesystem.glob(path, detail=True) if glob.has_magic(path) else {path: {}}
        ).items():
            below = {match: info} if info.get("type") == "file" else filesystem.find(match, detail=True)
            start = match.rfind("/") + 1 if info else len(match)
            found |= {name: details for name, details in below.items() if _is_data(name[start:])}
    except FileNotFoundError:
        return []
    # The URL may hold a host and a login that the file system's own paths leave out.
    prefix = location.url.removesuffix(path) if location.url.endswith(path) else None
    urls = {name: filesystem.unstrip_protocol(name) if prefix is None else prefix + name for name in found}
    return [_remote_file(Location(urls[name], location.options), found[name]) for name in sorted(found)]


def _remote_file(location: Location, info: Mapping[str, Any]) -> File:
    stamp = " ".join(str(info[key]) for key in _STAMPS if info.get(key))
    return File(location, 0 if is_web(location.url) else info.get("size") or 0, stamp)


def unpacked(file: File) -> list[File]:
    """The file with its compression recognised, or the files in a zip archive that is only a wrapper."""
    start = file.read(16)
    compression = next((name for magic, name in _MAGIC.items() if re.match(magic, start)), None)
    if compression != "zip":
        return [replace(file, compression=compression)]
    if file.member:
        return [file]
    with replace(file, compression="zip").open() as stream, zipfile.ZipFile(stream) as archive:
        entries = sorted(
            (entry.filename, entry.file_size) for entry in archive.infolist() if not entry.is_dir()
        )
    names = [name for name, _ in entries]
    if (
        "[Content_Types].xml" in names
        or "mimetype" in names
        or file.suffix == ".npz"
        or "format.npy" in names
    ):
        return [file]
    members = [replace(file, member=name, size=size) for name, size in entries if _is_data(name)]
    if not members:
        raise InputError(f"{file} holds no data file. Check the archive.")
    return [inner for member in members for inner in unpacked(member)]
