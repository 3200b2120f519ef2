"""Files of pairs, nodes and labels."""

import numpy as np
import pandas as pd
import pytest
import scipy.io

from lcn_dist.errors import InputError, LcnWarning
from lcn_dist.ingest.tables import iter_pairs, read_labels, read_nodes, read_pairs

pytestmark = pytest.mark.filterwarnings("error::lcn_dist.errors.LcnWarning")


def listed(pairs):
    return list(zip(*(names.tolist() for names in pairs), strict=True))


def labels_of(table):
    return {name: table[name].dropna().to_dict() for name in table}


def test_pairs_keep_order_repeats_and_loops(write):
    pairs = [(5, 1), (1, 5), (5, 1), (2, 2)]
    frame = pd.DataFrame(pairs, columns=["source", "target"])
    for source in (pairs, np.array(pairs), frame, write(frame.to_csv())):
        assert listed(read_pairs(source)) == pairs
        assert read_pairs(source)[0].dtype == np.int64
    assert listed(read_pairs([(1, "a")])) == [("1", "a")]
    assert listed(read_pairs(write("source,target\n"))) == listed(read_pairs([])) == []


def test_pairs_stream_in_batches(write, cramped):
    pairs = [(i, 7) for i in range(5000)]
    batches = list(iter_pairs(write("".join(f"{u},{v}\n" for u, v in pairs))))
    assert max(len(sources) for sources, _ in batches) < 1000
    assert [pair for batch in batches for pair in listed(batch)] == pairs


def test_known_names_settle_a_header(write, load):
    known = load([("ann", "bob"), ("cy", "di"), ("from", "to")]).names
    assert listed(read_pairs(write("ann,bob\ncy,di\n"), known=known)) == [("ann", "bob"), ("cy", "di")]
    assert listed(read_pairs(write("from,to\ncy,di\n"), known=known)) == [("from", "to"), ("cy", "di")]
    assert listed(read_pairs(write("ann,typo\ncy,di\n"), known=known)) == [("ann", "typo"), ("cy", "di")]
    assert listed(read_pairs(write("a,b\ncy,di\n"), known=known)) == [("cy", "di")]
    with pytest.warns(LcnWarning, match="`header=False`"):
        assert listed(read_pairs(write("hen,fox\ncy,di\n"), known=known)) == [("cy", "di")]


@pytest.mark.parametrize(
    ("content", "nodes"),
    [
        ("3\n1\n3\n", [3, 1, 3]),
        ("node\n3\n1\n", [3, 1]),
        ("name\nAnn Lee\nBo Ek\n", ["Ann Lee", "Bo Ek"]),
        ('Id\n"Lee, Ann"\n#tag\n', ["Lee, Ann", "#tag"]),
        (",id,age\n0,x,30\n1,y,40\n", ["x", "y"]),
    ],
)
def test_nodes(content, nodes, write):
    assert read_nodes(write(content)).tolist() == nodes


def test_a_list_of_strings_is_nodes():
    assert read_nodes(["ann", "bob"]).tolist() == ["ann", "bob"]
    assert read_nodes(pd.Series([4, 2])).tolist() == read_nodes(range(4, 0, -2)).tolist() == [4, 2]


@pytest.mark.parametrize(
    ("content", "labels"),
    [
        ("0 1\n1 1\n2 21\n", {"label": {0: "1", 1: "1", 2: "21"}}),
        ("0,a,x\n1,b,y\n2,a,\n", {"label_1": {0: "a", 1: "b", 2: "a"}, "label_2": {0: "x", 1: "y"}}),
        (
            "node;dorm;year\nann;Old Hall;NA\n007;;2008\n",
            {"dorm": {"ann": "Old Hall"}, "year": {"007": "2008"}},
        ),
        (",id,club\n0,7,x\n1,9,y\n1,9,y\n", {"club": {7: "x", 9: "y"}}),
        (",club\nann,x\nbob,y\n", {"club": {"ann": "x", "bob": "y"}}),
        ("student,dorm_id\n5,1\n6,1\n", {"dorm_id": {5: "1", 6: "1"}}),
    ],
)
def test_labels_from_text(content, labels, write):
    assert labels_of(read_labels(write(content))) == labels


def test_labels_from_python_and_typed_files(tmp_path):
    frame = pd.DataFrame({"node": [7, 9, 11], "label": [1, None, 2]})
    frame.to_parquet(tmp_path / "labels.parquet")
    frame.to_excel(tmp_path / "labels.xlsx")
    indexed = frame.set_index("node")
    for source in (frame, indexed, indexed["label"], {7: 1, 9: None, 11: 2}, *tmp_path.iterdir()):
        table = read_labels(source)
        assert (table.index.tolist(), labels_of(table)) == ([7, 9, 11], {"label": {7: "1", 11: "2"}})


def test_labels_can_be_chosen_and_must_not_conflict(write):
    path = write("club,who,year\nx,ann,1\nx,bob,2\n")
    assert labels_of(read_labels(path, {"columns": "who,year"})) == {"year": {"ann": "1", "bob": "2"}}
    with pytest.raises(InputError, match="node 1 two different rows"):
        read_labels(write("1 5\n1 6\n"))


def test_public_labels(data):
    path = data / "facebook100/Caltech36.mat"
    dorms = scipy.io.loadmat(path, spmatrix=False)["local_info"][:, 4].tolist()
    assert labels_of(read_labels(path))["dorm"] == {
        node: str(dorm) for node, dorm in enumerate(dorms) if dorm
    }
    departments = read_labels(data / "snap/email-Eu-core-department-labels.txt")
    assert (len(departments), departments["label"].nunique()) == (1005, 42)
