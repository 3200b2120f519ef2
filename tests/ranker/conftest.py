from functools import cache

import pytest

from tests.ranker_graphs import KINDS, Fitted, fit, planted


@pytest.fixture(scope="session")
def fitted_of(tmp_path_factory):
    @cache
    def fitted(kind):
        linked = planted(kind)
        return Fitted(kind, linked, fit(kind, linked, tmp_path_factory.mktemp(kind) / "run"))

    return fitted


@pytest.fixture(params=KINDS)
def fitted(request, fitted_of):
    return fitted_of(request.param)
