"""A text file as blocks of whole UTF-8 lines, whatever its encoding and line ends."""

import codecs
import io
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally, quoted
from lcn_dist.ingest.files import File, HeldFile
from lcn_dist.ingest.text.fields import is_sure_comment
from lcn_dist.units import KiB, MiB, format_bytes

MAX_LINE_BYTES = MiB
MAX_LIST_LINE_BYTES = 64 * MiB
"""For formats that list all of a node's neighbours on one line."""

BLOCK_BYTES = MiB
SPAN_BYTES = 16 * MiB
CODE_PAGE = "cp1252"

_HEAD_BYTES = 64 * KiB
_HEAD_ROWS = 300
_MOST_HEAD_BYTES = 4 * MiB
_WINDOWS, _WINDOW_LINES, _WINDOW_BYTES = 12, 50, 8 * KiB
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


@dataclass(frozen=True)
class LineBlock:
    """Lines that each end in a line feed. They begin `skipped` lines after the byte `offset` of `text`."""

    text: "Text"
    data: bytes
    offset: int
    skipped: int = 0

    def place(self, line: int) -> "Place":
        return Place(self.text, self.offset, self.skipped + line)

    def lines(self) -> list[str]:
        """Bytes that are not UTF-8 become lone surrogates."""
        return self.data.decode("utf-8", "surrogateescape").split("\n")[:-1]


@dataclass(frozen=True)
class Place:
    """A line. Its number is counted only if it is shown."""

    text: "Text"
    offset: int
    lines_after: int

    def __str__(self) -> str:
        before = sum(block.data.count(b"\n") for block in self.text.blocks(stop=self.offset))
        return f"{self.text.file}, line {before + self.lines_after + 1}"


