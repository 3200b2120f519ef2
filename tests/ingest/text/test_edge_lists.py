"""Edge lists as people save them."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lcn_dist.errors import InputError
from lcn_dist.ingest.batches import Tally
from lcn_dist.ingest.files import HeldFile
from lcn_dist.ingest.ids import as_names
from lcn_dist.ingest.text.columns import Columns
from lcn_dist.ingest.text.fast_parse import parse_fast
from lcn_dist.ingest.text.layout import Layout
from lcn_dist.ingest.text.lines import LineBlock, Text
from lcn_dist.ingest.text.parse import TableReader
from lcn_dist.storage.location import Location
from tests.ingest.support import contents, expected

NAMES = [("Zoë", "ann lee"), ("ann lee", "NA"), ("NA", "Zoë"), ("007", "7")]
CLEAN = "source,target\n" + "".join(f"{u},{v}\n" for u, v in NAMES)
NUMBERS = [(10, 20), (20, 30), (30, 10), (5, 0)]


def rows(pattern, pairs=NUMBERS):
    return "".join(pattern.format(u=u, v=v, i=i) + "\n" for i, (u, v) in enumerate(pairs))


SAVED_NAMES = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "utf-32": CLEAN.encode("utf-32"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "ctrl-z": CLEAN + "\x1a",
    "semicolons": CLEAN.replace(",", ";"),
    "pipes": CLEAN.replace(",", "|"),
    "excel hint": "sep=;\n" + CLEAN.replace(",", ";"),
    "padding": CLEAN.replace(",", " \u00a0, ").replace("\n", " \n "),
    "blank rows": "\n,\n" + CLEAN.replace("\n", "\n\n,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "title": "Who knows whom,\nSurvey\n\n" + CLEAN,
    "upper case": CLEAN.replace("source,target", "SOURCE,TARGET"),
    "pandas index": ",from,to\n" + rows("{i},{u},{v}", NAMES),
    "r row names": '"from" "to"\n' + rows('"{i}" "{u}" "{v}"', NAMES),
    "gephi": "Id,Type,Target,Source,Weight\n" + rows("{i},Directed,{v},{u},1.0", NAMES),
    "padded quotes": "source,target\n" + rows(' "{u}" , "{v}"', NAMES),
    "decimal commas": rows("{u};{v};0,5", NAMES),
    "notes over lines": "source,target,note\n" + rows('{u},{v},"a,b\n# c,""d"""', NAMES),
    "unusual header": "buyer,seller,weight\n" + rows("{u},{v},2", NAMES),
    "numbered header": "Person 1,Person 2\n" + rows("{u},{v}", NAMES),
}
SAVED_NUMBERS = {
    "snap": "# A graph, of sorts\n# FromNodeId\tToNodeId\n" + rows("{u}\t{v}"),
    "konect": "% sym unweighted\n" + rows("{u} {v} 1 1200000000"),
    "marks that touch": "#comment\n#my graph\n%another\n" + rows("{u} {v}"),
    "comments between": rows('{u} {v}\n# a "remark'),
    "remarks after": rows("{u},{v} # checked"),
    "aligned": rows("  {u:>4}   {v:<4}"),
    "tabs and spaces": "10\t20\n20 30\n30 \t10\n5\t\t0\n",
    "networkx": rows("{u} {v} {{'weight': 1, 'kind': 'a b'}}"),
    "spaces and decimal commas": rows("{u} {v} 0,5"),
    "quoted": rows('"{u}","{v}"'),
    "pandas numbered columns": ",0,1\n" + rows("{i},{u},{v}"),
    "named index": "index,u,v\n" + rows("{i},{u},{v}"),
    "title with a number": "Survey of 2024\nu v\n" + rows("{u} {v}"),
    "arrows": rows("{u} -> {v}"),
    "empty first column": rows(",{u},{v}"),
}


