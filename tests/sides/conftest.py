import numpy as np
import pandas
import pytest

import lcn_dist as lcn
from tests.two_sides import Example


@pytest.fixture(scope="session", params=["two_mode", "directed"])
def example(request):
    return Example.planted(request.param)


@pytest.fixture(scope="session")
def model(example, tmp_path_factory):
    model = example.fit(tmp_path_factory.mktemp("sides") / "run", max_iter=25)
    assert all(len(side.blocks) > 1 for side in model._run.names.sides)
    return model


@pytest.fixture(scope="session")
def films(tmp_path_factory):
    """Users are numbers and films are text. Users 0 to 9 saw the a films, and 10 to 19 the b films."""
    seen = [(user, f"{'ab'[user // 10]}{film}") for user in range(20) for film in range(8)]
    seen.remove((0, "a0"))
    table = pandas.DataFrame(seen, columns=["user", "film"])
    start = 0.5 * np.eye(2)[np.repeat([0, 1, 0, 1], [10, 10, 8, 8])]
    return lcn.fit(
        table, 2, tmp_path_factory.mktemp("films") / "run", two_mode=True, init=start, unknown=[(1, "b1")]
    )
