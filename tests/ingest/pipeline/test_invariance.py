"""The stored graph depends on the data alone, and is the one that plain Python finds."""

import gzip
import random
from functools import partial
from itertools import combinations, pairwise

import dask.dataframe
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lcn_dist.errors import InputError
from lcn_dist.ingest import keys
from lcn_dist.ingest.pipeline.build import build_graph
from lcn_dist.runtime.placement import open_runtime
from lcn_dist.storage.location import Location
from tests.ingest.support import contents, expected, store_of

INTEGERS = st.integers(-(2**63), 2**63 - 1) | st.integers(0, 20)
TEXTS = st.text('ab0é#%,;" 東', min_size=1, max_size=4).map(lambda text: f"n{text}".strip())


@st.composite
def pair_lists(draw):
    names = draw(st.lists(draw(st.sampled_from([INTEGERS, TEXTS])), min_size=2, max_size=12, unique=True))
    return [(names[0], names[1]), *draw(st.lists(st.tuples(*[st.sampled_from(names)] * 2), max_size=30))]


def save(pairs, path, kind):
    frame = pd.DataFrame(pairs, columns=["source", "target"])
    if kind == "parquet":
        frame.to_parquet(path)
    else:
        text = frame.to_csv(sep=kind[0], index=kind == ",", lineterminator="\r\n")
        path.write_bytes(gzip.compress(text.encode("utf-16")) if kind == "\t" else text.encode())


@given(pair_lists(), st.randoms(use_true_random=False), st.integers(1, 3))
def test_order_direction_format_and_parts_change_nothing(tmp_path_factory, pairs, chance, parts):
    folder = tmp_path_factory.mktemp("case")
    reference = store_of(pairs, folder / "reference")
    assert contents(reference) == expected(pairs)
    changed = [pair[:: chance.choice([1, -1])] for pair in pairs + pairs[:3]]
    chance.shuffle(changed)
    for part in range(parts):
        save(changed[part::parts], folder / f"part-{part}", chance.choice([",", ";", "\t", "parquet"]))
    assert store_of(f"{folder}/part-*", folder / "changed").fingerprint == reference.fingerprint


def test_different_data_has_a_different_fingerprint(load):
    stores = [
        load([(1, 2), (2, 3)]),
        load([(1, 2), (1, 3)]),
        load([(1, 2), (2, 4)]),
        load([(1, 2), (2, 3)], nodes=[9]),
        load([(1, 2, 1), (2, 3, 1)], counts=3),
        load([(1, 2, 1), (2, 3, 2)], counts=3),
        load([("a", "bc")]),
        load([("ab", "c")]),
    ]
    assert len({store.fingerprint for store in stores}) == len(stores)


def test_two_cliques_come_back_under_their_names(write, load):
    ids = random.Random(0).sample(range(2**62), 40)
    pairs = [*combinations(ids[:20], 2), *combinations(ids[20:], 2)]
    random.Random(1).shuffle(pairs)
    assert contents(load(write("".join(f"{u}\t{v}\n" for u, v in pairs)))) == expected(pairs)


def awkward_rows(name):
    """A hub, repeats in both directions, loops, and counts."""
    chance = random.Random(2)
    pairs = [(chance.randrange(300), chance.randrange(300)) for _ in range(6000)]
    pairs += [(150, other) for other in range(6000)]
    chance.shuffle(pairs)
    return [(name(u), name(v), chance.randint(1, 9)) for u, v in pairs]


@pytest.mark.parametrize("name", [int, lambda node: node * 3**31 - 2**62, "n{}".format])
@pytest.mark.parametrize("counts", [None, 3])
def test_spilling_changes_nothing(name, counts, write, load, request):
    rows, lone = awkward_rows(name), [name(node) for node in range(-2000, 0)]
    path = write("".join(f"{u} {v} {count}\n" for u, v, count in rows))
    roomy = load(path, counts=counts, nodes=lone, placement={"threads": 1})
    request.getfixturevalue("cramped")
    spilled = load(path, counts=counts, nodes=lone, placement={"threads": 16, "memory_limit": "600MiB"})
    pairs = [row[:2] for row in rows]
    assert contents(spilled) == expected(pairs, lone, counts and [row[2] for row in rows])
    assert (spilled.fingerprint, spilled.summary) == (roomy.fingerprint, roomy.summary)
    directed = {pair for pair in pairs if pair[0] != pair[1]}
    assert spilled.summary["reversed"] == sum(pair[::-1] in directed for pair in directed) // 2


@pytest.mark.slow
def test_a_cluster_gives_the_same_graph(client, write, load, cramped, tmp_path):
    rows = awkward_rows("n{}".format)
    path = write("".join(f"{u},{v},{count}\n" for u, v, count in rows))
    frame = pd.DataFrame(rows, columns=["from", "to", "n"])
    lazy = dask.dataframe.from_pandas(frame, npartitions=3)
    fingerprint = load(path, counts=3).fingerprint
    for source in (path, frame, lazy, client.persist(lazy)):
        assert load(source, counts=3, placement={"client": client}).fingerprint == fingerprint
    two_mode = load(path, two_mode=True).fingerprint
    assert load(path, two_mode=True, placement={"client": client}).fingerprint == two_mode
    with pytest.raises(InputError, match="line 12001"):
        store_of(write(path.read_text() + "bad\n"), tmp_path / "new/graph", {"client": client})
    assert not (tmp_path / "new").exists()


@pytest.mark.parametrize("bits", [2**64 - 1, 0xFFFFF_0003FFFF, 0])
def test_the_radix_sort_agrees_with_numpy(bits, monkeypatch):
    monkeypatch.setattr(keys, "COMPILED_AFTER_KEYS", 0)
    given = np.random.default_rng(0).integers(0, 2**64, 50_000, np.uint64) & np.uint64(bits)
    ordered, order = keys.sorted_keys(given.copy(), np.arange(len(given)))
    assert np.array_equal(order, np.argsort(given, kind="stable"))
    assert np.array_equal(ordered, np.sort(given))
    assert np.array_equal(keys.sorted_keys(given.copy())[0], ordered)


def drawn(seed):
    chance = np.random.default_rng(seed)
    return [chance.integers(500, 900, (size, 2)) for size in (3000, 0, 10)]


def test_building_from_row_numbers_matches_an_import(load, cramped, tmp_path):
    parts = [partial(drawn, seed) for seed in range(3)]
    pairs = np.concatenate([edges for part in parts for edges in part()])
    with open_runtime(threads=2) as runtime:
        built = build_graph(
            parts, 5000, Location.of(tmp_path / "built"), runtime, expected_edges=9000, summary={}
        )
    assert contents(built) == expected(pairs.tolist(), range(5000))
    assert built.fingerprint == load(pairs, nodes=np.arange(5000)).fingerprint


def test_every_span_boundary_keeps_each_line_once(write, load, monkeypatch):
    pairs = list(pairwise(range(95, 110)))
    path = write("\ufeff" + "".join(f"{u} {v}\r\n" for u, v in pairs))
    for span in range(5, 14):
        monkeypatch.setattr("lcn_dist.ingest.text.lines.SPAN_BYTES", span)
        store = load(path)
        assert (contents(store), store.summary["pairs"]) == (expected(pairs), len(pairs))
