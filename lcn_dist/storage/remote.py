"""fsspec's file systems, set up for stores that other processes change, and with failures explained."""

import errno
import glob
import io
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import chain
from typing import Any

from lcn_dist.errors import InputError, LcnError
from lcn_dist.progress import waiting_for
from lcn_dist.storage.redaction import public_url, redacted, without_login
from lcn_dist.units import MiB

Bytes = bytes | bytearray | memoryview

WINDOW_BYTES = 8 * MiB
"""A larger object moves in parts of this size, so that it is never copied whole."""
WINDOW_COPIES = 4
"""The libraries under fsspec hold up to this many copies of what is on its way."""
CLIENT_BYTES = 64 * MiB
"""Those libraries themselves."""

_S3, _WEB, _SSH = ("s3", "s3a"), ("http", "https"), ("sftp", "ssh")
_READ_AHEAD_BYTES = 4 * MiB
"""s3fs would fetch 50 MiB for each look at a file's first bytes."""
_S3_BATCH = 1000
_TAKEN = ("PreconditionFailed", "ConditionalRequestConflict")
"""S3's answers to the loser of a race to create one object."""
_REFUSAL = re.compile(r"^OSError: Forbidden|^\w*(Authentication|Refresh)Error|\bcredentials\b")
"""How gcsfs and adlfs refuse without a status."""
_S3_CREDENTIALS = (
    "Set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY, or AWS_PROFILE, here and on every worker. "
    "A public bucket needs --storage-option anon=true."
)


def is_web(url: str) -> bool:
    return url.partition("://")[0] in _WEB


