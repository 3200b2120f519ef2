"""Every format and kind of source, written by another library wherever one can."""

import bz2
import csv
import gzip
import io
import lzma
import sys
import tarfile
import threading
import zipfile
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import dask.dataframe
import fsspec
import networkx as nx
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import scipy.io
import scipy.sparse as sp

from lcn_dist.errors import InputError
from lcn_dist.ingest.files import zstd
from lcn_dist.ingest.tables import read_pairs
from tests.ingest.support import contents, expected, store_of

PAIRS = [(0, 1), (1, 2), (2, 0), (3, 1)]
COUNTS = [2, 1, 5, 3]
LINES = "".join(f"{u} {v}\n" for u, v in PAIRS).encode()


def test_public_files_give_their_published_counts(data, load):
    with open(data / "formats/expected.tsv") as table:
        wanted = {
            row["file"]: (int(row["nodes"]), int(row["edges"]))
            for row in csv.DictReader(table, delimiter="\t")
        }
    wanted["../snap/email-Eu-core.txt"] = 1005, 16064
    stores = ((name, load(data / "formats" / name)) for name in wanted)
    assert {name: (store.nodes, store.edges) for name, store in stores} == wanted


def test_a_facebook100_file_is_its_matrix(data, load):
    matrix = scipy.io.loadmat(data / "facebook100/Caltech36.mat", spmatrix=False)["A"].tocoo()
    pairs = list(zip(matrix.row.tolist(), matrix.col.tolist(), strict=True))
    assert contents(load(data / "facebook100/Caltech36.mat")) == expected(pairs)


def zipped(data):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("graph/README.txt", "Some words about the graph.")
        archive.writestr("__MACOSX/graph/._edges.txt", b"\0\5")
        archive.writestr("graph/edges.txt", data)
    return buffer.getvalue()


