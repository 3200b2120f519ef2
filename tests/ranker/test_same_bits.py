"""The ranker and its answers are the same wherever they are computed, and in however little memory."""

import os
import pickle
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import lcn_dist as lcn
from lcn_dist.ranker.memory import Division, TableSizes
from lcn_dist.runtime.local_cache import LocalCache
from tests.ranker_graphs import fit, planted

ASKED = list(range(0, 1200, 11))


def weights_of(model):
    network = model._links._open_ranker()[1]
    return network.weights.tobytes(), network.scaling.tobytes()


def assert_same_answers(model, expected, **placement):
    side = {} if expected.info()["graph_kind"] == "undirected" else {"side": "second"}
    for ask in (
        lambda model, **where: model.recommend(ASKED, **where),
        lambda model, **where: model.recommend(ASKED, ranker=False, **where),
        lambda model, **where: model.similar(ASKED, **side, **where),
        lambda model, **where: model.predict_between(ASKED[:5], ASKED, **where),
        lambda model, **where: model.embed([(5000, 1), (5000, 2)], **where).recommend(**where),
    ):
        assert_frame_equal(ask(model, **placement), ask(expected, threads=1), check_exact=True)
    assert model.explain(100, 105, **placement) == expected.explain(100, 105, threads=1)


@pytest.mark.slow
def test_a_cluster_trains_and_answers_alike(fitted, client, tmp_path):
    model = fit(fitted.kind, fitted.linked, tmp_path / "run", threads=None, client=client)
    assert weights_of(model) == weights_of(fitted.model)
    assert_same_answers(model, fitted.model, client=client)


@pytest.mark.slow
def test_tables_far_beyond_memory_change_no_bit(fitted, monkeypatch):
    expected = fitted.model.recommend(ASKED), fitted.model.unlikely_edges()
    spilled = []
    spill = LocalCache._spill
    monkeypatch.setattr(LocalCache, "_spill", lambda *arguments: spilled.append(spill(*arguments)))
    monkeypatch.setattr(TableSizes, "divide", lambda *_: Division(cache_bytes=10_000, batch_bytes=400_000))

    found = fitted.model.recommend(ASKED, threads=2), fitted.model.unlikely_edges(threads=2)
    assert spilled
    for tables in zip(found, expected, strict=True):
        assert_frame_equal(*tables, check_exact=True)

    monkeypatch.setattr(TableSizes, "divide", lambda *_: Division(cache_bytes=0, batch_bytes=4_000_000))
    assert weights_of(fit(fitted.kind, fitted.linked, threads=2)) == weights_of(fitted.model)


def test_a_model_in_memory_needs_no_store_and_serves_many_threads(fitted, tmp_path):
    shutil.copytree(fitted.model.path, tmp_path / "run")
    held = lcn.load(tmp_path / "run", in_memory=True)
    assert_frame_equal(pickle.loads(pickle.dumps(held)).recommend([3]), held.recommend([3]))
    shutil.rmtree(tmp_path / "run")
    assert_same_answers(held, fitted.model)

    with ThreadPoolExecutor(8) as pool:
        lists = list(pool.map(lambda node: held.recommend([node]), ASKED))
    expected = fitted.model.recommend(ASKED)
    assert np.concatenate(lists).tolist() == expected.to_numpy().tolist()


TRAINING = """
import hashlib, numpy as np
from lcn_dist.ranker.network import train_network
features = np.random.default_rng(0).random((5000, 32), np.float32)
features[:, -1] = 0
is_edge = (features[:, 0] > features[:, 1] * features[:, 2]).astype(np.float32)
ones = np.ones(5000, np.float32)
network = train_network(features.copy(), is_edge, ones, ones, 0)
print(hashlib.sha256(network.weights.tobytes() + network.probabilities(features).tobytes()).hexdigest())
"""


@pytest.mark.slow
def test_a_processor_without_vector_extensions_gives_the_same_network():
    def train(**environment):
        command = [sys.executable, "-c", TRAINING]
        return subprocess.run(command, env=os.environ | environment, capture_output=True, check=True).stdout

    assert train() == train(NUMBA_CPU_NAME="generic", NUMBA_CPU_FEATURES="")


@pytest.mark.slow
def test_a_large_graph_withholds_edges_of_some_nodes_and_continues_its_trial(monkeypatch, fitted_of):
    monkeypatch.setattr("lcn_dist.tuning.DRAWN_ENDS", 8000)
    monkeypatch.setattr("lcn_dist.tuning.MOST_EDGES_OF_A_FRESH_TRIAL", 0)
    linked = planted("undirected")
    model, small = fit("undirected", linked), fitted_of("undirected").model
    assert "trial-search" not in [stage["name"] for stage in model.info()["stages"]]
    assert model._run.manifest.record("ranker").outputs["nodes"] < 700
    assert weights_of(fit("undirected", linked, threads=2)) == weights_of(model)

    listed = small.recommend(ASKED)
    assert 0.8 < model.predict(listed.source, listed.target).sum() / listed.probability.sum() < 1.25
