from functools import cache

import pytest

import lcn_dist as lcn
from tests.faults.support import Job, RemoteCluster
from tests.oracles import bits, planted_edges


@pytest.fixture(scope="session")
def graph(tmp_path_factory):
    path = tmp_path_factory.mktemp("faults") / "graph"
    lcn.import_graph(planted_edges(3000, 30, 16), path)
    return path


@pytest.fixture(scope="session")
def unbroken(graph):
    @cache
    def fit(panels, sweeps):
        model = lcn.fit(graph, threads=1, **Job(graph, None, panels, sweeps, None).options)
        assert (model.history["panels"].median() > 1) == (panels > 1)
        return bits(model)

    return fit


@pytest.fixture(params=[1, 3], ids=["one panel", "several panels"])
def job(request, graph, unbroken, tmp_path):
    job = Job(graph, tmp_path / "run", request.param, 30, unbroken)
    yield job
    job.kill_drivers()


@pytest.fixture
def cluster(tmp_path):
    cluster = RemoteCluster(tmp_path)
    yield cluster
    cluster.kill()
