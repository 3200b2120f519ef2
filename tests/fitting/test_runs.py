"""Stopping, repeating and extending."""

import shutil

import numpy as np
import pytest

import lcn_dist as lcn
from lcn_dist.fitting import driver
from tests.oracles import bits, planted_edges

EDGES = planted_edges(3000, 30, 16)


@pytest.mark.slow
@pytest.mark.parametrize("panels", [1, 3])
@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_threads_and_workers_change_no_bit(method, panels, client):
    options = {"method": method, "panels": panels, "holdout": 100, "max_iter": 6}
    if method == "fast":
        options |= {"width": 4, "smooth_width": 6, "max_iter": 60, "rtol": 5e-3}
    places = [{"threads": 1}, {"threads": 3}, {"client": client}]
    models = [lcn.fit(EDGES, 30, **options, **place) for place in places]
    assert len({(bits(model), model.holdout_auc) for model in models}) == 1
    assert (models[0].history["panels"].max() > 1) == (panels > 1)
    assert models[0].stop_reason == ("rtol" if method == "fast" else "max_iter")


def test_the_seed_changes_the_result():
    assert bits(lcn.fit(EDGES, 30, max_iter=2)) != bits(lcn.fit(EDGES, 30, max_iter=2, seed=1))


def test_tol_stops_at_the_first_small_change():
    model = lcn.fit(EDGES, 4, method="bkn", tol=1e-2)
    changes = model.history["largest_change"]
    assert model.stop_reason == "tol"
    assert changes.iloc[-1] < 1e-2 <= changes.iloc[:-1].min()


def test_the_largest_change_is_that_of_p():
    before, after = (lcn.fit(EDGES, 4, method="em", max_iter=n) for n in (2, 3))
    assert after.history["largest_change"].iloc[-1] == abs(after.p - before.p).max().compute()


@pytest.mark.parametrize("method", ["fast", "em", "bkn"])
def test_a_finished_run_extends_as_if_it_had_never_stopped(method, tmp_path):
    options = {"method": method, "tol": 0, "rtol": 0}
    lcn.fit(EDGES, 12, tmp_path / "run", max_iter=4, **options)
    assert lcn.fit(EDGES, 12, tmp_path / "run", max_iter=8, **options).iterations == 8
    assert bits(lcn.resume(tmp_path / "run", max_iter=13)) == bits(lcn.fit(EDGES, 12, max_iter=13, **options))


def test_repeating_a_finished_fit_does_no_sweep(tmp_path):
    np.savetxt(tmp_path / "edges.txt", EDGES, "%d")
    first, swept = bits(lcn.fit(tmp_path / "edges.txt", 12, tmp_path / "run", max_iter=3)), []
    np.savetxt(tmp_path / "shuffled.txt", EDGES[::-1], "%d")
    for name in ("edges.txt", "shuffled.txt"):
        assert (
            bits(lcn.fit(tmp_path / name, 12, tmp_path / "run", max_iter=3, callback=swept.append)) == first
        )
    assert not swept


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"channels": 5}, "channels 4, not 5"),
        ({"seed": 2}, "seed 0, not 2"),
        ({"method": "em"}, "method fast, not em"),
        ({"source": EDGES[:-50]}, "another graph"),
        ({"unknown": [(0, 1)]}, "another `unknown`"),
        ({"panels": 2}, "panels 1, not 2"),
    ],
)
def test_other_data_or_settings_are_refused_by_name(change, named, tmp_path):
    arguments = {"source": EDGES, "channels": 4, "out": tmp_path / "run", "max_iter": 2}
    first = bits(lcn.fit(**arguments))
    with pytest.raises(lcn.InputError, match=named):
        lcn.fit(**arguments | change)
    assert bits(lcn.resume(tmp_path / "run")) == first
    assert bits(lcn.fit(**arguments | change, overwrite=True)) == bits(
        lcn.fit(**arguments | change | {"out": None})
    )


def test_overwriting_with_bad_input_keeps_the_old_run(tmp_path):
    first = bits(lcn.fit(EDGES, 4, tmp_path / "run", max_iter=2))
    with pytest.raises(lcn.InputError, match="Cannot hold out"):
        lcn.fit(EDGES[:100], 4, tmp_path / "run", holdout=500, overwrite=True)
    assert bits(lcn.resume(tmp_path / "run")) == first


def test_a_run_follows_its_graph_and_notices_another(tmp_path):
    lcn.import_graph(EDGES, tmp_path / "old" / "graph")
    score = lcn.fit(tmp_path / "old" / "graph", 4, tmp_path / "old" / "run", max_iter=2).predict([0], [1])
    shutil.move(tmp_path / "old", tmp_path / "new")
    assert lcn.resume(tmp_path / "new" / "run").predict([0], [1]) == score
    lcn.import_graph(EDGES[:-50], tmp_path / "new" / "graph", overwrite=True)
    with pytest.raises(lcn.InputError, match="another graph"):
        lcn.resume(tmp_path / "new" / "run")
    shutil.rmtree(tmp_path / "new" / "graph")
    assert lcn.load(tmp_path / "new" / "run").predict([0], [1]) == score


def test_the_file_count_does_not_grow_with_sweeps(tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "CHECKPOINT_SECONDS", 0)
    counts = []

    def count_files(_):
        counts.append(sum(path.is_file() for path in (tmp_path / "run").rglob("*")))

    lcn.fit(EDGES, 12, tmp_path / "run", max_iter=8, smooth_width=0, callback=count_files)
    assert len(set(counts)) == 1


def test_the_history_records_time_and_bytes(client):
    history = lcn.fit(EDGES, 8, method="em", max_iter=3, client=client).history
    assert (history[["read_seconds", "compute_seconds", "write_seconds"]] > 0).all(axis=None)
    size = 3000 * 8 * 8
    assert history["bytes_written"][0] == size
    assert history["bytes_read"][0] > size
    assert (history["bytes_received"][1:] > 0).all()


@pytest.mark.thorough
def test_em_on_a_large_graph_warns_that_it_has_not_converged(data):
    with pytest.warns(lcn.LcnWarning, match="has not converged"):
        model = lcn.fit(data / "snap" / "com-dblp.ungraph.txt.gz", 16, method="em")
    assert model.stop_reason == "tol"
    assert "has not converged" in model.info()["warnings"][0]


@pytest.mark.filterwarnings("error::lcn_dist.LcnWarning")
def test_em_that_has_converged_does_not_warn():
    assert lcn.fit(planted_edges(60, 3, 12), 3, method="em").stop_reason == "tol"
