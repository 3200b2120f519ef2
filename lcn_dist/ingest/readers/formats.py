"""Recognising a file's format, from its content where that tells and otherwise from its name."""

import re
from itertools import pairwise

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
_AS_CSV, _AS_GRAPHML = "Save its edges as CSV", "Export it as GraphML or CSV"
_UNREADABLE = {
    rb"(?s:.{257})ustar": ("a tar archive", "Unpack it, and give the file of edges"),
    rb"\xd0\xcf\x11\xe0": ("an old Excel workbook", "Save it as .xlsx or CSV"),
    rb"PK\x03\x04(?s:.{26})mimetype": ("an OpenDocument file", "Save it as .xlsx or CSV"),
    rb"version https://git-lfs": ("a Git LFS pointer", "Fetch the real file with `git lfs pull`"),
    rb"(?is)\s*<(!doctype html|html)": ("a web page", "Download the raw file"),
    rb"(?s)\s*<.*<gexf": ("GEXF", _AS_GRAPHML),
    rb'\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])': ("a JSON document", f"{_AS_CSV} or JSON lines"),
    rb"\s*(strict\s+)?(di)?graph(\s+\S+)?\s*\{": ("Graphviz DOT", _AS_CSV),
    rb"(c .*\n)*+p (edge|sp|col) ": ("DIMACS", _AS_CSV),
    rb"%PDF-": ("a PDF document", "Give a file of edges"),
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": ("a 7-Zip, RAR or LZ4 archive", "Unpack it"),
    rb"\x80[\x02-\x05]|PK\x03\x04(?s:.{26})[^/]{1,200}/data\.pkl": ("a Python pickle", _AS_CSV),
    rb"\x89HDF": ("HDF5", _AS_CSV),
    rb"ARROW1\0|FEA1\0": ("Arrow or Feather", "Save it as Parquet"),
    rb"\xff\xff\xff\xff..\0\0\x10\0\0\0": ("an Arrow stream", "Save it as Parquet"),
    rb"(?s:.{8})DUCK": ("a DuckDB database", "Pass a query's result from Python, or save it as Parquet"),
    rb"ORC[\0-\x1f]": ("ORC", "Save it as Parquet"),
    rb"<stata_dta>|\$FL[23]@\(#\)": ("a Stata or SPSS file", _AS_CSV),
    rb"Obj\x01": ("Avro", "Save it as Parquet"),
    rb"SQLite format 3\0": ("an SQLite database", _AS_CSV),
    rb"(RD[XA][23]\n)?X\n\0\0\0": ("R data", _AS_CSV),
    rb"\xe2\x9b\xbe gt": ("graph-tool's format", _AS_GRAPHML),
}
_UNREADABLE_TEXT = {
    r"nodedef> ?\w": ("GDF", _AS_GRAPHML),
    r"dl[\s,]+(n|nr|nc|nm) ?=": ("UCINET DL", "Export it as Pajek or CSV"),
    r"\*(node data|node properties|tie data)": ("VNA", "Export it as Pajek or CSV"),
    r"\(tlp\b": ("Tulip TLP", _AS_GRAPHML),
    r"(#.*\n+)*+leda\.graph": ("LEDA", _AS_GRAPHML),
    r">>(di)?(graph|sparse)6<<": ("graph6", _AS_GRAPHML),
    r"@(prefix|base) \S": ("RDF Turtle", _AS_CSV),
    r"<\?xml|<graph[\s>]": ("XML other than GraphML, such as XGMML", _AS_GRAPHML),
}
_UNREADABLE_SUFFIXES = {
    ".lgl": "LGL",
    ".tgf": "TGF",
    ".gdf": "GDF",
    ".g6": "graph6",
    ".s6": "sparse6",
    ".yaml": "YAML",
    ".yml": "YAML",
    ".orc": "ORC",
}
_SECTION = re.compile(r"^[^\s,;:#]+:[ \t]*\n+[^\s,;:]+[,;\t]", re.MULTILINE)


def format_of(file: File) -> str:
    start = file.read(2**14)
    if not start:
        return "edgelist"
    if _is_json_lines(file, start):
        return "jsonl"
    for pattern, (kind, remedy) in _UNREADABLE.items():
        if re.match(pattern, start):
            raise _refusal(file, kind, remedy)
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
    if found := next((name for sign, name in _BY_TEXT.items() if re.match(sign, lines, re.IGNORECASE)), None):
        return found
    if file.suffix in _BY_SUFFIX:
        return _BY_SUFFIX[file.suffix]
    for sign, (kind, remedy) in _UNREADABLE_TEXT.items():
        if re.match(sign, lines, re.IGNORECASE):
            raise _refusal(file, kind, remedy)
    if len(_SECTION.findall(lines)) > 1 and _SECTION.match(lines):
        raise _refusal(
            file,
            "in sections, each under a line such as `1:`, as in the Netflix Prize",
            "Put each section's id on all of its rows",
        )
    if other := _UNREADABLE_SUFFIXES.get(file.suffix) or _sectioned_format(lines):
        raise _refusal(file, other, f"{_AS_CSV}, or pass --format edgelist if it is a list of edges")
    return "edgelist"


def _is_json_lines(file: File, start: bytes) -> bool:
    """A document that is one object has no second on the next line, unless it is a table of ours."""
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe")
    if file.suffix in (".jsonl", ".ndjson") or re.match(rb'\{[^\n]*"rows": \[\n', text):
        return text.lstrip().startswith(b"{")
    return bool(re.match(rb'\s*\{\s*"[^\n\r]*\}\s*[\n\r]\{|\s*\{ *"[^\n\r\[{]*\}\s*$', text))


def _refusal(file: File, kind: str, remedy: str) -> InputError:
    return InputError(f"{file} is {kind}, which lcn does not read. {remedy}.")


def _sectioned_format(text: str) -> str | None:
    """In TGF and LGL, what looks like a comment gives the lines after it their meaning."""
    if "#" not in text:
        return None
    rows = [words for line in text.split("\n")[:-1] if (words := line.split())]
    marks = [number for number, row in enumerate(rows) if row[0].startswith("#")]
    if len(marks) == 1 and rows[marks[0]] == ["#"]:
        nodes, edges = [row[0] for row in rows[: marks[0]]], rows[marks[0] + 1 :]
        if (
            edges
            and len(set(nodes)) == len(nodes)
            and all(len(e) > 1 and {*e[:2]} <= {*nodes} for e in edges)
        ):
            return "TGF"
    if (
        len(marks) > 2
        and marks[0] == 0
        and all(len(rows[mark]) == 2 and rows[mark][0] == "#" for mark in marks)
    ):
        # Each `# node` heads its neighbours. A comment on an edge list names no node, or the source below it.
        groups = {rows[a][1]: {row[0] for row in rows[a + 1 : b]} for a, b in pairwise([*marks, len(rows)])}
        narrow = all(len(row) <= 2 for row in rows)
        apart = not any(node in neighbours for node, neighbours in groups.items())
        if narrow and apart and not groups.keys().isdisjoint(set().union(*groups.values())):
            return "LGL"
    return None