COMPRESSORS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    partial(pa.compress, codec="zstd", asbytes=True),
    zipped,
]


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_compression_is_recognised_and_truncation_refused(compress, write, load):
    pairs = [(i, i * i % 30011) for i in range(3000)]
    packed = compress("".join(f"{u} {v}\n" for u, v in pairs).encode())
    assert contents(load(write(packed, "no-extension"))) == expected(pairs)
    for length in (len(packed) // 2, len(packed) - 3):
        with pytest.raises(InputError, match="truncated or damaged"):
            load(write(packed[:length]), skip_bad_lines=True)


def test_a_tar_archive_is_refused(write, load, tmp_path):
    with tarfile.open(tmp_path / "graph.tar.gz", "w:gz") as archive:
        archive.add(write(LINES), "edges.txt")
    with pytest.raises(InputError, match="tar archive"):
        load(tmp_path / "graph.tar.gz")


def test_a_folder_a_glob_and_a_list_of_parts(write, load, tmp_path):
    parts = [
        write("src,dst\n0,1\n1,2\n", "spark/part-0.csv"),
        write("", "spark/part-1.csv"),
        write("src,dst\n", "spark/part-2.csv"),
        write(gzip.compress(b"dst,src\n0,2\n1,3\n"), "spark/day=2/part-3.csv.gz"),
    ]
    (
        write("", "spark/_SUCCESS"),
        write(b"\0\1", "spark/.part-0.csv.crc"),
        write("8,9", "spark/_temporary/part-9"),
    )
    for source in (tmp_path / "spark", f"{tmp_path}/spark/**/part-[0-3]*", parts):
        assert contents(load(source)) == expected(PAIRS)
    for missing, message in (("nothing.csv", "does not exist"), ("*.tsv", "matches no file")):
        with pytest.raises(InputError, match=message):
            load(tmp_path / missing)


def test_later_pieces_of_one_file_keep_its_columns(write, load):
    pieces = [write("n,from,to\n9,0,1\n9,1,2\n", "xaa"), write("9,2,0\n9,3,1\n", "xab")]
    assert contents(load(pieces)) == expected(PAIRS)


def test_source_and_output_may_be_urls(cramped):
    pairs = [(i, i * 7 % 5003) for i in range(5000)]
    memory = fsspec.filesystem("memory")
    memory.pipe_file("/lcn-test/parts/a.txt", "".join(f"{u} {v}\n" for u, v in pairs).encode())
    memory.pipe_file("/lcn-test/parts/b.gz", gzip.compress(LINES))
    memory.pipe_file("/lcn-test/parts/_SUCCESS", b"not data")
    try:
        for source in ("memory://lcn-test/parts", "memory:///lcn-test/parts/*"):
            assert contents(store_of(source, "memory://lcn-test/graph")) == expected(pairs + PAIRS)
        assert not [name for name in memory.find("/lcn-test/graph") if "spill" in name]
    finally:
        memory.rm("/lcn-test", recursive=True)


def test_a_web_address_is_streamed_and_its_query_kept_secret(write, load, tmp_path):
    pytest.importorskip("aiohttp")
    write(gzip.compress(LINES), "edges.gz")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            store = load(f"http://127.0.0.1:{server.server_port}/edges.gz?token=secret")
        finally:
            server.shutdown()
    assert contents(store) == expected(PAIRS)
    assert "secret" not in str(store.summary)


def weighted_graph():
    graph = nx.empty_graph(5)
    graph.add_weighted_edges_from((u, v, count) for (u, v), count in zip(PAIRS, COUNTS, strict=True))
    return graph


def matrix():
    return nx.to_scipy_sparse_array(weighted_graph())


def frame():
    return nx.to_pandas_edgelist(weighted_graph())


WRITERS = {
    "g.npz": lambda path: sp.save_npz(path, matrix()),
    "g.npy": lambda path: np.save(path, matrix().toarray()),
    "g.mat": lambda path: scipy.io.savemat(path, {"Problem": {"A": matrix().astype(float), "id": 1}}),
    "g.graphml": lambda path: nx.write_graphml(weighted_graph(), path),
    "g.gml.gz": lambda path: nx.write_gml(weighted_graph(), path),
    "g.net": lambda path: nx.write_pajek(weighted_graph(), path),
    "g.parquet": lambda path: frame().to_parquet(path, row_group_size=2),
    "g.xlsx": lambda path: frame().to_excel(path, startrow=2, startcol=1),
}


@pytest.mark.parametrize("name", WRITERS)
def test_files_keep_counts_and_declared_nodes(name, load, tmp_path):
    WRITERS[name](tmp_path / name)
    nodes = () if name in ("g.parquet", "g.xlsx") else range(5)
    assert contents(load(tmp_path / name)) == expected(PAIRS, nodes)
    assert contents(load(tmp_path / name, counts="weight")) == expected(PAIRS, nodes, COUNTS)


@pytest.mark.parametrize("name", [name for name in WRITERS if name != "g.net"])
def test_a_truncated_file_is_refused(name, write, load, tmp_path):
    WRITERS[name](tmp_path / name)
    with pytest.raises(InputError, match=name):
        load(write((tmp_path / name).read_bytes()[:-40], name))


OBJECTS = {
    "csr": matrix,
    "upper triangle": lambda: sp.triu(sp.csc_matrix(matrix())),
    "dense": lambda: matrix().toarray(),
    "labelled matrix": lambda: nx.to_pandas_adjacency(weighted_graph()),
    "networkx": weighted_graph,
    "pandas": frame,
    "floats and categories": lambda: frame().astype({"source": float, "target": "category"}),
    "digits as text": lambda: frame().astype(str),
    "dask": lambda: dask.dataframe.from_pandas(frame(), npartitions=3),
}


@pytest.mark.parametrize("kind", OBJECTS)
def test_python_objects_keep_counts_and_nodes(kind, load):
    nodes = range(5) if list(OBJECTS).index(kind) < 5 else ()
    assert contents(load(OBJECTS[kind](), counts="weight")) == expected(PAIRS, nodes, COUNTS)


def test_arrays_and_lists_keep_their_ids(load):
    assert contents(load(np.array([[0, 1], [1, 2]], np.uint8))) == expected([(0, 1), (1, 2)])
    assert contents(load([(2**53 + 1, 2.0)])) == expected([(2**53 + 1, 2)])
    assert contents(load(np.array([[2**63, 1]], np.uint64))) == expected([(str(2**63), "1")])
    assert contents(load([(" a", 7), ("007", "7")])) == expected([(" a", "7"), ("007", "7")])
    assert contents(load(np.array([["a", "é"]]))) == expected([("a", "é")])


def test_a_stored_zero_is_no_edge(load):
    assert contents(load(sp.coo_array(([1, 0], ([0, 1], [1, 2])), (3, 3)))) == expected([(0, 1)], [2])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros((2, 5), int), "transpose"),
        (np.ones((5, 3), int), r"shape \(5, 3\)"),
        (np.full((3, 3), np.nan), "NaN"),
        (np.array([[0.5, 1.0]]), "row 1: .* not whole"),
        (np.array([[1, 2], [2.0**53, 1]]), "row 2: .* lost digits"),
        (np.array([[2.0**24, 1]], np.float32), "lost digits"),
        (pd.DataFrame({"from": ["a", None], "to": ["b", "c"]}), "row 2: expected a node id"),
        ([(1, 2), (3,)], "Item 1"),
        (nx.Graph([(1, "1")]), "Rename one"),
        ([], "no edges"),
        (7, "type int"),
    ],
)
def test_an_object_that_is_no_graph_is_refused(source, message, load):
    with pytest.raises(InputError, match=message):
        load(source)


def test_rows_with_missing_ids_can_be_skipped(load):
    table = pd.DataFrame({"from": pd.array([2**53 + 1, None, 3], "Int64"), "to": ["1", "x", None]})
    store = load(table, skip_bad_lines=True)
    assert (contents(store), store.summary["bad_lines"]) == (expected([(2**53 + 1, 1)]), 2)


