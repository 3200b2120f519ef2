"""Files with the traits of logs, recommender data sets and spreadsheets, whose right graphs are known."""

import json
import random
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lcn_dist.errors import InputError, with_flags
from tests.ingest.support import contents, sided_contents

INPUTS = Path(__file__).with_name("inputs")

TWELVE_USERS_OF_FOURTEEN_ITEMS = {
    "event-column-a.csv": {"two_mode": True},
    "review-id-first-a.csv": {"two_mode": True},
    "checkins-a.txt": {"two_mode": True},
    "recbole-header-a.inter": {"two_mode": True},
    "json-lines-a.json": {"two_mode": True, "columns": "reviewerID,asin"},
    "infomap-bipartite-a.net": {},
    "pivot-nan-a.csv": {},
}

SAID = {
    "netflix-a.txt": "in sections",
    "recbole-sides-a.inter": "--two-mode",
    "ratings-no-header-a.data": "--two-mode",
    "dislikes-a.csv": "negative",
    "negative-weights-a.csv": "negative",
    "dense-weights-a.csv": "--weights",
    "float-one-column-a.csv": "14 and 14.0 are two nodes",
    "excel-rounded-ids-a.csv": "rounded.*may have merged",
    "knn-indices-a.npy": "--format knn",
}


def said(load, source, **options):
    try:
        return " ".join(load(source, **options).summary["warnings"])
    except InputError as error:
        return with_flags(error)


def log_of_events():
    """Users and items whose ids are unlike, so that a wrong column shows."""
    chance = random.Random(0)
    pairs = sorted({(chance.randrange(100, 130), chance.randrange(5000, 5040)) for _ in range(150)})
    chance.shuffle(pairs)
    table = pd.DataFrame(pairs, columns=["user", "item"])
    table["row"] = [f"{chance.getrandbits(48):012x}" for _ in pairs]
    table["event"] = [chance.choice(["view", "add_to_cart", "purchase"]) for _ in pairs]
    table["day"] = [f"2021-03-{chance.randrange(1, 29):02}" for _ in pairs]
    table["price"] = [round(chance.uniform(1, 90), 2) + 0.001 for _ in pairs]
    return table, set(pairs)


@pytest.mark.parametrize("name", TWELVE_USERS_OF_FOURTEEN_ITEMS)
def test_the_two_sides_are_found(name, load):
    summary = load(INPUTS / name, **TWELVE_USERS_OF_FOURTEEN_ITEMS[name]).summary
    assert (summary["side_nodes"], summary["edges"]) == ([12, 14], 48)


def test_recboles_columns_go_by_their_names_without_their_types(load):
    store = load(INPUTS / "recbole-sides-a.inter", two_mode=True, weights="rating", times="timestamp")
    assert (store.edges, store.has_amounts, store.has_times) == (48, True, True)


def test_a_pivoted_frame_has_no_edge_where_it_has_no_value(load):
    summary = load(pd.read_csv(INPUTS / "pivot-nan-a.csv", index_col=0)).summary
    assert (summary["side_nodes"], summary["edges"]) == ([12, 14], 48)


@pytest.mark.parametrize("name", SAID)
def test_what_may_be_wrong_is_said(name, load):
    assert re.search(SAID[name], said(load, INPUTS / name))


@pytest.mark.parametrize(
    ("name", "column", "edges"), [("dislikes-a.csv", 3, 48), ("negative-weights-a.csv", 3, 93)]
)
def test_with_weights_a_negative_row_is_no_edge(name, column, edges, load):
    assert load(INPUTS / name, weights=column).edges == edges


@pytest.mark.parametrize(
    ("columns", "headings"),
    [
        ("row user item day", "review_id user_id business_id date"),
        ("row user event item", "id customer action sku"),
        ("user event item day", "visitorid event itemid timestamp"),
        ("day event user item", "event_time event_type user_id product_id"),
        ("user price item", "buyer price thing"),
        ("user row item price", "reviewerID reviewerName asin overall"),
        ("event user row item", "marketplace customer_id review_id product_id"),
        ("user item event row", "user_id item_id source target"),
        ("user event item", None),
        ("user day price item", None),
        ("day user event item", None),
    ],
)
def test_ids_times_prices_and_kinds_of_event_are_passed_over(columns, headings, load, write):
    table, pairs = log_of_events()
    text = table[columns.split()].to_csv(index=False, header=headings.split() if headings else False)
    assert set(sided_contents(load(write(text), two_mode=True))[2]) == pairs


def test_parts_whose_columns_stand_in_another_order_are_matched_by_heading(load, write):
    parts = [write("userId,movieId\n1,10\n2,11\n", "a.csv"), write("movieId,userId\n10,3\n11,1\n", "b.csv")]
    assert set(sided_contents(load(parts, two_mode=True))[2]) == {(1, 10), (2, 11), (3, 10), (1, 11)}


@pytest.mark.parametrize("mark", ["\\N", "null", "-1"])
def test_a_mark_of_a_missing_id_is_named(mark, load, write):
    assert f'"{mark}" became a node' in said(load, write(f"source,target\n1,2\n2,{mark}\n3,{mark}\n"))