@pytest.mark.parametrize("way", [*SAVED_NAMES, *SAVED_NUMBERS])
def test_a_file_as_saved_gives_the_clean_graph(way, write, load):
    store = load(write((SAVED_NAMES | SAVED_NUMBERS)[way]))
    assert contents(store) == expected(NAMES if way in SAVED_NAMES else NUMBERS)
    assert store.summary["warnings"] == []


@pytest.mark.parametrize(
    ("content", "pairs", "warning"),
    [
        (CLEAN.encode("cp1252"), NAMES, "Windows-1252"),
        (CLEAN + CLEAN, NAMES, "line 6: skipped a repeat of the header"),
        ("ann,bob\ncy,di\n", [("ann", "bob"), ("cy", "di")], "--header"),
        ("hens,foxes\n" + rows("{u},{v}"), NUMBERS, "--no-header"),
        ("A small test graph\n" + rows("{u} {v}"), NUMBERS, "as a title"),
        (rows("{u} {v}") + "#7 8\n", NUMBERS, 'line 5: took "#7 8" as a comment'),
        (rows("{u} {v}") + "7 8 0.5\n", [*NUMBERS, (7, 8)], "expected 2 fields, found 3"),
        ("from,to\n#7,8\n" + rows("{u},{v}"), NUMBERS, 'line 2: took "#7,8" as a comment'),
        ("from,to\n" + rows("{u},{v},9"), NUMBERS, "the last column"),
        ("31 4\n" + rows("{u} {v}"), [(31, 4), *NUMBERS], "numbers of nodes and edges"),
        ("0.5 1 2\n0.7 2 3\n", [("0.5", "1"), ("0.7", "2")], '"0.5"'),
        ("(1, 2)\n", [("(1", "2)")], "brackets"),
        ("1.0,2.0\n2.0,3.0\n", [("1.0", "2.0"), ("2.0", "3.0")], "not plain integers"),
        ("0,a,b\n1,b,c\n2,c,a\n", [("a", "b"), ("b", "c"), ("c", "a")], "columns 2,3"),
    ],
)
def test_a_doubtful_reading_warns(content, pairs, warning, write, load):
    store = load(write(content))
    assert contents(store) == expected(pairs)
    assert warning in " ".join(store.summary["warnings"])


