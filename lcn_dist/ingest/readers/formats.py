"""Recognising a file's format, from its content where that tells and otherwise from its name."""

import re

from lcn_dist.errors import InputError
from lcn_dist.ingest.files import File

_BY_START = {
    rb"PAR1": "parquet",
    rb"\x93NUMPY": "npy",
    rb"MATLAB [57]": "mat",
    rb"PK\x03\x04(?s:.{26})[^/]{1,60}\.npy": "npz",
    rb"PK\x03\x04": "xlsx",
}
_BY_TEXT = {
    r"%+ *matrixmarket": "mtx",
    r"<(?s:.*)<graphml|<graphml": "graphml",
    r"(?:%.*\n\s*)*+\*(?:network|vertices)\b": "pajek",
    r"(?:(?:#|creator\b|version\b).*\n\s*)*+graph\s*\[": "gml",
}
_BY_SUFFIX = {
    ".parquet": "parquet",
    ".pq": "parquet",
    ".npz": "npz",
    ".npy": "npy",
    ".mat": "mat",
    ".xlsx": "xlsx",
    ".mtx": "mtx",
    ".graphml": "graphml",
    ".gml": "gml",
    ".paj": "pajek",
    ".metis": "metis",
    ".graph": "metis",
    ".adjlist": "adjlist",
    ".adj": "adjlist",
}
_UNREADABLE = {
    rb"(?s:.{257})ustar": ("a tar archive", "Unpack it, and give the file of edges"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    rb"PK\x03\x04(?s:.{26})mimetype": ("an OpenDocument file", "Save it as .xlsx or CSV"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the real file with `git lfs pull`"),
    rb"(?is)\s*<(!doctype html|html)": ("a web page", "Download the raw file"),
    rb"(?s)\s*<.*<gexf": ("GEXF", "Export it as GraphML or CSV"),
    rb'\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])': ("JSON", "Save its edges as CSV"),
    rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{": ("Graphviz DOT", "Save its edges as CSV"),
    rb"(c .*\n)*+p (edge|sp|col) ": ("DIMACS", "Save its edges as CSV"),
    rb"%PDF-": ("a PDF document", "Give a file of edges"),
}


def format_of(file: File) -> str:
    start = file.read(2**14)
    if not start:
        return "edgelist"
    for pattern, (kind, remedy) in _UNREADABLE.items():
        if re.match(pattern, start):
            raise InputError(f"{file} is {kind}, which lcn does not read. {remedy}.")
    for pattern, name in _BY_START.items():
        if re.match(pattern, start) and (name != "parquet" or b"\0" in start):
            return name
    # Close enough to the text in any encoding, since every sign of a format is ASCII.
    lines = (
        start.replace(b"\0", b"")
        .lstrip(b"\xef\xbb\xbf\xff\xfe")
        .decode("latin-1")
        .replace("\r", "\n")
        .lstrip()
    )
    found = (name for sign, name in _BY_TEXT.items() if re.match(sign, lines, re.IGNORECASE))
    return next(found, _BY_SUFFIX.get(file.suffix, "edgelist"))
