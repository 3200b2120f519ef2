"""Weights and times, from any source into the graph store."""

import datetime
import io

import networkx as nx
import numpy as np
import pandas
import pytest
import scipy.io
import scipy.sparse as sp

import lcn_dist as lcn
from tests.measured_graphs import KINDS, assert_same_pairs, expected_pairs, grouped_events, stored_pairs

BOTH = {"weights": "weight", "times": "time"}
EVENTS = grouped_events(degree=60)


@pytest.mark.parametrize("kind", KINDS)
def test_repeats_add_up_and_keep_their_first_time_however_the_work_is_cut(load, write, request, kind):
    options = BOTH | KINDS[kind] | {"min_weight": 0.5}
    whole = load(EVENTS, **options)
    expected = expected_pairs(EVENTS, kind, 0.5)
    assert_same_pairs(stored_pairs(whole), expected)

    summary = whole.summary
    assert summary["low_weights"] == (EVENTS.weight < 0.5).sum()
    assert (summary["edges"], summary["seen_pairs"]) == tuple(map(len, expected))
    assert summary["pairs"] == sum(
        summary[key] for key in ("edges", "seen_pairs", "reversed", "repeats", "loops")
    )

    request.getfixturevalue("cramped")
    shuffled = write(EVENTS.sample(frac=1, random_state=0).to_csv(index=False))
    assert load(shuffled, **options).fingerprint == whole.fingerprint


@pytest.mark.parametrize("unit", [1e-300, 1e-9, 1e300])
def test_weights_of_any_size_are_kept(load, unit):
    table = EVENTS[:200].assign(weight=EVENTS.weight * unit)
    assert_same_pairs(stored_pairs(load(table, **BOTH)), expected_pairs(table, "undirected"))


def test_every_source_that_has_counts_has_weights(load, write, tmp_path):
    rows = [(0, 1, 0.5), (0, 2, 2.25), (1, 2, -1.0), (2, 3, 4.0)]
    table = pandas.DataFrame(rows, columns=["source", "target", "w"])
    graph = nx.from_pandas_edgelist(table, edge_attr="w")
    dense = nx.to_numpy_array(graph, weight="w")
    table.to_parquet(tmp_path / "edges.parquet")
    table.to_excel(tmp_path / "edges.xlsx", index=False)
    nx.write_graphml(graph, tmp_path / "edges.graphml")
    sp.save_npz(tmp_path / "edges.npz", sp.csr_array(dense))

    sources = [table, graph, dense, pandas.DataFrame(dense), *sorted(tmp_path.glob("edges.*"))]
    sources.append(write(table.to_csv(index=False, sep=";", decimal=","), "european.csv"))
    expected = {(0, 1): (0.5, 0), (0, 2): (2.25, 0), (2, 3): (4, 0)}, {(1, 2)}
    for source in sources:
        assert stored_pairs(load(source, weights="w")) == expected
    assert stored_pairs(load(rows, weights=3)) == expected

    scipy.io.mmwrite(market := io.BytesIO(), sp.coo_array(dense))
    from_one = {(1, 2): (0.5, 0), (1, 3): (2.25, 0), (3, 4): (4, 0)}, {(2, 3)}
    assert stored_pairs(load(write(market.getvalue(), "a.mtx"), weights=True)) == from_one
    pajek = "*Vertices 4\n*Edges\n" + "".join(f"{u + 1} {v + 1} {w}\n" for u, v, w in rows)
    assert stored_pairs(load(write(pajek, "a.net"), weights=True)) == from_one


@pytest.mark.parametrize(
    ("value", "options", "message"),
    [
        ("", {"weights": "w"}, "line 3: expected a weight"),
        ("inf", {"weights": "w"}, "line 3: expected a weight"),
        ("1,250", {"weights": "w"}, "could be 1.25 or 1250. Save the weights with a decimal point"),
        ("0.5", {"counts": "w"}, r'found "0.5". Pass `weights` in place of `counts`[^`]*$'),
        ("2", {"weights": "w", "counts": "w"}, "either a count or a weight"),
        ("2", {"min_weight": 1}, "needs the column of weights"),
        ("2", {"weights": "w", "min_weight": 7}, "No weight reaches `min_weight=7`"),
        ("soon", {"times": "w"}, "line 3: expected a time"),
        ("2020-01-01", {"times": "w"}, 'both numbers, such as "1", and dates, such as "2020-01-01"'),
    ],
)
def test_mistakes_are_named(write, tmp_path, value, options, message):
    with pytest.raises(lcn.InputError, match=message):
        lcn.import_graph(write(f"source\ttarget\tw\na\tb\t1\nb\tc\t{value}\n"), tmp_path / "graph", **options)
    assert not (tmp_path / "graph").exists()