class RemoteFiles:
    """The file system of a URL, whose own path in it is `path`. Other methods are fsspec's.

    Each raises only FileNotFoundError, FileExistsError or an LcnError, and none with a secret in it.
    """

    def __init__(self, url: str, options: Mapping[str, Any]) -> None:
        import fsspec.asyn

        self._url, self._options, self._protocol = url, options, url.partition("://")[0]
        if self._protocol in _S3 and without_login(url) != url:
            raise InputError(f"{public_url(url)} was given with a login in its URL. {_S3_CREDENTIALS}")
        find = partial(fsspec.core.url_to_fs, url, **self._settings())

        async def find_on_fsspecs_thread() -> Any:
            return find()

        with self.explaining_failures():
            # Older versions of fsspec make a client for every thread that asks, and S3's are large.
            self._filesystem, self.path = (
                fsspec.asyn.sync(fsspec.asyn.get_loop(), find_on_fsspecs_thread)
                if self._protocol in _S3
                else find()
            )

    def _settings(self) -> dict[str, Any]:
        import fsspec

        # Options under a protocol's name are for that protocol alone.
        others = {name for name in fsspec.available_protocols() if f"{name}:" not in self._url}
        settings = {
            name: value
            for name, value in self._options.items()
            if not (name in others and isinstance(value, Mapping))
        }
        if self._protocol in _S3:
            # Otherwise s3fs asks for the size of each object before reading it, and sends uneven parts.
            settings = {"max_concurrency": 1, "fixed_upload_size": True} | settings
        if self._protocol not in _SSH:  # These keep no listings, and refuse the option.
            # A cached listing would hide what other processes have written since, leases included.
            settings["use_listings_cache"] = False
        return settings

    def __getattr__(self, name: str) -> Callable[..., Any]:
        method = getattr(self._filesystem, name)

        def explained(*arguments: Any, **keywords: Any) -> Any:
            with self.explaining_failures():
                return method(*arguments, **keywords)

        return explained

    def kind(self) -> str | None:
        """`file`, `directory` or None. fsspec's `isfile` would take a refusal or an outage for absence."""
        # Web servers also refuse what is merely absent.
        with suppress(FileNotFoundError, *([InputError] if is_web(self._url) else [])):
            details = self.info(self.path)
            return "directory" if details.get("mimetype") == "text/html" else str(details["type"])
        return None

    def stream(self) -> io.BufferedReader | io.BytesIO:
        # A web server may be unable to send a range, but it can always stream.
        file = self.open(self.path, block_size=0 if is_web(self._url) else _READ_AHEAD_BYTES)
        if isinstance(file, io.BytesIO):  # fsspec's memory files share one position.
            return io.BytesIO(file.getvalue())
        return io.BufferedReader(_Stream(file, self))

    def read_range(self, start: int, stop: int) -> bytes:
        """Less at the end of the file, and all of it from a web server that cannot send a range."""
        with self.explaining_failures():
            try:
                return bytes(self._filesystem.cat_file(self.path, start=start, end=stop))
            except Exception as error:
                if _answer(error)[1] == 416:  # The file ends before the range begins.
                    return b""
                raise

    def fill(self, out: memoryview, start: int) -> bool:
        """From this position on. False if the file ends first."""
        for done in range(0, len(out), WINDOW_BYTES):
            part = out[done : done + WINDOW_BYTES]
            if len(data := self.read_range(start + done, start + done + len(part))) != len(part):
                return False
            part[:] = data
        return True

    def open_in_windows(self) -> io.RawIOBase | io.BytesIO:
        """A small file takes one request."""
        head = self.read_range(0, WINDOW_BYTES)
        return _Windows(self, head) if len(head) == WINDOW_BYTES else io.BytesIO(head)

    def write(self, parts: Iterable[Bytes], exclusive: bool) -> None:
        if is_web(self._url):
            raise InputError(f"Cannot write {public_url(self._url)}. Give a folder or an object store's URL.")
        if self._has_folders:
            self.makedirs(self.path.rpartition("/")[0], exist_ok=True)
        parts, first, size = iter(parts), [], 0
        for part in parts:
            first.append(part)
            size += memoryview(part).nbytes
            # Only an object store hides a file until its last part is there.
            if size > WINDOW_BYTES and not (exclusive or self._has_folders):
                self._upload(chain(first, parts))
                return
        data = b"".join(first)
        if exclusive:
            self._create(data)
        else:
            self.pipe_file(self.path, data, mode="overwrite")

    def _create(self, data: bytes) -> None:
        try:
            with self.explaining_failures():
                try:
                    self._filesystem.pipe_file(self.path, data, mode="create")
                except Exception as error:
                    code, status = _answer(error)
                    if code == "NotImplemented" or status == 501 or isinstance(error, NotImplementedError):
                        raise InputError(
                            f"Cannot use {public_url(self._url)}: the store has no conditional writes "
                            "(If-None-Match), which keep two drivers from sharing a run. Put the run on a "
                            "shared file system or on a store that has them. The graph can stay where it is."
                        ) from None
                    raise
        except FileExistsError:
            # A request whose answer was lost is sent again, and then meets its own object.
            if self._has_folders or self.cat_file(self.path) != data:
                raise

    def _upload(self, parts: Iterable[Bytes]) -> None:
        file = self.open(self.path, "wb", block_size=WINDOW_BYTES)
        try:
            for part in parts:
                view = memoryview(part).cast("B")
                for start in range(0, len(view), MiB):
                    with self.explaining_failures():
                        file.write(view[start : start + MiB])
            with self.explaining_failures():
                file.close()
        except BaseException:
            with suppress(Exception):
                file.discard()
            file.closed = True  # Closing it would publish the parts so far.
            raise

    def remove(self) -> None:
        files = self.find(self.path, withdirs=self._has_folders)
        if self._protocol in _S3:
            files = list(self._refused_by_s3(files))  # Asked for one key, it says why.
        elif files and not (self._has_folders or glob.has_magic(self.path)):  # `rm` would expand globs.
            self.rm(files)
            files = []
        for name in sorted(files, reverse=True):
            try:
                with suppress(FileNotFoundError):
                    (self.rmdir if self._has_folders and self.isdir(name) else self.rm_file)(name)
            except InputError as error:
                raise InputError(
                    f"{error} They must allow deleting, or every sweep's p would stay in the store."
                ) from None

    def _refused_by_s3(self, files: list[str]) -> Iterator[str]:
        """Deletes in batches. S3 answers 200 even if it refused every key, which s3fs's `rm` ignores."""
        bucket = self.path.partition("/")[0]
        # A store with real folders, such as SeaweedFS, goes on listing an emptied one unless it is named too.
        ends = ((name, end) for name in files for end in range(len(self.path), len(name)) if name[end] == "/")
        folders = {name[: end + 1] for name, end in ends} - {f"{bucket}/"}
        names = [*files, *sorted(folders, reverse=True)]
        for start in range(0, len(names), _S3_BATCH):
            keys = [{"Key": name.partition("/")[2]} for name in names[start : start + _S3_BATCH]]
            answer = self.call_s3("delete_objects", Bucket=bucket, Delete={"Objects": keys, "Quiet": True})
            refused = (f"{bucket}/{error['Key']}" for error in answer.get("Errors", ()))
            yield from (name for name in refused if name not in folders)

    @property
    def _has_folders(self) -> bool:
        """The object stores are fsspec's asynchronous file systems. Their `makedirs` creates buckets."""
        return not self._filesystem.async_impl

    @contextmanager
    def explaining_failures(self) -> Iterator[None]:
        try:
            with waiting_for(lambda: f"an answer from {public_url(self._url)}"):
                yield
        except (LcnError, MemoryError):
            raise
        except Exception as error:  # Each file system has exceptions of its own.
            raise self._explained(error) from None

    def _explained(self, error: BaseException) -> Exception:
        place, cause = public_url(self._url), error.__cause__ or error
        code, status = _answer(error)
        if code == "NoSuchBucket":
            bucket = place.partition("://")[2].partition("/")[0]
            return InputError(
                f"Cannot use {place}: the bucket {bucket} does not exist. Create it, or check its name and "
                "the endpoint."
            )
        if isinstance(error, FileExistsError) or code in _TAKEN:
            return FileExistsError(errno.EEXIST, "already there", place)
        if isinstance(error, FileNotFoundError):
            # fsspec reports every failure to reach a web page as its absence.
            if not is_web(self._url) or status == 404 or isinstance(cause, FileNotFoundError):
                return FileNotFoundError(errno.ENOENT, "not found", place)
            error = cause

        said = " ".join(redacted(str(error), self._url, self._options).split()).rstrip(".")
        problem, name = f"Cannot use {place}: {said or type(error).__name__}.", type(error).__name__
        if isinstance(error, ImportError):
            if self._protocol in _S3:
                return InputError(f"{place} needs s3fs. Run `pip install s3fs`, here and on every worker.")
            return InputError(f"{problem} Install that here and on every worker.")
        lacks_credentials = "Credential" in name or name == "ProfileNotFound"
        if lacks_credentials and self._protocol in _S3:
            return InputError(f"{problem} {_S3_CREDENTIALS}")
        is_refused = (
            isinstance(error, PermissionError) or status in (401, 403) or code == "InvalidAccessKeyId"
        )
        if lacks_credentials or is_refused or _REFUSAL.search(f"{name}: {error}"):
            return InputError(f"{problem} Check the credentials, and what they allow there.")
        if isinstance(error, TypeError | ValueError | KeyError) or name == "ParamValidationError":
            return InputError(f"{problem} Check the URL and its storage options.")
        return LcnError(
            f"{problem} Check the endpoint and the network, and repeat the command; it continues from what "
            "was saved."
        )