BANNER = "%%MatrixMarket matrix coordinate real general\n"
FROM_ONE = expected([(1, 2), (2, 3)], [4], [5, 7])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("g.txt", BANNER + "% note\n4 4 3\n1 2 5\n3 2 7.0e0\n1 4 0\n"),
        ("g.mtx", BANNER + "4 4 4\n1 2 5\n2 1 5\n2 3 7\n3 2 7\n"),
        ("g.mtx", "%%MatrixMarket matrix array integer symmetric\n4 4\n" + "\n".join("0500070000") + "\n"),
        ("g.graph", "% note\n4 2 1\n2 5\n% between\n1 5 3 7\n2 7\n\n"),
        ("g.metis", "4 2 011 2\n9 9 2 5\n9 9 1 5 3 7\n9 9 2 7\n9 9\n"),
        ("g.net", "*Vertices 4\n*Arcs\n1 2 5\n*Edges\n2 3 7\n"),
        ("g.net", '*vertices 4\n1 "x"\n2 "x"\n*matrix\n0 5 0 0\n5 0 7 0\n0 7 0 0\n0 0 0 0\n'),
        ("out.g", "% sym positive\n% 2 4 4\n1 2 5\n2 3 7\n"),
    ],
)
def test_text_formats_count_from_one(name, content, write, load):
    assert contents(load(write(content, name), counts=3)) == FROM_ONE
    assert contents(load(write(content, name))) == expected([(1, 2), (2, 3)], [4])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("g.mtx", BANNER + "4 4 3\n1 2 5\n", "declares 3 entries and holds 1"),
        ("g.mtx", BANNER + "4 4 1\n1 5 1\n", "line 3: expected two ids from 1 to 4"),
        ("g.mtx", BANNER + "3 4 1\n4 2 1\n", "from 1 to 3 and from 1 to 4"),
        ("g.mtx", BANNER + f"{2**40} {2**40} 1\n1 2 1\n", "the most is 2,147,483,648"),
        ("g.graph", "3 2\n2\n", "only 1 lines"),
        ("g.graph", "2 1\n2\n3\n", "line 3: expected METIS neighbours from 1 to 2"),
        ("g.graph", "2 1\n2\n1\n1 2\n", "line 4: .*another `format`"),
        ("g.net", "*Vertices 2\n*Edges\n1 3\n", "line 3: expected Pajek's vertex numbers"),
    ],
)
def test_a_file_that_breaks_its_own_header_is_refused(name, content, message, write, load):
    with pytest.raises(InputError, match=message):
        load(write(content, name))


def test_adjacency_lists(write, load, tmp_path):
    graph = nx.Graph([("a", "#b"), ("#b", "c")])
    graph.add_node("alone")
    nx.write_adjlist(graph, tmp_path / "g.adjlist")
    assert contents(load(tmp_path / "g.adjlist")) == expected(list(graph.edges), graph)
    for content in ("1 2 3\n\n4\n", "1: 2, 3\n4:\n", "# list\n1,2,3\n4\n"):
        assert contents(load(write(content, "g.adj"))) == expected([(1, 2), (1, 3)], [4])


def test_gml_may_repeat_an_edge_and_hold_accents(write, load):
    nodes = 'node [ id 0 label "Zoë" ] node [ id 1 label "Al" ]'
    store = load(write(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 0 target 1 ] ]"))
    assert (contents(store), store.summary["repeats"]) == (expected([("Zoë", "Al")]), 1)


def test_further_nodes_need_no_edges(write, load):
    nodes = write("Label,Id\nnine,9\none,1\n", "nodes.csv")
    assert contents(load(write(LINES), nodes=nodes, unknown=(np.array([1]), np.array([-4])))) == expected(
        PAIRS, [9, -4]
    )
    as_text = [(str(u), str(v)) for u, v in PAIRS]
    assert contents(load(write(LINES), nodes=["x y"])) == expected(as_text, ["x y"])


def test_zstd_may_have_its_longest_window(write, load):
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 31})
    packed = compressor.compress(LINES) + compressor.flush()
    with pytest.raises(zstd.ZstdError, match="too much memory"):
        zstd.decompress(packed)
    assert contents(load(write(packed))) == expected(PAIRS)


def test_a_remote_parquet_file_is_fetched_about_once(load, monkeypatch):
    pairs = np.random.default_rng(0).integers(0, 2**62, (1_000_000, 2))
    content = pd.DataFrame(pairs, columns=["source", "target"]).to_parquet(use_dictionary=False)
    fetched = []

    class Store(fsspec.AbstractFileSystem):
        cachable = False

        def info(self, path, **_):
            return {"name": path, "type": "file", "size": len(content)}

        def cat_file(self, path, start=None, end=None, **_):
            fetched.append(len(content[start:end]))
            return content[start:end]

    monkeypatch.setitem(sys.modules["fsspec.registry"]._registry, "counted", Store)
    sources, targets = read_pairs("counted://bucket/edges.parquet")
    assert np.array_equal(np.column_stack([sources, targets]), pairs)
    assert len(content) < sum(fetched) < 1.4 * len(content)