@pytest.mark.parametrize(
    "pairs",
    [
        [(0, 2**53 + 1), (2**53, 2**63 - 1), (-(2**63), -1), (0, 10**6)],
        [("1", "2"), ("2", str(2**63))],
        [("7", "007"), ("7", "+7"), ("0", "-0"), ("16", "0x10")],
        [("1", "0x10"), ("1", "16")],
        [("1", "-0"), ("1", "0")],
        [("NA", "null"), ("nan", "NA"), ("None", "N/A")],
        [("é", "e"), ("東京", "😀"), ("Z", "é"), ("\uff5e", "😀")],
        [("#python", "#rust"), ("#rust", "c#"), ("%20", "#python")],
        [("#tag", "5"), ("6", "5"), ("6", "7"), ("#last", "7")],
        [("user1", "user2"), ("user3", "user4"), ("user5", "user6")],
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_ids_come_back_exactly(pairs, delimiter, write, load):
    assert contents(load(write(rows(f"{{u}}{delimiter}{{v}}", pairs)))) == expected(pairs)


def test_quotes_keep_commas_and_quotes(write, load):
    store = load(write('from,to\n"Smith, J.","say ""hi"""\n5" disk,"a \\"b\\""\n'))
    assert contents(store) == expected([("Smith, J.", 'say "hi"'), ('5" disk', 'a "b"')])


def test_one_late_text_id_turns_all_ids_into_text(write, load, cramped):
    pairs = [(str(i), str(i * 7 % 9001)) for i in range(9000)] + [("3", "last")]
    store = load(write(rows("{u} {v}", pairs)))
    assert contents(store) == expected(pairs)
    assert '"last"' in store.summary["warnings"][0]


def test_a_code_page_that_shows_late_is_read_with_a_warning(write, load):
    pairs = [(f"name{i}", "hub") for i in range(8000)] + [("Zoë", "hub")]
    store = load(write(rows("{u},{v}", pairs).encode("cp1252")))
    assert contents(store) == expected(pairs)
    assert "line 8001 is not UTF-8" in store.summary["warnings"][0]


def test_the_summary_accounts_for_every_line(write, load):
    summary = load(
        write("when,from,to\n1,a,b\n2,b,a\n3,a,b\n4,a,b\n5,c,c\n6,b,c\n7,x\n"), skip_bad_lines=True
    ).summary
    counted = {key: summary[key] for key in ("pairs", "edges", "reversed", "repeats", "loops", "bad_lines")}
    assert counted == {"pairs": 6, "edges": 2, "reversed": 1, "repeats": 2, "loops": 1, "bad_lines": 1}
    assert (summary["header"], summary["columns"], summary["ignored_columns"]) == (
        True,
        ["from", "to"],
        ["when"],
    )


@pytest.mark.parametrize(
    ("content", "options", "pairs"),
    [
        ("a,b,c\n1,2,3\n", {"columns": "C,a"}, [(3, 1)]),
        ("1,2,3\n", {"columns": [2, 3]}, [(2, 3)]),
        ("1:2\n", {"delimiter": ":"}, [(1, 2)]),
        ("0,1\n5,6\n", {"header": True}, [(5, 6)]),
        ("source,target\n", {"header": False}, [("source", "target")]),
        ("Иван,Ольга\n".encode("cp1251"), {"encoding": "cp1251"}, [("Иван", "Ольга")]),
        ("1 2 3\n2\n", {"format": "adjlist"}, [(1, 2), (1, 3)]),
    ],
)
def test_options_override(content, options, pairs, write, load):
    assert contents(load(write(content), **options)) == expected(pairs)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1 2\n\n17\n3 4\n", {}, 'edges.txt, line 3: expected two node ids, found "17"'),
        ("17\n1 2\n3 4\n", {}, "line 1: expected two node ids"),
        ("a,b\n,1\n2,3\n4,5\n", {}, "line 2: expected two node ids"),
        (",b\nc,d\ne,f\n", {}, "line 1: expected two node ids"),
        ("1\t2\t9\n3\t\t9\n4\t5\t9\n", {}, "line 2: expected two node ids"),
        ("from,to\nx,y\nSmith, J,Doe\nu,v\n", {}, "line 3: expected 2 fields, found 3"),
        ("al bo\nann lee bo\nbo cy\n", {}, "line 2: expected 2 fields"),
        ('from,to\n"x,y\nu,v\n', {}, "line 2: a quote is never closed"),
        ('from,to\n"x\ny",v\n', {}, "line 2: the id .* holds a line break"),
        ("é,a\n".encode() + "ö,a\n".encode("cp1252"), {}, "line 2: .*`encoding`"),
        ("Иван,Ольга\n".encode("cp1251"), {}, "`encoding`"),
        ("a,b;c\nd,e;f\n", {}, '`delimiter="semicolon"` or `delimiter="comma"`'),
        ("".join(f"{i},{i * i % 17},{i % 5}\n" for i in range(20)), {}, '`columns="1,2"` or `columns="2,3"`'),
        ("1 2 3 4\n2 1\n3 1 4\n", {}, '`format="adjlist"`'),
        ("0,1,1\n1,0,0\n1,0,0\n", {}, "adjacency matrix"),
        ("1 2\n3 " + "x" * 9000 + "\n", {}, "line 2: .* longer than 8,192 bytes"),
        pytest.param("1 2\n" + "x" * 2**22, {}, "line 2 is longer than 1.0 MiB", id="long line"),
        ("<!DOCTYPE html>\n<html>\n", {}, "a web page"),
        (bytes(range(256)), {}, "is not text"),
        ("", {}, "has no edges"),
        ("# nothing\n", {}, "has no edges"),
        ("source,target\n", {}, "has no edges"),
        ("1 1\n2 2\n", {}, "2 pairs are loops"),
        ("from,to\n1,2\n", {"columns": "from,x"}, "no column 'x'.*from,to"),
        ("1,2\n", {"columns": "0,1"}, "a number from 1 to 2"),
        ("1,2\n", {"columns": "1,1"}, "used twice"),
        ("1,2,0.5\n", {"counts": 3}, "line 1: expected a count"),
        ("1,2,-1\n", {"counts": 3}, "line 1: expected a count"),
        ("1;2;1.000\n", {"counts": 3}, "could be 1 or 1000"),
        ("1,2,4294967295\n2,1,1\n", {"counts": 3}, "add up to 4,294,967,296"),
        ("1,2\n", {"format": "xls"}, "`format` is 'xls'"),
        ("1,2\n", {"encoding": "klingon"}, "`encoding` 'klingon'"),
        ("1,2\n", {"delimiter": "--"}, "`delimiter` is"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(content, options, message, write, load, tmp_path):
    with pytest.raises(InputError, match=message) as refusal:
        load(write(content), **options)
    assert "\n" not in str(refusal.value)
    assert [path.name for path in tmp_path.iterdir()] == ["edges.txt"]


def test_the_first_bad_line_of_a_split_file_is_named(write, load, cramped):
    lines = ["oops" if number in (7001, 9500) else f"{number} {number + 1}" for number in range(1, 10001)]
    path = write("\r\n".join(lines))
    with pytest.raises(InputError, match=re.escape(f"{path}, line 7001:")):
        load(path)
    summary = load(path, skip_bad_lines=True).summary
    assert (summary["edges"], summary["bad_lines"]) == (9998, 2)


def test_counts_add_up_and_zero_is_no_edge(write, load):
    store = load(write("from,to,n\na,b,2\nb,a,3\na,b,1.0\nb,c,4\nc,d,0\n"), counts="N")
    assert contents(store) == (["a", "b", "c", "d"], {("a", "b"): 6, ("b", "c"): 4})


PIECES = [
    "1",
    "22",
    "07",
    "-3",
    "a",
    "é",
    "#",
    "#x",
    "% ",
    '"',
    '""',
    '"q"',
    " ",
    "\t",
    "\u00a0",
    ",",
    "{",
    "}",
]
FIELDS = st.one_of(st.sampled_from(PIECES[:6]), st.lists(st.sampled_from(PIECES), max_size=3).map("".join))


def fast_and_exact(table, delimiter, integer_ids):
    """The pairs that each parser finds. The exact one runs only if the fast one does not decline."""
    content = "".join(delimiter.join(row) + "\n" for row in table).encode()
    text = Text(HeldFile(Location("table"), len(content), data=content), "utf-8", certain=True)
    layout = Layout(delimiter, len(table[0]), Columns((0, 1)), integer_ids=integer_ids)
    if not (fast := parse_fast(content, layout, Tally())):
        return None
    exact = [ids for _, _, ids in TableReader(text, layout, False).rows(LineBlock(text, content, 0), Tally())]
    return [list(map(str, pair)) for pair in zip(*map(as_names, fast[0]), strict=True)], exact


@settings(max_examples=500)
@given(st.data(), st.sampled_from(", \t"), st.integers(2, 3), st.booleans())
def test_the_fast_parser_takes_plain_rows_and_never_differs(data, delimiter, width, integer_ids):
    table = data.draw(st.lists(st.lists(FIELDS, min_size=width, max_size=width), min_size=1, max_size=2))
    if both := fast_and_exact(table, delimiter, integer_ids):
        assert both[0] == both[1]
    else:
        assert not all(field in PIECES[:6] for row in table for field in row)


@pytest.mark.parametrize("delimiter", ", \t")
def test_the_fast_parser_takes_quotes_padding_and_hashtags(delimiter):
    table = [['"a b"', '"c""d"'], ["#x", "é"]]
    assert fast_and_exact(table, delimiter, False) == ([["a b", 'c"d'], ["#x", "é"]],) * 2
    assert fast_and_exact([[" 1", "22 "]], delimiter, True) == ([["1", "22"]],) * 2
