"""Tables from other libraries give the graph that their rows say."""

import uuid
from decimal import Decimal

import dask.dataframe as dd
import duckdb
import igraph
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from lcn_dist.errors import InputError
from lcn_dist.ingest.tables import read_labels, read_nodes
from tests.ingest.support import contents, expected, sided_contents

PAIRS = sorted({(n % 13, 20 + n * n % 17) for n in range(400)})
TABLE = pd.DataFrame(PAIRS, columns=["source", "target"]).assign(weight=lambda rows: 1 + rows.index % 3)
RATINGS = TABLE.set_axis(["user", "item", "rating"], axis=1)

HOLDERS = {
    "polars": pl.from_pandas,
    "lazy polars": lambda frame: pl.from_pandas(frame).lazy(),
    "duckdb": duckdb.from_df,
    "table": pa.Table.from_pandas,
    "batch": pa.RecordBatch.from_pandas,
    "stream": lambda frame: pa.Table.from_pandas(frame).to_reader(max_chunksize=7),
}


def edges_of(store):
    return set(sided_contents(store)[2])


@pytest.mark.parametrize("holder", HOLDERS)
def test_an_arrow_stream_is_read_by_its_headings(holder, load):
    store = load(HOLDERS[holder](TABLE[["weight", "target", "source"]]), directed=True, counts="weight")
    assert sided_contents(store)[2] == dict(zip(PAIRS, TABLE.weight, strict=True))
    assert edges_of(load(HOLDERS[holder](RATINGS.assign(ts=10**9)), two_mode=True)) == set(PAIRS)


def test_a_long_stream_is_read_whole_and_names_its_bad_row(load):
    sources = np.arange(5000)
    assert load(pa.table({"a": sources, "b": sources + 1}).to_reader(700)).edges == 5000

    targets = pa.array(sources + 1, mask=sources == 4321)
    with pytest.raises(InputError, match="row 4322: expected a node id"):
        load(pa.table({"a": sources, "b": targets}).to_reader(700))


def test_polars_text_and_categories_are_names(load):
    frame = pl.DataFrame({"source": ["a long name of a node", "b"], "target": ["b", "c"]})
    for each in (frame, frame.cast(pl.Categorical)):
        assert contents(load(each)) == expected(frame.rows())
    assert read_nodes(frame["target"]).tolist() == ["b", "c"]
    assert read_labels(frame.rename({"source": "node"})).target.to_dict() == dict(frame.rows())


def test_decimals_bytes_and_uuids_are_named_as_people_write_them(load):
    decimals = pa.array([Decimal(51), Decimal(52)], pa.decimal128(38, 10))
    assert contents(load(pa.table({"source": decimals, "target": [52, 53]}))) == expected(
        [(51, 52), (52, 53)]
    )

    ids = [uuid.UUID(int=n * 0x9E3779B97F4A7C15F39CC0605CEDC835 % 2**128) for n in range(3)]
    for kind in (pa.binary(16), pa.uuid(), pa.binary()):
        table = pa.table(
            {"source": pa.array([each.bytes for each in ids[:2]], kind), "target": [*map(str, ids[1:])]}
        )
        assert contents(load(table)).names == sorted(map(str, ids))
    assert contents(load(pa.table({"source": [b"ann"], "target": [b"bo"]}))).names == ["ann", "bo"]


def test_a_list_is_no_name(load):
    columns = {"source": [1, 2], "target": [[2, 3], [3]]}
    for table in (pa.table(columns), pd.DataFrame(columns), pd.Series({"ann": ["x", "y"]})):
        with pytest.raises(InputError, match=r"found several.*explode"):
            load(table)


def test_the_index_holds_the_ends_after_groupby(load, tmp_path):
    plain = TABLE.set_axis(["buyer", "shop", "orders"], axis=1).assign(items=lambda rows: rows.index % 5)
    grouped = plain.groupby(["buyer", "shop"])
    grouped.sum().to_parquet(tmp_path / "grouped.parquet")
    sources = [
        grouped.size(),
        grouped.sum(),
        tmp_path / "grouped.parquet",
        TABLE.set_index("source"),
        RATINGS.set_index("user"),
        RATINGS.set_index("user").item,
        RATINGS.pivot(index="user", columns="item", values="rating").stack(),
        RATINGS.to_dict("records"),
        dd.from_pandas(plain, 2).groupby(["buyer", "shop"]).size(),
        dd.from_pandas(TABLE.set_index("source"), 3),
    ]
    for source in sources:
        assert edges_of(load(source, two_mode=True)) == set(PAIRS)