def test_a_bad_weight_or_time_can_be_skipped_with_its_row(load, write):
    path = write("source,target,weight,time\n1,2,1,5\n2,3,x,6\n3,4,3,never\n4,5,4,8\n")
    for source in (path, pandas.read_csv(path)):
        graph = load(source, skip_bad_lines=True, **BOTH)
        assert stored_pairs(graph)[0] == {(1, 2): (1, 5), (4, 5): (4, 8)}
        assert graph.summary["bad_lines"] == 2


def test_weights_that_are_left_out_get_a_warning_only_where_they_matter(load):
    def warnings_of(source):
        return " ".join(load(source).summary["warnings"])

    table = EVENTS[["source", "target", "weight"]]
    assert "column weight has negative values" in warnings_of(table)
    assert warnings_of(table.query("weight > 0")) == ""
    assert warnings_of(table.rename(columns={"weight": "longitude"})) == ""

    correlations = np.corrcoef(np.random.default_rng(0).normal(size=(20, 50)))
    assert "has negative values" in warnings_of(correlations)
    assert "Of 190 possible pairs, 190 are listed" in warnings_of(np.abs(correlations))
    assert load(correlations, weights=True).summary["warnings"] == []


MOMENTS = [
    datetime.datetime(2019, 3, 4, 0, 5, tzinfo=datetime.UTC),
    datetime.datetime(2020, 2, 29, 12, 30, tzinfo=datetime.UTC),
    datetime.datetime(2020, 11, 1, 23, 59, tzinfo=datetime.UTC),
]


def times_of(load, source):
    edges, _ = stored_pairs(load(source, times="when"))
    return [time for _, time in edges.values()]


def dated(values):
    return pandas.DataFrame({"source": 0, "target": range(1, len(values) + 1), "when": values})


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%SZ",
        "%Y-%m-%d %H:%M:%S.%f%z",
        "%Y/%m/%d %H:%M",
        "%d/%m/%Y %H:%M",
        "%m/%d/%y %I:%M %p",
        "%d.%m.%Y, %H:%M",
        "%d-%b-%y %H:%M",
        "%B %d, %Y at %I:%M%p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%a %b %d %H:%M:%S %z %Y",
        "%d/%b/%Y:%H:%M:%S %z",
    ],
)
def test_dates_as_people_write_them(load, write, form):
    zone = datetime.timezone(datetime.timedelta(hours=-3, minutes=-30)) if "%z" in form else datetime.UTC
    table = dated([moment.astimezone(zone).strftime(form) for moment in MOMENTS])
    for source in (table, write(table.to_csv(index=False))):
        assert times_of(load, source) == [moment.timestamp() for moment in MOMENTS]


def test_typed_dates_and_whole_days(load, tmp_path):
    seconds = [moment.timestamp() for moment in MOMENTS]
    dated(MOMENTS).to_parquet(tmp_path / "dates.parquet")
    assert times_of(load, dated(MOMENTS)) == times_of(load, tmp_path / "dates.parquet") == seconds

    days = [second // 86400 * 86400 for second in seconds]
    assert times_of(load, dated([moment.date() for moment in MOMENTS])) == days
    assert times_of(load, dated(["4th March 2019", "Feb 29 2020", "2020-11"])) == days


def test_one_late_date_settles_the_order_of_all(load, write, cramped):
    table = dated(["03/04/2020"] * 2000 + ["04/13/2020"])
    assert min(times_of(load, write(table.to_csv(index=False)))) == pandas.Timestamp("2020-03-04").timestamp()


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["01/01/2020", "03/04/2020"], 'The date "03/04/2020" is ambiguous'),
        (["13/04/2020", "04/13/2020"], '"13/04/2020" has its day first, and "04/13/2020" its month'),
        (["2020-02-30"], 'expected a time.*"2020-02-30"'),
        (["20-04-03"], "expected a time"),
        (["Mar 20"], "expected a time"),
        (["12:30"], "expected a time"),
        (["2020-03-04 12:30 EST"], "expected a time"),
        ([pandas.Timestamp("2020-03-04"), pandas.NaT], "row 2: expected a time"),
    ],
)
def test_doubtful_dates_are_refused_by_name(load, values, message):
    with pytest.raises(lcn.InputError, match=message):
        load(dated(values), times="when")
