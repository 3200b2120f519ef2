"""A tiny fit of many sweeps, and the same on threads to compare it with."""

from contextlib import suppress

import numpy as np

import lcn_dist as lcn

ENDLESS = 10**6


class LongFit:
    channels = 60

    def __init__(self, folder):
        self.graph, self.run = folder / "the graph.zarr", folder / "run.zarr"
        lcn.simulate_channels(self.graph, nodes=3000, channels=30, threads=1)
        self._on_threads(5)  # Compiles the kernels, so that no allocation is spent on it.

    def _on_threads(self, sweeps):
        return lcn.fit(self.graph, self.channels, max_iter=sweeps, tol=0, rtol=0, threads=1)

    def rules(self, sweeps):
        return ["--max-iter", str(sweeps), "--tol", "0", "--rtol", "0"]

    def arguments(self, sweeps):
        return [str(self.graph), "-k", str(self.channels), "-o", str(self.run), *self.rules(sweeps)]

    def saved_sweeps(self):
        with suppress(lcn.LcnError):
            return lcn.info(self.run)["iterations"]
        return 0

    def assert_equals_local(self, sweeps):
        model, local = lcn.load(self.run), self._on_threads(sweeps)
        assert (model.stop_reason, model.iterations) == ("max_iter", sweeps)
        # At a fixed point, a lost or repeated sweep would not show.
        assert local.history.largest_change.min() > 0
        np.testing.assert_array_equal(model.history.log_likelihood, local.history.log_likelihood)
        np.testing.assert_array_equal(model.to_sparse().toarray(), local.to_sparse().toarray())