@pytest.mark.parametrize(("format", "step"), [(None, 3), (None, 4), ("matrix", 4)])
def test_a_pivot_is_a_matrix_with_its_labels_in_the_index_or_the_first_column(format, step, load, tmp_path):
    sparse = RATINGS[::step]
    pivot = sparse.pivot(index="user", columns="item", values="rating")
    pivot.rename(columns=str).fillna(0).to_parquet(tmp_path / "pivot.parquet")
    in_polars = pl.from_pandas(sparse).pivot("item", index="user", values="rating")

    for source in (tmp_path / "pivot.parquet", pivot.reset_index(), in_polars):
        assert edges_of(load(source, format=format)) == set(PAIRS[::step])


def test_an_index_that_numbers_the_rows_changes_nothing(load):
    frame = TABLE.set_axis(["foo", "bar", "weight"], axis=1).rename_axis("serial")
    for options in ({}, {"columns": [1, 2]}):
        store = load(frame, **options)
        assert (contents(store), store.summary["warnings"]) == (expected(PAIRS), [])


@pytest.mark.parametrize(
    ("table", "keys"), [(TABLE, ["source"]), (TABLE, ["target", "source"]), (RATINGS, ["user"])]
)
def test_hive_partitions_are_columns(table, keys, load, tmp_path):
    table.to_parquet(tmp_path / "table", partition_cols=keys)
    files = sorted((tmp_path / "table").rglob("*.parquet"))
    for source in (tmp_path / "table", tmp_path / "table/**/*.parquet", files):
        assert edges_of(load(source, two_mode=True)) == set(PAIRS)


def test_a_partition_that_is_no_end_stays_quiet_and_may_give_the_times(load, tmp_path):
    table = TABLE.set_axis(["foo", "bar", "shard"], axis=1).assign(
        day=[f"2020-01-0{1 + u % 2}" for u, _ in PAIRS]
    )
    table.to_parquet(tmp_path / "table", partition_cols=["day", "shard"])
    store = load(tmp_path / "table", times="day")
    assert (contents(store), store.summary["warnings"]) == (expected(PAIRS), [])
    assert np.ptp(store.read_times(0)) == 86400


def test_text_files_say_that_their_folders_were_not_read(load, write, tmp_path):
    for user in (1, 2):
        write("item,other\n5,6\n7,8\n", f"table/user={user}/part-0.csv")
    assert (
        "keeps the column user in the names of its folders" in load(tmp_path / "table").summary["warnings"][0]
    )


@pytest.mark.parametrize(
    ("kind", "marker", "data"),
    [
        ("Delta Lake", "_delta_log/00000000000000000000.json", "day=1"),
        ("Hudi", ".hoodie/hoodie.properties", "2020/01"),
        ("Iceberg", "metadata/00001-a.metadata.json", "data"),
    ],
)
def test_a_table_that_keeps_deleted_rows_is_refused_by_name(kind, marker, data, load, write, tmp_path):
    write("{}", f"table/{marker}")
    folder = tmp_path / "table" / data
    folder.mkdir(parents=True)
    pq.write_table(pa.Table.from_pandas(TABLE), folder / "part-0.parquet")

    for source in (tmp_path / "table", folder / "*.parquet"):
        with pytest.raises(InputError, match=f"{kind} table, whose files include rows that were deleted"):
            load(source)
    assert load(folder / "part-0.parquet").edges == len(PAIRS)


def test_an_edge_index_has_its_sources_above_its_targets(load):
    index = np.array(PAIRS).T
    for source in (index, index.tolist(), tuple(index)):
        assert edges_of(load(source, directed=True)) == set(PAIRS)


def test_an_igraph_graph_keeps_its_names_lone_vertices_weights_and_sides(load):
    graph = igraph.Graph.TupleList([("a", "x", 2), ("b", "x", 3)], weights=True)
    graph.add_vertex("c")
    assert contents(load(graph, counts="weight")) == expected([("a", "x"), ("b", "x")], ["c"], [2, 3])

    graph.vs["type"] = [False, True, False, False]
    assert sided_contents(load(graph, two_mode=True))[:2] == (["a", "b", "c"], ["x"])
    assert edges_of(load(igraph.Graph([(2, 0), (1, 2)], directed=True), directed=True)) == {(2, 0), (1, 2)}