def test_a_few_items_or_events_that_people_attend_are_still_a_side(load, write):
    rows = [(f"p{n}", ["rock", "jazz", "folk"][n % 3], 100 + n) for n in range(30)]
    for heading in ("genre", "event"):
        text = pd.DataFrame(rows, columns=["person", heading, "minutes"]).to_csv(index=False)
        assert load(write(text), two_mode=True).summary["side_nodes"] == [30, 3]


def test_the_summary_names_the_flags_that_the_table_suits_without_a_warning(load, write):
    table, _ = log_of_events()
    path = write(
        table[["user", "item", "price", "day"]].to_csv(index=False, header=["user", "item", "rating", "date"])
    )
    summary = load(path).summary
    assert summary["suggested_flags"] == ["--two-mode", "--weights rating", "--times date"]
    assert not summary["warnings"]
    assert "suggested_flags" not in load(path, two_mode=True, weights="rating", times="date").summary


def test_counts_with_loops_are_not_taken_for_ratings(load, write):
    rows = [(n % 11, n * n % 13, 1 + (n % 7 == 0) + (n % 5 == 0)) for n in range(60)]
    assert not load(write("".join(f"{u} {v} {count}\n" for u, v, count in rows))).summary["warnings"]


@pytest.mark.parametrize(
    "header", ["user,item", "user_id:token\titem_id:token", "source,target", "node1 node2"]
)
def test_a_header_alone_is_no_edge(header, load, write):
    with pytest.raises(InputError, match="has no edges"):
        load(write(header + "\n"))


def test_lists_of_neighbours_may_start_with_a_short_one(load, write):
    lists = {1: [2, 3], 2: [1, 3, 4], 3: [1, 2, 4, 5], 4: [2, 3, 5], 5: [3, 4]}
    for prefix in ("", "n"):
        lines = (f"{prefix}{u}\t{','.join(f'{prefix}{v}' for v in listed)}\n" for u, listed in lists.items())
        store = load(write("".join(lines)))
        assert (store.nodes, store.edges, store.summary["warnings"]) == (5, 7, [])


def test_skipping_is_not_advised_where_it_would_drop_much(load, write):
    sound = [f"{n},{n + 1},{n % 4 + 1}" for n in range(40)]
    assert "--skip-bad-lines" in said(load, write("\n".join([*sound, "7,8,many"])), weights=3)

    wordy = [f"{n},{n + 2},many" for n in range(60)]
    table = pd.DataFrame([line.split(",") for line in sound + wordy], columns=["source", "target", "weight"])
    for source in (write(table.to_csv(index=False)), table):
        message = said(load, source, weights="weight")
        assert "60 of 100 rows" in message
        assert "--skip-bad-lines" not in message


@pytest.mark.parametrize("weight", ["1,428.91", "1.428,91", "1 428,91"])
def test_separators_of_thousands_are_named(weight, load, write):
    path = write(f"source\ttarget\tweight\na\tb\t3\nb\tc\t{weight}\n")
    assert said(load, path, weights="weight").endswith("without separators of thousands.")


def test_rows_of_nearest_neighbours_are_read_by_the_flag_that_is_advised(load, write):
    store = load(INPUTS / "knn-indices-a.npy", format="knn")
    assert (store.nodes, store.edges) == (20, 63)

    indices = np.load(INPUTS / "knn-indices-a.npy")
    text = write("\n".join(",".join(map(str, row)) for row in indices))
    padded = np.column_stack([indices, np.full(20, -1)])
    for source in (text, padded, pd.DataFrame(indices)):
        assert contents(load(source, format="knn")) == contents(load(indices, format="knn"))
    assert contents(load(indices + 1, format="knn")).names == list(range(1, 21))
    assert "not their distances" in said(load, indices / 7, format="knn")


def test_json_lines_have_nested_keys_and_name_their_bad_lines(load, write):
    records = [{"user": {"id": n % 5}, "tags": ["a"], "item": f"i{n % 7}"} for n in range(20)]
    lines = [json.dumps(record) for record in records]
    options = {"columns": "user.id,item", "two_mode": True}
    store = load(write("\n".join(lines), "log.json"), **options)
    assert set(sided_contents(store)[2]) == {(n % 5, f"i{n % 7}") for n in range(20)}

    deep = '{"a":' * 5000 + "1" + "}" * 5000
    for line, problem in (
        ('{"item": "i1"}', "expected a node id"),
        ("{", "JSON object"),
        (deep, "nested more"),
    ):
        path = write("\n".join([*lines[:3], "", line, *lines[3:]]), "log.json")
        assert re.search(f"line 5: .*{problem}", said(load, path, **options))
        assert load(path, skip_bad_lines=True, **options).edges == 20


def test_a_json_document_is_refused_by_name(load, write):
    document = {"nodes": [{"id": 1}, {"id": 2}], "links": [{"source": 1, "target": 2}]}
    for indent in (None, 1):
        assert "is a JSON document" in said(load, write(json.dumps(document, indent=indent), "graph.json"))