def _answer(error: BaseException) -> tuple[str | None, int | None]:
    """The store's code for a failure, and its HTTP status."""
    cause = error.__cause__ or error
    if isinstance(response := getattr(cause, "response", None), dict):
        metadata = response.get("ResponseMetadata", {})
        return response.get("Error", {}).get("Code"), metadata.get("HTTPStatusCode")
    # aiohttp, Azure and gcsfs each have their own name for it.
    statuses = (
        getattr(each, name, None) for each in (error, cause) for name in ("status", "status_code", "code")
    )
    return None, next((status for status in statuses if isinstance(status, int)), None)


class _Windows(io.RawIOBase):
    """A large remote file, of which only a window is in memory."""

    def __init__(self, files: RemoteFiles, head: bytes) -> None:
        self._files, self._position, self._size = files, 0, int(files.size(files.path))
        self._windows = {0: head}

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        out, done = memoryview(buffer).cast("B"), 0
        while done < len(out) and self._position < self._size and (count := self._copy(out[done:])):
            done, self._position = done + count, self._position + count
        return done

    def _copy(self, out: memoryview) -> int:
        here = self._position
        start = next(
            (start for start, data in self._windows.items() if start <= here < start + len(data)), None
        )
        if start is None:
            start, stop = here, min(here + WINDOW_BYTES, self._size)
            # A look at the index, which is at the end, does not cost the window before.
            if self._size - here > MiB or len(self._windows) > 1:
                self._windows.clear()
            self._windows[start] = self._files.read_range(start, stop)
        part = memoryview(self._windows[start])[here - start :][: len(out)]
        out[: len(part)] = part
        return len(part)


class _Stream(io.RawIOBase):
    """An open remote file, whose reads can fail as its opening can."""

    def __init__(self, file: Any, files: RemoteFiles) -> None:
        self._file, self._files = file, files

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return bool(self._file.seekable())

    def tell(self) -> int:
        return int(self._file.tell())

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._file.seek(offset, whence)
        return self.tell()

    def readall(self) -> bytes:
        with self._files.explaining_failures():
            return bytes(self._file.read())

    def readinto(self, buffer: Any) -> int:
        with self._files.explaining_failures():
            data = self._file.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)

    def close(self) -> None:
        self._file.close()
        super().close()