@dataclass(frozen=True)
class Text:
    """Unless the encoding is `certain`, the start was ASCII and later lines may be in a code page."""

    file: File
    encoding: str
    certain: bool
    bare_returns: bool = False
    line_limit: int = MAX_LINE_BYTES

    @property
    def _is_converted(self) -> bool:
        return self.encoding != "utf-8" or self.bare_returns

    def spans(self) -> list[tuple[int, int | None]]:
        """Ranges of bytes that can be read independently."""
        if self._is_converted or not self.file.is_seekable:
            return [(0, None)]
        starts = range(0, max(self.file.size - SPAN_BYTES // 2, 1), SPAN_BYTES)
        return list(zip(starts, [*starts[1:], None], strict=True))

    @contextmanager
    def _open(self) -> Iterator[IO[bytes]]:
        with self.file.open() as stream:
            try:
                yield io.BufferedReader(_Converter(stream, self.encoding)) if self._is_converted else stream
            except UnicodeError as error:
                raise InputError(
                    f"{self.file} is truncated, or is not {self.encoding} ({error}). Pass its --encoding."
                ) from None

    def blocks(
        self, start: int = 0, stop: int | None = None, skip: int = 0, size: int | None = None
    ) -> Iterator[LineBlock]:
        """The lines that begin in this range of bytes, without the first `skip` lines of the file."""
        size, skip = size or BLOCK_BYTES, 0 if start else skip
        with self._open() as opened:
            # The line reader of fsspec's files takes no limit.
            stream = opened if self.file.location.is_local else io.BufferedReader(_Forward(opened))
            if start:
                opened.seek(start - 1)
                start += len(stream.readline(self.line_limit + 2)) - 1
            while (stop is None or start < stop) and (
                data := stream.read(size if stop is None else min(size, stop - start))
            ):
                data = self._completed(stream, data, start, stop)
                block = _normalised(data.removeprefix(codecs.BOM_UTF8) if start == 0 else data)
                *dropped, block = block.split(b"\n", skip) if skip else [block]
                if block:
                    yield LineBlock(self, block, start, len(dropped))
                start, skip = start + len(data), skip - len(dropped)

    def _completed(self, stream: IO[bytes], data: bytes, start: int, stop: int | None) -> bytes:
        if not data.endswith(b"\n"):
            data += stream.readline(self.line_limit + 2)
            if len(data) - data.rfind(b"\n", 0, -1) > self.line_limit + 3:
                place = Place(self, start, data.count(b"\n", 0, -1))
                raise InputError(
                    f"{place} is longer than {format_bytes(self.line_limit)}, the limit for a line. "
                    "Check that this is a graph file, and not transposed, or pass --format."
                )
        # A quoted field may hold line breaks, so try not to stop inside one.
        if stop is None and b'"' in data and data.count(b'"') % 2:
            more = bytearray()
            while len(more) < _HEAD_BYTES and (line := stream.readline(self.line_limit + 2)):
                more += line
                if line.count(b'"') % 2:
                    break
            if more:
                return self._completed(stream, data + more, start, stop=0)
        return data

    def head(self) -> list[str]:
        """The first lines: any comments, and a few hundred more."""
        lines: list[str] = []
        rows = size = 0
        for block in self.blocks(size=_HEAD_BYTES):
            size += len(block.data)
            for line in block.lines():
                lines.append(line)
                rows += line.lstrip()[:1] not in ("", "#", "%")
                if rows >= _HEAD_ROWS or len(lines) >= 100_000:
                    return lines
            if size >= _MOST_HEAD_BYTES:
                break
        return lines

    def later_lines(self, head: list[str]) -> list[str]:
        """Runs of lines from all over the file. Of a stream, only the start is in reach."""
        if not is_cut(head):
            return []
        with ExitStack() as stack:
            stream: IO[bytes]
            if self.file.is_seekable and not self._is_converted:
                stream, size = stack.enter_context(self.file.open_for_ranges()), self.file.size
            else:
                data = stack.enter_context(self._open()).read(_MOST_HEAD_BYTES)
                stream, size = io.BytesIO(data), len(data)
            lines, position = [], sum(map(len, head)) + len(head)
            step = max((size - position) // _WINDOWS, 1)
            for stop in range(size - step * (_WINDOWS - 1), size + 1, step):
                position = stream.seek(max(stop - _WINDOW_BYTES, position))
                window = stream.read(max(stop - position, 0))
                position += len(window)
                # The first and the last line may be cut.
                lines += (
                    window.decode("utf-8", "replace").replace("\r", "").split("\n")[1:-1][-_WINDOW_LINES:]
                )
        return lines

    def repaired(self, value: str, place: Place, tally: Tally) -> str | None:
        """A value with any stray bytes read as the Windows code page; None if they cannot be."""
        if not _UNDECODED.search(value):
            return value
        try:
            value = value.encode("utf-8", "surrogateescape").decode("utf-8" if self.certain else CODE_PAGE)
        except UnicodeError:
            return None
        tally.note("code page", place, _code_page_warning(value))
        return value


def is_cut(head: list[str]) -> bool:
    """Whether the file may have more lines than these from `Text.head`."""
    return len(head) >= _HEAD_ROWS or sum(map(len, head)) >= _MOST_HEAD_BYTES // 4


def _normalised(data: bytes) -> bytes:
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # DOS programs end a file with Ctrl-Z.
    return data if data.endswith(b"\n") else data.removesuffix(b"\x1a") + b"\n"


class _Forward(io.RawIOBase):
    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def readable(self) -> bool:
        return True

    def _next(self, most: int) -> bytes:
        return self._stream.read(most)

    def readinto(self, buffer: Any) -> int:
        data = self._next(len(buffer))
        buffer[: len(data)] = data
        return len(data)


class _Converter(_Forward):
    """Any encoding as UTF-8, with every line end as a line feed."""

    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        super().__init__(stream)
        decoder = codecs.getincrementaldecoder(encoding)("surrogateescape")
        self._decoder = io.IncrementalNewlineDecoder(decoder, translate=True)
        self._ready = b""

    def _next(self, most: int) -> bytes:
        while not self._ready:
            data = self._stream.read(_HEAD_BYTES)
            self._ready = self._decoder.decode(data, final=not data).encode("utf-8", "surrogateescape")
            if not data:
                break
        data, self._ready = self._ready[:most], self._ready[most:]
        return data


def _code_page_warning(example: str) -> str:
    return (
        f" is not UTF-8, so it was read as Windows-1252: {quoted(example)}. Pass --encoding if that is wrong."
    )


def held_text(file: File, content: str) -> Text:
    """Text in memory that stands for this file in messages."""
    data = content.encode()
    return Text(HeldFile(file.location, len(data), member=file.member, data=data), "utf-8", certain=True)


def open_text(file: File, encoding: str | None, tally: Tally) -> Text:
    """A byte-order mark outranks `encoding`, which may have been meant for another file of the command."""
    start = file.read(_HEAD_BYTES)
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    found = marked or encoding or _unmarked_encoding(file, start, tally)
    found = {"utf-8-sig": "utf-8"}.get(found or "", found)
    bare_returns = re.search(rb"\r[^\r\n]", start) is not None
    return Text(file, found or "utf-8", found is not None, bare_returns)


def _unmarked_encoding(file: File, start: bytes, tally: Tally) -> str | None:
    if b"\0" in start:
        even, odd = start[::2].count(0), start[1::2].count(0)
        if max(even, odd) > max(len(start) // 16, 8 * min(even, odd)):
            return "utf-16-le" if odd > even else "utf-16-be"
        if re.search(rb"[\x01-\x08\x0e-\x19]|\0\0", start[:512]):
            raise InputError(
                f"{file} is not text, nor a format that is recognised. Pass --format or --encoding, "
                "or save it as CSV."
            )
    if start.isascii():
        return None
    text = codecs.getincrementaldecoder("utf-8")("surrogateescape").decode(start)
    lines = [line for line in re.split("[\r\n]", text) if not (line.isascii() or is_sure_comment(line))]
    if not lines:
        return None
    if not all(map(_UNDECODED.search, lines)):
        return "utf-8"
    example = lines[0].encode("utf-8", "surrogateescape").decode(CODE_PAGE, "replace")
    # Western text has an accent here and there; other scripts give long runs of such bytes.
    if re.search("[\udc81\udc8d\udc8f\udc90\udc9d]|[^\0-\x7f]{4}", "\n".join(lines)):
        raise InputError(
            f"{file} is neither UTF-8 nor Western European text: it would read {quoted(example)}. "
            "Pass its --encoding, such as cp1251 or shift_jis."
        )
    tally.note("code page", file, _code_page_warning(example))
    return CODE_PAGE
